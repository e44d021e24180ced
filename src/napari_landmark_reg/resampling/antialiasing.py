"""Take out the detail that a coarser grid cannot show, which would otherwise turn into moiré."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import ndimage

from ..data.geometry import Geometry, subgrid
from ..data.lazy_arrays import Box, LazyArray, box_shape, read_part
from ..support.arrays import Floats, Ints
from .pixel_types import from_float

_LEAST_SHRINK = 1.25  # linear interpolation copes with less
_WIDTH = 0.45  # of the Gaussian, in output pixels; it about halves the finest wave they can hold
_MOST_READ = 2**24  # elements at once


class Smoothed(LazyArray):
    """An image averaged in `bins`, which is cheap at any size, and then blurred."""

    def __init__(self, source: Any, bins: Ints, sigmas: Floats) -> None:
        self.source, self._bins, self._sigmas = source, bins, sigmas
        self.shape = tuple((-(-np.array(source.shape) // bins)).tolist())
        self.dtype = np.dtype(source.dtype)

    def read_box(self, box: Box) -> np.ndarray:
        radii = np.ceil(4 * self._sigmas).astype(int).tolist()
        wider = [
            slice(max(0, part.start - radius), min(size, part.stop + radius))
            for part, radius, size in zip(box, radii, self.shape, strict=True)
        ]
        blurred = ndimage.gaussian_filter(self._binned(wider), self._sigmas, mode="nearest")
        inner = tuple(
            slice(part.start - outer.start, part.stop - outer.start)
            for part, outer in zip(box, wider, strict=True)
        )
        return from_float(blurred[inner], self.dtype)

    def _binned(self, box: list[slice]) -> Floats:
        lengths = box_shape(box)
        if np.prod(self._bins * lengths) > _MOST_READ and max(lengths) > 1:
            axis = int(np.argmax(lengths))
            middle = box[axis].start + lengths[axis] // 2
            halves = (slice(box[axis].start, middle), slice(middle, box[axis].stop))
            parts = [self._binned([*box[:axis], half, *box[axis + 1 :]]) for half in halves]
            return np.concatenate(parts, axis)
        fine = tuple(
            slice(part.start * step, min(part.stop * step, size))
            for part, step, size in zip(box, self._bins.tolist(), self.source.shape, strict=True)
        )
        return block_means(read_part(self.source, fine), self._bins)


def block_means(values: np.ndarray, bins: Sequence[int] | Ints) -> Floats:
    """The mean of each block; one at the far edge may be smaller than the rest."""
    precise = np.dtype(np.float32 if values.dtype.itemsize <= 2 else np.float64)
    for axis, step in enumerate(bins):
        if step == 1:
            continue
        rows = np.moveaxis(values, axis, 0)
        sums = rows[::step].astype(precise)
        for offset in range(1, step):
            sums[: len(rows[offset::step])] += rows[offset::step]
        sums[:-1] /= step
        sums[-1] /= len(rows) - step * (len(sums) - 1)
        values = np.moveaxis(sums, 0, axis)
    return values.astype(precise, copy=False)


def antialiased(
    image: Any, grid: Geometry, axes: Sequence[int], shrink: Floats
) -> tuple[Any, Geometry]:
    """An image and its grid, ready to be sampled every `shrink` pixels along its spatial `axes`."""
    shrink = np.where(shrink < _LEAST_SHRINK, 1, np.minimum(shrink, grid.shape))
    if (shrink == 1).all():
        return image, grid
    steps = np.maximum(1, shrink // 2).astype(int)
    bins, sigmas = np.ones(len(image.shape), int), np.zeros(len(image.shape))
    bins[list(axes)], sigmas[list(axes)] = steps, _WIDTH * np.sqrt((shrink / steps) ** 2 - 1)
    smoothed = Smoothed(image, bins, sigmas)
    return smoothed, subgrid(grid, [smoothed.shape[axis] for axis in axes], (steps - 1) / 2, steps)
