"""Settle the grids and axes of a warp or an export from a user's arguments."""

import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..data.geometry import Geometry, check_geometry, in_unit, pixel_centres, subgrid, unit_factor
from ..data.landmarks import is_placed
from ..formats.fields.itk import write_field
from ..formats.images.raster import Raster, Runner, axis_letters
from ..project import Project
from ..resampling.axes import as_image, spatial_axes
from ..resampling.sources import finest
from ..resampling.warping import Sampling, Warp
from ..support.atomic import PathLike
from ..support.errors import LandmarkError, warn
from ..support.parallel import map_threads
from ..support.progress import Progress, no_progress
from ..transforms.maps.point_map import in_chunks
from .maps import Maps

DIRECTIONS = ("fixed_to_moving", "moving_to_fixed")


def plan_warp(
    project: Project,
    maps: Maps,
    image: Any,
    sampling: Sampling,
    shape: Sequence[int] | None = None,
    channel_axes: int | Sequence[int] | None = None,
    moving: Geometry | None = None,
    fixed: Geometry | None = None,
) -> Warp:
    """A warp with both grids in the units of its map."""
    ndim, image = maps.pairs.ndim, as_image(image)
    full = finest(image).shape
    check_geometry(moving, ndim, "moving_geometry")
    check_geometry(fixed, ndim, "fixed_geometry")
    moving, fixed = moving or project.moving.geometry, fixed or project.fixed.geometry
    axes = spatial_axes(full, ndim, channel_axes, moving.shape if moving else None)
    own = tuple(full[axis] for axis in axes)
    if moving is not None and moving.shape != own:
        warn(
            f"The image has {own} pixels where the moving geometry has {moving.shape}. It was "
            "given the same pixel size and origin; pass moving_geometry if that is wrong."
        )
    if shape is not None and np.ndim(shape) == 1 and len(shape) > ndim:
        kept = axes if len(shape) == len(full) else spatial_axes(shape, ndim, None)
        shape = [shape[axis] for axis in kept]
    if shape is None and fixed is None:
        shape = own
    moving = _in_unit_of(as_grid(own, moving, ndim, "image"), project.moving.unit)
    fixed = _in_unit_of(as_grid(shape, fixed, ndim, "shape"), project.fixed.unit)
    return Warp(image, maps.to_moving, moving, fixed, axes, sampling)


def export_warp(
    warp: Warp,
    path: PathLike,
    letters: str | None = None,
    grid: Geometry | None = None,
    run: Runner = map_threads,
    progress: Progress = no_progress,
) -> None:
    """Stream the result to a file; `letters` and `grid` describe it better, if known."""
    from ..formats.images.registry import write_image  # tifffile and Pillow are slow to load

    view = warp.view()
    raster = Raster(view, letters or axis_letters(view.shape, warp.axes), grid or warp.fixed)
    write_image(path, raster, blend=warp.sampling.order > 0, run=run, progress=progress)


def export_field(
    project: Project,
    maps: Maps,
    path: PathLike,
    grid: Geometry | Sequence[int] | None,
    direction: str,
    step: int,
    progress: Progress,
) -> None:
    if direction not in DIRECTIONS:
        known = " or ".join(map(repr, DIRECTIONS))
        raise LandmarkError(f"direction must be {known}, not {direction!r}.")
    if not isinstance(step, numbers.Integral) or step < 1:
        raise LandmarkError(f"step must be a whole number from 1 up, not {step!r}.")
    if direction == "moving_to_fixed":
        project, maps = project.swapped(), maps.swapped()
    if isinstance(grid, Geometry):
        check_geometry(grid, maps.pairs.ndim, "grid")
    else:
        grid = as_grid(grid, project.fixed.geometry, maps.pairs.ndim, "grid")
    grid = _in_unit_of(grid, project.fixed.unit)
    grid = subgrid(grid, [-(-(size - 1) // step) + 1 for size in grid.shape], 0, step)
    factor = unit_factor(project.moving.unit, project.fixed.unit)
    write_field(path, maps.to_moving, grid, factor, progress)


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
    return Geometry(shape, affine=known.matrix, unit=known.unit) if known else plain


def _in_unit_of(geometry: Geometry, unit: str) -> Geometry:
    return geometry if unit_factor(geometry.unit, unit) == 1 else in_unit(geometry, unit)
