"""The region that a map may bend in, as a smooth weight: 1 within it, and 0 far from it."""

from __future__ import annotations

import math
import numbers
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import ndimage

from ..support.arrays import Bools, Floats
from ..support.errors import LandmarkError, rounded
from .geometry import Geometry, apply_matrix, subgrid

FALLOFFS = ("cosine", "gaussian", "linear")
_CELLS = 12  # across the falloff
_MOST_CELLS = {2: 2048, 3: 256}  # along an axis


@dataclass(frozen=True, eq=False, kw_only=True)
class Mask(ABC):
    """It is defined in a space of its own, so that it can follow an image that is moved."""

    side: str = "fixed"
    to_world: Floats  # from that space to the side's
    outside: Floats | None = None  # the map beyond it, from that space; None for the linear fit

    @abstractmethod
    def own_weights(self, points: Floats) -> Floats:
        """At points of its own space."""

    @abstractmethod
    def bounds(self) -> tuple[Floats, float, float]:
        """In its own space: a ball that holds all weight, and a spacing that shows its shape."""

    def weights(self, world: Floats) -> Floats:
        return self.own_weights(apply_matrix(np.linalg.inv(self.to_world), world))

    def following(self, side: str, matrix: Floats) -> Self:
        """After one side's world has gone through a matrix."""
        if side == self.side:
            return replace(self, to_world=matrix @ self.to_world)
        return self if self.outside is None else replace(self, outside=matrix @ self.outside)

    def swapped(self) -> Self:
        return replace(self, side="moving" if self.side == "fixed" else "fixed")


@dataclass(frozen=True, eq=False, kw_only=True)
class BallMask(Mask):
    """BigWarp's: a ball round the origin, and a falloff of some `width` beyond its radius."""

    radius: float
    width: float
    falloff: str

    def __post_init__(self) -> None:
        if self.falloff not in FALLOFFS or not (
            0 <= self.radius < math.inf and 0 < self.width < math.inf
        ):
            raise LandmarkError("the mask's radius, width or falloff is not valid.")

    def own_weights(self, points: Floats) -> Floats:
        beyond = np.maximum(np.linalg.norm(points, axis=1) - self.radius, 0)
        if self.falloff == "gaussian":
            return np.exp(-0.5 * (beyond / self._sigma) ** 2)
        share = np.minimum(beyond / self.width, 1)
        return 1 - share if self.falloff == "linear" else 0.5 + 0.5 * np.cos(np.pi * share)

    def bounds(self) -> tuple[Floats, float, float]:
        reach = self.radius + (7 * self._sigma if self.falloff == "gaussian" else self.width)
        spacing = 0.0 if self.falloff == "linear" else self.width / 12  # that one has creases
        return np.zeros(len(self.to_world) - 1), reach, spacing

    @property
    def _sigma(self) -> float:
        return 0.40535876907923957 * self.width + 0.03706937  # BigWarp's match to the cosine


@dataclass(frozen=True, eq=False, kw_only=True)
class RegionMask(Mask):
    """Any region, as `cells` whose indices are its own space. A cubic B-spline smooths them."""

    cells: Bools
    cell_sizes: tuple[float, ...]  # as shares of the falloff

    @cached_property
    def _nodes(self) -> Floats:
        # The spline reaches two cells, so ones that far out make the weight exactly 1 within.
        core = ndimage.maximum_filter(self.cells, 5)
        share = np.minimum(ndimage.distance_transform_edt(~core, self.cell_sizes) / 0.6, 1)
        return 0.5 + 0.5 * np.cos(np.pi * share)

    def own_weights(self, points: Floats) -> Floats:
        return ndimage.map_coordinates(self._nodes, points.T, order=3, prefilter=False)

    def bounds(self) -> tuple[Floats, float, float]:
        centre = np.subtract(self.cells.shape, 1) / 2
        return centre, float(np.linalg.norm(centre)), 1.0


def region_mask(region: Any, grid: Geometry | None, falloff: float | None) -> RegionMask:
    """From an image that is not zero within the region, on a grid of the fixed world."""
    inside = np.asarray(region) != 0
    if grid is not None and inside.shape != grid.shape:
        raise LandmarkError(
            f"The mask has the shape {inside.shape}, and the fixed image {grid.shape}."
        )
    grid = grid or Geometry(inside.shape)
    if not inside.any():
        raise LandmarkError(
            "The mask is empty: it must be other than zero where the image may bend."
        )
    box = ndimage.find_objects(inside.view(np.uint8))[0]
    inside = inside[box]
    longest = float((grid.spacing * inside.shape).max())
    least = longest * _CELLS / _MOST_CELLS[grid.ndim]
    falloff = longest / 3 if falloff is None else falloff
    if not isinstance(falloff, numbers.Real) or not least <= falloff < math.inf:
        raise LandmarkError(
            f"mask_falloff must be a length from {rounded(least)} up, not {falloff!r}."
        )
    steps: list[Any] = []
    for axis, pixels in enumerate((falloff / _CELLS / grid.spacing).tolist()):
        if pixels >= 1:
            steps.append(math.floor(pixels))
            inside = np.logical_or.reduceat(inside, range(0, inside.shape[axis], steps[-1]), axis)
        else:
            steps.append(1 / math.ceil(1 / pixels))
            inside = inside.repeat(math.ceil(1 / pixels), axis)
    sizes = grid.spacing * steps / falloff
    margins = np.ceil(0.6 / sizes).astype(int) + 5
    start = np.array([part.start for part in box]) - 0.5 + (0.5 - margins) * steps
    cells = np.pad(inside, np.column_stack([margins, margins]))
    to_world = subgrid(grid, cells.shape, start, steps).matrix
    return RegionMask(to_world=to_world, cells=cells, cell_sizes=tuple(sizes.tolist()))


def longest_side(ndim: int) -> int:
    """The most cells along a region's side: whole pixels can double them, and there is a margin."""
    return 2 * _MOST_CELLS[ndim] + 64
