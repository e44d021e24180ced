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
from .masked_images import MaskedImage, mapped_pixels, reach_of
from .pyramids import Pyramid
from .settings import SETTINGS

_QUANTILES = (0.001, 0.02, 0.5, 0.98, 0.999)
# In median steps between neighbours. White noise spans 4.3 between the inner quantiles, and its
# extremes in a million pixels lie at 5. Resampling adds a fifth to both.
_NOISE_RANGE, _CLEAR_OF_NOISE = 6.5, 9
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
    def of(cls, image: MaskedImage, name: str) -> "Contrast":
        flat = image.values.reshape(len(image.values), -1)
        stride = flat.shape[1] // 30_000 * 2 + 1
        some = flat[:, ::stride]
        values = some[:-1, some[-1] > 0.99]
        least = flat[:-1].min(axis=1, where=flat[-1] > 0.99, initial=np.inf)
        most = flat[:-1].max(axis=1, where=flat[-1] > 0.99, initial=-np.inf)
        if not values.size or not (most > least).any():
            raise LandmarkError(f"The {name} image is blank, so there is nothing to match.")
        low, darker, middle, brighter, high = np.quantile(values, _QUANTILES, axis=1)
        # A few objects on an empty ground, such as beads, keep their range and lose the noise.
        noise = np.median(np.abs(flat[:-1, 1::stride] - flat[:-1, :-1:stride]), axis=1)
        is_empty = brighter - darker <= _NOISE_RANGE * noise
        has_bright = is_empty & (most - middle > _CLEAR_OF_NOISE * noise)
        has_dark = is_empty & (middle - least > _CLEAR_OF_NOISE * noise)
        low = np.select([has_dark, has_bright], [least, middle + noise], low)
        high = np.select([has_bright, has_dark], [most, middle - noise], high)
        high = np.where(high > low, high, low + 1)
        shape = (-1, *[1] * image.ndim)
        return cls(low.reshape(shape).astype(np.float32), high.reshape(shape).astype(np.float32))

    def applied(self, image: MaskedImage) -> MaskedImage:
        values = image.values.copy()
        values[:-1] -= self.low
        values[:-1] /= self.high - self.low
        return MaskedImage(np.clip(values, 0, 1, out=values), image.geometry)


class PreparedImage:
    """A pyramid with its overview, whose contrast and outline hold for every part that is read."""

    def __init__(
        self, pyramid: Pyramid, where: Callable[[Floats], Bools] | None, progress: Progress
    ) -> None:
        """`where` says which world points count."""
        self.pyramid, self.where = pyramid, where
        most = SETTINGS[pyramid.geometry.ndim].overview_pixels
        raw = pyramid.read(None, pyramid.spacing_for(None, most), progress)
        self.contrast = Contrast.of(raw, pyramid.name)
        self._whole = _without_surround(self.contrast.applied(raw))
        self.overview = self._masked(self._whole)

    def part(self, points: Floats, most_pixels: float) -> MaskedImage:
        """The box round some world points; read anew if that shows clearly more."""
        spacing = self.pyramid.spacing_for(points, most_pixels)
        if spacing > 0.7 * self.overview.spacing:
            return self.overview.cropped(points).at_spacing(spacing / 1.5)
        return self.read(points, spacing)

    def under(self, other: MaskedImage, poses: list[Floats], most_pixels: float = 0) -> MaskedImage:
        """The part that some poses bring another image onto."""
        reach = np.concatenate([reach_of(other, np.linalg.inv(pose)) for pose in poses])
        return self.part(reach, most_pixels or SETTINGS[other.ndim].overview_pixels)

    def read(self, points: Floats, spacing: float) -> MaskedImage:
        image = self.contrast.applied(self.pyramid.read(points, spacing))
        matrix = np.linalg.solve(self._whole.geometry.matrix, image.geometry.matrix)
        inside = self._whole.sample(mapped_pixels(matrix, image.geometry.shape))[-1]
        return self._masked(restricted(image, inside > 0.45))

    def _masked(self, image: MaskedImage) -> MaskedImage:
        if self.where is None:
            return image
        inside = self.where(pixel_centres(image.geometry))
        return restricted(image, inside.reshape(image.geometry.shape))


def _without_surround(image: MaskedImage) -> MaskedImage:
    """A turned image's corners, or a fundus camera's frame, have an edge that matches nothing."""
    if image.ndim == 3:
        return image
    small = image.at_spacing(max(image.geometry.shape) * image.spacing / 256)
    inside = _field_of_view(small.values[:-1])
    if inside is None:
        return image
    factor = image.spacing / small.spacing
    places = [(np.arange(size) + 0.5) * factor - 0.5 for size in image.geometry.shape]
    return restricted(image, interpolated(inside.astype(np.float32), places) > 0.99)


def restricted(image: MaskedImage, inside: np.ndarray) -> MaskedImage:
    values = image.values.copy()
    values[-1] *= inside
    return MaskedImage(values, image.geometry)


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
    if largest.sum() < _FILLED * max(inside.sum(), (content | ~is_surround).sum()):
        return None
    return eroded(inside, 2, 2)
