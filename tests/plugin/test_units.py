"""The cases of tests/unit_cases.py, through the widget's Load."""

import numpy as np
import unit_cases
from driver import Driver
from unit_cases import CALIBRATIONS, FORMATS, assert_lands_or_says


def test_a_dot_lands_on_its_pixel(viewer, tmp_path):
    driver, random, kinds = Driver(viewer), np.random.default_rng(0), sorted(CALIBRATIONS)
    driver.window.setUpdatesEnabled(False)  # drawing in software would take most of the time
    driver.widget.output.grid.value = False
    for number, name in enumerate(FORMATS):
        (folder := tmp_path / str(number)).mkdir()
        written = None
        while written is None:
            known = [CALIBRATIONS[kind] for kind in random.choice(kinds, 2)]
            written = unit_cases.write_landmarks(folder, name, *known)
        viewer.layers.clear()
        driver.settle()
        for side, calibration in zip(("moving", "fixed"), known, strict=True):
            # napari's own reader, which gives no pixel size: the file has to supply it
            viewer.open(unit_cases.write_image(folder, side, calibration))
        driver.settle()
        said = driver.load(*written[0]).removeprefix("All points fall inside their images.")
        driver.press(driver.widget.apply)
        (warped,) = (layer for layer in viewer.layers if layer.name.endswith("warped"))
        assert_lands_or_says(warped.data, said, written[1])
