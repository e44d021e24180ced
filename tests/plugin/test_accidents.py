"""Accidents in the user's viewer, mixed at random with edits, in one real window."""

import numpy as np
from driver import KEY, MODIFIER, Driver
from napari.layers import Points

STEPS = 45


class User:
    """`pairs` is what must be there; `looks` is each image layer as the user left it."""

    def __init__(self, viewer, seed):
        self.viewer, self.random = viewer, np.random.default_rng(seed)
        self.images = [viewer.add_image(self.random.random((3, 60, 60))) for _ in range(2)]
        self.driver, self.pairs = Driver(viewer).start(), []
        self.driver.space.linked.setChecked(False)
        self.spots = iter(self.random.permutation(np.indices((9, 9)).reshape(2, -1).T * 6.0 + 5))

    def looks(self):
        return [
            (
                id(layer),
                layer.name,
                layer.visible,
                layer.affine.affine_matrix.tolist(),
                *layer.scale,
            )
            for layer in self.viewer.layers
            if not isinstance(layer, Points)
        ]

    def any_layer(self):
        return self.viewer.layers[self.random.integers(len(self.viewer.layers))]

    def click_pair(self):
        spot = next(self.spots)
        self.driver.click("moving", spot)
        self.driver.click("fixed", spot + 1)
        self.pairs.append([*spot, *spot + 1])

    def click_pair_and_undo(self):
        self.click_pair()
        self.pairs.pop()
        for _ in range(2):
            self.driver.key(KEY.Key_Z, MODIFIER.ControlModifier)

    def drag(self):
        if self.pairs:
            start = np.array(self.pairs[-1][2:])
            end = np.add(self.pairs[-1][:2], 1 if start[0] < self.pairs[-1][0] else -1)
            self.driver.drag("fixed", start, end)
            self.pairs[-1][2:] = end

    def toggle_preview(self):
        self.driver.key(KEY.Key_P)

    def close_and_reopen_panes(self):
        self.driver.space.close()
        self.driver.start()

    def close_and_reopen_dock(self):
        self.driver.start()
        self.viewer.window.remove_dock_widget(self.driver.dock)
        self.driver = Driver(self.viewer).start()
        self.driver.space.linked.setChecked(False)

    def delete(self):
        layer = self.any_layer()
        self.viewer.layers.remove(layer)
        self.driver.settle()
        if layer in self.images:
            self.viewer.layers.append(layer)

    def rename(self):
        self.any_layer().name = f"<b>{self.random.integers(1000)}"

    def reorder(self):
        self.viewer.layers.move(self.viewer.layers.index(self.any_layer()), 0)

    def duplicate(self):
        self.viewer.layers.selection.active = self.any_layer()
        self.driver.trigger("Duplicate Layer")

    def toggle_3d(self):
        self.viewer.dims.ndisplay = 5 - self.viewer.dims.ndisplay

    def roll(self):
        self.viewer.dims.roll()


EDITS = [User.click_pair] * 3 + [User.click_pair_and_undo, User.drag, User.toggle_preview]
EDITS += [User.close_and_reopen_panes]
ACCIDENTS = [User.delete, User.rename, User.reorder, User.duplicate, User.toggle_3d, User.roll]


def test_no_exception_dead_click_lost_pair_or_changed_layer(viewer):
    user = User(viewer, seed=1)
    for step in range(STEPS):
        action = (
            user.random.choice(EDITS + ACCIDENTS) if step % 30 != 29 else User.close_and_reopen_dock
        )
        looks = user.looks()
        action(user)
        if action in ACCIDENTS:
            looks = user.looks()
        user.driver.settle()
        table = user.driver.editor.table
        assert user.looks() == looks, action
        np.testing.assert_allclose(
            np.hstack([table.moving, table.fixed]),
            np.reshape(user.pairs, (-1, 4)),
            atol=0.01,
            err_msg=str(action),
        )
        assert [user.driver.canvas(side).channels[0] for side in ("fixed", "moving")] == user.images
