"""Recognise the points of an array that was changed behind our back."""

from collections import defaultdict, deque
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ...support.arrays import Floats, Ints


@dataclass(frozen=True)
class Match:
    previous: Ints  # for each new row the old row that it continues, or -1
    guessed: bool  # whether that rests on more than equal coordinates or a plain move


def match_rows(old: Floats, new: Floats) -> Match:
    """Equal rows are the same point, wherever they stand; rows changed in place have moved."""
    previous = np.full(len(new), -1)
    shared = min(len(old), len(new))
    in_place = np.flatnonzero((old[:shared] == new[:shared]).all(axis=1))
    previous[in_place] = in_place
    free: dict[tuple[float, ...], deque[int]] = defaultdict(deque)
    for row in np.setdiff1d(np.arange(len(old)), in_place).tolist():
        free[tuple(old[row].tolist())].append(row)
    for row in np.flatnonzero(previous < 0).tolist():
        if twins := free.get(tuple(new[row].tolist())):
            previous[row] = twins.popleft()
    gone, come = np.setdiff1d(np.arange(len(old)), previous), np.flatnonzero(previous < 0)
    if not len(gone) or not len(come):
        return Match(previous, False)
    nudged = _nudged(old, gone, new[come])
    if nudged is not None:
        previous[come] = nudged
        return Match(previous, not np.array_equal(nudged, come))
    if np.array_equal(gone, come):
        previous[come] = gone
        # One point may go anywhere, and several may go together; anything else is worth a word.
        return Match(
            previous,
            len(come) > 1 and not np.allclose(new[come] - old[gone], new[come[0]] - old[gone[0]]),
        )
    return Match(previous, True)


def _nudged(old: Floats, gone: Ints, come: Floats) -> Ints | None:
    """The old row beside each new one, if each has its own, even after a shift of them all."""
    if len(old) < 2 or not (np.isfinite(come).all() and np.isfinite(old).all()):
        return None
    gaps = KDTree(old).query(old[gone], k=2)[0][:, 1]
    shifts = [0.0]
    if len(gone) == len(come) > 1:
        shifts.insert(0, come.mean(axis=0) - old[gone].mean(axis=0))
    for shift in shifts:
        distances, nearest = KDTree(old[gone]).query(come - shift)
        if (distances < 0.3 * gaps[nearest]).all() and len(set(nearest.tolist())) == len(come):
            return gone[nearest]
    return None
