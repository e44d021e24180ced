"""Random edits, by napari's tools, the console and the editor, never shift the pairing."""

import numpy as np
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, precondition, rule
from napari.components import ViewerModel
from napari.layers.points._points_key_bindings import copy, paste

from napari_landmark_reg.plugin.job.inputs import Inputs
from napari_landmark_reg.plugin.layers.landmark_layers import project_of
from napari_landmark_reg.plugin.model.editor import Editor

SIDE, INDEX = st.sampled_from(["moving", "fixed"]), st.integers(0, 50)
OTHER = {"moving": "fixed", "fixed": "moving"}


def tied():
    viewer, editor = ViewerModel(), Editor()
    viewer.add_image(np.zeros((50, 50)), scale=(2, 2), translate=(8, 0))
    viewer.add_image(np.zeros((50, 50)))
    inputs = Inputs(viewer, editor)
    inputs.guess_images()
    inputs.create_points()
    return editor, inputs


class Edits(RuleBasedStateMachine):
    """A point's world x is its serial number for life, so the oracle needs no ids of its own."""

    def __init__(self):
        super().__init__()
        self.editor, self.inputs = tied()
        self.serial = 0
        self.pairs = set()  # (moving serial, fixed serial)
        self.past, self.future = [], []

    def fresh(self, side):
        self.serial += 1
        return np.array(self.inputs.points.layers[side].world_to_data([0, 100 * self.serial]))

    def serials(self, side):
        layer = self.inputs.points.layers[side]
        return [round(layer.data_to_world(point)[1] / 100) for point in layer.data]

    def complete(self):
        table = self.editor.table
        return {
            (round(m[1] / 100), round(f[1] / 100))
            for m, f in zip(table.moving[table.complete], table.fixed[table.complete], strict=True)
        }

    def edit(self, action, *, lost=(), may_pair=0):
        state, before = self.editor.state, set(self.pairs)
        action()
        self.pairs = {pair for pair in self.pairs if not set(pair) & set(lost)}
        made = self.complete() - self.pairs
        assert len(made) <= may_pair
        assert all(self.serial in pair for pair in made)
        self.pairs |= made
        if self.editor.state is not state:
            self.past.append(before)
            self.future.clear()

    @rule(side=SIDE, by_assignment=st.booleans(), at=INDEX)
    def add(self, side, by_assignment, at):
        layer, point = self.inputs.points.layers[side], self.fresh(side)
        data = np.insert(layer.data, at % (len(layer.data) + 1), point, axis=0)
        self.edit(
            lambda: setattr(layer, "data", data) if by_assignment else layer.add(point), may_pair=1
        )

    @rule()
    def add_pair(self):
        for _ in range(2):
            side, waiting = self.editor.next_click()
            count = len(self.pairs)
            self.add(side, False, 0)
            assert len(self.pairs) == count + (waiting is not None)

    @rule(side=SIDE, at=INDEX, by_assignment=st.booleans())
    def remove(self, side, at, by_assignment):
        layer = self.inputs.points.layers[side]
        if len(layer.data):
            row = at % len(layer.data)
            data = np.delete(layer.data, row, axis=0)
            self.edit(
                lambda: setattr(layer, "data", data) if by_assignment else layer.remove([row]),
                lost=[self.serials(side)[row]],
            )

    @rule(side=SIDE, seed=INDEX, nudge=st.sampled_from([0, 0.5, 3]), in_place=st.booleans())
    def reorder(self, side, seed, nudge, in_place):
        layer = self.inputs.points.layers[side]
        data = np.random.default_rng(seed).permutation(layer.data) + (nudge, 0)

        def assign():
            if in_place:
                layer.data[:] = data
                layer.refresh()
            else:
                layer.data = data

        self.edit(assign)

    @rule(side=SIDE, at=INDEX)
    def paste_then_move(self, side, at):
        layer = self.inputs.points.layers[side]
        if not len(layer.data):
            return

        def act():
            with self.editor.one_step():
                layer.selected_data = {at % len(layer.data)}
                copy(layer)
                paste(layer)
                layer.data = np.vstack([layer.data[:-1], self.fresh(side)])

        self.edit(act, may_pair=1)

    @precondition(lambda self: len(self.editor.table))
    @rule(at=INDEX, delete=st.booleans())
    def edit_the_table(self, at, delete):
        table, row = self.editor.table, at % len(self.editor.table)
        pair = int(self.editor.state.ids[row])
        lost = [
            round(point[row, 1] / 100)
            for point in (table.moving, table.fixed)
            if delete and np.isfinite(point[row, 1])
        ]
        self.edit(
            lambda: (
                self.editor.delete([pair])
                if delete
                else self.editor.set_active([pair], not table.active[row])
            ),
            lost=lost,
        )

    @rule(back=st.booleans())
    def travel(self, back):
        source, destination = (self.past, self.future) if back else (self.future, self.past)
        (self.editor.undo if back else self.editor.redo)()
        if source:
            destination.append(self.pairs)
            self.pairs = source.pop()

    @invariant()
    def editor_layers_and_saved_file_agree(self):
        assert self.complete() == self.pairs
        numbered = [
            dict(
                zip(
                    self.inputs.points.layers[side].features.get("pair", ()),
                    self.serials(side),
                    strict=True,
                )
            )
            for side in OTHER
        ]
        assert {
            (numbered[0][pair], numbered[1][pair]) for pair in numbered[0].keys() & numbered[1]
        } == self.pairs
        self.inputs.points.remember(self.inputs.project)
        assert project_of(self.inputs.points.layers).landmarks == self.editor.table


TestEdits = Edits.TestCase
TestEdits.settings = settings(max_examples=18, stateful_step_count=30)


@pytest.mark.parametrize(
    "data", [[[9.0, 1], [3, 40], [20, 20]], [[1.0, 1], [77, 5]], [[1.0, 1], [np.nan, 2], [30, 5]]]
)
def test_a_doubtful_assignment_is_never_silent_and_can_be_undone(data):
    editor, inputs = tied()
    for side in OTHER:
        inputs.points.layers[side].data = np.array([[1.0, 1], [10, 30], [30, 5]])
    before, notes = editor.state, []
    inputs.points.noted.connect(notes.append)
    with np.errstate(invalid="ignore"):
        inputs.points.layers["moving"].data = np.array(data)
    assert notes
    if editor.state is not before:
        editor.undo()
    assert editor.table == before.table
    assert sorted(inputs.points.layers["moving"].data.tolist()) == [[1, 1], [10, 30], [30, 5]]


def test_points_stay_on_their_pixels_when_the_image_is_calibrated():
    editor, inputs = tied()
    inputs.points.layers["moving"].add([10, 20])
    inputs.images["moving"][0].scale = (0.5, 3)
    assert editor.table.moving.tolist() == [[5, 60]]
    assert inputs.points.layers["moving"].data.tolist() == [[10, 20]]


def test_a_users_own_layer_keeps_its_features():
    editor, inputs = tied()
    own = inputs.viewer.add_points(
        [[1, 2], [3, 4], [5, 6]], features={"label": ["a", "b", "c"], "name": [7, 8, 9]}
    )
    inputs.set_points({"moving": own})
    editor.delete([2])
    assert own.features[["label", "name"]].to_numpy().tolist() == [["a", 7], ["c", 9]]
