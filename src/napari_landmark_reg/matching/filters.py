"""Filters on the last `ndim` axes of float32 arrays."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse
from scipy import ndimage

from ..data.geometry import Geometry


def along(axis: int, part: slice) -> Any:
    """An index that cuts one axis, which is counted from the end."""
    return (..., part, *[slice(None)] * (-1 - axis))


def blurred(values: np.ndarray, ndim: int) -> np.ndarray:
    """By the kernel 1, 2, 1."""
    for axis in range(-ndim, 0):
        sums = values + values
        sums[along(axis, slice(1, None))] += values[along(axis, slice(-1))]
        sums[along(axis, slice(-1))] += values[along(axis, slice(1, None))]
        for edge in (slice(1), slice(-1, None)):
            sums[along(axis, edge)] += values[along(axis, edge)]
        values = sums
    values *= np.float32(0.25**ndim)
    return values


def gaussian(values: np.ndarray, sigma: float, ndim: int) -> np.ndarray:
    """With zeros beyond the edges. Meant for small grids."""
    for axis in range(-ndim, 0):
        steps = np.arange(values.shape[axis])
        kernel = np.exp(-0.5 * ((steps[:, None] - steps) / sigma) ** 2)
        kernel[kernel < 1e-8] = 0  # smaller products would be denormal, and slow
        matrix = (kernel / max(math.sqrt(2 * math.pi) * sigma, 1)).astype(values.dtype)
        values = np.moveaxis(np.moveaxis(values, axis, -1) @ matrix, -1, axis)
    return values


def values_at(values: np.ndarray, grid: Geometry, points: np.ndarray, order: int = 1) -> np.ndarray:
    """Of an array on a grid, at world points; constant beyond its edges."""
    return ndimage.map_coordinates(values, grid.to_pixels(points).T, order=order, mode="nearest")


def local_mean(values: np.ndarray, width: int, ndim: int) -> np.ndarray:
    """Over about twice `width` pixels."""
    shape = values.shape[-ndim:]
    small = blurred(shrunk(values, [width] * ndim), ndim)
    return interpolated(small, [(np.arange(size) + 0.5) / width - 0.5 for size in shape])


def eroded(mask: np.ndarray, steps: int, ndim: int) -> np.ndarray:
    """The array's own edge does not count as a border."""
    for axis in list(range(-ndim, 0)) * steps:
        inner = mask.copy()
        inner[along(axis, slice(1, None))] &= mask[along(axis, slice(-1))]
        inner[along(axis, slice(-1))] &= mask[along(axis, slice(1, None))]
        mask = inner
    return mask


def shrunk(values: np.ndarray, factors: Sequence[float]) -> np.ndarray:
    """Pixel i of the result is centred at ``(i + 0.5) * factor - 0.5``."""
    for axis, factor in enumerate(factors, -len(factors)):
        if factor != 1:
            size = values.shape[axis]
            centres = (np.arange(max(1, round(size / factor))) + 0.5) * factor - 0.5
            values = _applied(_tents(centres, max(factor, 1), size), values, axis)
    return values


def interpolated(values: np.ndarray, places: Sequence[np.ndarray]) -> np.ndarray:
    """Linearly, at the given positions along each axis; constant beyond the ends."""
    for axis, centres in reversed(list(enumerate(places, -len(places)))):
        size = values.shape[axis]
        values = _applied(_tents(np.clip(centres, 0, size - 1), 1, size), values, axis)
    return values


def _tents(centres: np.ndarray, reach: float, size: int) -> scipy.sparse.csr_array:
    columns = np.ceil(centres - reach).astype(int)[:, None] + np.arange(math.ceil(2 * reach) + 1)
    weights = np.maximum(1 - np.abs(columns - centres[:, None]) / reach, 0).astype(np.float32)
    weights /= weights.sum(axis=1, keepdims=True)
    starts = np.arange(len(centres) + 1) * columns.shape[1]
    entries = (weights.ravel(), np.clip(columns, 0, size - 1).ravel(), starts)
    return scipy.sparse.csr_array(entries, shape=(len(centres), size))


def _applied(matrix: scipy.sparse.csr_array, values: np.ndarray, axis: int) -> np.ndarray:
    rows = np.moveaxis(values, axis, 0)
    result = (matrix @ rows.reshape(len(rows), -1)).reshape(-1, *rows.shape[1:])
    return np.ascontiguousarray(np.moveaxis(result, 0, axis))
