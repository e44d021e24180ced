"""The error to expect of a map through found pairs, which differs from place to place."""

import numpy as np
from scipy.spatial import KDTree

from ..data.landmarks import Landmarks, firm_rows
from ..data.unmatched import Unmatched, united
from ..support.arrays import Floats, spread
from ..support.local_affine import local_affines

_NEIGHBOURS = 6  # enough to reach across a jump, where errors are large
_SPARSE_PAIRS = 40
# Outside a search mask, say, nothing shows a tear. So past about two gaps between pairs, the error
# is at least this share of the distance.
_REACH, _BEYOND_PAIRS = 5, 0.1
_BESIDE_A_CLICK = 0.25  # in an unmatched or disputed part, of the distance to a person's pair there


class FoundErrorModel:
    """That of the nearest pairs, and more with the distance from them and where nothing matched."""

    def __init__(self, table: Landmarks, errors: Floats) -> None:
        """`errors` has one value, or NaN, for each row."""
        rows = table.usable & ~table.rough & np.isfinite(errors)
        fixed, moving = table.fixed[rows], table.moving[rows]
        self._tree, self._errors = KDTree(fixed), errors[rows]
        self._growth = _growth_with_distance(fixed, moving)
        self._scale = spread(moving) / spread(fixed)
        self._reach = _REACH * spread(fixed) / len(fixed) ** (1 / fixed.shape[1])
        self._unmatched = united(table.unmatched, _disputed(table))
        clicks = table.fixed[firm_rows(table)]
        self._clicks = clicks[self._presumed(clicks) > 0]

    def at(self, points: Floats) -> Floats:
        distances, nearest = self._tree.query(points, k=_NEIGHBOURS)
        weights = 1 / (distances + 0.5 * distances[:, -1:]) ** 2
        local = np.sqrt(np.average(self._errors[nearest] ** 2, axis=1, weights=weights))
        presumed = self._presumed(points)
        if len(self._clicks):
            to_click = KDTree(self._clicks).query(points)[0]
            presumed = np.minimum(presumed, _BESIDE_A_CLICK * self._scale * to_click)
        beyond = _BEYOND_PAIRS * self._scale * np.maximum(distances[:, 0] - self._reach, 0)
        return np.max([np.hypot(local, self._growth * distances[:, 0]), beyond, presumed], axis=0)

    def best_next(self, candidates: Floats) -> Floats:
        """Where the error is highest; within an unmatched part, farthest from any pair."""
        return candidates[np.lexsort((self._tree.query(candidates)[0], self.at(candidates)))[-1]]

    def _presumed(self, points: Floats) -> Floats:
        return (
            np.zeros(len(points)) if self._unmatched is None else self._unmatched.error_at(points)
        )


def _disputed(table: Landmarks) -> Unmatched | None:
    """Where found pairs gave way, either side may be right: the error is how far they differ."""
    rows, own = table.overruled, firm_rows(table)
    if not rows.any() or not own.any():
        return None
    fixed, found = table.fixed[rows], table.found & table.complete
    said = local_affines(table.fixed[found], table.moving[found], table.fixed[own])[0]
    misses = np.linalg.norm(said - table.moving[own], axis=1)
    radii = KDTree(table.fixed[found]).query(fixed, k=[4])[0][:, 0]
    errors = misses[KDTree(table.fixed[own]).query(fixed)[1]]
    return Unmatched(table.moving[rows], fixed, radii, errors)


def _growth_with_distance(fixed: Floats, moving: Floats) -> float:
    """The error for each unit of distance from a pair, from how a few of them predict the rest."""
    few = KDTree(fixed, leafsize=1).indices[:: max(2, len(fixed) // _SPARSE_PAIRS)]
    predicted = local_affines(fixed[few], moving[few], fixed)[0]
    distances = KDTree(fixed[few]).query(fixed)[0]
    misses = np.linalg.norm(predicted - moving, axis=1)
    return float(np.median(misses[distances > 0] / distances[distances > 0]))
