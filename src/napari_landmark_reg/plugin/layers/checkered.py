"""Twins of image layers for a comparison: whole, or with every other square black."""

from typing import Any

import numpy as np
from napari.layers import Labels, Layer

from ...data.geometry import Geometry, in_unit_of
from ...data.lazy_arrays import Box, LazyArray, as_array, levels_of, read_part
from ...support.arrays import Floats
from .frames import Axes, Frame
from .outputs import Output
from .snapshots import Snapshot

_SQUARES = 8  # along the fixed image's longest side


class Checkered(LazyArray):
    """`numbers` has, for each spatial axis, the number of the square at each index."""

    def __init__(self, source: Any, numbers: dict[int, Floats], parity: int, black: float) -> None:
        self.source, self._numbers, self._parity, self._black = source, numbers, parity, black
        self.shape, self.dtype = tuple(source.shape), np.dtype(source.dtype)

    def read_box(self, box: Box) -> np.ndarray:
        is_blank: Any = bool(self._parity)
        for axis, numbers in self._numbers.items():
            is_odd = numbers[box[axis]] % 2 == 1
            is_blank = is_blank ^ is_odd.reshape(
                [-1 if at == axis else 1 for at in range(self.ndim)]
            )
        return np.where(
            is_blank, np.array(self._black).astype(self.dtype), read_part(self.source, box)
        )


def twin_output(layer: Layer, axes: Axes, board: Geometry, parity: int | None) -> Output:
    """With a `parity`, only those squares of the `board` show. Twins add up to one picture."""
    snapshot = Snapshot.of(layer, axes)
    data, looks = snapshot.data, {"name": f"{layer.name} (compared)", "opacity": 1.0}
    if parity is not None:
        levels = [
            Checkered(
                as_array(level), _numbers(level, snapshot.frame, board), parity, _black(layer)
            )
            for level in levels_of(data)
        ]
        data = levels if layer.multiscale else levels[0]
    looks["blending"] = "translucent" if isinstance(layer, Labels) else "additive"
    return Output("compared", snapshot.origin, snapshot.kind, data, snapshot.state | looks)


def _numbers(level: Any, frame: Frame, board: Geometry) -> dict[int, Floats]:
    """A warped layer's axes run along the fixed image's."""
    grid = in_unit_of(frame.geometry, board.unit)
    to_board = np.linalg.solve(board.matrix, grid.matrix)
    side = np.max(board.shape * board.spacing) / _SQUARES
    numbers = {}
    for at, axis in enumerate(frame.columns):
        pixels = (np.arange(level.shape[axis]) + 0.5) * grid.shape[at] / level.shape[axis] - 0.5
        lengths = (to_board[at, at] * pixels + to_board[at, -1] + 0.5) * board.spacing[at]
        numbers[axis] = np.floor(lengths / side)
    return numbers


def _black(layer: Layer) -> float:
    if isinstance(layer, Labels):
        return 0
    ends = layer.colormap.map(np.array([0.0, 1.0]))[:, :3].sum(axis=1)
    value, dtype = layer.contrast_limits[int(ends.argmin())], np.dtype(layer.dtype)
    return float(
        np.clip(value, np.iinfo(dtype).min, np.iinfo(dtype).max) if dtype.kind in "iu" else value
    )
