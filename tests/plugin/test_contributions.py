"""The manifest's readers, writers and samples, through napari."""

import fnmatch
import subprocess
import sys

import npe2
import numpy as np
import pytest
from support import turn, wavy

import napari_landmark_reg as lr
from napari_landmark_reg import samples

PLUGIN = "napari-landmark-reg"
MANIFEST = npe2.PluginManifest.from_distribution(PLUGIN)


@pytest.fixture(autouse=True)
def _discovered():
    npe2.PluginManager.instance().discover()


def saved(tmp_path):
    fixed, moving = wavy(9)
    moving[2] = fixed[5] = moving[7] = fixed[7] = np.nan
    table = lr.Landmarks(
        moving, fixed, [f"<b>{n}{{x}}" for n in range(9)], np.arange(9) != 4, np.arange(9) == 8
    )
    grid = lr.Geometry((70, 90), scale=(0.3, 1.7), affine=turn(17), unit="micrometer")
    reg = lr.register(
        table,
        method="wendland",
        smoothness=4,
        moving_geometry=grid,
        fixed_geometry=grid,
        fit_from="moving",
    )
    reg.save(tmp_path / "a.lmreg.json")
    return reg


def test_the_manifest_is_valid():
    MANIFEST.validate_imports()
    assert MANIFEST.contributions.widgets[0].display_name == "Landmark registration"
    patterns = MANIFEST.contributions.readers[0].filename_patterns
    assert not [
        name
        for name in ("a.csv", "a.txt", "a.json")
        for pattern in patterns
        if fnmatch.fnmatch(name, pattern)
    ]


def test_start_up_imports_nothing_heavy():
    code = (
        "import sys, napari_landmark_reg.plugin.contributions.readers; "
        "print(*{'numpy', 'scipy', 'numba', 'napari', 'qtpy'} & set(sys.modules))"
    )
    assert (
        subprocess.run(
            [sys.executable, "-c", code], capture_output=True, text=True, check=True
        ).stdout.strip()
        == ""
    )


def test_opening_and_saving_in_napari_changes_nothing(model, tmp_path):
    saved(tmp_path)
    assert [len(layer.data) for layer in model.open(tmp_path / "a.lmreg.json", plugin=PLUGIN)] == [
        7,
        7,
    ]
    model.layers.reverse()
    model.layers.save(str(tmp_path / "b.lmreg.json"))
    assert (tmp_path / "b.lmreg.json").read_text() == (tmp_path / "a.lmreg.json").read_text()


def test_pairs_survive_edits_made_without_the_widget(model, tmp_path):
    before = saved(tmp_path).landmarks
    moving, fixed = model.open(tmp_path / "a.lmreg.json", plugin=PLUGIN)
    moving.remove([0])
    moving.add([1, 2])
    fixed.add([3, 4])
    model.layers.save(str(tmp_path / "b.lmreg.json"))
    after = lr.read_landmarks(tmp_path / "b.lmreg.json")
    np.testing.assert_array_equal(after.moving[1:9], before.moving[1:])
    np.testing.assert_array_equal(after.fixed[:9], before.fixed)
    assert after.complete[[0, 9]].tolist() == [False, True]


@pytest.mark.parametrize("name", ["a.bigwarp.csv", "a.pairs.csv", "a.mrk.json", "a.txt"])
def test_each_writer_takes_plain_points_layers(model, tmp_path, name):
    fixed, moving = wavy(6, 3)
    model.add_points(fixed / 2, name="Target", scale=(2, 2, 2))
    model.add_points(moving, name="Source")
    table = lr.read_landmarks(*model.layers.save(str(tmp_path / name), plugin=PLUGIN))
    np.testing.assert_allclose([table.moving, table.fixed], [moving, fixed])


def test_a_single_set_opens_as_one_layer(model, tmp_path):
    (tmp_path / "a.tps").write_text("LM=2\n1 2\n3 4\n")
    assert model.open(tmp_path / "a.tps", plugin=PLUGIN)[0].data.tolist() == [[2, 1], [4, 3]]


@pytest.mark.parametrize(
    "key", [each.key for each in MANIFEST.contributions.sample_data if "section" not in each.key]
)
def test_each_sample_registers_its_images(model, key):
    fixed, moving, *points = model.open_sample(PLUGIN, key)
    warped = lr.register_layers(moving, fixed, *points, fill=int(np.median(moving.data))).warped
    middle = np.s_[...] if key == "volume" else np.s_[110:400, 110:400]
    before, after = (
        np.mean((layer.data - fixed.data.astype(float))[middle] ** 2) for layer in (moving, warped)
    )
    assert after < 0.6 * before


def test_the_microscopy_samples_deformation_is_recovered():
    points = wavy(50, size=380)[0] + 65
    reg = lr.register(samples.microscopy().project.landmarks)
    assert (
        np.linalg.norm(reg.to_fixed(points) - samples.microscopy_truth(points), axis=1).mean() < 1
    )
