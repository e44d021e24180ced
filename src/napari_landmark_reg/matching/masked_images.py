"""Pixels in memory, on a grid of even spacing."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..data.geometry import Geometry, apply_matrix, corners, subgrid
from ..support.parallel import map_threads, spans
from .filters import shrunk

_BAND = 2**15  # pixels that are sampled at once, so that their arrays stay in the cache


@dataclass(frozen=True, eq=False)
class MaskedImage:
    """Channels come first. The last one is 1 where there is something to match, and 0 elsewhere."""

    values: np.ndarray
    geometry: Geometry
    _coarser: dict[int, MaskedImage] = field(default_factory=dict)

    @property
    def ndim(self) -> int:
        return self.geometry.ndim

    @property
    def spacing(self) -> float:
        return float(self.geometry.spacing.mean())

    @cached_property
    def size(self) -> float:
        """The side, in the world, of a square or cube as large as the part that counts."""
        return self.spacing * max(float(self.values[-1].sum()), 1.0) ** (1 / self.ndim)

    def at_spacing(self, spacing: float) -> MaskedImage:
        """To the nearest quarter of an octave, and never finer than it is."""
        steps = round(4 * math.log2(spacing / self.spacing))
        if steps <= 0:
            return self
        if steps not in self._coarser:
            halves = 4 * max(0, steps // 4 - 1)
            finer = self.at_spacing(self.spacing * 2 ** (halves / 4))
            self._coarser[steps] = finer._shrunk(2 ** ((steps - halves) / 4))
        return self._coarser[steps]

    def cropped(self, points: np.ndarray) -> MaskedImage:
        """To the box round some world points; at least one pixel."""
        pixels, shape = self.geometry.to_pixels(points), np.array(self.geometry.shape)
        start = np.clip(np.floor(pixels.min(axis=0)), 0, shape - 1).astype(int)
        stop = np.clip(np.ceil(pixels.max(axis=0)) + 1, start + 1, shape).astype(int)
        values = self.values[(slice(None), *map(slice, start, stop))]
        return MaskedImage(values, subgrid(self.geometry, values.shape[1:], start))

    def sample(self, pixels: np.ndarray) -> np.ndarray:
        """Linearly, at positions that have their coordinates along the first axis."""
        flat = pixels.reshape(self.ndim, -1)
        out = np.empty((len(self.values), flat.shape[1]), np.float32)
        padded = self._padded

        def sample_band(band: slice) -> None:
            out[:, band] = _linear(padded, flat[:, band] + np.float32(1))

        map_threads(sample_band, spans(flat.shape[1], _BAND))
        return out.reshape(-1, *pixels.shape[1:])

    @cached_property
    def _padded(self) -> np.ndarray:
        padded = np.pad(self.values, [(0, 0), *[(1, 1)] * self.ndim], mode="edge")
        padded[-1] = np.pad(self.values[-1], 1)
        return padded

    def _shrunk(self, factor: float) -> MaskedImage:
        values = shrunk(self.values, [factor] * self.ndim)
        return MaskedImage(
            values, subgrid(self.geometry, values.shape[1:], (factor - 1) / 2, factor)
        )


def mapped_pixels(matrix: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Every pixel of a grid through a homogeneous matrix, with coordinates along the first axis."""
    ndim = len(shape)
    places = matrix[:-1, -1].reshape(-1, *[1] * ndim).astype(np.float32)
    for axis, steps in enumerate(np.indices(shape, sparse=True)):
        places = places + (matrix[:-1, axis].reshape(-1, *[1] * ndim) * steps).astype(np.float32)
    return places


def reach_of(image: MaskedImage, onto_it: np.ndarray) -> np.ndarray:
    """An image's corners, with a margin, in the world that a matrix starts from."""
    points = corners(image.geometry)
    return apply_matrix(np.linalg.inv(onto_it), points + 0.2 * (points - points.mean(axis=0)))


def unit_box(ndim: int) -> np.ndarray:
    """The corners of a square or cube of side 1 round the origin."""
    return np.indices((2,) * ndim).reshape(ndim, -1).T - 0.5


def _linear(values: np.ndarray, pixels: np.ndarray) -> np.ndarray:
    shape, flat = values.shape[1:], values.reshape(len(values), -1)
    strides = [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
    index, shares = np.zeros(pixels.shape[1], np.intp), []
    for places, size, stride in zip(pixels, shape, strides, strict=True):
        inside = np.clip(places, 0, size - 1.01)
        whole = np.floor(inside)
        index += whole.astype(np.intp) * stride
        shares.append(inside - whole)

    def blend(offset: int, axis: int) -> np.ndarray:
        if axis == len(shape):
            return flat.take(index + offset, axis=1)
        low, high = blend(offset, axis + 1), blend(offset + strides[axis], axis + 1)
        high -= low
        high *= shares[axis]
        high += low
        return high

    return blend(0, 0)
