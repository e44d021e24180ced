"""The immutable tables of points: one set, or pairs."""

from __future__ import annotations

import copy
import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ..support.arrays import Bools, Floats, read_only, spread
from ..support.errors import LandmarkError, counted
from .conventions import Convention
from .geometry import Geometry, apply_matrix
from .precedence import FEWEST_FOUND, Dispute
from .unmatched import Unmatched

Reference = Geometry | Convention | None
Dims = tuple[int, int]  # of the moving side and of the fixed one
_ARRAYS = ("moving", "fixed", "active", "quasi", "predicted", "confidence", "uncertainty")
_COLUMNS = (*_ARRAYS, "rough")
_Table = TypeVar("_Table", "Landmarks", "PointSet")


@dataclass(frozen=True, eq=False, init=False)
class PointSet:
    """Named points of one image, in array order. A point that is not placed is a row of NaN."""

    points: Floats
    names: tuple[str, ...]
    # What a file said of the points. Internal, and no part of equality.
    convention: Convention | None = None
    active: Bools | None = None

    def __init__(self, points: ArrayLike, names: Sequence[str] | None = None) -> None:
        array = as_points(points, "The points")
        object.__setattr__(self, "points", array)
        object.__setattr__(self, "names", _as_names(names, len(array)))

    def __len__(self) -> int:
        return len(self.points)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, PointSet)
            and self.names == other.names
            and np.array_equal(self.points, other.points, equal_nan=True)
        )

    def __repr__(self) -> str:
        return f"<PointSet: {counted(len(self), 'point')} in {self.points.shape[1]}D>"


@dataclass(frozen=True, eq=False, init=False)
class Landmarks:
    """Pairs of matching points, each side in its own image's world coordinates.

    Parameters
    ----------
    moving, fixed
        ``(n, ndim)`` points in array order. A side that is not placed is a row of NaN. For a
        section in a volume, one side is 2D and the other 3D.
    names
        One name a pair; "1", "2", ... if left out.
    active
        Which pairs take part in a fit; if left out, all that have both sides.
    quasi
        Which pairs are quasi-landmarks: they hold the map in place, and are never scored.
    predicted
        Which pairs got a partner from the map itself. They are left out of every score.
    confidence, uncertainty
        For pairs that were found: from 0 to 1, and the error to expect in the moving unit. NaN for
        the others.

    Examples
    --------
    >>> Landmarks([[0, 0], [5, 5]], [[1, 1], [np.nan, np.nan]]).usable
    array([ True, False])
    """

    moving: Floats
    fixed: Floats
    names: tuple[str, ...]
    active: Bools
    quasi: Bools
    predicted: Bools
    confidence: Floats
    uncertainty: Floats
    # The rest is internal, and no part of equality.
    rough: Bools  # which pairs guided a search that then placed them better
    # What the moving and the fixed numbers are known to refer to.
    references: tuple[Reference, Reference] = (None, None)
    unmatched: Unmatched | None = None
    known_overruled: Bools | None = None  # as saved or last derived; an edit drops it

    def __init__(
        self,
        moving: ArrayLike,
        fixed: ArrayLike,
        names: Sequence[str] | None = None,
        active: ArrayLike | None = None,
        quasi: ArrayLike | None = None,
        *,
        predicted: ArrayLike | None = None,
        confidence: ArrayLike | None = None,
        uncertainty: ArrayLike | None = None,
    ) -> None:
        sides = as_paired_points(moving, fixed, ("moving", "fixed"))
        count = len(sides[0])
        object.__setattr__(self, "moving", sides[0])
        object.__setattr__(self, "fixed", sides[1])
        object.__setattr__(self, "names", _as_names(names, count))
        active = self.complete if active is None else active
        object.__setattr__(self, "active", _as_flags(active, count, "active"))
        for column, flags in (("quasi", quasi), ("predicted", predicted)):
            values = np.zeros(count, bool) if flags is None else flags
            object.__setattr__(self, column, _as_flags(values, count, column))
        object.__setattr__(self, "confidence", _as_measures(confidence, count, "confidence", 1))
        object.__setattr__(self, "uncertainty", _as_measures(uncertainty, count, "uncertainty"))
        object.__setattr__(self, "rough", read_only(np.zeros(count, bool)))

    def __len__(self) -> int:
        return len(self.moving)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Landmarks)
            and self.names == other.names
            and all(
                np.array_equal(getattr(self, column), getattr(other, column), equal_nan=True)
                for column in _ARRAYS
            )
        )

    def __repr__(self) -> str:
        pairs = counted(len(self), "pair")
        return f"<Landmarks: {pairs} in {dims_text(dims_of(self))}, {self.usable.sum()} used>"

    @property
    def ndim(self) -> int:
        """2 or 3. For a section in a volume it is 3."""
        return max(dims_of(self))

    @property
    def complete(self) -> Bools:
        """Which pairs have both sides placed."""
        return is_placed(self.moving) & is_placed(self.fixed)

    @property
    def usable(self) -> Bools:
        """Which pairs enter a fit: those that are complete and active, and not `overruled`."""
        return self.complete & self.active & ~self.overruled

    @property
    def overruled(self) -> Bools:
        """Which found pairs give way to a pair of yours that contradicts them.

        They count again as soon as that pair agrees, is unticked or is removed.
        """
        if self.known_overruled is None:
            flags, dispute = np.zeros(len(self), bool), dispute_in(self)
            if dispute is not None:
                flags[self.complete & self.active & self.found] = dispute.overruled()
            object.__setattr__(self, "known_overruled", read_only(flags))
        assert self.known_overruled is not None
        return self.known_overruled

    @property
    def found(self) -> Bools:
        """Which pairs were found from the images, and have not been moved since."""
        return np.isfinite(self.confidence)

    def with_pairs(self, moving: ArrayLike, fixed: ArrayLike) -> Landmarks:
        """These pairs and then further ones of your own. All that a search has marked is kept."""
        more, taken = Landmarks(moving, fixed), set(self.names)
        if dims_of(more) != dims_of(self):
            raise LandmarkError(
                f"Mixed dimensions: the pairs so far are {dims_text(dims_of(self))}."
            )
        numbers = (name for name in map(str, itertools.count(len(self) + 1)) if name not in taken)
        return joined(self, altered(more, names=tuple(itertools.islice(numbers, len(more)))))

    def swapped(self) -> Landmarks:
        """The same pairs with moving and fixed exchanged."""
        ratio = _size_ratio(self.fixed, self.moving, self.found)
        return altered(
            self,
            moving=self.fixed,
            fixed=self.moving,
            references=self.references[::-1],
            uncertainty=self.uncertainty * ratio,
            unmatched=self.unmatched and self.unmatched.swapped(1 / ratio),
            known_overruled=self.overruled,
        )


