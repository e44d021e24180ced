"""Pairs that have been checked and are ready to fit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from ...data.geometry import homogeneous
from ...data.landmarks import as_paired_points, is_placed
from ...support.arrays import Bools, Floats, Ints, spread
from ...support.errors import LandmarkError, listing

_SAME_POINT = 1e-10  # of the landmarks' extent
_FLAT = 1e-6  # thickness over length; above float32 rounding, which files often carry
_LARGEST_COORDINATE = 1e100  # squares must not overflow


@dataclass(frozen=True, eq=False)
class Pairs:
    """Distinct, finite source and target points.

    `rows` gives each pair's position in the table it came from. `names` covers that whole table,
    and `roles` names the two sides; both serve messages.
    """

    source: Floats
    target: Floats
    rows: Ints
    quasi: Bools
    names: Sequence[object]
    roles: tuple[str, str]
    table_confidence: Floats | None = None  # like `names`, for the whole table
    table_rough: Bools | None = None

    def __len__(self) -> int:
        return len(self.source)

    @property
    def ndim(self) -> int:
        return self.source.shape[1]

    @property
    def confidence(self) -> Floats:
        """NaN for a pair that was not found from the images."""
        known = self.table_confidence
        return np.full(len(self), np.nan) if known is None else known[self.rows]

    @property
    def rough(self) -> Bools:
        """Which pairs only guided a search."""
        known = self.table_rough
        return np.zeros(len(self), bool) if known is None else known[self.rows]

    @property
    def trust(self) -> Floats:
        """What a pair's smoothing is divided by: its confidence, or 1 if it has none."""
        return np.maximum(np.nan_to_num(self.confidence, nan=1), 0.01)

    @cached_property
    def tree(self) -> KDTree:
        return KDTree(self.source)

    @cached_property
    def separation(self) -> Floats:
        """Each source point's distance to its nearest neighbour; infinite if it has none."""
        return self.tree.query(self.source, k=[2])[0][:, 0]

    @cached_property
    def centre(self) -> Floats:
        return self.source.mean(axis=0)

    @cached_property
    def scale(self) -> float:
        """The length that fits are normalised by."""
        return spread(self.source) or float(np.linalg.norm(self.target - self.source)) or 1.0

    @cached_property
    def normalised(self) -> Floats:
        return (self.source - self.centre) / self.scale

    @cached_property
    def affine(self) -> Floats:
        """The least-squares affine matrix, or a shift where the points do not settle one."""
        middle = self.target.mean(axis=0)
        linear = np.eye(self.ndim)
        if len(middle) < self.ndim:  # from a volume, straight onto a section's plane
            linear = np.linalg.pinv(np.linalg.lstsq(self.target - middle, self.source)[0].T)
        elif span(self.source) == self.ndim:
            linear = np.linalg.lstsq(self.normalised, self.target - middle, rcond=None)[0].T
            linear /= self.scale
        return homogeneous(linear, middle - linear @ self.centre)

    def subset(self, index: Ints | Bools) -> Pairs:
        return replace(
            self,
            source=self.source[index],
            target=self.target[index],
            rows=self.rows[index],
            quasi=self.quasi[index],
        )

    def without(self, index: int) -> Pairs:
        return self.subset(np.arange(len(self)) != index)

    def named(self, index: ArrayLike) -> str:
        """Give "pair 3" or "pairs 3 and 7"."""
        names = [self.names[row] for row in np.atleast_1d(self.rows[np.asarray(index)])]
        return f"{'pair' if len(names) == 1 else 'pairs'} {listing(names)}"


def checked_pairs(
    source: ArrayLike,
    target: ArrayLike,
    *,
    roles: tuple[str, str] = ("source", "target"),
    names: Sequence[str] | None = None,
    used: Bools | None = None,
    quasi: Bools | None = None,
) -> Pairs:
    """Validate the `used` rows of a table, and merge pairs that are repeated exactly."""
    first, second = as_paired_points(source, target, roles)
    count = len(first)
    quasi = np.zeros(count, bool) if quasi is None else quasi
    pairs = Pairs(first, second, np.arange(count), quasi, names or range(1, count + 1), roles)
    if used is not None:
        pairs = pairs.subset(used)
    both = np.hstack([pairs.source, pairs.target])
    broken = ~is_placed(both) | (np.abs(both) > _LARGEST_COORDINATE).any(axis=1)
    if broken.any():
        raise LandmarkError(
            f"A coordinate is NaN or infinite in {pairs.named(broken)}. "
            "Place both points of each pair, or remove it."
        )
    if len(pairs) > 1:
        pairs = pairs.subset(np.sort(np.unique(both, axis=0, return_index=True)[1]))
        pairs = _with_single_partners(pairs)
    return pairs


def require_span(pairs: Pairs, needed: int, method: str) -> None:
    """Refuse points that lie on a line or in a plane when the method needs more."""
    for role, points in zip(pairs.roles, (pairs.source, pairs.target), strict=True):
        found = span(points)
        if found < needed:
            shape, place = ("collinear", "line") if found < 2 else ("coplanar", "plane")
            raise LandmarkError(
                f"The {role} points of {pairs.named(np.arange(len(pairs)))} are {shape}, so "
                f"{method} is not determined. Add a pair away from their {place}."
            )


def is_mirrored(pairs: Pairs) -> bool:
    """Whether the best affine map turns the image over."""
    return span(pairs.target) == pairs.ndim and bool(np.linalg.det(pairs.affine) < 0)


def span(points: Floats) -> int:
    """The dimension of the space that points fill: 1 on a line, 2 in a plane."""
    lengths = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
    return int((lengths > _FLAT * lengths[0]).sum())


def _with_single_partners(pairs: Pairs) -> Pairs:
    """Merge pairs that differ by rounding alone, and refuse a point that has two partners."""
    sides = (pairs.source, pairs.target)
    limits = [_SAME_POINT * spread(side) for side in sides]
    keep = np.ones(len(pairs), bool)
    for this, other in ((0, 1), (1, 0)):
        # The bound is exclusive, and is compared as a square.
        bound = limits[this] + 1e-150
        nearest = KDTree(sides[this]).query(sides[this], k=2, distance_upper_bound=bound)[1]
        shared = nearest[nearest[:, 1] < len(pairs)]
        apart = np.linalg.norm(np.diff(sides[other][shared], axis=1)[:, 0], axis=1) > limits[other]
        if apart.any():
            raise LandmarkError(
                f"One {pairs.roles[this]} point has two partners, in "
                f"{pairs.named(np.unique(shared[apart]))}. Move or remove one of them."
            )
        keep[shared.max(axis=1)] = False
    return pairs.subset(keep)
