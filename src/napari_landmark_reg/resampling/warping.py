"""Warp an image, at once or lazily."""

import math
import numbers
import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import psutil

from ..errors import LandmarkError
from ..geometry import Geometry, halving, resized
from ..progress import Progress, no_progress
from ..transforms.point_map import PointMap
from .lattice import Lattice
from .sources import is_lazy
from .warped_array import WarpedArray

DEFAULT_TOLERANCE = 0.05
INTERPOLATIONS = {"nearest": 0, "linear": 1, "cubic": 3}

_TILE = {2: 1024, 3: 128}
_SMALLEST_LEVEL = {2: 1024, 3: 256}


@dataclass(frozen=True)
class Sampling:
    """How pixels are looked up."""

    order: int = 1
    tolerance: float = DEFAULT_TOLERANCE
    fill: float = 0

    def __post_init__(self) -> None:
        if not isinstance(self.order, numbers.Integral) or self.order not in (0, 1, 3):
            raise LandmarkError(
                f"order must be 0 (nearest), 1 (linear) or 3 (cubic), not {self.order!r}."
            )
        if not isinstance(self.tolerance, numbers.Real) or not 0 <= self.tolerance < math.inf:
            raise LandmarkError(
                f"tolerance must be a number of pixels, 0 or more, not {self.tolerance!r}."
            )


def warped_view(
    image: Any,
    point_map: PointMap,
    moving: Geometry,
    fixed: Geometry,
    axes: Sequence[int],
    sampling: Sampling,
) -> WarpedArray:
    """The warped image, not yet computed. `point_map` takes fixed world points to moving ones."""
    lattice = Lattice(point_map, moving, fixed, float(sampling.tolerance))
    return WarpedArray(image, lattice, fixed, axes, int(sampling.order), sampling.fill)


def warp(
    image: Any,
    point_map: PointMap,
    moving: Geometry,
    fixed: Geometry,
    axes: Sequence[int],
    sampling: Sampling,
    progress: Progress = no_progress,
) -> Any:
    """An array for an array, a dask array for a lazy one, and a list of those for a pyramid."""
    if isinstance(image, list):
        return _warp_pyramid(image, point_map, moving, fixed, axes, sampling)
    view = warped_view(image, point_map, moving, fixed, axes, sampling)
    if is_lazy(image):
        return as_dask(view)
    needed, free = math.prod(view.shape) * view.dtype.itemsize, psutil.virtual_memory().available
    if needed > free:
        raise LandmarkError(
            f"The warped image would take {needed / 1e9:,.1f} GB and {free / 1e9:,.1f} GB of "
            "memory "
            "is free. Pass a dask or zarr array (dask.array.from_array(image)) to warp it lazily, "
            "tile by tile."
        )
    return view.compute(progress=progress)


def as_dask(view: WarpedArray) -> Any:
    """A dask array of tiles, each of which finds and reads its own part of the source.

    Working the parts out beforehand would mean evaluating the map over the whole image.
    """
    import dask.array

    tile = _TILE[len(view.spatial_axes)]
    chunks = [
        tile if axis in view.spatial_axes else size if size <= 4 else 1
        for axis, size in enumerate(view.shape)
    ]
    return dask.array.from_array(
        view,
        chunks=tuple(chunks),
        name=f"warp-{uuid.uuid4().hex}",
        fancy=False,
        meta=np.empty((0,) * view.ndim, view.dtype),
    )


def pyramid_grids(grid: Geometry, levels: int = 1) -> list[Geometry]:
    """A grid and its halvings: at least `levels`, and down to a size that a screen shows whole."""
    grids = [grid]
    while max(grids[-1].shape) > (1 if len(grids) < levels else _SMALLEST_LEVEL[grid.ndim]):
        last = grids[-1]
        grids.append(resized(grid, (-(-np.array(last.shape) // halving(last))).tolist()))
    return grids


def best_level(
    levels: Sequence[Any],
    point_map: PointMap,
    moving: Geometry,
    grid: Geometry,
    axes: Sequence[int],
) -> tuple[Any, Geometry]:
    """The coarsest level of a pyramid that still has the detail `grid` can show."""
    source = point_map.pairs.source
    jacobian = np.nanmedian(point_map.jacobian(source[:: len(source) // 50 + 1].copy()), axis=0)
    steps = np.linalg.inv(moving.matrix[:-1, :-1]) @ jacobian @ grid.matrix[:-1, :-1]
    footprint = np.maximum(1, np.linalg.norm(steps, axis=1))
    chosen = levels[0]
    for level in levels[1:]:
        if (
            np.divide(moving.shape, [level.shape[axis] for axis in axes]) <= 1.42 * footprint
        ).all():
            chosen = level
    return chosen, resized(moving, [chosen.shape[axis] for axis in axes])


def _warp_pyramid(
    levels: list[Any],
    point_map: PointMap,
    moving: Geometry,
    fixed: Geometry,
    axes: Sequence[int],
    sampling: Sampling,
) -> list[Any]:
    warped = []
    for grid in pyramid_grids(fixed, len(levels)):
        level, geometry = best_level(levels, point_map, moving, grid, axes)
        warped.append(as_dask(warped_view(level, point_map, geometry, grid, axes, sampling)))
    return warped
