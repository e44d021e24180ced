"""Commands are never dropped, pairs never stray, and a comparison leaves no trace."""

import os
import subprocess
import sys
import threading

import numpy as np
import pytest
import tifffile
from driver import NONE, PLAIN, Driver
from qtpy.QtCore import QPoint, QPointF, Qt
from qtpy.QtGui import QWheelEvent
from qtpy.QtWidgets import QApplication
from scenes import SAMPLE, SPOTS, TRUTH, answer_dialogs, bare, with_sample

import napari_landmark_reg as lr
from napari_landmark_reg.plugin.layers import results
from napari_landmark_reg.plugin.model.autosave import AutosaveFile
from napari_landmark_reg.plugin.model.pictures import two_colours


def test_commands_queue_and_saving_never_waits(viewer, tmp_path, monkeypatch):
    def held(*arguments, applied=results.applied):
        release.wait(60)
        return applied(*arguments)

    driver, release = with_sample(viewer), threading.Event()
    monkeypatch.setattr(results, "applied", held)
    answer_dialogs(monkeypatch, tmp_path / "a.lmreg.json")
    for button in (driver.widget.apply, driver.widget.fold_map, driver.widget.files.save):
        button.click()
    driver.wait(lambda: "Saved 25 pairs" in driver.status)
    assert driver.bench.tasks.doing == "Warping (1 waiting)"
    release.set()
    driver.settle()
    assert {"moving tissue warped", "Jacobian determinant"} < {
        layer.name for layer in viewer.layers
    }

    viewer.layers.selection.active = viewer.layers["moving tissue warped"]
    driver.trigger("Duplicate Layer")
    driver.bench.files.save(str(tmp_path / "no folder" / "a.lmreg.json"))
    driver.settle()
    viewer.layers.remove("moving tissue warped")
    release.clear()
    for button in (driver.widget.apply, driver.widget.find_pairs, driver.widget.new):
        button.click()
    release.set()
    driver.settle()
    assert "moving tissue warped" in viewer.layers
    assert "Finding pairs was stopped" in driver.status
    assert "Cannot write" in driver.status


def test_a_small_screen_the_wheel_and_the_panes_place(viewer):
    viewer.window.set_geometry(0, 0, 1366, 720)
    driver = with_sample(viewer)
    widget = driver.widget
    driver.choose(widget.method.choice.native, "Wendland")
    driver.press(widget.apply)
    boxes = [box.native for box in (*widget.layers.image_boxes.values(), widget.method.choice)]
    parts = (widget.find_pairs, widget.method.fields["radius"].native, widget.status, widget.apply)
    assert driver.window.height() <= 720
    for part in (*boxes, *parts):
        assert part.visibleRegion().boundingRect().size() == part.size()
    before = driver.bench.inputs.project
    for box in (*boxes, widget.method.fields["smoothness"].native):
        for step in (120, -120, -120):
            turn = (QPoint(), QPoint(0, step), NONE, PLAIN, Qt.ScrollPhase.NoScrollPhase, False)
            event = QWheelEvent(QPointF(5, 5), QPointF(box.mapToGlobal(QPoint(5, 5))), *turn)
            QApplication.sendEvent(box, event)
    assert driver.bench.inputs.project is before
    driver.start()
    assert driver.space.windowType() == Qt.WindowType.Dialog
    assert driver.space.windowHandle().transientParent() is driver.window.windowHandle()


def open_pair(viewer, folder):
    folder.mkdir(exist_ok=True)
    tifffile.imwrite(folder / "a.tif", SAMPLE.fixed)
    tifffile.imwrite(folder / "b.tif", SAMPLE.moving)
    viewer.open([folder / "a.tif", folder / "b.tif"])


