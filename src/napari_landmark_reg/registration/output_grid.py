"""Choose the grid of a warp's result: its extent, its pixel size and its calibration."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..data.geometry import Geometry, in_unit, pixel_centres, subgrid, with_pixel_size
from ..data.landmarks import is_placed
from ..data.units import is_length, unit_symbol
from ..support.arrays import Floats, Ints
from ..support.errors import LandmarkError, rounded, warn
from ..transforms.maps.point_map import in_chunks
from .maps import Maps

EXTENTS = ("fixed", "all")
Resolution = str | float | Sequence[float]


class BoundGrid(NamedTuple):
    """The same pixels in the registration's world, and as their image, if at hand, places them."""

    in_world: Geometry
    own: Geometry | None
    in_file_numbers: bool = False  # the registration's world is a landmark file's

    @property
    def calibrated(self) -> Geometry:
        """The image's own grid if that has a physical size, and else the registration's."""
        if self.own and (is_length(self.own.unit) or self.in_file_numbers):
            return self.own
        return self.in_world


class Sides(NamedTuple):
    maps: Maps
    moving: BoundGrid
    fixed: BoundGrid


def output_grid(sides: Sides, extent: str, resolution: Resolution) -> BoundGrid:
    if extent not in EXTENTS:
        raise LandmarkError(f"extent must be 'fixed' or 'all', not {extent!r}.")
    grid = fixed = sides.fixed.in_world
    own = _fixed_calibration(sides)
    if extent == "all":
        grid = covering_grid(sides.maps, sides.moving.in_world, fixed)
    if not isinstance(resolution, str) or resolution not in ("fixed", "moving"):
        size = _checked_pixel_size(resolution, grid.ndim)
        grid = with_pixel_size(grid, size * fixed.spacing / own.spacing)
    elif resolution == "moving":
        grid = with_pixel_size(grid, _moving_pixel_size(sides, own))
    if own == fixed:
        return BoundGrid(grid, grid)
    if grid == fixed:
        return BoundGrid(grid, own)
    matrix = own.matrix @ np.linalg.solve(fixed.matrix, grid.matrix)
    return BoundGrid(grid, Geometry(grid.shape, affine=matrix, unit=own.unit))


def covering_grid(maps: Maps, moving: Geometry, fixed: Geometry) -> Geometry:
    """The fixed grid, shifted and resized by whole pixels to hold all of the warped image."""
    side = 65 if moving.ndim == 2 else 13
    step = np.maximum(np.subtract(moving.shape, 1), 1e-9) / (side - 1)
    points = pixel_centres(subgrid(moving, (side,) * moving.ndim, 0, step))
    landed = fixed.to_pixels(in_chunks(maps.to_fixed.evaluate, points))
    landed = landed[is_placed(landed)]
    if not len(landed):
        return fixed
    low, high = np.floor(landed.min(axis=0) + 1e-6), np.ceil(landed.max(axis=0) - 1e-6)
    return subgrid(fixed, (high - low + 1).astype(int).tolist(), low)


def _fixed_calibration(sides: Sides) -> Geometry:
    """Without the fixed image, a registration in pixels takes its lengths from the moving one."""
    maps, moving, fixed = sides
    in_pixels = not (is_length(moving.in_world.unit) or is_length(fixed.in_world.unit))
    own, zoom = moving.calibrated, _overall_zoom(maps)
    if fixed.own is not None or not in_pixels or not is_length(own.unit):
        return fixed.calibrated
    sizes = own.spacing / moving.in_world.spacing * fixed.in_world.spacing
    if not math.isclose(zoom, 1, rel_tol=1e-6):
        sizes *= zoom
        warn(
            "The fixed image's pixel size is not known, so it was estimated from the moving "
            f"one's, as {rounded(sizes[-1])} {unit_symbol(own.unit)}. Give the fixed image."
        )
    return Geometry(fixed.in_world.shape, scale=sizes, unit=own.unit)


def _moving_pixel_size(sides: Sides, own: Geometry) -> Floats:
    """Along the fixed grid's axes, in the registration's fixed unit."""
    moving, fixed = sides.moving, sides.fixed.in_world
    partners = _matching_axes(sides.maps, moving.in_world, fixed)
    if not (is_length(moving.calibrated.unit) and is_length(own.unit)):
        return moving.in_world.spacing[partners] / _overall_zoom(sides.maps)
    sizes = in_unit(moving.calibrated, own.unit).spacing[partners]
    return sizes * fixed.spacing / own.spacing


def _overall_zoom(maps: Maps) -> float:
    """How many moving units a fixed one spans."""
    pairs = maps.to_moving.pairs
    return float(abs(np.linalg.det(pairs.affine)) ** (1 / pairs.ndim)) or 1.0


def _matching_axes(maps: Maps, moving: Geometry, fixed: Geometry) -> Ints:
    """For each axis of the fixed grid, the axis of the moving one that lands along it."""
    from scipy.optimize import linear_sum_assignment  # slow to load

    landed = maps.to_moving.pairs.affine[:-1, :-1] @ fixed.matrix[:-1, :-1]
    directions = moving.matrix[:-1, :-1] / moving.spacing
    cosines = (landed / np.linalg.norm(landed, axis=0)).T @ directions
    return linear_sum_assignment(np.abs(cosines), maximize=True)[1]


def _checked_pixel_size(resolution: Resolution, ndim: int) -> Floats:
    try:
        size = np.broadcast_to(np.asarray(resolution, float), ndim)
    except (TypeError, ValueError):
        size = np.zeros(ndim)
    if not (np.isfinite(size) & (size > 0)).all():
        raise LandmarkError(
            f"resolution must be 'fixed', 'moving', or a pixel size above zero (one number or "
            f"{ndim}), not {resolution!r}."
        )
    return size
