"""Step 3: choose the grid of a warp's result: its extent, pixel size and calibration."""

import math
from typing import NamedTuple

import numpy as np

from ...data.geometry import Geometry, in_unit, pixel_centres, subgrid, with_pixel_size
from ...data.landmarks import is_placed
from ...data.units import is_length, unit_symbol
from ...support.arrays import Floats, Ints, spread
from ...support.errors import LandmarkError, rounded, warn
from ...transforms.maps.point_map import in_chunks
from ..maps import TwoWayMap
from .arguments import Resolution
from .placement import PlacedImage


class OutputGrid(NamedTuple):
    """The two differ where the landmarks were clicked in pixels and the images are calibrated."""

    in_world: Geometry
    calibrated: Geometry


def output_grid(
    maps: TwoWayMap, moving: PlacedImage, fixed: PlacedImage, extent: str, resolution: Resolution
) -> OutputGrid:
    if extent not in ("fixed", "all"):
        raise LandmarkError(f"extent must be 'fixed' or 'all', not {extent!r}.")
    grid = fixed.in_world
    calibrated = _fixed_calibration(maps, moving, fixed)
    if extent == "all":
        grid = covering_grid(maps, moving.in_world, fixed.in_world)
    if not isinstance(resolution, str) or resolution not in ("fixed", "moving"):
        size = _checked_pixel_size(resolution, grid.ndim)
        grid = with_pixel_size(grid, size * fixed.in_world.spacing / calibrated.spacing)
    elif resolution == "moving":
        grid = with_pixel_size(grid, _moving_pixel_size(maps, moving, fixed.in_world, calibrated))
    if calibrated == fixed.in_world:
        return OutputGrid(grid, grid)
    if grid == fixed.in_world:
        return OutputGrid(grid, calibrated)
    matrix = calibrated.matrix @ np.linalg.solve(fixed.in_world.matrix, grid.matrix)
    return OutputGrid(grid, Geometry(grid.shape, affine=matrix, unit=calibrated.unit))


def covering_grid(maps: TwoWayMap, moving: Geometry, fixed: Geometry) -> Geometry:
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


def _fixed_calibration(maps: TwoWayMap, moving: PlacedImage, fixed: PlacedImage) -> Geometry:
    """Without the fixed image, a registration in pixels takes its lengths from the moving one."""
    in_pixels = not (is_length(moving.in_world.unit) or is_length(fixed.in_world.unit))
    unit = moving.calibrated.unit
    is_cut = moving.in_world.ndim > fixed.in_world.ndim
    if fixed.own is not None or not in_pixels or not is_length(unit) or is_cut:
        return fixed.calibrated
    sizes = moving.calibrated.spacing / moving.in_world.spacing * fixed.in_world.spacing
    zoom = _overall_zoom(maps)
    if not math.isclose(zoom, 1, rel_tol=1e-6):
        sizes *= zoom
        warn(
            "The fixed image's pixel size is not known, so it was estimated from the moving "
            f"one's, as {rounded(sizes[-1])} {unit_symbol(unit)}. Give the fixed image."
        )
    return Geometry(fixed.in_world.shape, scale=sizes, unit=unit)


def _moving_pixel_size(
    maps: TwoWayMap, moving: PlacedImage, fixed: Geometry, calibrated: Geometry
) -> Floats:
    """Along the fixed grid's axes, in the registration's fixed unit."""
    partners = _matching_axes(maps, moving.in_world, fixed)
    if not (is_length(moving.calibrated.unit) and is_length(calibrated.unit)):
        return moving.in_world.spacing[partners] / _overall_zoom(maps)
    sizes = in_unit(moving.calibrated, calibrated.unit).spacing[partners]
    return sizes * fixed.spacing / calibrated.spacing


def _overall_zoom(maps: TwoWayMap) -> float:
    """How many moving units a fixed one spans."""
    pairs = maps.to_moving.pairs
    if pairs.target.shape[1] != pairs.ndim:
        return spread(pairs.target) / pairs.scale
    return float(abs(np.linalg.det(pairs.affine)) ** (1 / pairs.ndim)) or 1.0


def _matching_axes(maps: TwoWayMap, moving: Geometry, fixed: Geometry) -> Ints:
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
