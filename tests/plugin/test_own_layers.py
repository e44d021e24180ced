"""A user's own Points layers: their rows, features and looks survive everything."""

import numpy as np
import pandas
import pytest
from driver import KEY, Driver
from hypothesis import given, settings
from hypothesis import strategies as st
from napari.components import ViewerModel
from scenes import SPOTS, TRUTH, bare

import napari_landmark_reg as lr
from napari_landmark_reg.plugin.job.inputs import Inputs
from napari_landmark_reg.plugin.layers.landmark_layers import project_of
from napari_landmark_reg.plugin.model.editor import Editor

LOOKS = ("data", "size", "face_color", "border_color", "border_width", "symbol", "shown")


def add_own(viewer):
    common = {"size": np.arange(6) + 5, "symbol": ["o", "s"] * 3, "shown": [True] * 5 + [False]}
    features = {"kind": list("aabbcc"), "count": np.arange(6)}
    features = pandas.DataFrame(features | {"class": pandas.Categorical(list("pqpqpq"))})
    colours = np.random.default_rng(0).random((6, 3))
    text = {"string": list("uvwxyz"), "color": colours.tolist()}
    fixed = viewer.add_points(
        TRUTH, name="A", features=features.copy(), face_color="kind", text=text, **common
    )
    moving = viewer.add_points(
        SPOTS.astype(int), name="B", features=features, border_color=colours, text="count", **common
    )
    return {"moving": moving, "fixed": fixed}


def everything(layers):
    return [
        (
            [np.asarray(getattr(layer, name)).tolist() for name in LOOKS],
            layer.features.to_dict(),
            layer.features.dtypes.tolist(),
            layer.text.values.tolist(),
            np.asarray(getattr(layer.text.color, "array", ())).tolist(),
            layer.face_color_mode,
        )
        for layer in layers.values()
    ]


def chosen():
    viewer, editor = ViewerModel(), Editor()
    for _ in range(2):
        viewer.add_image(np.zeros((512, 512)))
    inputs, layers = Inputs(viewer, editor), add_own(viewer)
    inputs.guess_images()
    before = everything(layers)
    for side, layer in layers.items():
        inputs.set_points({side: layer})
    return editor, inputs, layers, before


EDITS = {
    "delete": lambda editor, layer, at: editor.delete(editor.state.ids[at::3]),
    "unplace": lambda editor, layer, at: editor.edit_side("fixed", editor.state.ids[at : at + 1]),
    "add": lambda editor, layer, at: editor.add("moving", [[at + 0.5, 9]]),
    "complete": lambda editor, layer, at: editor.add("fixed", [[at, 7.5]]),
    "move": lambda editor, layer, at: editor.edit_side("moving", editor.state.ids[at:][:1], 3.5),
    "remove in napari": lambda editor, layer, at: layer.remove([at][: len(layer.data) > at]),
    "undo": lambda editor, layer, at: editor.undo(),
    "redo": lambda editor, layer, at: editor.redo(),
}


@settings(max_examples=20)
@given(st.lists(st.tuples(st.sampled_from(list(EDITS)), st.integers(0, 5)), max_size=8))
def test_undoing_any_edits_gives_the_layers_back_as_they_were(edits):
    editor, inputs, layers, before = chosen()
    assert (everything(layers), editor.can_undo) == (before, False)
    for name, at in edits:
        EDITS[name](editor, list(layers.values())[at % 2], at)
        inputs.points.remember(inputs.project)
        assert project_of(layers).landmarks == editor.table
    while editor.can_undo:
        editor.undo()
    assert everything(layers) == before


def test_loading_other_pairs_or_moving_the_image_changes_no_row():
    editor, inputs, layers, before = chosen()
    notes = []
    inputs.points.noted.connect(notes.append)
    inputs.images["moving"][0].scale = (2, 2)
    assert "your layer 'B' has not" in notes[0]
    layers["moving"].scale = (2, 2)
    np.testing.assert_allclose(editor.table.moving, 2 * SPOTS)
    assert not editor.can_undo
    editor.load(lr.Landmarks(SPOTS[:2], SPOTS[:2]))
    editor.undo()
    assert everything(layers) == before
    assert [layer.metadata for layer in layers.values()] == [{}, {}]


def test_a_point_that_is_placed_again_keeps_the_layers_paired_by_row():
    editor, _, layers, _ = chosen()
    editor.edit_side("fixed", [2])
    editor.add("fixed", [[7, 7]])
    assert layers["fixed"].data[1].tolist() == [7, 7]
    assert layers["fixed"].features["count"].tolist() == [0, 1, 2, 3, 4, 5]


def test_they_are_offered_and_take_no_found_pairs(viewer):
    driver, layers = bare(viewer), add_own(viewer)
    before, widget = everything(layers), driver.widget
    driver.press(widget.apply)
    assert "press Use them" in driver.status
    assert "'B' (moving) and 'A' (fixed)" in widget.points_offer.text.text()
    driver.press(widget.points_offer.use)
    assert driver.editor.table == lr.Landmarks(SPOTS, TRUTH)
    assert not widget.undo.isEnabled()
    driver.press(widget.find_pairs)
    driver.press(widget.pin)
    table = driver.editor.table
    assert table.found.sum() > 500
    driver.start().click("moving", SPOTS[2])
    driver.key(KEY.Key_Delete, side="moving")
    assert len(layers["moving"].data) == 5
    driver.press(widget.swap)
    driver.press(widget.undo)
    driver.press(widget.swap)
    assert everything(layers) == before
    viewer.window.remove_dock_widget(driver.dock)
    driver = Driver(viewer)
    assert (len(driver.editor.table), driver.editor.can_undo) == (len(table), False)
    assert driver.editor.table.uncertainty == pytest.approx(table.uncertainty, nan_ok=True)
    driver.choose(driver.widget.layers.point_boxes["fixed"].native, "(new layer)")
    assert driver.bench.inputs.points.layers["fixed"].name == "fixed landmarks"
    driver.press(driver.widget.new)
    assert everything(layers) == before
    assert not driver.widget.points_offer.isVisible()


def test_layers_are_offered_as_they_are_drawn_and_their_pairs_keep_to_their_images(viewer):
    driver = bare(viewer)
    for points in (TRUTH[:4], TRUTH[:4] + 1):
        layer = viewer.add_points(ndim=2)
        driver.settle()
        layer.add(points / 5)
    driver.settle()
    driver.press(driver.widget.points_offer.use)
    assert "but only in one part" in driver.status
    viewer.window.remove_dock_widget(driver.dock)
    for layer in viewer.layers[:2]:
        viewer.layers.remove(layer)
        viewer.add_image(layer.data[::-1], name=f"other {layer.name}")
    driver = Driver(viewer)
    assert (len(driver.editor.table), driver.bench.inputs.images) == (4, {})
    assert "belong to 'second' and 'first'" in driver.widget.reopen_offer.text.text()
