"""Tilted slices, and a section in a volume, in a real window."""

import numpy as np
from driver import KEY, NONE, PLAIN, PLUGIN, Driver
from qtpy.QtCore import QEvent, QPointF, Qt
from qtpy.QtGui import QMouseEvent
from qtpy.QtWidgets import QApplication
from scipy import ndimage
from scipy.spatial.transform import Rotation

import napari_landmark_reg as lr
from napari_landmark_reg import samples

RIGHT = Qt.MouseButton.RightButton


def click_at(user, side, position):
    for kind in ("press", "release"):
        user.mouse(side, kind, QPointF(*position[::-1]))
    user.settle()


def right_drag(user, side, start, end):
    surface, kinds = user.canvas(side).surface, QEvent.Type
    for kind, place, button, held in (
        (kinds.MouseButtonPress, start, RIGHT, RIGHT),
        (kinds.MouseMove, end, NONE, RIGHT),
        (kinds.MouseButtonRelease, end, RIGHT, NONE),
    ):
        position = QPointF(*place[::-1])
        event = QMouseEvent(kind, position, surface.mapToGlobal(position), button, held, PLAIN)
        QApplication.sendEvent(surface, event)
    user.settle()


def shown_shade(user, side, position):
    image = user.space.panes[side].overlay.grab().toImage()
    return image.pixelColor(int(position[1]), int(position[0])).red()


def test_a_tilted_slice_shows_what_a_click_hits_and_the_other_volume_follows(viewer):
    volume = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(20, 40, 40)), 3)
    volume = np.clip(128 + 3000 * volume, 0, 255).astype("u1")
    for name in ("fixed", "moving"):
        viewer.add_image(volume.copy(), name=name, scale=(2, 1, 1), contrast_limits=(0, 255))
    user = Driver(viewer).start()
    pane, canvas = user.space.panes["fixed"], user.canvas("fixed")
    pane.tilts[0].setValue(30)
    user.settle()
    np.testing.assert_allclose(canvas.view.normal, [np.sqrt(0.75), 0.5, 0], atol=1e-9)
    right_drag(user, "fixed", (100, 100), (100, 150))
    assert [box.value() for box in pane.tilts] == [30, 10]

    before = canvas.view
    user.key(KEY.Key_Right)
    np.testing.assert_allclose(canvas.view.centre - before.centre, 2 * before.normal, atol=1e-9)
    before, dims = canvas.view, canvas.viewer.dims
    dims.set_current_step(0, dims.current_step[0] - 2)
    user.settle()
    step = canvas.view.centre - before.centre
    np.testing.assert_allclose(step / np.linalg.norm(step), -before.normal, atol=1e-6)

    position = np.floor(np.divide(canvas.view.size, 2) + (70, -40)) + 0.5
    shade = shown_shade(user, "fixed", position)
    click_at(user, "fixed", position)
    (point,) = user.editor.table.fixed
    assert abs((point - canvas.view.centre) @ canvas.view.normal) < 1e-9
    assert (
        abs(ndimage.map_coordinates(volume * 1.0, (point / (2, 1, 1))[:, None], order=1)[0] - shade)
        < 3
    )

    turn = Rotation.from_rotvec([5, 20, -10], degrees=True)
    points = np.random.default_rng(1).uniform(8, 32, (6, 3))
    user.editor.load(lr.Landmarks(turn.apply(points - 20) + 20, points))
    user.settle()
    assert abs(user.canvas("moving").view.normal @ turn.apply(canvas.view.normal)) > 0.9999
    user.press(pane.level)
    assert canvas.view.tilt == (0, 0)
    assert canvas.viewer.layers[0].visible
    assert abs(user.canvas("moving").view.normal @ turn.apply([1, 0, 0])) > 0.9999


def test_a_section_is_clicked_found_cut_and_shown_in_place(viewer, tmp_path):
    regions, _, section = viewer.open_sample(PLUGIN, "section_in_volume")
    user = Driver(viewer).start()
    widget, bench = user.widget, user.bench
    assert widget.layers.is_oblique.isChecked()
    clicked = np.array([[60.0, 80], [180, 90], [120, 180]])
    for pixel, voxel in zip(clicked, samples.section_truth(clicked), strict=True):
        user.click("moving", 0.4 * pixel)
        user.click("fixed", voxel)
    view, table = user.canvas("fixed").view, user.editor.table
    assert view.is_tilted
    assert view.depths(table.fixed).max() < 0.1
    user.key(KEY.Key_P)
    assert user.space.panes["moving"].overlay.frame.pixels.any()
    user.press(widget.undo)
    assert "plane needs at least 3" in user.status
    user.press(widget.redo)

    user.press(widget.find_pairs)
    assert "Good match" in user.status
    user.press(widget.apply)
    cut = viewer.layers["synthetic scan warped"]
    assert cut.scale.tolist() == [0.4, 0.4]
    assert np.corrcoef(cut.data.ravel(), np.log(section.data[..., 1] * 1.0).ravel())[0, 1] < -0.98
    bench.actions.carry(regions, "fixed")
    bench.actions.carry(
        viewer.add_points(np.insert(0.4 * clicked, 0, 47, axis=1), name="cells"), "fixed"
    )
    user.settle()
    cells, drawn = viewer.layers["cells warped"], viewer.layers["regions warped back"]
    np.testing.assert_allclose(cells.data, samples.section_truth(clicked), atol=0.6)
    assert cells.features["regions"].tolist() == drawn.data[tuple(clicked.T.astype(int))].tolist()

    for button in (
        widget.compare,
        widget.compare,
        widget.error_map,
        widget.fold_map,
        widget.in_volume,
    ):
        user.press(button)
        assert not bench.messages.failure
    assert viewer.dims.ndisplay == 3
    surface = viewer.layers["synthetic section in place"]
    np.testing.assert_allclose(
        surface.vertices[48 * 97], samples.section_truth(np.full((1, 2), 120.75))[0], atol=0.5
    )

    user.press(widget.apply)
    assert (viewer.dims.ndisplay, bench.messages.failure) == (2, "")

    table, path = user.editor.table, str(tmp_path / "s.lmreg.json")
    bench.files.save(path)
    user.settle()
    user.press(widget.layers.is_oblique)
    assert [len(frame.axes) for frame in bench.inputs.frames.values()] == [2, 2]
    widget.files.open([path])
    user.settle()
    assert user.editor.table == table
    assert widget.layers.is_oblique.isChecked()


def test_the_console_cuts_each_time_point_and_shows_it_on_every_slice(viewer):
    volume = np.arange(2 * 8 * 20 * 20, dtype="f4").reshape(2, 8, 20, 20)
    images = (
        viewer.add_image(np.zeros((20, 20))),
        viewer.add_image(volume, axis_labels=tuple("tzyx")),
    )
    flat = np.array([[0, 0], [0, 19], [19, 0]])
    points = viewer.add_points(flat), viewer.add_points(np.column_stack([[3, 3, 3], flat]))
    result = lr.register_layers(*images, *points, viewer=viewer, spatial_axes=(-3, -2, -1))
    viewer.dims.point = (1, 6, 0, 0)
    assert result.warped.get_value((1, 6, 5, 7), world=True) == volume[1, 3, 5, 7]
