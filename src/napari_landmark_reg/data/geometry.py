"""Where an image's pixels lie in the world."""

from __future__ import annotations

import copy
import itertools
import operator
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from ..support.arrays import Floats, read_only
from ..support.errors import LandmarkError
from .units import PIXELS, is_length, unit_factor

FILE, IMAGEJ, BIGWARP, ITK = "file", "imagej", "bigwarp", "itk"


@dataclass(frozen=True, eq=False, init=False)
class Geometry:
    """An image's spatial shape and its pixel-to-world map, all in array order.

    Parameters
    ----------
    shape
        Pixels along the two or three spatial axes.
    scale, translate
        Pixel size, and the position of the first pixel's centre.
    affine
        A homogeneous matrix applied after `scale` and `translate`, as in napari.
    unit
        The unit of world coordinates, such as ``"um"``.

    Examples
    --------
    >>> Geometry((100, 200), scale=0.5, translate=(10, 0), unit="um").to_world([[2, 4]])
    array([[11.,  2.]])
    """

    shape: tuple[int, ...]
    matrix: Floats
    unit: str
    # Internal: the same pixels as their file, ImageJ, BigWarp or ITK place them, where that
    # differs; and NIfTI's code for the world, such as 4 for MNI, or 0 if it has none.
    elsewhere: Mapping[str, Geometry] = field(repr=False)
    space: int = field(repr=False)

    def __init__(
        self,
        shape: Sequence[int],
        *,
        scale: ArrayLike = 1.0,
        translate: ArrayLike = 0.0,
        affine: ArrayLike | None = None,
        unit: str = PIXELS,
    ) -> None:
        sizes = _checked_shape(shape)
        object.__setattr__(self, "shape", sizes)
        object.__setattr__(self, "matrix", _checked_matrix(len(sizes), scale, translate, affine))
        object.__setattr__(self, "unit", str(unit))
        object.__setattr__(self, "elsewhere", {})
        object.__setattr__(self, "space", 0)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Geometry)
            and (self.shape, self.unit) == (other.shape, other.unit)
            and np.array_equal(self.matrix, other.matrix)
        )

    def __hash__(self) -> int:
        return hash((self.shape, self.unit))

    @property
    def ndim(self) -> int:
        """The number of spatial axes."""
        return len(self.shape)

    @property
    def spacing(self) -> Floats:
        """The length of one pixel step along each axis."""
        return np.linalg.norm(self.matrix[:-1, :-1], axis=0)

    def to_world(self, pixels: ArrayLike) -> Floats:
        """Convert pixel coordinates to world coordinates."""
        return apply_matrix(self.matrix, pixels)

    def to_pixels(self, world: ArrayLike) -> Floats:
        """Convert world coordinates to pixel coordinates."""
        return apply_matrix(np.linalg.inv(self.matrix), world)


def known_elsewhere(geometry: Geometry, grids: Mapping[str, Geometry | None]) -> Geometry:
    """The same grid, which remembers how each of some others places its pixels."""
    twin = copy.copy(geometry)
    others = {name: grid for name, grid in grids.items() if grid and grid != geometry}
    object.__setattr__(
        twin, "elsewhere", {name: known_elsewhere(grid, {}) for name, grid in others.items()}
    )
    return twin


def in_space(geometry: Geometry, space: int) -> Geometry:
    twin = copy.copy(geometry)
    object.__setattr__(twin, "space", space)
    return twin


def with_file_grid(geometry: Geometry, stored: Geometry) -> Geometry:
    """A grid for the same pixels as a file's, which remembers how that file is placed."""
    others = {name: stored.elsewhere.get(name, stored) for name in (IMAGEJ, BIGWARP)}
    is_plain = not is_length(stored.unit) and stored.elsewhere.keys() <= {ITK}
    if is_plain and is_length(geometry.unit):
        others = {}  # the user has supplied the pixel size, and would do so in Fiji too
    if is_length(stored.unit):
        others[FILE] = stored
    if ITK in stored.elsewhere:
        others[ITK] = stored.elsewhere[ITK]
    elif is_length(stored.unit) and not is_same_grid(geometry, stored):
        others[ITK] = in_unit(stored, "mm")
    return in_space(known_elsewhere(geometry, others), geometry.space or stored.space)


