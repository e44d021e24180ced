import numpy as np
from PIL import Image
from skimage import data

import napari_landmark_reg as lr
from napari_landmark_reg import samples
from napari_landmark_reg.cli import main


def test_find_and_warp_several_images_of_which_one_does_not_match(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    sample = samples.microscopy()
    images = {
        "a": sample.moving,
        "b": data.camera(),
        "c": sample.moving[::-1],
        "fixed": sample.fixed,
    }
    for name, image in images.items():
        Image.fromarray(image).save(f"{name}.png")
    assert main(["find", "--moving", "a.png", "--fixed", "fixed.png", "-o", "a.lmreg.json"]) == 0
    assert "estimated error" in capsys.readouterr().out
    table = sample.project.landmarks
    assert np.median(np.abs(lr.load("a.lmreg.json").to_fixed(table.moving) - table.fixed)) < 0.3
    line = "warp --moving a.png b.png c.png --fixed fixed.png -o out/{name}.png"
    assert main([*line.split(), "--save-registration", "out/{name}.lmreg.json"]) == 1
    assert "b.png: No match" in capsys.readouterr().err
    assert not (tmp_path / "out" / "b.png").exists()
    for name in "ac":
        warped = np.asarray(Image.open(f"out/{name}.png"))[80:-80, 80:-80]
        assert np.corrcoef(warped.ravel(), sample.fixed[80:-80, 80:-80].ravel())[0, 1] > 0.98
        assert lr.load(f"out/{name}.lmreg.json").landmarks.found.all()
