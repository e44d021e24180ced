"""Read parts of an image of any size, at about the detail that is asked for."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..data.geometry import Geometry, subgrid
from ..data.lazy_arrays import is_lazy, read_part
from ..resampling.antialiasing import block_means
from ..support.arrays import Floats, Ints
from ..support.progress import Progress, no_progress
from .bad_pixels import mended
from .filters import shrunk
from .masked_images import MaskedImage

_BLOCK = 2**23  # pixels that are read at once


@dataclass(frozen=True, eq=False)
class PyramidLevel:
    """Arrays on one grid. Each has its spatial axes last, and at most one channel axis before."""

    arrays: Sequence[Any]
    geometry: Geometry

    @property
    def chunk(self) -> Floats:
        """The least that one read takes from the file, along each spatial axis."""
        array, ndim = self.arrays[0], self.geometry.ndim
        if not is_lazy(array) or not array.chunks:
            return np.ones(ndim)
        return np.array([np.max(sizes) for sizes in array.chunks[-ndim:]], float)

    def read(self, start: Ints, stop: Ints) -> np.ndarray:
        box = tuple(map(slice, start.tolist(), stop.tolist()))
        parts = [
            read_part(array, (*map(slice, [0], array.shape[: -len(box)]), *box))
            for array in self.arrays
        ]
        return np.concatenate([part.reshape(-1, *(stop - start)) for part in parts])

    def read_boxes(self, starts: Ints, size: Ints) -> tuple[np.ndarray, np.ndarray]:
        """The boxes, after the channels; and which of their pixels lie inside the image.

        Boxes that start in one chunk are read together.
        """
        shape, ndim = np.array(self.geometry.shape), self.geometry.ndim
        groups = np.unique(starts // np.maximum(self.chunk, size), axis=0, return_inverse=True)[1]
        boxes, is_inside = {}, np.ones((len(starts), *size), bool)
        for group in range(groups.max() + 1):
            rows = np.flatnonzero(groups.ravel() == group)
            low = np.clip(starts[rows].min(axis=0), 0, shape - 1)
            block = self.read(low, np.clip(starts[rows].max(axis=0) + size, low + 1, shape))
            for row in rows.tolist():
                box = block
                for axis in range(ndim):
                    line = starts[row, axis] + np.arange(size[axis])
                    box = box.take(line - low[axis], axis + 1, mode="clip")
                    outside = (line < 0) | (line >= shape[axis])
                    np.moveaxis(is_inside[row], axis, 0)[outside] = False
                boxes[row] = box
        return np.stack([boxes[row] for row in range(len(starts))], axis=1), is_inside


@dataclass(frozen=True, eq=False)
class Pyramid:
    """`levels` go from fine to coarse. `name` is its side."""

    levels: Sequence[PyramidLevel]
    name: str

    @property
    def geometry(self) -> Geometry:
        return self.levels[0].geometry

    @property
    def finest_spacing(self) -> float:
        """Of the two finest axes the coarser, since matching needs even pixels."""
        return float(np.sort(self.geometry.spacing)[1])

    def box_round(self, points: Floats | None) -> tuple[Floats, Floats]:
        """The edges, in the finest pixels, of the part that holds world points; or of all."""
        end = np.subtract(self.geometry.shape, 0.5)
        if points is None:
            return np.full(len(end), -0.5), end
        pixels = self.geometry.to_pixels(points)
        return np.clip(pixels.min(axis=0), -0.5, end), np.clip(pixels.max(axis=0), -0.5, end)

    def spacing_for(self, points: Floats | None, most_pixels: float) -> float:
        """The finest even spacing at which a part has at most so many pixels."""
        low, high = self.box_round(points)
        spacing = self.geometry.spacing
        even = (np.prod((high - low) * spacing) / most_pixels) ** (1 / len(spacing))
        return float(max(even, self.finest_spacing))

    def level_for(self, spacing: float) -> PyramidLevel:
        finest = np.maximum(1.3 * spacing, 1.01 * self.geometry.spacing)
        return [level for level in self.levels if (level.geometry.spacing <= finest).all()][-1]

    def read(
        self, points: Floats | None, spacing: float, progress: Progress = no_progress
    ) -> MaskedImage:
        """The part that holds some world points. Values that are not finite do not count."""
        level = self.level_for(spacing)
        grid = level.geometry
        edges = grid.to_pixels(self.geometry.to_world(np.array(self.box_round(points))))
        start = np.clip(np.rint(edges[0] + 0.5), 0, np.subtract(grid.shape, 1)).astype(int)
        stop = np.clip(np.rint(edges[1] + 0.5), start + 1, grid.shape).astype(int)
        factors = spacing / grid.spacing
        bins = np.maximum(factors // 1.5, 1).astype(int)
        values = _binned(level, start, stop, bins, level is self.levels[0], progress)
        is_finite = np.isfinite(values).all(axis=0)
        if not is_finite.all():
            values = np.where(is_finite, values, np.float32(0))
        rest = np.where(np.abs(factors / bins - 1) < 0.02, 1, factors / bins)
        values = shrunk(np.concatenate([values, is_finite[None]]), rest.tolist())
        steps = bins * rest
        return MaskedImage(values, subgrid(grid, values.shape[1:], start + (steps - 1) / 2, steps))

    def read_boxes(
        self, centres: Floats, reach: float, spacing: float
    ) -> tuple[np.ndarray, Geometry, Ints]:
        """Equal boxes round world points: channels as for `read`, then the boxes, then space.

        Also the grid that they are cut from, and each one's first pixel on it.
        """
        level = self.level_for(spacing)
        bins = np.maximum(spacing / level.geometry.spacing // 1.3, 1).astype(int)
        grid = subgrid(level.geometry, level.geometry.shape, (bins - 1) / 2, bins)
        size = np.ceil(2 * reach / grid.spacing).astype(int) + 3
        corners = np.floor(grid.to_pixels(centres) - (size - 2) / 2).astype(int)
        boxes, is_inside = level.read_boxes(corners * bins, size * bins)
        values = mended(boxes) if level is self.levels[0] else boxes.astype(np.float32)
        is_known = np.isfinite(values).all(axis=0)
        values = np.concatenate([np.where(is_known, values, 0), (is_known & is_inside)[None]])
        return block_means(values, [1, 1, *bins]).astype(np.float32), grid, corners


def _binned(
    level: PyramidLevel, start: Ints, stop: Ints, bins: Ints, is_finest: bool, progress: Progress
) -> np.ndarray:
    """Block means, read piece by piece, so that an image without a pyramid fits in memory."""
    side = np.maximum(_BLOCK ** (1 / len(bins)) // level.chunk, 1) * level.chunk
    piece = (np.ceil(side / bins) * bins).astype(int)
    corners = list(itertools.product(*map(range, start, stop, piece)))
    out = np.empty(0, np.float32)
    for index, corner in enumerate(map(np.array, corners)):
        progress(index / len(corners))
        block = level.read(corner, np.minimum(corner + piece, stop))
        means = block_means(mended(block) if is_finest else block, [1, *bins])
        if not index:
            shape = [math.ceil(size) for size in (stop - start) / bins]
            out = np.empty((len(means), *shape), np.float32)
        first = (corner - start) // bins
        out[(slice(None), *map(slice, first, first + means.shape[1:]))] = means
    return out
