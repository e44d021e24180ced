"""Every format, with a full disk, a kill, and a target that appears meanwhile."""

import os
import signal
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
from support import wavy

import napari_landmark_reg as lr
from napari_landmark_reg.cli import main
from napari_landmark_reg.support import atomic

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="it needs fork and file limits")
GRID = lr.Geometry((90, 90))
REG = lr.register(*wavy(30, size=90), moving_geometry=GRID, fixed_geometry=GRID)
NOISE = np.random.default_rng(0).integers(0, 255, GRID.shape, np.uint8)
IMAGES = ["o.ome.tif", "o.ome.zarr", "o.nii", "o.nii.gz", "o.nrrd", "o.mha", "o.png", "o.jpg"]
OTHERS = ["f.nrrd", "f.mha", "f.nii.gz", "m.tfm", "r.lmreg.json", "l.mrk.json", "l.bigwarp.csv"]
NAMES = [*IMAGES, *OTHERS, "t.csv.gz", "t.parquet"]
each_format = pytest.mark.parametrize("name", NAMES)


@pytest.fixture(autouse=True)
def _in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    REG.save("given.lmreg.json")
    Path("cells.csv").write_text("id,x,y,n\n" + "".join(f"c{n},{n},9,1\n" for n in range(80)))


def write(name):
    kind = name[0]
    if kind == "o":
        REG.export_image(name, NOISE)
    elif kind == "t":
        flags = "--overwrite" * Path(name).exists()
        if main(f"points cells.csv --registration given.lmreg.json -qo {name} {flags}".split()):
            raise lr.LandmarkError("the command failed")
    else:
        writers = {"f": REG.export_field, "m": REG.export_affine, "r": REG.save}
        writers.get(kind, lambda path: lr.write_landmarks(path, REG.landmarks))(name)


def content(name):
    path = Path(name)
    files = path.rglob("*") if path.is_dir() else [path]
    return {file: file.read_bytes() for file in files if file.is_file()}


@each_format
@pytest.mark.usefixtures("capsys")  # which keeps messages in memory, and so off the full disk
def test_a_full_disk_leaves_the_old_file(name):
    import resource

    write(name)
    before, limits = content(name), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (max(map(len, before.values())) - 9, limits[1]))
    try:
        with pytest.raises(lr.LandmarkError):
            write(name)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert content(name) == before
    assert not list(Path().glob(".partial-*"))


def die_in_each_write():
    """In a process of its own, which has no threads yet and so may fork."""
    atomic._install = lambda *_: os.kill(os.getpid(), signal.SIGKILL)
    for name in NAMES:
        if not (child := os.fork()):
            write(name)
            os._exit(0)
        assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == -signal.SIGKILL


def test_a_kill_leaves_the_old_file_and_the_next_write_clears_up():
    for name in NAMES:
        write(name)
    before = [content(name) for name in NAMES]
    script = f"import runpy; runpy.run_path({__file__!r})['die_in_each_write']()"
    paths = {"PYTHONPATH": os.pathsep.join(sys.path)}
    subprocess.run([sys.executable, "-c", script], env=os.environ | paths, check=True, timeout=120)
    assert [content(name) for name in NAMES] == before
    assert len(list(Path().glob(".partial-*"))) == len(NAMES)
    for name in NAMES:
        write(name)
    assert not list(Path().glob(".partial-*"))


@each_format
def test_a_target_that_appears_meanwhile_stays(name, monkeypatch):
    def late(draft, target, may_replace, install=atomic._install):
        if target.name == name:
            target.write_text("someone else's")
        return install(draft, target, may_replace)

    monkeypatch.setattr(atomic, "_install", late)
    with pytest.raises(lr.LandmarkError):
        write(name)
    assert Path(name).read_text() == "someone else's"
    assert content(f"new1-{name}")


@pytest.mark.parametrize("name", [name for name in IMAGES if name != "o.jpg"])
def test_labels_stay_labels_or_there_is_a_warning(name):
    with warnings.catch_warnings(record=True, action="always") as notes:
        REG.export_image(name, lr.Image(NOISE, "YX", labels=True))
    assert lr.read_image(name).labels or any("labels" in str(note.message) for note in notes)


def test_a_batch_resumes_where_it_stopped(monkeypatch, capsys):
    from napari_landmark_reg.formats.images.ome_zarr import writer

    def second_fails(path, *more, write=writer.write):
        if path.name.startswith("b"):
            raise KeyboardInterrupt
        write(path, *more)

    for name in "ab":
        REG.export_image(f"{name}.png", NOISE)
    line = "warp --moving a.png b.png --registration given.lmreg.json -o {name}.ome.zarr --resume"
    with monkeypatch.context() as patch:
        patch.setattr(writer, "write", second_fails)
        assert main(line.split()) == 130
    assert main(line.split()) == 0
    assert "a.ome.zarr is finished already" in "".join(capsys.readouterr())
    np.testing.assert_array_equal(*(lr.read_image(f"{name}.ome.zarr").data[:] for name in "ab"))


def test_a_folder_that_appears_meanwhile_does_not_cost_the_export():
    def fill(_):
        Path("o.ome.zarr").mkdir(exist_ok=True)
        Path("o.ome.zarr/notes.txt").touch()

    with pytest.raises(lr.LandmarkError, match=r"the result is new1-o\.ome\.zarr"):
        REG.export_image("o.ome.zarr", NOISE, progress=fill)
    assert Path("o.ome.zarr/notes.txt").exists()


@pytest.mark.parametrize(
    ("line", "kept"),
    [
        ("warp --moving a.png b.nhdr -o {name}.nii --overwrite", "a.nii"),
        (
            "warp --moving a.png -o a.ome.zarr --resume --save-registration b.lmreg.json",
            "b.lmreg.json",
        ),
        ("affine -o pairs.csv --overwrite", "pairs.csv"),
        ("points cells.csv -o pairs.csv --overwrite", "pairs.csv"),
    ],
)
def test_no_input_or_strangers_file_is_replaced(line, kept):
    for name in ("a.png", "a.nii"):
        REG.export_image(name, NOISE)
    fields = "type: uint8\ndimension: 2\nsizes: 90 90\nencoding: raw\nbyte skip: -1"
    Path("b.nhdr").write_text(f"NRRD0004\n{fields}\ndata file: a.nii\n")
    lr.write_landmarks("pairs.csv", REG.landmarks)
    REG.swapped().save("b.lmreg.json")
    shared, before = "--fixed a.png --landmarks pairs.csv", content(kept)
    assert main(f"warp --moving a.png -o a.ome.zarr --resume {shared}".split()) == 0
    assert main(f"{line} {shared}".split()) == 1
    assert content(kept) == before
