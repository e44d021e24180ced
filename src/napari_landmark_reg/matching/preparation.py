"""Make an overview ready for matching: even contrast, and no surround that is not image."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.spatial import ConvexHull, QhullError

from ..data.geometry import pixel_centres
from ..support.arrays import Bools, Floats
from ..support.errors import LandmarkError
from ..support.progress import Progress
from .filters import eroded, interpolated
from .rasters import Raster, mapped_pixels
from .settings import SETTINGS
from .sources import Source

_FLAT = 0.015  # of the contrast: a fill that was added to the image
_DARK = 0.07  # the same for the unlit surround of a camera's field
_GLOW = 0.35  # of the field's brightness: stray light in that surround
_FILLED = 0.8  # of its convex hull; a specimen's own outline is more ragged


@dataclass(frozen=True, eq=False)
class Contrast:
    """Each channel's limits."""

    low: np.ndarray
    high: np.ndarray

    @classmethod
    def of(cls, raster: Raster, name: str) -> "Contrast":
        flat = raster.values.reshape(len(raster.values), -1)
        some = flat[:, :: flat.shape[1] // 30_000 * 2 + 1]
        values = some[:-1, some[-1] > 0.99]
        if not values.size or not np.ptp(values, axis=1).any():
            raise LandmarkError(f"The {name} image is blank, so there is nothing to match.")
        low, high = np.quantile(values, [0.001, 0.999], axis=1)
        high = np.where(high > low, high, np.maximum(values.max(axis=1), low + 1))
        shape = (-1, *[1] * raster.ndim)
        return cls(low.reshape(shape).astype(np.float32), high.reshape(shape).astype(np.float32))

    def applied(self, raster: Raster) -> Raster:
        values = raster.values.copy()
        values[:-1] -= self.low
        values[:-1] /= self.high - self.low
        return Raster(np.clip(values, 0, 1, out=values), raster.geometry)


class PreparedImage:
    """A source with its overview, whose contrast and outline hold for every part that is read."""

    def __init__(
        self, source: Source, where: Callable[[Floats], Bools] | None, progress: Progress
    ) -> None:
        """`where` says which world points count."""
        self.source, self._where = source, where
        most = SETTINGS[source.geometry.ndim].overview_pixels
        raw = source.read(None, source.spacing_for(None, most), progress)
        self._contrast = Contrast.of(raw, source.name)
        self._whole = _without_surround(self._contrast.applied(raw))
        self.overview = self._masked(self._whole)

    def part(self, points: Floats, most_pixels: float) -> Raster:
        """The box round some world points; read anew if that shows clearly more."""
        spacing = self.source.spacing_for(points, most_pixels)
        if spacing > 0.7 * self.overview.spacing:
            return self.overview.cropped(points).at_spacing(spacing / 1.5)
        return self.read(points, spacing)

    def read(self, points: Floats, spacing: float) -> Raster:
        raster = self._contrast.applied(self.source.read(points, spacing))
        matrix = np.linalg.solve(self._whole.geometry.matrix, raster.geometry.matrix)
        inside = self._whole.sample(mapped_pixels(matrix, raster.geometry.shape))[-1]
        return self._masked(restricted(raster, inside > 0.45))

    def _masked(self, raster: Raster) -> Raster:
        if self._where is None:
            return raster
        inside = self._where(pixel_centres(raster.geometry))
        return restricted(raster, inside.reshape(raster.geometry.shape))


def _without_surround(raster: Raster) -> Raster:
    """A turned image's corners, or a fundus camera's frame, have an edge that matches nothing."""
    if raster.ndim == 3:
        return raster
    small = raster.at_spacing(max(raster.geometry.shape) * raster.spacing / 256)
    inside = _field_of_view(small.values[:-1])
    if inside is None:
        return raster
    factor = raster.spacing / small.spacing
    places = [(np.arange(size) + 0.5) * factor - 0.5 for size in raster.geometry.shape]
    return restricted(raster, interpolated(inside.astype(np.float32), places) > 0.99)


def restricted(raster: Raster, inside: np.ndarray) -> Raster:
    values = raster.values.copy()
    values[-1] *= inside
    return Raster(values, raster.geometry)


def _field_of_view(values: np.ndarray) -> np.ndarray | None:
    frame = np.ones(values.shape[1:], bool)
    frame[2:-2, 2:-2] = False
    corners = np.median(values[:, [0, 0, -1, -1], [0, -1, 0, -1]], axis=1)
    distance = np.abs(values - corners[:, None, None]).max(axis=0)
    limit = _FLAT
    if corners.max() < 0.15 and distance.max() > _DARK:
        limit = max(_DARK, _GLOW * float(np.median(distance[distance > _DARK])))
    is_surround = distance < limit
    content = ndimage.binary_fill_holes(ndimage.binary_opening(~is_surround, iterations=3))
    parts, count = ndimage.label(content)
    if not count or is_surround[frame].mean() < 0.3:
        return None
    largest = parts == np.argmax(np.bincount(parts.ravel())[1:]) + 1
    try:
        hull = ConvexHull(np.argwhere(largest & ~eroded(np.pad(largest, 1), 1, 2)[1:-1, 1:-1]))
    except QhullError:
        return None
    rows, columns = np.indices(largest.shape, sparse=True)
    inside = np.ones(largest.shape, bool)
    for down, right, offset in hull.equations:
        inside &= down * rows + right * columns + offset < 0.5
    if largest.sum() < _FILLED * max(inside.sum(), content.sum()):
        return None
    return eroded(inside, 2, 2)
