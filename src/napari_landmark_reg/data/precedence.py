"""Where a person's pairs contradict found ones, the found ones give way."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from ..support.arrays import Bools, Floats, spread
from ..support.local_affine import local_affines
from .pieces import Piece

FEWEST_FOUND = 12  # pairs; fewer make no map of their own that a click could contradict
_SAMPLED = 300  # found pairs, for the usual Jacobian
_ASKED = 4  # found pairs round a click; beside a tear, some are on its other side
_DOUBT = 3  # times a found pair's uncertainty
_GENTLE = 0.2  # a miss over the distance to the next pair: a bend this gentle needs no room
_ROOM = 2.5  # times a miss: over this distance, the map can follow it without folding
_MOST_ROOM = 0.7  # of the found pairs' spread
_RIGID = 0.06  # the share by which distances on one piece may differ between the images


@dataclass(frozen=True, eq=False)
class Dispute:
    """Found pairs and a person's own, each as fixed and moving points."""

    found_fixed: Floats
    found_moving: Floats
    uncertainty: Floats
    own_fixed: Floats
    own_moving: Floats
    is_unmatched: Bools  # which own pairs lie in a part that no found pair speaks for

    @cached_property
    def severity(self) -> Floats:
        """Each own pair's miss, over the most that would count as agreement."""
        distances, nearest = self._nearest
        gaps = self._tree.query(self.found_fixed[nearest[:, 0]], k=[3])[0][:, 0]
        gentle = _GENTLE * self._scale * np.maximum(distances[:, 0], 0.6 * gaps)
        doubt = _DOUBT * np.nan_to_num(self.uncertainty[nearest]).mean(axis=1)
        return np.asarray(np.linalg.norm(self._misses, axis=1) / np.maximum(gentle, doubt))

    @cached_property
    def backing(self) -> Bools:
        """Which own pairs contradict the found ones in the same way, as those on one piece do."""
        apart = cdist(self.own_fixed, self.own_fixed)
        disagrees, sizes = self.severity > 1, np.linalg.norm(self._misses, axis=1)
        is_near = np.outer(disagrees, disagrees) & (apart > 0) & (apart < 1.5 * self._spread)
        slid = is_near & (cdist(self._misses, self._misses) < 0.5 * np.maximum.outer(sizes, sizes))
        stretch = np.abs(cdist(self.own_moving, self.own_moving) - self._scale * apart)
        turned = is_near & (stretch < _RIGID * self._scale * apart)
        # Any two pairs can keep their distance by chance, but not three.
        return np.asarray(slid | (turned & (turned @ turned)))

    @cached_property
    def groups(self) -> list[Bools]:
        """Three or more own pairs each, which back each other. Two may be the same slip."""
        from scipy.sparse.csgraph import connected_components  # slow to load

        labels = connected_components(self.backing, directed=False)[1]
        return [labels == label for label in np.flatnonzero(np.bincount(labels) >= 3)]

    @cached_property
    def pieces(self) -> list[tuple[Bools, Piece]]:
        """Each with its own pairs. A piece of a section may lie anywhere in a volume."""
        if self.own_fixed.shape != self.own_moving.shape:
            return []
        pieces = [
            (rows, Piece(self.own_fixed[rows], self.own_moving[rows])) for rows in self.groups
        ]
        return [(rows, piece) for rows, piece in pieces if piece.is_spanned]

    def overruled(self) -> Bools:
        """The found pairs that lie near a pair, or on a piece, which contradicts them."""
        gives_way = np.zeros(len(self.found_fixed), bool)
        sizes = np.linalg.norm(self._misses, axis=1)
        rooms = _ROOM * sizes / self._scale
        for rows, piece in self.pieces:
            rooms[rows] = 0
            if not self.is_unmatched[rows].all():
                left = np.linalg.norm(piece.partners(self.found_fixed) - self.found_moving, axis=1)
                gives_way |= piece.contains(self.found_fixed) & (left > np.median(sizes[rows]) / 2)
        for row in np.flatnonzero((self.severity > 1) & ~self.is_unmatched):
            point, room = self.own_fixed[row], min(rooms[row], _MOST_ROOM * self._spread)
            room = max(room, 1.01 * self._nearest[0][row, 0])
            near = np.array(self._tree.query_ball_point(point, room), int)
            arms = (self.found_fixed[near] - point) @ self._jacobians[row, 0].T
            left = np.linalg.norm(self.own_moving[row] + arms - self.found_moving[near], axis=1)
            gives_way[near[left > sizes[row] / 2]] = True
        return gives_way

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.found_fixed)

    @cached_property
    def _spread(self) -> float:
        return spread(self.found_fixed) or 1.0

    @cached_property
    def _scale(self) -> float:
        return spread(self.found_moving) / self._spread or 1.0

    @cached_property
    def _nearest(self) -> tuple[Floats, np.ndarray]:
        return self._tree.query(self.own_fixed, k=_ASKED)  # type: ignore[no-any-return]

    @cached_property
    def _jacobians(self) -> Floats:
        """At each of the found pairs that are asked; the usual one where a jump spoils that."""
        nearest, fixed = self._nearest[1], self.found_fixed
        places = np.concatenate([fixed[nearest.ravel()], fixed[:: len(fixed) // _SAMPLED + 1]])
        jacobians = local_affines(fixed, self.found_moving, places)[1]
        usual = np.median(jacobians[nearest.size :], axis=0)
        asked = jacobians[: nearest.size].reshape(*nearest.shape, *usual.shape)
        asked[np.abs(asked - usual).max(axis=(2, 3)) > _GENTLE * self._scale] = usual
        return np.asarray(asked)

    @cached_property
    def _misses(self) -> Floats:
        """From where the most favourable of those pairs would put each own pair's partner."""
        nearest = self._nearest[1]
        arms = self.own_fixed[:, None] - self.found_fixed[nearest]
        predicted = self.found_moving[nearest] + np.einsum("nkij,nkj->nki", self._jacobians, arms)
        misses = self.own_moving[:, None] - predicted
        return np.asarray(misses[np.arange(len(misses)), np.linalg.norm(misses, axis=2).argmin(1)])
