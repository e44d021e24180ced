"""Arrays with named axes, one after another along one of them."""

import bisect
import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..data.lazy_arrays import Box, LazyArray, box_shape, read_part


class Piece(NamedTuple):
    """`length` steps of an array, from `start` on. Without an array, it is an empty place."""

    array: Any
    axes: str
    start: int = 0
    length: int = 1


class JoinedArray(LazyArray):
    """A piece is repeated along the axes that it lacks, and its other axes are held at 0."""

    def __init__(
        self,
        pieces: Sequence[Piece],
        along: str,
        sizes: Mapping[str, int],
        tile: Mapping[str, int],
        fill: np.ndarray,
    ) -> None:
        self._pieces, self._along, self._axes, self._fill = pieces, along, "".join(sizes), fill
        self._starts = [0, *itertools.accumulate(piece.length for piece in pieces)]
        self.shape, self.dtype = tuple(sizes.values()), fill.dtype
        self._chunks = tuple(min(size, tile.get(axis, 1)) for axis, size in sizes.items())

    @property
    def chunks(self) -> tuple[int, ...]:
        return self._chunks

    def read_box(self, box: Box) -> np.ndarray:
        out, column = np.empty(box_shape(box), self.dtype), self._axes.index(self._along)
        wanted, parts = box[column], dict(zip(self._axes, box, strict=True))
        first = bisect.bisect_right(self._starts, wanted.start) - 1
        for index in range(first, bisect.bisect_left(self._starts, wanted.stop)):
            piece, start = self._pieces[index], self._starts[index]
            low, high = max(start, wanted.start), min(start + piece.length, wanted.stop)
            parts[self._along] = slice(piece.start + low - start, piece.start + high - start)
            place = (*[slice(None)] * column, slice(low - wanted.start, high - wanted.start))
            out[place] = self._fill if piece.array is None else self._read(piece, parts)
        return out

    def _read(self, piece: Piece, parts: Mapping[str, slice]) -> np.ndarray:
        values = read_part(piece.array, tuple(parts.get(axis, slice(0, 1)) for axis in piece.axes))
        sizes = dict(zip(piece.axes, values.shape, strict=True))
        order = np.argsort([self._axes.find(axis) for axis in piece.axes], kind="stable")
        return values.transpose(order).reshape([sizes.get(axis, 1) for axis in self._axes])
