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
from .filters import shrunk
from .rasters import Raster

_BLOCK = 2**23  # pixels that are read at once


@dataclass(frozen=True, eq=False)
class Level:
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


@dataclass(frozen=True, eq=False)
class Source:
    """`levels` go from fine to coarse. `name` is its side."""

    levels: Sequence[Level]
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

    def level_for(self, spacing: float) -> Level:
        finest = np.maximum(1.3 * spacing, 1.01 * self.geometry.spacing)
        return [level for level in self.levels if (level.geometry.spacing <= finest).all()][-1]

    def read(
        self, points: Floats | None, spacing: float, progress: Progress = no_progress
    ) -> Raster:
        """The part that holds some world points. Values that are not finite do not count."""
        level = self.level_for(spacing)
        grid = level.geometry
        edges = grid.to_pixels(self.geometry.to_world(np.array(self.box_round(points))))
        start = np.clip(np.rint(edges[0] + 0.5), 0, np.subtract(grid.shape, 1)).astype(int)
        stop = np.clip(np.rint(edges[1] + 0.5), start + 1, grid.shape).astype(int)
        factors = spacing / grid.spacing
        bins = np.maximum(factors // 1.5, 1).astype(int)
        values = _binned(level, start, stop, bins, progress)
        is_finite = np.isfinite(values).all(axis=0)
        if not is_finite.all():
            values = np.where(is_finite, values, np.float32(0))
        rest = np.where(np.abs(factors / bins - 1) < 0.02, 1, factors / bins)
        values = shrunk(np.concatenate([values, is_finite[None]]), rest.tolist())
        steps = bins * rest
        return Raster(values, subgrid(grid, values.shape[1:], start + (steps - 1) / 2, steps))


def _binned(level: Level, start: Ints, stop: Ints, bins: Ints, progress: Progress) -> np.ndarray:
    """Block means, read piece by piece, so that an image without a pyramid fits in memory."""
    side = np.maximum(_BLOCK ** (1 / len(bins)) // level.chunk, 1) * level.chunk
    piece = (np.ceil(side / bins) * bins).astype(int)
    corners = list(itertools.product(*map(range, start, stop, piece)))
    out = np.empty(0, np.float32)
    for index, corner in enumerate(map(np.array, corners)):
        progress(index / len(corners))
        means = block_means(level.read(corner, np.minimum(corner + piece, stop)), [1, *bins])
        if not index:
            shape = [math.ceil(size) for size in (stop - start) / bins]
            out = np.empty((len(means), *shape), np.float32)
        first = (corner - start) // bins
        out[(slice(None), *map(slice, first, first + means.shape[1:]))] = means
    return out
