"""Rings that suggest where to click: the predicted partner, and the most useful next spot."""

from typing import Any

import numpy as np
from napari.layers import Points

from ...data.geometry import Geometry
from ...support.arrays import Floats
from ..layers.frames import Frame, padded, place, placement
from ..layers.landmark_layers import ROLE
from .screen import data_per_screen_pixel

_RING = 26  # screen pixels


class Hints:
    """A layer for each side, since a layer shows in one pane only."""

    def __init__(self, viewer: Any) -> None:
        self._viewer = viewer
        self.layers: dict[str, Points] = {}
        self._frames: dict[str, Frame] = {}

    def create(self, frames: dict[str, Frame]) -> None:
        self._frames = frames
        for side, frame in frames.items():
            keywords = placement(frame.geometry, frame.axes)
            if side in self.layers:
                place(self.layers[side], keywords)
                continue
            self.layers[side] = Points(
                ndim=-min(frame.axes),
                name=f"{side} suggestion",
                metadata={ROLE: "hint"},
                face_color="transparent",
                border_color="#ffd900",
                border_width=0.12,
                **keywords,
            )
            self.layers[side].editable = False
            self._viewer.layers.append(self.layers[side])

    def remove(self) -> None:
        layers, self.layers = self.layers, {}
        for layer in layers.values():
            if layer in self._viewer.layers:
                self._viewer.layers.remove(layer)

    def show(self, side: str | None = None, point: Floats | None = None) -> None:
        """One ring, or none."""
        for name, layer in self.layers.items():
            frame = self._frames[name]
            grid: Geometry = frame.geometry
            if name == side and point is not None:
                data = np.rint(layer.world_to_data(self._viewer.dims.point))[None]
                data[:, list(frame.axes)] = grid.to_pixels(point)
            elif len(layer.data):
                data = padded(np.empty((0, grid.ndim)), frame.axes)
            else:
                continue
            layer.data, layer.editable = data, False
        self.fit_size()

    def fit_size(self) -> None:
        for side, layer in self.layers.items():
            if len(layer.data):
                layer.size = _RING * data_per_screen_pixel(self._viewer, layer, self._frames[side])
