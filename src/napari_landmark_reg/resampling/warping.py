"""Warp an image, at once or lazily."""

import math
import numbers
import uuid
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ..data.geometry import Geometry, as_one_slice, halving, resized
from ..data.lazy_arrays import LazyArray, finest, is_lazy, require_memory
from ..support import engine
from ..support.arrays import Floats
from ..support.errors import LandmarkError
from ..support.progress import Progress, no_progress
from ..transforms.maps.point_map import PointMap
from ..transforms.maps.section_map import SliceMap
from .antialiasing import antialiased
from .lattice import Lattice
from .warped_array import WarpedArray

DEFAULT_TOLERANCE = 0.05
INTERPOLATIONS = {"nearest": 0, "linear": 1, "cubic": 3}

TILE = {2: 1024, 3: 128}
_SMALLEST_LEVEL = {2: 1024, 3: 256}


@dataclass(frozen=True)
class Sampling:
    """How pixels are looked up."""

    order: int = 1
    tolerance: float = DEFAULT_TOLERANCE
    fill: float = 0
    antialias: bool = False
    labels: bool = False  # never blend, whatever `order` says

    def __post_init__(self) -> None:
        if not isinstance(self.order, numbers.Integral) or self.order not in (0, 1, 3):
            raise LandmarkError(
                f"order must be 0 (nearest), 1 (linear) or 3 (cubic), not {self.order!r}."
            )
        if not isinstance(self.tolerance, numbers.Real) or not 0 <= self.tolerance < math.inf:
            raise LandmarkError(
                f"tolerance must be a number of pixels, 0 or more, not {self.tolerance!r}."
            )


@dataclass(frozen=True)
class Warp:
    """An image with its spatial `axes`, and a map from fixed to moving world points."""

    image: Any
    point_map: PointMap
    moving: Geometry
    fixed: Geometry
    axes: Sequence[int]
    sampling: Sampling
    level_grids: Sequence[Geometry] = ()  # in the finest level's pixels; by default edge to edge

    def view(self) -> WarpedArray:
        """The warped image, not yet computed; of a pyramid, from its finest level."""
        image, moving, sampling = finest(self.image), self.moving, self.sampling
        order = 0 if sampling.labels else int(sampling.order)
        if sampling.antialias and order > 0:
            image, moving = antialiased(image, moving, self.axes, self.footprint())
        lattice = Lattice(self.point_map, moving, self.fixed, float(sampling.tolerance))
        return WarpedArray(image, lattice, self.fixed, self.axes, order, sampling.fill)

    def lifted(self) -> Self:
        """A volume that is cut along a section gives a volume of one slice."""
        if self.moving.ndim == self.fixed.ndim:
            return self
        return replace(self, point_map=SliceMap(self.point_map), fixed=as_one_slice(self.fixed))

    def at_best_level(self) -> Self:
        """From the coarsest level that has every slice, and the detail the fixed grid can show."""
        if not isinstance(self.image, list):
            return self
        best, first = 0, self.image[0]
        footprint = self.footprint() if len(self.image) > 1 else 1
        riders = [axis for axis in range(len(first.shape)) if axis not in self.axes]
        for index, level in enumerate(self.image):
            is_whole = all(level.shape[axis] == first.shape[axis] for axis in riders)
            shrink = np.divide(self.moving.shape, self._spatial_shape(level))
            if is_whole and (shrink <= 1.42 * footprint).all():
                best = index
        moving = resized(self.moving, self._spatial_shape(self.image[best]))
        if self.level_grids:
            matrix = self.moving.matrix @ self.level_grids[best].matrix
            moving = Geometry(moving.shape, affine=matrix, unit=moving.unit)
        return replace(self, image=self.image[best], moving=moving)

    def run(self, progress: Progress = no_progress) -> Any:
        """An array for an array, a dask array for a lazy one, and a list of those for a pyramid."""
        if isinstance(self.image, list):
            grids = pyramid_grids(self.fixed, len(self.image))
            return [replace(self, fixed=grid).at_best_level()._lazily() for grid in grids]
        if is_lazy(self.image):
            return self._lazily()
        view = self.view()
        require_memory(
            view,
            "Pass a dask or zarr array (dask.array.from_array(image)) to warp it lazily, tile by "
            "tile.",
        )
        return view.compute(progress=progress)

    def _lazily(self) -> Any:
        with engine.without_waiting():  # a few tiles may be all that is ever asked for
            view = self.view()
        # A few channels share one task, and with it the evaluation of the map.
        chunks = [size if size <= 4 else 1 for size in view.shape]
        for axis in view.spatial_axes:
            chunks[axis] = TILE[_long_axes(self.fixed)]
        return as_dask(view, chunks)

    def _spatial_shape(self, level: Any) -> list[int]:
        return [level.shape[axis] for axis in self.axes]

    def footprint(self) -> Floats:
        """How many moving pixels a typical fixed one spans along each axis; at least 1."""
        jacobian = self.point_map.typical_jacobian(50)
        steps = np.linalg.inv(self.moving.matrix[:-1, :-1]) @ jacobian @ self.fixed.matrix[:-1, :-1]
        return np.fmax(1, np.linalg.norm(steps, axis=1))


def as_dask(view: LazyArray, chunks: Sequence[int]) -> Any:
    """A dask array of tiles, each of which finds and reads its own part of the source.

    Working the parts out beforehand would mean evaluating the map over the whole image.
    """
    import dask.array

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
    while max(grids[-1].shape) > (1 if len(grids) < levels else _SMALLEST_LEVEL[_long_axes(grid)]):
        last = grids[-1]
        grids.append(resized(grid, (-(-np.array(last.shape) // halving(last))).tolist()))
    return grids


def _long_axes(grid: Geometry) -> int:
    return 2 if 1 in grid.shape else grid.ndim