def dims_of(table: Landmarks) -> Dims:
    return table.moving.shape[1], table.fixed.shape[1]


def ndim_of(table: Landmarks, side: str) -> int:
    return int(getattr(table, side).shape[1])


def dims_text(dims: Dims) -> str:
    return f"{dims[0]}D" if dims[0] == dims[1] else f"{dims[0]}D and {dims[1]}D"


def section_side(table: Landmarks) -> str | None:
    """The 2D side of pairs between a section and a volume."""
    return {(2, 3): "moving", (3, 2): "fixed"}.get(dims_of(table))


def is_derived(table: Landmarks) -> Bools:
    """The pairs that nobody clicked: found ones, and pins."""
    return table.found | table.quasi


def firm_rows(table: Landmarks) -> Bools:
    """The pairs in use that a person placed, and that are not just rough."""
    is_own = ~(table.found | table.quasi | table.predicted | table.rough)
    return table.complete & table.active & is_own


def dispute_in(table: Landmarks) -> Dispute | None:
    """Between the found pairs that are ticked and the `firm_rows`, if there are both."""
    found = table.complete & table.active & table.found
    if found.sum() < FEWEST_FOUND or not (own := firm_rows(table)).any():
        return None
    start, end, uncertainty = table.fixed, table.moving, table.uncertainty
    if section_side(table) == "moving":  # only from the section do the pairs make a map
        start, end, uncertainty = end, start, uncertainty * _size_ratio(start, end, found)
    is_unmatched = np.zeros(own.sum(), bool)
    if table.unmatched is not None:
        is_unmatched = table.unmatched.error_at(table.fixed[own]) > 0
    return Dispute(start[found], end[found], uncertainty[found], start[own], end[own], is_unmatched)


def with_leading_rough(table: Landmarks) -> Landmarks:
    """For files without the mark, in which a person's pairs ahead of the found ones were rough."""
    is_ahead = np.arange(len(table)) < np.argmax(table.found) if len(table) else table.found
    return altered(table, rough=is_ahead & ~table.quasi)


def altered(table: _Table, **columns: Any) -> _Table:
    """A copy with other values in some fields. Arrays are copied, and must keep their length."""
    twin = copy.copy(table)
    if isinstance(table, Landmarks) and columns.keys() & {*_COLUMNS, "unmatched"}:
        columns = {"known_overruled": None} | columns
    for name, value in columns.items():
        is_array = isinstance(value, np.ndarray)
        object.__setattr__(twin, name, read_only(value.copy()) if is_array else value)
    return twin