def test_restored_pairs_wait_for_their_own_images(viewer, tmp_path):
    open_pair(viewer, tmp_path / "one")
    driver, pairs = Driver(viewer), lr.Landmarks(SPOTS, TRUTH)
    widget, inputs = driver.widget, driver.bench.inputs
    driver.editor.load(pairs)
    driver.press(widget.apply)
    driver.wait(lambda: "deformation grid" in viewer.layers)
    viewer.layers.clear()
    open_pair(viewer, tmp_path / "two")
    driver.settle()
    assert driver.bench.actions.adds_grid
    driver.press(widget.offer.restore)
    viewer.add_image(SAMPLE.fixed, name="yet another")
    driver.settle()
    assert (driver.editor.table, inputs.images) == (pairs, {})
    assert "one" in inputs.project.moving.files[0].path
    driver.press(widget.reopen_offer.reopen)
    assert (driver.editor.table, inputs.has_images) == (pairs, True)
    assert "one" in inputs.project.moving.files[0].path
    assert not widget.offer.isVisible()
    assert not widget.reopen_offer.isVisible()


def test_load_and_reopen_sets_nothing_aside_and_hides_no_offer(viewer, tmp_path):
    left = AutosaveFile()
    left.write(SAMPLE.project)
    left.release()
    open_pair(viewer, tmp_path / "one")
    driver = Driver(viewer)
    driver.editor.load(lr.Landmarks(SPOTS, TRUTH))
    driver.bench.files.save(str(tmp_path / "a.lmreg.json"))
    driver.settle()
    viewer.layers.clear()
    open_pair(viewer, tmp_path / "two")
    driver.settle()
    assert driver.widget.unsaved_offer.isVisible()
    driver.press(driver.widget.offer.discard)
    driver.widget.files.open([str(tmp_path / "a.lmreg.json")])
    driver.settle()
    driver.press(driver.widget.reopen_offer.reopen)
    assert "one" in driver.bench.inputs.project.fixed.files[0].path
    assert driver.widget.offer.text.text().startswith("Unsaved pairs from")


def test_compare_shows_both_images_and_puts_the_layers_back(viewer):
    def looks():
        return [(layer, layer.visible, layer.blending, layer.opacity) for layer in viewer.layers]

    driver = bare(viewer)
    driver.editor.load(lr.Landmarks(SPOTS, TRUTH))
    driver.widget.output.grid.value = False
    driver.widget.output.resolution.value = "given"
    driver.widget.output.pixel_size.value = 2
    driver.start().press(driver.widget.compare)
    assert not driver.space.isVisible()
    fixed, warped = (np.asarray(layer.data) for layer in viewer.layers if layer.visible)
    np.testing.assert_array_equal(fixed[:64, :64], SAMPLE.fixed[:64, :64])
    np.testing.assert_array_equal(
        warped[:32, 32:64], viewer.layers["second warped"].data[:32, 32:64]
    )
    np.testing.assert_array_equal(fixed[::2, ::2].any(axis=-1), ~warped.any(axis=-1))
    driver.press(driver.widget.compare)
    viewer.layers["first"].visible = False
    before, selected = looks(), set(viewer.layers.selection)
    driver.choose(driver.widget.compare_mode, "Flicker")
    driver.press(driver.widget.compare)
    for word, name in (("fixed", "first"), ("warped", "second warped")):
        driver.wait(lambda word=word: f"This is the {word} image" in driver.status)
        assert [layer.name for layer in viewer.layers if layer.visible] == [f"{name} (compared)"]
    driver.press(driver.widget.compare)
    assert (looks(), set(viewer.layers.selection)) == (before, selected)
    for ending in (viewer.layers.pop, lambda: driver.editor.delete([1])):
        driver.press(driver.widget.compare)
        ending()
        driver.settle()
        assert looks() == before


def test_two_stains_of_other_strengths_look_matched_only_if_they_are():
    shapes = np.kron(np.random.default_rng(0).random((16, 16)) > 0.5, np.ones((16, 16)))
    strong, weak = (shapes * 240).astype(np.uint8), (shapes * 70).astype(np.uint8)

    def tint(moving):
        return np.abs(np.diff(two_colours(moving, strong)[..., :2].astype(int))).mean()

    assert tint(weak) < 5
    assert tint(np.roll(weak, 10, axis=0)) > 15


@pytest.mark.usefixtures("viewer")  # for its display
def test_python_exits_cleanly_with_the_dock_open():
    script = "import napari, scenes; v = napari.Viewer(); kept = scenes.bare(v); v.close()"
    paths = {"PYTHONPATH": os.pathsep.join(sys.path)}
    subprocess.run([sys.executable, "-c", script], env=os.environ | paths, check=True, timeout=120)
