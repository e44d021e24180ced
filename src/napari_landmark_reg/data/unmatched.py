"""The parts of a specimen for which no pairs could be found."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from ..support.arrays import Bools, Floats
from .geometry import apply_matrix

_FIELDS = ("moving", "fixed", "radius", "error")


@dataclass(frozen=True, eq=False)
class Unmatched:
    """Balls that cover those parts, each centred on a point of the fixed world.

    `moving` is where the map of the surroundings takes each centre. `radius` is a length in the
    fixed world, and `error`, the error to presume there, one in the moving world.
    """

    moving: Floats
    fixed: Floats
    radius: Floats
    error: Floats

    def __len__(self) -> int:
        return len(self.fixed)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Unmatched) and all(
            np.array_equal(getattr(self, name), getattr(other, name)) for name in _FIELDS
        )

    def error_at(self, points: Floats) -> Floats:
        """0 outside the parts."""
        distances, nearest = KDTree(self.fixed).query(points)
        return np.where(distances <= self.radius[nearest], self.error[nearest], 0.0)

    def take(self, rows: Bools) -> Unmatched | None:
        return Unmatched(*(getattr(self, name)[rows] for name in _FIELDS)) if rows.any() else None

    def swapped(self, scale: float) -> Unmatched:
        """`scale` is a length in the moving world over the same in the fixed one."""
        return Unmatched(self.fixed, self.moving, self.radius * scale, self.error / scale)

    def carried(self, side: str, matrix: Floats, scale: float) -> Unmatched:
        """After one side's world has gone through a matrix, which enlarges it by `scale`."""
        points = apply_matrix(matrix, getattr(self, side))
        if side == "fixed":
            return replace(self, fixed=points, radius=self.radius * scale)
        return replace(self, moving=points, error=self.error * scale)


def united(first: Unmatched | None, second: Unmatched | None) -> Unmatched | None:
    if first is None or second is None:
        return first or second
    parts = ([getattr(first, name), getattr(second, name)] for name in _FIELDS)
    return Unmatched(*map(np.concatenate, parts))
