import io
import sys

import numpy as np
import pytest

import napari_landmark_reg as lr
from napari_landmark_reg import samples
from napari_landmark_reg.cli import main

IMAGES = "--moving α.ome.tif --fixed α.ome.tif"
PAIRS = f"{IMAGES} --landmarks α.lmreg.json"
COMMANDS = {
    "warp": f"{PAIRS} -o β.ome.tif",
    "find": f"{IMAGES} -o β.lmreg.json",
    "points": f"p.csv {PAIRS} -o β.csv",
    "compare": PAIRS,
    "convert": "α.lmreg.json -o γ.csv",
    "field": f"{PAIRS} -o β.nrrd",
    "affine": f"{PAIRS} -o β.txt",
    "paper": "-o β",
    "demo": "--headless -o γ",
}


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_every_command_on_a_narrow_pipe(encoding, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("napari_landmark_reg.cli.sample_commands.reproduce", lambda *_: "α = 0.2")
    image = lr.Image(
        samples.microscopy().fixed[:200, :200], "YXS", lr.Geometry((200, 200), unit="um")
    )
    points = np.random.default_rng(0).uniform(0, 199, (6, 2))
    grids = {"moving_geometry": image.geometry, "fixed_geometry": image.geometry}
    lr.register(points, points, **grids).export_image("α.ome.tif", image)
    lr.register(points + 1, points, **grids).save("α.lmreg.json")
    (tmp_path / "p.csv").write_text("x,y\n1,2\n")
    for name, arguments in COMMANDS.items():
        for stream in ("stdout", "stderr"):
            monkeypatch.setattr(sys, stream, io.TextIOWrapper(io.BytesIO(), encoding))
        with pytest.raises(SystemExit, match="0"):
            main([name, "--help"])
        assert main([name, *arguments.split()]) == 0, name
