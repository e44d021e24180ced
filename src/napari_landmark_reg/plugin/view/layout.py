"""Arrange the layers for placing or for checking, and put everything back afterwards."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from napari.layers import Layer

from ...data.geometry import apply_matrix, corners, homogeneous
from ...support.arrays import Floats
from ..layers.frames import Frame
from .screen import unit_matrix

SIDE_BY_SIDE, OVERLAY, OWN = VIEWS = ("side by side", "overlay", "my layers")
_PANE = 3  # layers in each


@dataclass(frozen=True)
class _Before:
    order: list[Layer]
    visible: list[bool]
    grid: dict[str, Any]
    camera: tuple[Any, float]


class Layout:
    """napari's grid gives each run of `stride` layers a pane, so the panes are made by ordering."""

    def __init__(self, viewer: Any) -> None:
        self._viewer = viewer
        self._before: _Before | None = None

    def begin(self, ours: Sequence[Layer]) -> None:
        """Remember the user's arrangement, and hide their other layers."""
        viewer, grid = self._viewer, self._viewer.canvas.grid
        if self._before is None:
            layers, camera = list(viewer.layers), viewer.scene.camera
            settings = {
                name: getattr(grid, name) for name in ("stride", "shape", "spacing", "enabled")
            }
            self._before = _Before(
                layers, [layer.visible for layer in layers], settings, (camera.center, camera.zoom)
            )
        for layer in viewer.layers:
            if layer not in ours:
                layer.visible = False

    def arrange(self, order: Sequence[Layer], panes: bool) -> None:
        """Put some layers at the bottom of the list, in panes of three or all in one."""
        self._sort(order)
        grid = self._viewer.canvas.grid
        if panes:
            grid.stride, grid.shape, grid.spacing = _PANE, (-1, 2), 4.0
        grid.enabled = panes

    def restore(self) -> None:
        """Layers added since stay, on top."""
        before, self._before = self._before, None
        if before is None:
            return
        viewer = self._viewer
        viewer.canvas.grid.enabled = False
        self._sort([layer for layer in before.order if layer in viewer.layers])
        for layer, visible in zip(before.order, before.visible, strict=True):
            layer.visible = visible
        for name, value in before.grid.items():
            setattr(viewer.canvas.grid, name, value)
        viewer.scene.camera.center, viewer.scene.camera.zoom = before.camera

    def _sort(self, order: Sequence[Layer]) -> None:
        layers = self._viewer.layers
        selected = list(layers.selection)
        for index, layer in enumerate(order):
            if layers[index] is not layer:
                layers.move(layers.index(layer), index)
        if set(selected) != set(layers.selection):
            layers.selection = selected


def fitting_shift(viewer: Any, moving: Frame, fixed: Frame) -> Floats | None:
    """A shift, in the viewer's world, that gives the moving image the fixed one's place and size.

    All panes share one camera, so without it a small or distant image could not be seen. None if
    the two are near enough as they are.
    """
    boxes = [
        apply_matrix(unit_matrix(viewer, frame), corners(frame.geometry))
        for frame in (moving, fixed)
    ]
    centres = [(box.min(axis=0) + box.max(axis=0)) / 2 for box in boxes]
    sizes = [np.ptp(box, axis=0) + 1e-30 for box in boxes]
    zoom = sizes[1][-2:].max() / sizes[0][-2:].max()
    if 1 / 1.3 < zoom < 1.3 and (np.abs(centres[0] - centres[1]) <= 0.15 * sizes[1]).all():
        return None
    return homogeneous(zoom * np.eye(len(centres[0])), centres[1] - zoom * centres[0])
