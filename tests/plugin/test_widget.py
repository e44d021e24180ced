"""The workbench in a real window."""

import os
import subprocess
import sys
import threading

import dask.array as da
import numpy as np
import pytest
from driver import KEY, LEFT, MODIFIER, PLUGIN, Driver
from PIL import Image
from qtpy.QtCore import Qt
from qtpy.QtTest import QTest
from scenes import SAMPLE, SPOTS, TRUTH, answer_dialogs, bare, likeness, with_sample
from support import wavy

import napari_landmark_reg as lr
from napari_landmark_reg.plugin.dock.pair_table import ERROR, FIXED, NAME, USE
from napari_landmark_reg.plugin.model import autosave


def test_from_two_bare_images_to_a_warped_layer(viewer, tmp_path, monkeypatch):
    driver = bare(viewer)
    driver.start()
    for number, (spot, truth) in enumerate(zip(SPOTS, TRUTH, strict=True), 1):
        driver.click("moving", spot)
        assert f"Click the same spot in the fixed image: pair {number}" in driver.status
        driver.click("fixed", truth + 40 * (number == 5))
        assert ("previewing" in driver.status) == (number < 3)
    assert "leave-one-out error" in driver.status
    assert (driver.widget.status.details.text()[:7], driver.method) == (
        "6 pairs",
        "Thin plate spline",
    )

    driver.key(KEY.Key_P)
    driver.key(KEY.Key_G)
    before = driver.frame

    def during():
        assert not np.array_equal(driver.frame.pixels, before.pixels)
        assert not np.array_equal(np.concatenate(driver.frame.lines), np.concatenate(before.lines))

    driver.drag("fixed", driver.editor.table.fixed[4], TRUTH[4], during)
    placed = driver.editor.table
    np.testing.assert_allclose([placed.moving, placed.fixed], [SPOTS, TRUTH], atol=0.01)

    driver.click("moving", placed.moving[1])
    assert driver.editor.selection == (2,)
    driver.key(KEY.Key_Delete, side="moving")
    assert "Click the same spot in the moving image: pair 2" in driver.status
    assert driver.editor.table.complete.tolist() == [True, False, True, True, True, True]
    driver.key(KEY.Key_Z, MODIFIER.ControlModifier)
    assert driver.editor.table == placed
    driver.press(driver.widget.undo)  # the whole drag is one step
    np.testing.assert_allclose(driver.editor.table.fixed[4], TRUTH[4] + 40, atol=2.5)
    driver.key(KEY.Key_Z, MODIFIER.ControlModifier | MODIFIER.ShiftModifier)

    driver.choose(driver.widget.method.choice.native, "Multiquadric")
    answer_dialogs(monkeypatch, tmp_path / "work.lmreg.json")
    driver.press(driver.widget.files.save)
    viewer.window.remove_dock_widget(driver.dock)
    for name in ("moving landmarks", "fixed landmarks"):
        viewer.layers.remove(name)
    assert not autosave.abandoned()

    driver = Driver(viewer)
    viewer.open(tmp_path / "work.lmreg.json", plugin=PLUGIN)
    driver.settle()
    assert (driver.editor.table, driver.widget.method.choice.value) == (placed, "multiquadric")
    driver.press(driver.widget.apply)
    warped, saved = viewer.layers["second warped"].data, lr.load(tmp_path / "work.lmreg.json")
    is_outside = saved.warp(np.zeros(warped.shape[:2]), fill=1) > 0
    (fill,) = np.unique(warped[is_outside])
    assert fill > 200
    np.testing.assert_array_equal(warped, saved.warp(SAMPLE.moving, fill=fill))
    assert likeness(warped, SAMPLE.fixed) > likeness(SAMPLE.moving, SAMPLE.fixed) + 0.15


def test_the_table_in_3d(viewer):
    driver = with_sample(viewer, "volume")
    view, model = driver.widget.table, driver.widget.table.pairs
    view.sortByColumn(ERROR, Qt.SortOrder.DescendingOrder)
    worst = int(np.argmax(lr.register(driver.editor.table).leave_one_out()))
    assert model.index(0, NAME).data() == str(worst + 1)
    cell = view.visualRect(model.index(0, FIXED)).center()
    QTest.mouseClick(view.viewport(), LEFT, pos=cell)
    QTest.mouseDClick(view.viewport(), LEFT, pos=cell)
    driver.settle()
    assert set(viewer.layers["moving landmarks"].selected_data) == {worst}
    for side in ("moving", "fixed"):
        centre = driver.canvas(side).view.centre
        np.testing.assert_allclose(centre, getattr(driver.editor.table, side)[worst], atol=1.01)
    driver.key(KEY.Key_P)
    assert driver.frame.pixels.any()
    viewer.layers["fixed landmarks"].selected_data = {3}
    assert [index.data() for index in view.selectionModel().selectedRows(NAME)] == ["4"]
    model.setData(
        model.index(0, USE), Qt.CheckState.Unchecked.value, Qt.ItemDataRole.CheckStateRole
    )
    assert not driver.editor.table.active[worst]
    driver.press(driver.space.panes["fixed"].fit)
    driver.click("moving", [30, 8, 9])
    driver.click("fixed", [32, 12, 14])
    np.testing.assert_allclose(
        [driver.editor.table.moving[-1], driver.editor.table.fixed[-1]],
        [[30, 8, 9], [32, 12, 14]],
        atol=0.7,
    )
    driver.press(driver.widget.apply)
    assert viewer.layers["moving synthetic nuclei warped"].data.shape == (40, 128, 128)