def is_same_grid(first: Geometry, second: Geometry) -> bool:
    """To a tenth of a pixel, whatever their units of length."""
    if first.shape != second.shape or is_length(first.unit) != is_length(second.unit):
        return False
    places = first.to_pixels(corners(in_unit_of(second, first.unit)))
    return bool(np.abs(places - first.to_pixels(corners(first))).max() <= 0.1)


def check_geometry(geometry: object, ndim: int, argument: str) -> None:
    """Refuse an `argument` that is neither None nor a grid with as many axes as the landmarks."""
    if geometry is None:
        return
    if not isinstance(geometry, Geometry):
        raise LandmarkError(f"{argument} must be a Geometry, not {type(geometry).__name__}.")
    if geometry.ndim != ndim:
        raise LandmarkError(
            f"Mixed dimensions: the landmarks are {ndim}D and {argument} is {geometry.ndim}D."
        )


def as_grid(
    shape: Sequence[int] | None, known: Geometry | None, ndim: int, argument: str
) -> Geometry:
    """A known geometry, with another shape if one is given; or plain pixels of that shape."""
    if shape is None:
        if known is None:
            raise LandmarkError(f"The image's size is not known: give its shape as {argument}.")
        return known
    plain = Geometry(shape)
    check_geometry(plain, ndim, argument)
    return subgrid(known, shape) if known else plain


def apply_matrix(matrix: Floats, points: ArrayLike) -> Floats:
    """Map points, in the last axis, by a homogeneous matrix."""
    # einsum keeps BLAS out: its threads would spin against the resampler's own.
    turned = np.einsum("ij,...j->...i", matrix[:-1, :-1], np.asarray(points, float), order="C")
    return turned + matrix[:-1, -1]


def homogeneous(linear: Floats, offset: ArrayLike) -> Floats:
    """Join a linear part and an offset in one matrix."""
    matrix = np.zeros(np.add(np.shape(linear), 1))
    matrix[:-1, :-1], matrix[:-1, -1], matrix[-1, -1] = linear, offset, 1
    return matrix


def corners(geometry: Geometry) -> Floats:
    """The world positions of the image's corner pixels."""
    return geometry.to_world(list(itertools.product(*[(0, size - 1) for size in geometry.shape])))


def contains(geometry: Geometry, world: ArrayLike) -> np.ndarray:
    """Which world points fall on a pixel of the image."""
    pixels = geometry.to_pixels(world)
    inside = (pixels >= -0.5) & (pixels <= np.subtract(geometry.shape, 0.5))
    return np.asarray(inside.all(axis=-1))


def pixel_centres(geometry: Geometry) -> Floats:
    """The world position of every pixel, as an ``(n, ndim)`` array in C order."""
    return geometry.to_world(np.indices(geometry.shape).reshape(geometry.ndim, -1).T)


def subgrid(
    geometry: Geometry, shape: Sequence[int], start: ArrayLike = 0.0, step: ArrayLike = 1.0
) -> Geometry:
    """The grid whose pixel ``i`` lies at pixel ``start + i * step`` of `geometry`."""
    return Geometry(shape, scale=step, translate=start, affine=geometry.matrix, unit=geometry.unit)


def resized(geometry: Geometry, shape: Sequence[int]) -> Geometry:
    """The grid that covers the same region, edge to edge, with another number of pixels."""
    step = np.divide(geometry.shape, shape)
    return subgrid(geometry, shape, (step - 1) / 2, step)


def halving(geometry: Geometry) -> np.ndarray:
    """The step, 1 or 2, along each axis to a pyramid's next level.

    Thick slices are left alone until the other axes have caught up with them.
    """
    spacing = np.where(np.array(geometry.shape) > 1, geometry.spacing, np.inf)
    return np.where(spacing < 2 * spacing.min(), 2, 1)


def coarsened(geometry: Geometry, most_pixels: int) -> Geometry:
    """The same region with at most about `most_pixels`, as near to isotropic as they can be."""
    lengths = geometry.spacing * geometry.shape
    low, high = geometry.spacing.min(), lengths.max()
    if np.prod(geometry.shape, dtype=float) <= most_pixels:
        return geometry

    def shape_at(step: float) -> np.ndarray:
        return np.clip(np.round(lengths / step), np.minimum(2, geometry.shape), geometry.shape)

    for _ in range(40):
        middle = np.sqrt(low * high)
        low, high = (middle, high) if shape_at(middle).prod() > most_pixels else (low, middle)
    return resized(geometry, shape_at(high).astype(int).tolist())


