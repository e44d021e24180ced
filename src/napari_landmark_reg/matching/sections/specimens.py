"""A section or a volume as one grey channel, with the outline of what it shows."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from ...data.geometry import Geometry, pixel_centres
from ...support.arrays import Floats
from ...support.errors import LandmarkError
from ...support.progress import Progress
from ..filters import blurred, values_at
from ..masked_images import MaskedImage
from ..preparation import Contrast
from ..pyramids import Pyramid

_MOST_PIXELS = {2: 2**19, 3: 2**24}
_OUTLINE_SIDE = 96  # pixels
_FOREGROUND = 0.2  # of the way from the background's shade to the specimen's
_EVEN = 0.025  # of the contrast: how little bare glass varies
_SPECK = 0.05  # of the largest piece
_MARGIN = 0.1  # of the specimen's extent
_FEWEST_PIXELS = 24


@dataclass(frozen=True, eq=False)
class Specimen:
    """Its points are lengths along the image's own axes, which `to_world` takes to its world."""

    image: MaskedImage
    to_world: Floats
    points: Floats  # on an even grid within the outline
    cell: float  # that grid's spacing

    @cached_property
    def centre(self) -> Floats:
        return np.asarray(self.points.mean(axis=0))

    @cached_property
    def radius(self) -> float:
        """Of gyration."""
        return float(np.sqrt(self.points.var(axis=0).sum()))

    def shades(self, points: Floats, spacing: float) -> np.ndarray:
        """With the detail of that spacing. Coordinates are in the last axis."""
        level = self.image.at_spacing(spacing)
        flat = values_at(level.values[0], level.geometry, points.reshape(-1, level.ndim))
        return flat.reshape(points.shape[:-1])


def specimens_of(pyramid: Pyramid, progress: Progress) -> list[Specimen]:
    """As it is; and for a section that may have been padded, also without that."""
    most = _MOST_PIXELS[pyramid.geometry.ndim]
    read = pyramid.read(None, pyramid.spacing_for(None, most), progress)
    values = Contrast.of(read, pyramid.name).applied(read).values
    grid = Geometry(read.geometry.shape, scale=read.geometry.spacing)
    whole = MaskedImage(np.stack([values[:-1].mean(axis=0), values[-1]]), grid)
    coarse = max(grid.shape) * whole.spacing / _OUTLINE_SIDE
    to_world, specimens = read.geometry.matrix @ np.linalg.inv(grid.matrix), []
    unpadded = _without_padding(whole, whole.at_spacing(coarse)) if grid.ndim == 2 else None
    for image in filter(None, (whole, unpadded)):
        small = image.at_spacing(coarse)
        points = pixel_centres(small.geometry)[_outline(small).ravel()]
        low, high = points.min(axis=0), points.max(axis=0)
        margin = _MARGIN * (high - low).max()
        cropped = image.cropped(np.array([low - margin, high + margin]))
        if sorted(cropped.geometry.shape)[-2] >= _FEWEST_PIXELS:
            specimens.append(Specimen(cropped, to_world, points, small.spacing))
    if not specimens:
        raise LandmarkError(
            f"Too little of the {pyramid.name} image counts to match it: it takes about "
            f"{_FEWEST_PIXELS} pixels along each side."
        )
    return specimens


def _without_padding(image: MaskedImage, small: MaskedImage) -> MaskedImage | None:
    """A scanner pads the glass with another shade, and that edge is no part of the specimen."""
    field = ndimage.binary_erosion(_outline(small), iterations=2)
    rim = small.values[0][field & ~ndimage.binary_erosion(field)]
    if not len(rim):
        return None
    glass = np.median(rim)
    is_glass = np.abs(small.values[0][field] - glass) < _EVEN
    if np.mean(np.abs(rim - glass) < _EVEN) < 0.7 or not 0.2 < is_glass.mean() < 0.95:
        return None
    inside = values_at(field.astype(float), small.geometry, pixel_centres(image.geometry)) > 0.5
    values = np.where(inside.reshape(image.geometry.shape), image.values[0], glass)
    return MaskedImage(np.stack([values, image.values[1]]), image.geometry)


def _outline(image: MaskedImage) -> np.ndarray:
    """What differs from the shade round the border; everything, where there is no such shade."""
    values = blurred(image.values[0], image.ndim)
    border = np.ones(values.shape, bool)
    border[(slice(1, -1),) * image.ndim] = False
    distance = np.abs(values - np.median(values[border]))
    is_tissue = distance > _FOREGROUND * np.quantile(distance, 0.99)
    parts, count = ndimage.label(is_tissue)
    if not count or is_tissue[border].mean() > 0.4:
        return np.ones(values.shape, bool)
    sizes = np.bincount(parts.ravel())
    sizes[0] = 0
    return np.asarray(ndimage.binary_fill_holes((sizes > _SPECK * sizes.max())[parts]))