def test_a_lazy_time_series_is_registered_in_2d_to_one_image(viewer, tmp_path):
    series = np.stack([SAMPLE.moving[..., 0] // step for step in range(1, 7)])
    viewer.add_image(SAMPLE.fixed, name="reference")
    viewer.add_image(
        [da.from_array(series[:, ::step, ::step], 128) for step in (1, 2)], name="series"
    )
    driver = Driver(viewer)
    driver.start()
    for time, (spot, truth) in enumerate(zip(SPOTS[:3], TRUTH, strict=False)):
        driver.canvas("moving").viewer.dims.set_point(0, time)
        driver.click("moving", spot)
        assert ("earlier moving points were placed on slice" in driver.status) == (time > 0)
        driver.click("fixed", truth)
    driver.key(KEY.Key_P)
    assert driver.frame.pixels[..., 0].any()
    assert "slice 2 of the moving image" in driver.status
    driver.canvas("moving").viewer.dims.set_point(0, 5)
    driver.bench.files.save(str(tmp_path / "a.lmreg.json"))
    driver.settle()
    driver.widget.files.open([str(tmp_path / "a.lmreg.json")])
    driver.settle()
    assert driver.canvas("moving").position[0] == 2
    driver.widget.output.fill.value = "0"
    driver.press(driver.widget.apply)
    warped = viewer.layers["series warped"]
    assert warped.multiscale
    np.testing.assert_array_equal(
        warped.data[0][4], lr.register(driver.editor.table).warp(series[4])
    )


def test_the_form_shows_just_the_methods_parameters_and_refuses_bad_ones(viewer):
    driver = with_sample(viewer)
    form = driver.widget.method
    driver.choose(form.choice.native, "Lobachevsky")
    assert set(form.fields) == {"radius", "order", "trend", "local_share", "smoothing", "fold_free"}
    assert all(field.tooltip for field in form.fields.values())
    form.fields["order"].value = "5"
    driver.press(driver.widget.apply)
    assert "order must be even" in driver.status
    assert "moving tissue warped" not in viewer.layers
    field = form.fields["order"].native
    field.setFocus()
    field.selectAll()
    QTest.keyClicks(field, "6")
    QTest.keyClick(field, KEY.Key_Return)
    assert (driver.editor.state.method.order, driver.bench.messages.failure) == (6, "")
    driver.press(driver.widget.tune)
    assert "Tune picked Lobachevsky" in driver.status
    assert float(form.fields["radius"].value) > 0
    driver.choose(form.choice.native, "Automatic")
    assert "automatic method picked" in driver.method
    driver.press(driver.widget.undo)
    assert (form.choice.value, form.fields["order"].value) == ("lobachevsky", "6")
    driver.press(driver.widget.advanced.heading)
    assert driver.dock.width() <= 420
    assert driver.window.height() <= 900
    for part in (driver.widget.apply, driver.widget.status):
        assert part.visibleRegion().boundingRect().size() == part.size()


def test_suspects_folds_maps_pins_and_other_layers(viewer):
    driver = with_sample(viewer).start()
    driver.editor.move("fixed", 13, driver.editor.table.fixed[13] + (5, 40))
    driver.settle()
    assert "mis-clicked or swapped: pair 13" in driver.status
    assert "folds over itself" in driver.status
    driver.press(driver.widget.fold_map)
    assert viewer.layers["Jacobian determinant"].data.min() < 0
    assert driver.frame.opacity < 1
    driver.press(driver.widget.drop_suspects)
    assert "24 of 25 pairs" in driver.status
    assert not viewer.layers["Jacobian determinant"].visible
    assert driver.frame is None
    driver.press(driver.widget.error_map)
    assert viewer.layers["expected error (px)"].visible
    assert len(viewer.layers["best next landmark"].data) == 1
    driver.press(driver.widget.pin)
    assert "+ 16 pins" in driver.status
    driver.press(driver.widget.pin)
    viewer.add_points(TRUTH[4:], name="cells")
    driver.settle()
    driver.choose(driver.widget.output.layer.native, "cells")
    driver.choose(driver.widget.output.direction.native, "fixed → moving")
    driver.widget.output.carry.native.click()
    driver.settle()
    np.testing.assert_allclose(viewer.layers["cells warped back"].data, SPOTS[4:], atol=4)


def test_swapping_takes_the_points_along(viewer):
    driver = with_sample(viewer)
    driver.press(driver.widget.swap)
    assert driver.editor.table == SAMPLE.project.landmarks.swapped()
    assert driver.widget.layers.image_boxes["moving"].value.name == "fixed tissue"
    np.testing.assert_array_equal(
        viewer.layers["moving landmarks"].data, SAMPLE.project.landmarks.fixed
    )


def test_load_shows_its_guess_and_exports_write_files(viewer, tmp_path, monkeypatch):
    driver = bare(viewer)
    lr.write_landmarks(tmp_path / "theirs.csv", lr.Landmarks(TRUTH, -SPOTS), "bigwarp")
    answer_dialogs(monkeypatch, tmp_path / "theirs.csv")
    driver.press(driver.widget.files.load)
    dialog = driver.widget.files.dialog
    assert "BigWarp CSV" in dialog.summary.text()
    assert (
        "6 of 6 fixed points fall outside the fixed image. They fit if read with x and y negated"
        in dialog.notes.text()
    )
    driver.press(dialog.swap)
    driver.choose(dialog.frames["moving"], "x and y negated (RAS ↔ LPS)")
    dialog.accept()
    driver.settle()
    assert driver.editor.table == lr.Landmarks(SPOTS, TRUTH)
    assert driver.widget.method.fields["kernel"].value == "r2logr"
    for number, action in enumerate(driver.widget.files.export.menu().actions()):
        answer_dialogs(monkeypatch, tmp_path / f"out{number}")
        action.trigger()
        driver.settle()
    names = (
        "out0.mrk.json out1.bigwarp.csv out2.csv out3_fixed.txt out3_moving.txt out4.ome.tif "
        "out5.nrrd out6.nrrd out7.tfm"
    )
    assert sorted(path.name for path in tmp_path.glob("out*")) == names.split()


def test_cancelling_and_closing_mid_warp_leave_nothing_behind(viewer, monkeypatch):
    viewer.open_sample(PLUGIN, "microscopy")
    viewer.bind_key("F", print)

    def traces():
        emitters = [
            viewer.scene.camera.events,
            *(
                emitter
                for owner in (
                    viewer.dims,
                    viewer.canvas,
                    viewer.canvas.grid,
                    viewer.layers,
                    *viewer.layers,
                )
                for emitter in owner.events.emitters.values()
            ),
        ]
        # napari itself connects reset_choices, weakly.
        owners = [
            callback[0]() if isinstance(callback, tuple) else callback
            for emitter in emitters
            for callback in emitter.callbacks
            if "reset_choices" not in str(callback)
        ]
        ours = [
            owner
            for owner in owners
            if str(getattr(owner, "__module__", "")).startswith("napari_landmark_reg")
        ]
        return (
            ours,
            dict(viewer.keymap),
            list(viewer.mouse_drag_callbacks),
            [layer.name for layer in viewer.layers],
        )

    before, started, release = traces(), threading.Event(), threading.Event()

    def stalled(*arguments):
        started.set()
        release.wait(60)
        arguments[-1](0.5)

    monkeypatch.setattr("napari_landmark_reg.plugin.layers.results.applied", stalled)
    driver = Driver(viewer)
    driver.start()
    assert traces()[0]
    for stop in (
        driver.widget.progress.cancel.click,
        lambda: viewer.window.remove_dock_widget(driver.dock),
    ):
        started.clear()
        release.clear()
        driver.widget.apply.click()
        driver.wait(started.is_set)
        assert driver.widget.progress.isVisible()
        stop()
        release.set()
        QTest.qWait(200)
    assert traces() == before


def test_opening_other_pairs_does_not_cost_the_unsaved_ones(viewer):
    driver = with_sample(viewer)
    driver.editor.delete([1])
    unsaved = driver.editor.table
    viewer.open_sample(PLUGIN, "volume")
    driver.settle()
    assert (driver.editor.table.ndim, driver.bench.inputs.has_images) == (3, True)
    assert [lr.read_landmarks(file) for file in autosave.abandoned()] == [unsaved]


CRASH = """
import sys, time, napari, numpy as np
from driver import Driver
from napari_landmark_reg.plugin.model import autosave
viewer = napari.Viewer()
viewer.add_image(np.zeros((512, 512)), name="first")
viewer.add_image(np.zeros((512, 512)), name="second")
driver = Driver(viewer)
driver.start()
driver.editor.add("moving", [[1, 2], [3, 4]])
driver.wait(lambda: any(autosave.folder().glob("*.json")))
print("placed", flush=True)
time.sleep(120)
"""


def test_work_is_offered_again_after_the_process_is_killed(viewer):
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    with subprocess.Popen(
        [sys.executable, "-c", CRASH], stdout=subprocess.PIPE, env=environment, text=True
    ) as child:
        try:
            assert child.stdout.readline().strip() == "placed"
            assert not autosave.abandoned()
        finally:
            child.kill()
    driver = bare(viewer)
    assert driver.widget.offer.isVisible()
    driver.press(driver.widget.offer.restore)
    assert viewer.layers["moving landmarks"].data.tolist() == [[1, 2], [3, 4]]
    driver.wait(lambda: not autosave.abandoned())
    assert len(list(autosave.folder().glob("*.json"))) == 1


def test_the_comparison_applies_the_row_that_is_picked(viewer, tmp_path):
    driver = bare(viewer)
    fixed, moving = wavy(14, size=500)
    driver.editor.load(lr.Landmarks(moving, fixed))
    widget = viewer.window.add_plugin_dock_widget(PLUGIN, "Compare methods")[1]
    widget.run.click()
    widget.progress.cancel.click()
    driver.wait(lambda: not widget.worker.busy)
    assert widget.table.rowCount() == 0
    widget.run.click()
    driver.wait(lambda: not widget.worker.busy)
    errors = [float(widget.table.item(row, 1).text()) for row in range(11)]
    assert errors == sorted(errors)
    titles = [widget.table.item(row, 0).text() for row in range(11)]
    assert {"Affine", "Thin plate spline (TPS)"} < set(titles)
    widget.table.selectRow(titles.index("Lobachevsky, order 6 (L6)"))
    driver.settle()
    assert driver.widget.method.fields["order"].value == "6"
    assert "second warped" in viewer.layers
    for name in ("a.csv", "a.png"):
        widget.export(str(tmp_path / name))
        driver.wait(lambda: not widget.worker.busy)
        assert (tmp_path / name).stat().st_size > 500
    driver.press(driver.widget.swap)
    assert (widget.table.rowCount(), widget.save_csv.isEnabled()) == (0, False)


@pytest.mark.parametrize("name", ["lung-lesion", "rat-kidney", "hands"])
def test_real_pairs(viewer, shared_data, monkeypatch, name):
    folder = shared_data / "pairs" / name
    for side in ("moving", "fixed"):
        viewer.add_image(np.asarray(Image.open(folder / f"{side}.jpg")), name=side)
    driver = Driver(viewer)
    answer_dialogs(monkeypatch, folder / "fixed.csv", folder / "moving.csv")
    driver.press(driver.widget.files.load)
    driver.widget.files.dialog.accept()
    driver.press(driver.widget.apply)
    assert viewer.layers["moving warped"].data.shape == viewer.layers["fixed"].data.shape
    published = {"lung-lesion": 7.1, "rat-kidney": 4.5, "hands": 2.7}[name]
    assert np.nanmedian(driver.bench.assessment.errors) == pytest.approx(published, abs=0.06)


def test_a_linear_result_is_applied_without_resampling(viewer):
    driver = bare(viewer, scale=(2, 2))
    driver.editor.load(lr.Landmarks(2 * SPOTS, TRUTH))
    driver.choose(driver.widget.method.choice.native, "Similarity")
    driver.press(driver.widget.align)
    aligned, expected = viewer.layers["second aligned"], lr.register(2 * SPOTS, TRUTH, "similarity")
    assert aligned.data is viewer.layers["second"].data
    np.testing.assert_allclose(aligned.data_to_world(SPOTS[0]), expected.to_fixed(2 * SPOTS[0]))
    np.testing.assert_array_equal(viewer.layers["second"].affine.affine_matrix, np.eye(3))


def test_a_mask_is_used_saved_and_undone(viewer, tmp_path, monkeypatch):
    driver = with_sample(viewer)
    viewer.add_shapes([[[50, 50], [200, 200]]], name="tear")
    driver.choose(driver.widget.mask_form.layer.native, "tear")
    driver.press(driver.widget.mask_form.use.native)
    assert "within a mask" in driver.status
    answer_dialogs(monkeypatch, tmp_path / "a.lmreg.json")
    driver.press(driver.widget.files.save)
    linear = lr.register(SAMPLE.project.landmarks, method="affine")
    np.testing.assert_allclose(
        lr.load(tmp_path / "a.lmreg.json").to_moving([400, 400]), linear.to_moving([400, 400])
    )
    driver.press(driver.widget.undo)
    assert "within a mask" not in driver.status