def with_pixel_size(geometry: Geometry, size: ArrayLike) -> Geometry:
    """The same region, to the nearest whole pixel, in pixels of exactly that size."""
    step = np.divide(size, geometry.spacing)
    shape = np.maximum(1, np.round(geometry.shape / step)).astype(int)
    return subgrid(geometry, shape.tolist(), (step - 1) / 2, step)


def is_along_axes(geometry: Geometry) -> bool:
    """Whether each of the image's axes runs along the world's, forwards or backwards."""
    directions = geometry.matrix[:-1, :-1] / geometry.spacing
    return bool(np.allclose(np.abs(directions), np.eye(geometry.ndim), atol=1e-7))


def last_axes(geometry: Geometry, ndim: int) -> Geometry:
    """The grid itself, or that of a volume's slices. Tilted slices get a world of their own."""
    if geometry.ndim < ndim:
        raise LandmarkError(f"Mixed dimensions: the landmarks are {ndim}D and an image is 2D.")
    if geometry.ndim == ndim:
        return geometry
    plane = Geometry(geometry.shape[1:], scale=geometry.spacing[1:], unit=geometry.unit)
    if has_level_slices(geometry):
        plane = Geometry(plane.shape, affine=geometry.matrix[1:, 1:], unit=geometry.unit)
    others = {name: last_axes(grid, ndim) for name, grid in geometry.elsewhere.items()}
    return known_elsewhere(plane, others)


def as_one_slice(plane: Geometry) -> Geometry:
    """A 2D grid as the slice at z = 0 of a volume."""
    matrix = np.diag([plane.spacing.min(), 1, 1, 1])
    matrix[1:, 1:] = plane.matrix
    return Geometry((1, *plane.shape), affine=matrix, unit=plane.unit)


def has_level_slices(volume: Geometry) -> bool:
    """Whether each slice lies at one z of the world, straight above the one before."""
    directions = volume.matrix[:-1, :-1] / volume.spacing
    return bool(np.allclose([directions[0, 1:], directions[1:, 0]], 0, atol=1e-7))


def in_unit(geometry: Geometry, unit: str) -> Geometry:
    """The same grid with its world coordinates in another unit."""
    matrix = geometry.matrix.copy()
    matrix[:-1] *= unit_factor(geometry.unit, unit)
    converted = in_space(Geometry(geometry.shape, affine=matrix, unit=unit), geometry.space)
    return known_elsewhere(converted, geometry.elsewhere)


def _checked_shape(shape: Sequence[int]) -> tuple[int, ...]:
    try:
        sizes = tuple(operator.index(size) for size in shape)
    except TypeError:
        sizes = ()
    if len(sizes) not in (2, 3) or min(sizes) < 1:
        raise LandmarkError(
            f"An image's shape must be two or three positive whole numbers, not {shape!r}. "
            "Leave out channel and time axes."
        )
    return sizes


def _checked_matrix(
    ndim: int, scale: ArrayLike, translate: ArrayLike, affine: ArrayLike | None
) -> Floats:
    try:
        matrix = homogeneous(np.diag(np.broadcast_to(np.asarray(scale, float), ndim)), translate)
        if affine is not None:
            matrix = np.asarray(affine, dtype=float).reshape(ndim + 1, ndim + 1) @ matrix
    except (TypeError, ValueError, OverflowError) as error:
        raise LandmarkError(
            f"A {ndim}D image needs {ndim} numbers each for scale and translate, and a "
            f"{ndim + 1}×{ndim + 1} affine matrix."
        ) from error
    if not np.isfinite(matrix).all() or np.linalg.matrix_rank(matrix[:-1, :-1]) < ndim:
        raise LandmarkError(
            "The pixel-to-world map cannot be inverted: look for a zero or NaN in scale and affine."
        )
    if not np.allclose(matrix[-1], np.eye(ndim + 1)[-1]):
        raise LandmarkError("The last row of an affine matrix must be zeros and then a one.")
    matrix[-1] = np.eye(ndim + 1)[-1]
    return read_only(matrix)


def in_unit_of(geometry: Geometry, unit: str) -> Geometry:
    """`in_unit`, but a grid that cannot be converted, or need not be, stays as it is."""
    return geometry if unit_factor(geometry.unit, unit) == 1 else in_unit(geometry, unit)
