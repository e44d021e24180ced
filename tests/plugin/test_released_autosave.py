"""Work that release 554c99c left unsaved is offered, and comes back with its images."""

import json
import shutil
from pathlib import Path

import numpy as np
import tifffile
from driver import Driver

import napari_landmark_reg as lr

RELEASED = Path(__file__).parents[1] / "formats" / "released"


def test_a_released_autosave_is_offered_and_restored(viewer, tmp_path, monkeypatch):
    (file,) = (RELEASED / "v2-autosave").glob("*.lmreg.json")
    monkeypatch.setenv("NAPARI_LANDMARK_REG_HOME", str(tmp_path / "home"))
    (tmp_path / "home" / "autosave").mkdir(parents=True)
    shutil.copy(file, tmp_path / "home" / "autosave")
    # Where the file's relative paths lead.
    for name, slices in (("section", ()), ("nuclei", (7,)), ("actin", (7,))):
        tifffile.imwrite(tmp_path / f"{name}.tif", np.ones((*slices, 96, 112), np.uint8))

    driver = Driver(viewer)
    offer, reopen = driver.widget.offer, driver.widget.reopen_offer
    assert offer.isVisible()
    assert offer.text.text().startswith("Unsaved pairs from")
    driver.press(offer.restore)
    assert not offer.isVisible()
    assert reopen.text.text() == "These pairs belong to nuclei.tif, actin.tif and section.tif."
    driver.press(reopen.reopen)

    pairs = json.loads(file.read_text("utf-8"))["pairs"]
    moving, fixed, names, active, quasi, predicted = (
        [[np.nan] * 2 if pair[key] is None else pair[key] for pair in pairs]
        for key in ("moving", "fixed", "name", "active", "quasi", "predicted")
    )
    expected = lr.Landmarks(moving, fixed, names, active, quasi, predicted=predicted)
    assert driver.editor.table == expected
    assert {"section", "nuclei", "actin"} <= {layer.name for layer in viewer.layers}
    project = driver.bench.registration.project
    assert (project.moving.channels, project.fixed.channels) == (("nuclei", "actin"), ("section",))
    assert project.moving.slices == ((-3, 5),)
    maps = json.loads((RELEASED / "maps-v2.json").read_text("utf-8"))
    probes, mapped = maps[f"v2-autosave/{file.name}"]
    np.testing.assert_allclose(driver.bench.registration.to_moving(probes), mapped, atol=1e-6)
