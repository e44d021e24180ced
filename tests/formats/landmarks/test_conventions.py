import numpy as np
import pytest

import napari_landmark_reg as lr
from napari_landmark_reg.formats.landmarks.on_images import read_onto_images

GRID = lr.Geometry((200, 300), scale=0.5, unit="um")
PIXELS = np.array([[20.0, 30], [180, 250], [100, 290]])


def imported(tmp_path, text, grid=GRID):
    (tmp_path / "a").write_text(text)
    return read_onto_images([tmp_path / "a"] * 2, {"moving": grid, "fixed": grid})


def listed(head, points, separator=","):
    return head + "".join(f"{x}{separator}{y}\n" for y, x in points)


@pytest.mark.parametrize(
    "text",
    [
        listed("X,Y\n", PIXELS),
        listed("X,Y\n", PIXELS / 2),
        listed("x (mm),y (mm)\n", PIXELS / 2000),
        listed("index\n3\n", PIXELS, " "),
        listed("LM=3\n", PIXELS * (-1, 1) + (200, 0), " "),
    ],
)
def test_points_land_on_their_pixels(tmp_path, text):
    found = imported(tmp_path, text)
    np.testing.assert_allclose(found.table().fixed, PIXELS / 2)
    assert not found.warnings()


@pytest.mark.parametrize(
    ("points", "cause"),
    [
        (PIXELS, "in pixels"),
        (PIXELS * 500, "in nm"),
        (-PIXELS / 2, "RAS"),
        (PIXELS * 5, "times as large"),
    ],
)
def test_points_outside_the_image_get_a_likely_cause(tmp_path, points, cause):
    assert cause in imported(tmp_path, listed("point\n3\n", points, " ")).warnings()[0]
