"""The fitted map that users hold."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...data.landmarks import is_placed
from ...support.arrays import Floats
from ...support.errors import LandmarkError, counted, warn
from ..maps.point_map import PointMap, in_chunks
from .method import Method


class Transform:
    """A map from source to target points, made by `fit`.

    Points have their coordinates in the last axis, and may be one point or any array of them.
    """

    def __init__(self, point_map: PointMap, method: Method) -> None:
        self._map, self._method = point_map, method

    def __call__(self, points: ArrayLike) -> Floats:
        """Map source points to the target."""
        return map_points(self._map, points)

    def __repr__(self) -> str:
        return f"<Transform: {self.method} on {counted(len(self._map.pairs), 'pair')}>"

    @property
    def method(self) -> str:
        """The method's name; after ``"auto"``, the name of the one it picked."""
        return self._method.name

    @property
    def parameters(self) -> dict[str, Any]:
        """Every parameter in force, those derived from the landmarks included."""
        return self._method.parameters

    def inverse(self, points: ArrayLike) -> Floats:
        """Map target points back; NaN, and one warning, where no source point is found."""
        return map_points(self._map, points, backward=True)

    def jacobian(self, points: ArrayLike) -> Floats:
        """The derivatives ``[..., target axis, source axis]`` at source points."""
        return at_points(self._map.jacobian, points, self._map.pairs.ndim)


def map_points(point_map: PointMap, points: ArrayLike, *, backward: bool = False) -> Floats:
    """Map a user's points, with one warning for all that have no image."""
    function = point_map.invert if backward else point_map.evaluate
    carried = at_points(function, points, point_map.pairs.ndim)
    lost = np.count_nonzero(is_placed(np.asarray(points, float)) & ~is_placed(carried))
    if lost:
        warn(
            f"The inverse failed for {lost:,} of {counted(carried[..., 0].size, 'point')}, which "
            "are NaN: the map folds there or does not reach them. Try smoothing or fold_free=True."
        )
    return carried


def at_points(function: Callable[[Floats], Floats], points: ArrayLike, ndim: int) -> Floats:
    """Apply a function of ``(n, ndim)`` points to a user's array; NaN rows give NaN."""
    try:
        array = np.asarray(points, dtype=float)
    except (TypeError, ValueError) as error:
        raise LandmarkError("Points must be numbers, with equally many in each row.") from error
    if array.shape == (0,):
        array = array.reshape(0, ndim)
    if array.shape[-1:] != (ndim,):
        raise LandmarkError(
            f"Mixed dimensions: this map takes points with {ndim} coordinates, not an array of "
            f"shape {array.shape}."
        )
    flat = array.reshape(-1, ndim)
    placed = is_placed(flat)
    values = in_chunks(function, flat if placed.all() else np.where(placed[:, None], flat, 0.0))
    values[~placed] = np.nan
    return values.reshape(array.shape[:-1] + values.shape[1:])
