"""Sample an image as it is displayed, and blend two such pictures."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import PIL.Image

from ...data.geometry import Geometry, coarsened, pixel_centres, resized, subgrid
from ...resampling.warping import Sampling, Warp
from ...support.arrays import Floats
from ...transforms.maps.linear_map import identity_map
from ...transforms.maps.point_map import PointMap

BLENDS = ("two-colour", "checkerboard", "warped")
_SQUARE = 64  # screen pixels
_REGION, _DETAIL = 32, 5  # screen pixels
_FAINT, _MOST_GAIN, _FINE_SHARE = 3, 5, 0.25
_TOLERANCE = 0.25  # of a screen pixel, or of an image pixel where that is smaller


@dataclass(frozen=True, eq=False)
class PictureChannel:
    """A layer at one position of its other axes, and how napari colours it."""

    levels: list[Any]
    limits: tuple[float, float]
    palette: np.ndarray = field(repr=False)  # 256 RGB colours, gamma included
    label_colours: Callable[[np.ndarray], np.ndarray] | None = None  # RGBA from 0 to 1

    @property
    def labels(self) -> bool:
        return self.label_colours is not None

    def background(self, is_white: bool) -> float:
        """The value that is shown as empty."""
        is_inverted = self.palette[0].sum() > self.palette[-1].sum()
        value = self.limits[1] if is_white and not is_inverted else self.limits[0]
        dtype = np.dtype(self.levels[0].dtype)
        if dtype.kind in "iu":
            return min(max(round(value), np.iinfo(dtype).min), np.iinfo(dtype).max)
        return value if dtype.kind == "f" else 0

    def coloured(self, values: np.ndarray, is_rgb: bool) -> np.ndarray:
        if self.label_colours is not None:
            colours = self.label_colours(values.ravel()).reshape(*values.shape, 4)
            return np.rint(255 * colours[..., :3] * colours[..., 3:]).astype(np.uint8)
        shades = self.shades(values)
        return shades[..., :3] if is_rgb else self.palette.take(shades, axis=0)

    def shades(self, values: np.ndarray) -> np.ndarray:
        """From 0 to 255."""
        if self.labels:
            return np.where(values == 0, 0, values.astype(np.int64) % 255 + 1)
        low, high = self.limits
        if values.dtype == np.uint8 and (low, high) == (0, 255):
            return values
        scaled = np.subtract(values, low, dtype=np.float32)
        scaled *= 255 / (high - low)
        return np.fmin(np.fmax(scaled, 0, out=scaled), 255, out=scaled).astype(np.uint8)


@dataclass(frozen=True, eq=False)
class Picture:
    channels: list[PictureChannel]
    geometry: Geometry

    def colours(self, point_map: PointMap | None, grid: Geometry) -> np.ndarray:
        """RGB on a grid, through a map from its world. Beyond the image there is background."""
        return self._colours(point_map, grid, self._is_on_white)

    def cut(self, plane: Geometry) -> np.ndarray:
        """RGB on a grid of one slice, for which nothing else of a volume is read."""
        return np.ascontiguousarray(self._colours(None, plane, False)[0])

    def signal(self, point_map: PointMap | None, grid: Geometry) -> np.ndarray:
        """0 for the background and 255 for the strongest stain, be that dark or bright."""
        first = self.channels[0]
        if len(self.channels) > 1 or len(first.levels[0].shape) > self.geometry.ndim:
            return self._signal_table.take(self._strength(self.colours(point_map, grid)))
        values = self._sampled(first, point_map, grid, self._is_on_white)
        return self._signal_table.take(self._strength(first.palette)).take(first.shades(values))

    def textured_points(self) -> Floats:
        """Up to a thousand world points at which there is something to click, unlike bare glass."""
        cells = coarsened(self.geometry, 1000)
        fine = self.colours(None, resized(cells, [4 * size for size in cells.shape])).mean(axis=-1)
        contrast = fine.reshape([part for size in cells.shape for part in (size, 4)]).std(
            axis=tuple(range(1, 2 * cells.ndim, 2))
        )
        return pixel_centres(cells)[(contrast > 0.25 * np.quantile(contrast, 0.95)).ravel()]

    @cached_property
    def _thumbnail(self) -> np.ndarray:
        """Of a volume, the middle slice alone, since the rest may be slow to read."""
        grid = self.geometry
        if grid.ndim == 3:
            grid = subgrid(grid, (1, *grid.shape[1:]), (grid.shape[0] // 2, 0, 0))
        return self._colours(None, coarsened(grid, 128**2), False)

    @cached_property
    def _is_on_white(self) -> bool:
        return len(self.channels) == 1 and bool(np.median(self._thumbnail.mean(axis=-1)) > 120)

    @cached_property
    def _signal_table(self) -> np.ndarray:
        """Equalised over the specimen, so that a faint stain weighs as much as a strong one."""
        strengths = self._strength(self._thumbnail).ravel()
        low, high = np.quantile(strengths, [0.05, 0.99])
        margin = max(0.08 * (high - low), 4)
        counts = np.bincount(strengths[strengths > low + margin], minlength=256)
        ranks = (np.cumsum(counts) - counts / 2) / max(counts.sum(), 1)
        fading = np.clip((np.arange(256) - low) / (2 * margin), 0, 1) ** 2
        return np.rint(255 * fading * (0.2 + 0.8 * ranks)).astype(np.uint8)

    def _strength(self, colours: np.ndarray) -> np.ndarray:
        red, green, blue = np.moveaxis(colours, -1, 0)
        if self._is_on_white:
            return 255 - ((red >> 2) + (green >> 1) + (blue >> 2))
        return np.maximum(np.maximum(red, green), blue)

    def _colours(self, point_map: PointMap | None, grid: Geometry, on_white: bool) -> np.ndarray:
        parts = []
        for channel in self.channels:
            values = self._sampled(channel, point_map, grid, on_white)
            parts.append(channel.coloured(values, values.ndim > grid.ndim))
        if len(parts) == 1:
            return parts[0]
        return np.minimum(np.sum(parts, axis=0, dtype=np.uint16), 255).astype(np.uint8)

    def _sampled(
        self, channel: PictureChannel, point_map: PointMap | None, grid: Geometry, on_white: bool
    ) -> np.ndarray:
        point_map, ndim = point_map or identity_map(grid.ndim), self.geometry.ndim
        sampling = Sampling(1, _TOLERANCE, channel.background(on_white), labels=channel.labels)
        warp = Warp(channel.levels, point_map, self.geometry, grid, range(ndim), sampling)
        warp = warp.lifted().at_best_level()
        sampling = replace(sampling, tolerance=_TOLERANCE * float(warp.footprint().min()))
        values = replace(warp, sampling=sampling).view().compute()
        return values if grid.ndim == ndim else values[0]


def two_colours(moving: np.ndarray, fixed: np.ndarray) -> np.ndarray:
    """RGB from two planes of signal: moving is magenta, and agreement is grey.

    Two stains differ in strength from region to region, and two sections in their finest detail.
    Neither is a fault of the fit, so both show mostly as brightness, and not as colour.
    """
    first, second = moving.astype(np.float32), fixed.astype(np.float32)
    levels = [_blurred(signal, _REGION) + _FAINT for signal in (first, second)]
    gain = np.sqrt(np.clip(levels[1] / levels[0], 1 / _MOST_GAIN, _MOST_GAIN))
    first, second = first * gain, second / gain
    mean, half = (first + second) / 2, (first - second) / 2
    tint = _FINE_SHARE * half + (1 - _FINE_SHARE) * _blurred(half, _DETAIL)
    magenta, green = (np.clip(mean + side, 0, 255).astype(np.uint8) for side in (tint, -tint))
    return np.stack([magenta, green, magenta], axis=-1)


def _blurred(plane: np.ndarray, width: int) -> np.ndarray:
    image = PIL.Image.fromarray(plane)
    return np.asarray(image.reduce(width).resize(image.size, PIL.Image.Resampling.BILINEAR))


def checkerboard(warped: np.ndarray, reference: np.ndarray) -> np.ndarray:
    rows, columns = (np.arange(size) // _SQUARE % 2 == 0 for size in warped.shape[:2])
    return np.where((rows[:, None] == columns)[..., None], warped, reference)
