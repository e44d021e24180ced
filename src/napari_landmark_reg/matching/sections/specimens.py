"""A section or a volume as one grey channel, with the outline of what it shows."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage

from ...data.geometry import Geometry, pixel_centres, subgrid
from ...support.arrays import Floats, spread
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
_TOUCHING = 0.08  # of a volume's faces
_SURROUND = -0.25  # darker than any tissue
_SPECK = 0.05  # of the largest piece
_MARGIN = 0.1  # of the specimen's extent
_FEWEST_PIXELS = 24


@dataclass(frozen=True, eq=False)
class Specimen:
    """Its points are lengths along the image's own axes, which `to_world` takes to its world."""

    image: MaskedImage  # with no mask
    to_world: Floats
    points: Floats  # on an even grid within the outline
    cell: float  # that grid's spacing
    is_block: bool = False  # its outline is just that of the volume

    @cached_property
    def centre(self) -> Floats:
        return np.asarray(self.points.mean(axis=0))

    @cached_property
    def radius(self) -> float:
        """Of gyration."""
        return spread(self.points)

    def shades(self, points: Floats, spacing: float) -> np.ndarray:
        """With the detail of that spacing. Coordinates are in the last axis."""
        level = self.image.at_spacing(spacing)
        flat = values_at(level.values[0], level.geometry, points.reshape(-1, level.ndim))
        return flat.reshape(points.shape[:-1])


def sections_of(pyramid: Pyramid, progress: Progress) -> list[Specimen]:
    """As it is; and if it may have been padded, also without that."""
    whole, to_world = _grey(pyramid, progress)
    unpadded = _without_padding(whole, _small(whole))
    images = filter(None, (whole, unpadded))
    return _large(pyramid, [_cropped(each, to_world, _outline(_small(each))) for each in images])


def volumes_of(pyramid: Pyramid, progress: Progress) -> list[Specimen]:
    """As a specimen on a background; and if it reaches the volume's faces, also as a block.

    A block's cut has the edge of the block, so it is given a surround of a shade of its own.
    """
    whole, to_world = _grey(pyramid, progress)
    small = _small(whole)
    outline, faces = _outline(small), _border(small.geometry.shape)
    ways = [] if outline.all() else [(outline, float(np.median(small.values[0][faces])))]
    if outline[faces].mean() > _TOUCHING:
        ways.insert(int(outline[faces].mean() < 2 * _TOUCHING), (np.ones_like(outline), _SURROUND))
    volumes = []
    for inside, shade in ways:
        volume = _cropped(whole, to_world, inside)
        width = round(_MARGIN * max(volume.image.geometry.shape)) * bool(inside[faces].any())
        values = np.pad(volume.image.values, [(0, 0), *[(width, width)] * 3], constant_values=shade)
        grid = subgrid(volume.image.geometry, values.shape[1:], -width)
        volumes.append(
            replace(volume, image=MaskedImage(values, grid), is_block=bool(inside.all()))
        )
    return _large(pyramid, volumes)


def _grey(pyramid: Pyramid, progress: Progress) -> tuple[MaskedImage, Floats]:
    most = _MOST_PIXELS[pyramid.geometry.ndim]
    read = pyramid.read(None, pyramid.spacing_for(None, most), progress)
    values = Contrast.of(read, pyramid.name).applied(read).values
    grid = Geometry(read.geometry.shape, scale=read.geometry.spacing)
    grey = MaskedImage(values[:-1].mean(axis=0, keepdims=True), grid)
    return grey, read.geometry.matrix @ np.linalg.inv(grid.matrix)


def _small(image: MaskedImage) -> MaskedImage:
    return image.at_spacing(max(image.geometry.shape) * image.spacing / _OUTLINE_SIDE)


def _cropped(image: MaskedImage, to_world: Floats, outline: np.ndarray) -> Specimen:
    small = _small(image)
    points = pixel_centres(small.geometry)[outline.ravel()]
    low, high = points.min(axis=0), points.max(axis=0)
    margin = _MARGIN * (high - low).max()
    return Specimen(
        image.cropped(np.array([low - margin, high + margin])), to_world, points, small.spacing
    )


def _large(pyramid: Pyramid, specimens: list[Specimen]) -> list[Specimen]:
    large = [each for each in specimens if sorted(each.image.geometry.shape)[-2] >= _FEWEST_PIXELS]
    if not large:
        raise LandmarkError(
            f"Too little of the {pyramid.name} image counts to match it: it takes about "
            f"{_FEWEST_PIXELS} pixels along each side."
        )
    return large


def _border(shape: tuple[int, ...]) -> np.ndarray:
    border = np.ones(shape, bool)
    border[(slice(1, -1),) * len(shape)] = False
    return border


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
    return MaskedImage(values[None], image.geometry)


def _outline(image: MaskedImage) -> np.ndarray:
    """What differs from the shade round the border; everything, where there is no such shade."""
    values = blurred(image.values[0], image.ndim)
    border = _border(values.shape)
    distance = np.abs(values - np.median(values[border]))
    is_tissue = distance > _FOREGROUND * np.quantile(distance, 0.99)
    parts, count = ndimage.label(is_tissue)
    if not count or is_tissue[border].mean() > 0.4:
        return np.ones(values.shape, bool)
    sizes = np.bincount(parts.ravel())
    sizes[0] = 0
    return np.asarray(ndimage.binary_fill_holes((sizes > _SPECK * sizes.max())[parts]))
