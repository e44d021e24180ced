"""Settle what a warp or an export is to do, from a fit and a user's arguments."""

from __future__ import annotations

import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..data.geometry import Geometry, in_unit, subgrid, unit_factor
from ..formats.fields.itk import write_field
from ..formats.images.raster import Raster, Runner, axis_letters
from ..resampling.axes import as_image, spatial_axes
from ..resampling.sources import finest
from ..resampling.warping import Sampling, Warp
from ..support.atomic import PathLike
from ..support.errors import LandmarkError, warn
from ..support.parallel import map_threads
from ..support.progress import Progress, no_progress
from .maps import Fitted

DIRECTIONS = ("fixed_to_moving", "moving_to_fixed")


class WarpJob(Warp):
    """A warp by a fitted registration, with both grids in the units of its map."""

    @classmethod
    def of(
        cls,
        fitted: Fitted,
        image: Any,
        sampling: Sampling,
        shape: Sequence[int] | None = None,
        channel_axes: int | Sequence[int] | None = None,
        moving: Geometry | None = None,
        fixed: Geometry | None = None,
    ) -> WarpJob:
        recipe, ndim, image = fitted.recipe, fitted.pairs.ndim, as_image(image)
        full = finest(image).shape
        moving = _checked(moving or recipe.moving.geometry, ndim, "moving_geometry")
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
        moving, fixed = as_grid(own, moving, ndim, "image"), fixed or recipe.fixed.geometry
        fixed = as_grid(own if shape is None and fixed is None else shape, fixed, ndim, "shape")
        moving, fixed = (
            _in_unit_of(moving, recipe.moving.unit),
            _in_unit_of(fixed, recipe.fixed.unit),
        )
        return cls(image, fitted.to_moving, moving, fixed, axes, sampling)

    def export(
        self,
        path: PathLike,
        letters: str | None = None,
        grid: Geometry | None = None,
        run: Runner = map_threads,
        progress: Progress = no_progress,
    ) -> None:
        """Stream the result to a file; `letters` and `grid` describe it better, if known."""
        from ..formats.images.registry import write_image  # tifffile and Pillow are slow to load

        view = self.view()
        raster = Raster(view, letters or axis_letters(view.shape, self.axes), grid or self.fixed)
        write_image(path, raster, blend=self.sampling.order > 0, run=run, progress=progress)


def export_field(
    fitted: Fitted,
    path: PathLike,
    grid: Geometry | Sequence[int] | None,
    direction: str,
    step: int,
    progress: Progress,
) -> None:
    if direction not in DIRECTIONS:
        raise LandmarkError(
            f"direction must be {' or '.join(map(repr, DIRECTIONS))}, not {direction!r}."
        )
    if not isinstance(step, numbers.Integral) or step < 1:
        raise LandmarkError(f"step must be a whole number from 1 up, not {step!r}.")
    fitted = fitted if direction == DIRECTIONS[0] else fitted.swapped()
    recipe, ndim = fitted.recipe, fitted.pairs.ndim
    shape, known = (None, grid) if isinstance(grid, Geometry) else (grid, recipe.fixed.geometry)
    start = _in_unit_of(as_grid(shape, known, ndim, "grid"), recipe.fixed.unit)
    start = subgrid(start, [-(-(size - 1) // step) + 1 for size in start.shape], 0, step)
    write_field(
        path, fitted.to_moving, start, unit_factor(recipe.moving.unit, recipe.fixed.unit), progress
    )


def as_grid(
    shape: Sequence[int] | None, known: Geometry | None, ndim: int, argument: str
) -> Geometry:
    """A known geometry, with another shape if one is given; or plain pixels of that shape."""
    known = _checked(known, ndim, argument)
    if shape is None:
        if known is None:
            raise LandmarkError(f"The image's size is not known: give its shape as {argument}.")
        return known
    plain = Geometry(shape)
    _checked(plain, ndim, argument)
    return Geometry(shape, affine=known.matrix, unit=known.unit) if known else plain


def _checked(geometry: Geometry | None, ndim: int, argument: str) -> Geometry | None:
    if geometry is not None and not isinstance(geometry, Geometry):
        raise LandmarkError(f"A geometry must be a Geometry, not {type(geometry).__name__}.")
    if geometry is not None and geometry.ndim != ndim:
        raise LandmarkError(
            f"Mixed dimensions: the landmarks are {ndim}D and {argument} is {geometry.ndim}D."
        )
    return geometry


def _in_unit_of(geometry: Geometry, unit: str) -> Geometry:
    return geometry if unit_factor(geometry.unit, unit) == 1 else in_unit(geometry, unit)
