"""Sample an image as it is displayed, and blend two such pictures."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...data.geometry import Geometry, coarsened, pixel_centres, resized
from ...resampling.warping import Sampling, Warp
from ...support.arrays import Floats
from ...transforms.maps.linear_map import identity_map
from ...transforms.maps.point_map import PointMap

BLENDS = ("two-colour", "checkerboard", "warped", "fixed")
_SQUARE = 48  # screen pixels
_TOLERANCE = 0.25  # of a screen pixel, or of an image pixel where that is smaller


@dataclass(frozen=True, eq=False)
class Picture:
    """An image at one position of its other axes, and how napari colours it."""

    levels: list[Any]
    geometry: Geometry
    limits: tuple[float, float]
    palette: np.ndarray = field(repr=False)  # 256 RGBA colours, gamma included
    labels: bool = False

    def sample(self, point_map: PointMap | None, grid: Geometry) -> np.ndarray:
        """Raw values on a grid, through a map from the grid's world to the image's."""
        point_map = point_map or identity_map(grid.ndim)
        sampling = Sampling(0 if self.labels else 1, _TOLERANCE)
        warp = Warp(self.levels, point_map, self.geometry, grid, range(grid.ndim), sampling)
        return warp.at_best_level().view().compute()

    def shades(self, point_map: PointMap | None, grid: Geometry) -> np.ndarray:
        """A plane of 8-bit values within the contrast limits: ``(y, x)``, or ``(y, x, 3)``."""
        values = self.sample(point_map, grid)
        values = values.reshape(values.shape[grid.ndim - 2 :])
        if values.ndim == 3:
            values = values[..., :3]
        if self.labels:
            return np.where(values == 0, 0, values.astype(np.int64) % 255 + 1).astype(np.uint8)
        low, high = self.limits
        if values.dtype == np.uint8 and (low, high) == (0, 255):
            return values
        scaled = np.subtract(values, low, dtype=np.float32)
        scaled *= 255 / (high - low)
        return np.fmin(np.fmax(scaled, 0, out=scaled), 255, out=scaled).astype(np.uint8)

    def coloured(self, shades: np.ndarray) -> np.ndarray:
        """RGBA."""
        if shades.ndim == 2:
            return self.palette.view(np.uint32)[:, 0].take(shades)[..., None].view(np.uint8)
        return _stacked(shades[..., 0], shades[..., 1], shades[..., 2])

    def intensity(self, point_map: PointMap | None, grid: Geometry) -> Floats:
        values = np.nan_to_num(self.sample(point_map, grid).astype(np.float32))
        return values[..., :3].mean(axis=-1) if values.ndim > grid.ndim else values

    def textured_points(self) -> Floats:
        """Up to a thousand world points at which there is something to click, unlike bare glass."""
        cells = coarsened(self.geometry, 1000)
        fine = self.intensity(None, resized(cells, [4 * size for size in cells.shape]))
        contrast = fine.reshape([part for size in cells.shape for part in (size, 4)]).std(
            axis=tuple(range(1, 2 * cells.ndim, 2))
        )
        return pixel_centres(cells)[(contrast > 0.25 * np.quantile(contrast, 0.95)).ravel()]


def blend(
    mode: str, moving: Picture, warped: np.ndarray, fixed: Picture, reference: np.ndarray
) -> np.ndarray:
    """RGBA from two planes of shades. In two colours, moving is magenta and agreement is grey."""
    if mode == "warped":
        return moving.coloured(warped)
    if mode == "fixed":
        return fixed.coloured(reference)
    if mode == "two-colour":
        magenta, green = _grey(warped), _grey(reference)
        return _stacked(magenta, green, magenta)
    rows, columns = (np.arange(size) // _SQUARE % 2 == 0 for size in warped.shape[:2])
    first, second = (
        picture.coloured(shades).view(np.uint32)
        for picture, shades in ((moving, warped), (fixed, reference))
    )
    return np.where((rows[:, None] == columns)[..., None], first, second).view(np.uint8)


def _grey(shades: np.ndarray) -> np.ndarray:
    if shades.ndim == 2:
        return shades
    return ((shades[..., 0] >> 2) + (shades[..., 1] >> 1) + (shades[..., 2] >> 2)).astype(np.uint8)


def _stacked(red: np.ndarray, green: np.ndarray, blue: np.ndarray) -> np.ndarray:
    out = np.full((*red.shape, 4), 255, np.uint8)
    out[..., 0], out[..., 1], out[..., 2] = red, green, blue
    return out
