"""Exports that are stopped, lose a worker, or cannot be seen by one."""

import logging
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import SimpleITK
import tifffile
from distributed import Client
from support import wavy

import napari_landmark_reg as lr
from napari_landmark_reg.cli import main
from napari_landmark_reg.cli.cluster import runner_for
from napari_landmark_reg.formats.images.ome_zarr.drafts import Resumption, drafting

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="it needs signals")
WARP = [
    "warp",
    "--moving",
    "a.ome.zarr",
    "--fixed",
    "a.ome.zarr",
    "--landmarks",
    "pairs.csv",
    "-q",
    "-o",
    "o.ome.zarr",
]


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    image = np.tile(np.random.default_rng(0).integers(0, 255, (61, 53), np.uint8), (110, 120))
    points, moved = wavy(8, size=6000)
    lr.register(points, points).export_image(folder / "a.ome.zarr", image, order=0)
    return folder, lr.Landmarks(moved, points), lr.register(moved, points).warp(image)


@pytest.fixture
def expected(inputs, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("NAPARI_LANDMARK_REG_ENGINE", "compiled")
    Path("a.ome.zarr").symlink_to(inputs[0] / "a.ome.zarr")
    lr.write_landmarks("pairs.csv", inputs[1])
    return inputs[2]


def chunks(store=".partial-*/*"):
    found = Path().glob(f"{store}/0/c/*/*")
    return {file.parts[-2:]: file.stat().st_mtime_ns for file in found if file.name.isdecimal()}


def under_way(*flags):
    job = subprocess.Popen(
        [sys.executable, "-m", "napari_landmark_reg.cli", *WARP, *flags],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    )
    while len(list(Path().glob(".partial-*/done/*"))) < 6:
        assert job.poll() is None, job.stderr.read()
        time.sleep(0.005)
    return job


def result():
    return np.asarray(lr.read_image("o.ome.zarr").data[:])


@pytest.mark.parametrize(("stop", "on_cluster"), [("SIGTERM", False), ("SIGINT", True)])
def test_stopping_leaves_nothing(expected, cluster, stop, on_cluster):
    job = under_way(*(["--scheduler", cluster.scheduler_address] if on_cluster else []))
    job.send_signal(getattr(signal, stop))
    (told,) = job.communicate(timeout=60)[1].splitlines()
    assert "Interrupted" in told
    assert job.returncode == 128 + getattr(signal, stop)
    time.sleep(0.3)
    assert sorted(file.name for file in Path().iterdir()) == ["a.ome.zarr", "pairs.csv"]


def test_only_the_same_export_is_resumed_after_a_kill(expected, capsys, monkeypatch):
    job = under_way()
    job.kill()
    job.communicate()
    before = chunks()
    assert main([*WARP, "--resume", "--smoothing", "0.1"]) == 1
    assert "cannot be continued" in capsys.readouterr().err
    monkeypatch.setenv("NAPARI_LANDMARK_REG_ENGINE", "numpy")  # it keeps the one that it began with
    monkeypatch.delattr("napari_landmark_reg.resampling.sampler_reference._blended")
    assert main([*WARP, "--resume"]) == 0
    np.testing.assert_array_equal(result(), expected)
    assert len(before.items() & chunks("o.ome.zarr").items()) >= 6
    assert not list(Path().glob(".partial-*"))


def test_killed_workers_cost_only_time(expected, cluster, caplog):
    # One of the scheduler's messages is malformed, and pytest would raise that within it.
    caplog.set_level(logging.CRITICAL, "distributed.scheduler")
    with Client(cluster) as client:
        workers = client.run(os.getpid).values()
        job = under_way("--scheduler", cluster.scheduler_address)
        for pid in workers:
            os.kill(pid, signal.SIGKILL)
        assert (job.communicate(timeout=120)[1], job.returncode) == ("", 0)
        client.wait_for_workers(2)
    np.testing.assert_array_equal(result(), expected)


def test_a_worker_that_sees_other_folders_is_an_error(cluster, tmp_path):
    with (
        runner_for(cluster.scheduler_address, [tmp_path / "elsewhere.zarr"]) as run,
        pytest.raises(lr.LandmarkError, match=r"cannot see .*elsewhere"),
    ):
        run(abs, [1])

    def on_another_disk(function, items):
        return [None] * len(items)

    with (
        pytest.raises(lr.LandmarkError, match="cannot see the output"),
        drafting(tmp_path / "o.zarr", on_another_disk, Resumption()) as (_, run),
    ):
        run(abs, [1])
    assert not list(tmp_path.iterdir())


def test_other_pixels_behind_the_same_header_are_not_resumed(tmp_path, monkeypatch, capsys):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.chdir(tmp_path)
    SimpleITK.WriteImage(SimpleITK.GetImageFromArray(np.ones((40, 40), np.uint8)), "a.mhd")
    lr.register(*wavy(8, size=40), fixed_geometry=lr.Geometry((40, 40))).save("r.lmreg.json")
    line = [
        "warp",
        "--moving",
        "a.mhd",
        "--registration",
        "r.lmreg.json",
        "-o",
        "o.ome.zarr",
        "--resume",
        "-q",
    ]
    with monkeypatch.context() as patch:
        patch.setattr("napari_landmark_reg.formats.images.ome_zarr.writer._copy", interrupt)
        assert main(line) == 130
    Path("a.raw").write_bytes(bytes(1600))
    assert main(line) == 1
    assert "cannot be continued" in capsys.readouterr().err


def test_a_damaged_image_costs_neither_the_others_nor_their_warnings(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name, size in (("a", 40), ("c", 50)):
        tifffile.imwrite(f"{name}.tif", np.ones((size, size), np.uint8))
    Path("b.tif").write_bytes(b"II*\0damaged")
    grid = lr.Geometry((40, 40))
    lr.register(*wavy(8, size=40), moving_geometry=grid, fixed_geometry=grid).save("r.lmreg.json")
    assert (
        main(
            [
                "warp",
                "--moving",
                "a.tif",
                "b.tif",
                "c.tif",
                "--registration",
                "r.lmreg.json",
                "-o",
                "out/",
            ]
        )
        == 1
    )
    told = capsys.readouterr().err
    assert "Cannot read b.tif" in told
    assert "not (50, 50)" in told
    assert sorted(file.name[0] for file in Path("out").iterdir()) == ["a", "c"]
