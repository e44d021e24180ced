"""The pairs and settings being edited, with undo. Plain Python, so it can be scripted."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from psygnal import Signal

from ...data.landmarks import (
    Dims,
    Landmarks,
    altered,
    carried,
    is_derived,
    is_placed,
    joined,
    ndim_of,
    no_pairs,
    take,
)
from ...data.masks import Mask
from ...project import SIDES, Project, other_side
from ...support.arrays import Floats, Ints
from ...support.errors import LandmarkError
from ...transforms.base.method import Method
from ...transforms.thin_plate import ThinPlate

_UNDO_STEPS = 500


@dataclass(frozen=True, eq=False)
class State:
    """One snapshot. Each pair has an id that stays with it through every edit."""

    table: Landmarks
    ids: Ints  # rising
    method: Method
    fit_from: str = "fixed"
    chosen: Method | None = None  # as a loaded file resolved the method; any edit drops it
    mask: Mask | None = None

    def holds_same(self, other: "State | Project") -> bool:
        """Whether both have the same pairs and settings."""
        table = other.table if isinstance(other, State) else other.landmarks
        settings = ("method", "fit_from", "mask")
        is_alike = all(getattr(self, name) == getattr(other, name) for name in settings)
        return is_alike and self.table == table

    def fits_alike(self, other: "State") -> bool:
        """Whether the two differ at most in half-placed pairs."""
        if self.chosen != other.chosen or self.table.unmatched != other.table.unmatched:
            return False
        own, theirs = (
            replace(each, table=take(each.table, each.table.complete)) for each in (self, other)
        )
        is_same = np.array_equal(self.ids[self.table.complete], other.ids[other.table.complete])
        return is_same and own.holds_same(theirs)

    def rows(self, pairs: ArrayLike) -> Ints:
        wanted = np.atleast_1d(np.asarray(pairs, int))
        if not np.isin(wanted, self.ids).all():
            raise LandmarkError(
                f"There is no pair with the id {np.setdiff1d(wanted, self.ids)[0]}."
            )
        return np.searchsorted(self.ids, wanted)


class Editor:
    """Pairs are named by id, and positions are world coordinates.

    Examples
    --------
    >>> editor = Editor()
    >>> editor.add("moving", [[5, 5]]), editor.next_click()
    ([1], ('fixed', 1))
    """

    changed = Signal()
    loading = Signal()  # all pairs are about to be replaced
    selection_changed = Signal()

    def __init__(self, ndim: int = 2) -> None:
        self.state = State(no_pairs(ndim), np.empty(0, int), ThinPlate())
        self.selection: tuple[int, ...] = ()
        self._past: list[State] = []
        self._future: list[State] = []
        self._in_step = self._step_recorded = False
        self._focus: int | None = None  # the half-placed pair that the user has turned to
        self._next_click: tuple[State, int | None, tuple[str, int | None]]
        self._next_click = self.state, None, ("moving", None)

    @property
    def table(self) -> Landmarks:
        return self.state.table

    @property
    def can_undo(self) -> bool:
        return bool(self._past)

    @property
    def can_redo(self) -> bool:
        return bool(self._future)

    @property
    def in_step(self) -> bool:
        """Whether a drag is under way. Slow listeners wait for the `changed` that ends it."""
        return self._in_step

    def next_click(self) -> tuple[str, int | None]:
        """The side to click next, and the pair that is waiting for it, if any."""
        if self._next_click[:2] != (self.state, self._focus):  # every repaint asks for it
            waiting = [(pair, side) for side in SIDES for pair in self._waiting(side)[:1]]
            waiting.sort(key=lambda entry: (entry[0] != self._focus, entry[0]))
            pair, side = waiting[0] if waiting else (None, "moving")
            self._next_click = self.state, self._focus, (side, pair)
        return self._next_click[2]

    def next_name(self) -> str:
        return str(self._next_number(self.state))

    def add(self, side: str, points: ArrayLike) -> list[int]:
        """New points complete the pairs that wait for this side, in order, and then start pairs."""
        return self.edit_side(side, new=points)

    def add_predicted(self, side: str, point: ArrayLike) -> None:
        """Complete a pair with the map's own answer. It is not scored until it is moved."""
        self.edit_side(side, new=point, predicted=True)

    def move(self, side: str, pair: int, point: ArrayLike) -> None:
        self.edit_side(side, [pair], point)

    def edit_side(
        self,
        side: str,
        pairs: ArrayLike = (),
        positions: ArrayLike = np.nan,
        new: ArrayLike = (),
        *,
        predicted: bool = False,
    ) -> list[int]:
        """Set the positions of `pairs`, NaN to unplace, then `add` the `new` points; one edit.

        A pair that is left with neither side goes altogether, and so does a found one.
        """
        state, table = self.state, self.table
        points, rows = getattr(table, side).copy(), state.rows(pairs)
        points[rows] = positions
        partnered = is_placed(getattr(table, other_side(side))) & ~table.found
        lost = rows[~is_placed(points[rows])]
        if len(lost):
            self._focus = int(state.ids[lost[0]])
        fresh = np.asarray(new, float).reshape(-1, points.shape[1])
        filled = state.rows(self._waiting(side, points)[: len(fresh)])
        points[filled] = fresh[: len(filled)]
        active = table.active | (is_placed(points) & ~is_placed(getattr(table, side)))
        unscored = table.predicted.copy()
        unscored[rows], unscored[filled] = False, predicted
        measures = {name: getattr(table, name).copy() for name in ("confidence", "uncertainty")}
        for values in measures.values():  # a found pair that is moved becomes the user's
            values[rows] = np.nan
        rough = table.rough & ~np.isin(np.arange(len(table)), rows)
        marks = {"active": active, "predicted": unscored, "rough": rough, **measures}
        table = altered(table, **marks, **{side: points})
        keep = np.ones(len(table), bool)
        keep[np.setdiff1d(lost, filled)] = partnered[np.setdiff1d(lost, filled)]
        rest = fresh[len(filled) :]
        first = self._next_number(state)
        started = first + np.arange(len(rest))
        other = other_side(side)
        halves = {side: rest, other: np.full((len(rest), ndim_of(table, other)), np.nan)}
        names, active = started.astype(str).tolist(), np.ones(len(rest), bool)
        table = joined(
            take(table, keep), Landmarks(halves["moving"], halves["fixed"], names, active)
        )
        self._commit(table=table, ids=np.concatenate([state.ids[keep], started]))
        return [*state.ids[filled].tolist(), *started.tolist()]

    def delete(self, pairs: Sequence[int]) -> None:
        keep = ~np.isin(self.state.ids, pairs)
        self._commit(table=take(self.table, keep), ids=self.state.ids[keep])

    def set_active(self, pairs: Sequence[int], active: bool) -> None:
        table, flags = self.table, self.table.active.copy()
        flags[self.state.rows(pairs)] = active
        self._commit(table=altered(table, active=flags))

    def rename(self, pair: int, name: str) -> None:
        table, names = self.table, list(self.table.names)
        names[self.state.rows(pair)[0]] = name
        self._commit(table=altered(table, names=tuple(map(str, names))))

    def set_method(self, method: Method, fit_from: str | None = None) -> None:
        self._commit(method=method, fit_from=fit_from or self.state.fit_from)

    def set_mask(self, mask: Mask | None) -> None:
        self._commit(mask=mask)

    def set_pins(self, pins: Landmarks) -> None:
        """Replace the quasi-landmarks."""
        real = ~self.table.quasi
        ids = self._next_id(self.state) + np.arange(len(pins))
        self._commit(
            table=joined(take(self.table, real), pins),
            ids=np.concatenate([self.state.ids[real], ids]),
        )

    def set_found(self, table: Landmarks, replaced: Sequence[int], method: Method) -> None:
        """`table` has the pairs that stay, and then new ones. One undo takes all of it back."""
        kept = self.state.ids[~np.isin(self.state.ids, replaced)]
        new = self._next_id(self.state) + np.arange(len(table) - len(kept))
        self._commit(table=table, ids=np.concatenate([kept, new]), method=method)

    def load(
        self,
        table: Landmarks,
        method: Method | None = None,
        fit_from: str | None = None,
        chosen: Method | None = None,
        mask: Mask | None = None,
    ) -> None:
        """Replace all pairs; this too can be undone."""
        self.loading.emit()
        self._focus = None
        self._commit(
            table=table,
            ids=np.arange(1, len(table) + 1),
            method=method or self.state.method,
            fit_from=fit_from or self.state.fit_from,
            chosen=chosen,
            mask=mask,
        )

    def forget_history(self) -> None:
        self._past, self._future, self._step_recorded = [], [], False

    def reset(self, dims: int | Dims) -> None:
        """No pairs and no history, for other images."""
        self.forget_history()
        method = self.state.method
        if isinstance(method.parameters.get("smoothing"), tuple):  # it belongs to the old pairs
            method = type(method)()
        self._become(State(no_pairs(dims), np.empty(0, int), method, self.state.fit_from))

    def swap_sides(self) -> None:
        """Exchange moving and fixed, in the history too, since the images change places."""
        self._rewrite(
            lambda state: replace(
                state, table=state.table.swapped(), mask=state.mask and state.mask.swapped()
            )
        )

    def carry_side(
        self, side: str, matrix: Floats, *, placed: bool = True, derived: bool = True
    ) -> None:
        """Follow a layer that was rescaled or moved, in the history too.

        The points that a person `placed` may lie on another layer than what is `derived`.
        """

        def following(state: State) -> State:
            if ndim_of(state.table, side) != len(matrix) - 1:
                return state
            moved = carried(state.table, side, matrix)
            follows = np.where(is_derived(state.table), derived, placed)[:, None]
            points = np.where(follows, getattr(moved, side), getattr(state.table, side))
            if not derived:
                return replace(state, table=altered(state.table, **{side: points}))
            table = moved if placed else altered(moved, **{side: points})
            return replace(
                state, table=table, mask=state.mask and state.mask.following(side, matrix)
            )

        self._rewrite(following)

    def select(self, pairs: Sequence[int], *, focus: bool = True) -> None:
        """With `focus`, a half-placed pair selected alone is the one the next click completes."""
        selection = tuple(np.intersect1d(self.state.ids, pairs).astype(int).tolist())
        if focus and len(selection) == 1:
            self._focus = selection[0]
        if selection != self.selection:
            self.selection = selection
            self.selection_changed.emit()

    def begin_step(self) -> None:
        """Make all edits until `end_step`, such as those of one drag, a single step to undo."""
        self._in_step, self._step_recorded = True, False

    def end_step(self) -> None:
        was_edited, self._in_step, self._step_recorded = self._step_recorded, False, False
        if was_edited:
            self.changed.emit()

    @contextmanager
    def one_step(self) -> Iterator[None]:
        self.begin_step()
        try:
            yield
        finally:
            self.end_step()

    def undo(self) -> None:
        self._travel(self._past, self._future)

    def redo(self) -> None:
        self._travel(self._future, self._past)

    def _waiting(self, side: str, points: Floats | None = None) -> list[int]:
        """The pairs that lack only this side. Inactive ones wait only when turned to."""
        table, ids = self.table, self.state.ids
        lacking = ~is_placed(getattr(table, side) if points is None else points)
        lacking &= is_placed(getattr(table, other_side(side))) & (
            table.active | (ids == self._focus)
        )
        return sorted(ids[lacking].tolist(), key=lambda pair: pair != self._focus)

    @staticmethod
    def _next_id(state: State) -> int:
        return int(state.ids.max(initial=0)) + 1

    def _next_number(self, state: State) -> int:
        """An id that is free as a name too."""
        return max(self._next_id(state), _highest_number(state.table.names) + 1)

    def _commit(self, **changes: object) -> None:
        before = self.state
        after = replace(before, **{"chosen": None, **changes})  # type: ignore[arg-type]
        is_same = np.array_equal(after.ids, before.ids) and after.holds_same(before)
        if is_same and after.chosen in (None, before.chosen):
            return
        if not self._step_recorded:
            self._past = [*self._past[1 - _UNDO_STEPS :], before]
        self._step_recorded, self._future = self._in_step, []
        self._become(after)

    def _travel(self, source: list[State], destination: list[State]) -> None:
        if source:
            self._in_step, self._step_recorded, self._focus = False, False, None
            destination.append(self.state)
            self._become(source.pop())

    def _rewrite(self, change: Callable[[State], State]) -> None:
        def changed(state: State) -> State:
            return replace(change(state), chosen=None)

        self._past, self._future = list(map(changed, self._past)), list(map(changed, self._future))
        self._become(changed(self.state))

    def _become(self, state: State) -> None:
        self.state = state
        if self._focus is not None and (
            self._focus not in state.ids or state.table.complete[state.rows(self._focus)[0]]
        ):
            self._focus = None
        self.selection = tuple(np.intersect1d(state.ids, self.selection).astype(int).tolist())
        self.changed.emit()


@lru_cache(maxsize=1)
def _highest_number(names: tuple[str, ...]) -> int:
    numbers = [name for name in filter(str.isdecimal, names) if len(name) < 10]
    return max(map(int, numbers), default=0)