def no_pairs(dims: int | Dims) -> Landmarks:
    """An empty table."""
    moving, fixed = np.broadcast_to(dims, 2)
    return Landmarks(np.empty((0, moving)), np.empty((0, fixed)))


def take(landmarks: Landmarks, rows: ArrayLike) -> Landmarks:
    """The pairs picked by row numbers or by a mask."""
    index = np.arange(len(landmarks))[np.asarray(rows) if np.size(rows) else slice(0)]
    columns = {name: getattr(landmarks, name)[index] for name in _COLUMNS}
    return altered(
        landmarks, names=tuple(map(landmarks.names.__getitem__, index.tolist())), **columns
    )


def carried(landmarks: Landmarks, side: str, matrix: Floats) -> Landmarks:
    """The same pairs, after the ``"moving"`` or the ``"fixed"`` world has gone through a matrix."""
    before, unmatched = getattr(landmarks, side), landmarks.unmatched
    points = as_points(apply_matrix(matrix, before), f"The {side} points")
    ratio = _size_ratio(points, before, landmarks.found)
    return altered(
        landmarks,
        uncertainty=landmarks.uncertainty * (ratio if side == "moving" else 1),
        unmatched=unmatched and unmatched.carried(side, matrix, ratio),
        known_overruled=landmarks.overruled,
        **{side: points},
    )


def joined(first: Landmarks, second: Landmarks) -> Landmarks:
    """The pairs of one table followed by those of another."""
    columns = {
        name: np.concatenate([getattr(first, name), getattr(second, name)]) for name in _COLUMNS
    }
    return altered(first, names=first.names + second.names, **columns)


def is_placed(points: Floats) -> Bools:
    """Which rows hold a real position."""
    # Column by column is several times faster than `all` along a short axis.
    return np.asarray(reduce(np.logical_and, np.moveaxis(np.isfinite(points), -1, 0), np.True_))


def as_points(points: ArrayLike, subject: str) -> Floats:
    """A read-only float64 ``(n, 2)`` or ``(n, 3)`` copy; `subject` opens the error message."""
    try:
        if np.iscomplexobj(points):
            raise TypeError
        array = np.array(points, dtype=float, order="C")
    except (TypeError, ValueError, OverflowError) as error:
        raise LandmarkError(
            f"{subject} must be rows of real numbers, each with the same number of coordinates."
        ) from error
    if array.ndim != 2 or array.shape[1] not in (2, 3):
        raise LandmarkError(
            f"{subject} must have shape (n, 2) or (n, 3), one row a point, not {array.shape}."
        )
    return read_only(array)


def as_paired_points(
    first: ArrayLike, second: ArrayLike, roles: tuple[str, str]
) -> tuple[Floats, Floats]:
    """Two point arrays that agree in count; `roles` names them in errors."""
    one = as_points(first, f"The {roles[0]} points")
    other = as_points(second, f"The {roles[1]} points")
    if len(one) != len(other):
        raise LandmarkError(
            f"Unequal counts: {counted(len(one), f'{roles[0]} point')} but "
            f"{counted(len(other), f'{roles[1]} point')}, so there is no partner from pair "
            f"{min(len(one), len(other)) + 1} on. Add the missing points or remove the rest."
        )
    return one, other


def _as_names(names: Sequence[str] | None, count: int) -> tuple[str, ...]:
    if names is None:
        return tuple(map(str, range(1, count + 1)))
    if len(names) != count:
        raise LandmarkError(f"There are {counted(len(names), 'name')} for {counted(count, 'row')}.")
    return tuple(map(str, names))


def _size_ratio(first: Floats, second: Floats, rows: Bools) -> float:
    """How much larger some rows' spread is in one array than in the other; 1 if that is open."""
    sizes = [spread(points[rows]) if rows.any() else 0 for points in (first, second)]
    return float(sizes[0] / sizes[1]) if min(sizes) > 0 else 1.0


def _as_measures(values: ArrayLike | None, count: int, column: str, most: float = np.inf) -> Floats:
    try:
        array = np.full(count, np.nan) if values is None else np.array(values, dtype=float)
    except (TypeError, ValueError, OverflowError):
        array = np.empty(())
    if array.shape != (count,) or ((array < 0) | (array > most)).any():
        raise LandmarkError(
            f"{column} needs NaN or a number from 0 to {most:g} for each of "
            f"{counted(count, 'pair')}."
        )
    return read_only(array)


def _as_flags(flags: ArrayLike, count: int, column: str) -> Bools:
    array = np.array(flags, dtype=bool)
    if array.shape != (count,):
        raise LandmarkError(
            f"{column} needs one true or false for each of {counted(count, 'pair')}."
        )
    return read_only(array)
