"""Bend all sections at once, so that linked points meet and no section moves far.

Chained splines would hand each section's own distortion on to all later ones. Here every section
gets an affine part and some Gaussian bumps on top of a rigid placement, and one least-squares
problem settles them all. Its matrix is banded, so the time goes by the number of sections.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solveh_banded

from ..data.geometry import apply_matrix
from ..support.arrays import Floats
from ..support.progress import Progress
from .links import Link

_BUMPS = 8  # along each side of a section's tissue
_WIDTH = 1.0  # of a bump, in steps from one to the next
# The hold weighs a section's mean squared movement against one link's mean squared miss. It is the
# ratio of their variances, within these limits: what changes over many more sections than
# 1 / sqrt(hold) counts as the specimen's own shape. On EM and MR, twice or half does as well.
_HOLDS = (0.02, 0.25)
_SEEN = 0.5  # of a link's own variance is left as its miss; the fit follows the rest
_STIFFNESS = 0.025  # of the hold, for the size of each bump
_FIXED = 1e8  # the same for a reference
_CLICK = 10  # found pairs that a person's pair counts for
_OUTLYING = 2.5  # times the median miss: where a pair's weight is halved
_PASSES = 4
_TERMS = _BUMPS**2 + 3


@dataclass(frozen=True, eq=False)
class Bend:
    """From one section's world to the common frame. `low` and `high` bound its linked points."""

    rigid: Floats
    low: Floats
    high: Floats
    weights: Floats

    def __call__(self, points: Floats) -> Floats:
        return apply_matrix(self.rigid, points) + self.terms(points) @ self.weights

    def terms(self, points: Floats) -> Floats:
        unit = (points - self.low) / (self.high - self.low)
        steps = unit[..., None] * (_BUMPS - 1) - np.arange(_BUMPS)
        down, across = np.moveaxis(np.exp(-0.5 * np.square(steps / _WIDTH)), 1, 0)
        bumps = (down[:, :, None] * across[:, None, :]).reshape(len(points), -1)
        return np.column_stack([bumps, unit - 0.5, np.ones(len(points))])


def fit_jointly(
    rigid: Mapping[int, Floats], links: Sequence[Link], reference: int | None, progress: Progress
) -> dict[int, Bend]:
    """`links` are among the sections that `rigid` places. A `reference` does not bend."""
    places = {member: place for place, member in enumerate(sorted(rigid))}
    own_links: dict[int, list[Link]] = {member: [] for member in places}
    for link in links:
        for member in link.ends:
            own_links[member].append(link)
    bends, priors = {}, {}
    for member, touching in own_links.items():
        points = np.concatenate([link.points_on(member) for link in touching])
        bends[member] = Bend(rigid[member], points.min(0), points.max(0), np.zeros((_TERMS, 2)))
        priors[member] = _prior(bends[member].terms(points), member == reference)
    gaps = [abs(places[link.moving] - places[link.fixed]) for link in links]
    hold, unbent = _HOLDS[1], 0.0
    for number in range(_PASSES):
        progress(number / _PASSES)
        misses = [link.misses(bends) for link in links]
        usual = float(np.median([np.median(each) for each in misses])) + 1e-12
        if number:  # a rigid link's miss holds the bends of two sections
            hold = float(np.clip(2 * (usual / unbent) ** 2 / _SEEN, *_HOLDS))
        unbent = unbent or usual
        system = _System(len(places), max(gaps))
        for member, prior in priors.items():
            system.add(places[member], places[member], hold * prior)
        for link, gap, miss in zip(links, gaps, misses, strict=True):
            weights = _weights(link, miss / (_OUTLYING * usual)) / gap
            _add_link(system, link, bends, places, weights)
        for member, weights in zip(places, system.solved(), strict=True):
            bends[member].weights[:] = weights
        del system  # before the next one takes as much
    return bends


class _System:
    """The normal equations, in LAPACK's lower band storage. Both coordinates share the matrix."""

    def __init__(self, count: int, widest: int) -> None:
        self._band = np.zeros(((widest + 1) * _TERMS, count * _TERMS), order="F")
        self.right = np.zeros((count, _TERMS, 2))

    def add(self, row: int, column: int, block: Floats) -> None:
        rows, columns = np.mgrid[:_TERMS, :_TERMS]
        below = (row - column) * _TERMS + rows - columns
        is_lower = below >= 0
        self._band[below[is_lower], column * _TERMS + columns[is_lower]] += block[is_lower]

    def solved(self) -> Floats:
        flat = self.right.reshape(-1, 2)
        solution = solveh_banded(
            self._band, flat, overwrite_ab=True, lower=True, check_finite=False
        )
        return np.asarray(solution).reshape(self.right.shape)


def _prior(terms: Floats, is_reference: bool) -> Floats:
    if is_reference:
        return _FIXED * np.eye(_TERMS)
    ridge = _STIFFNESS * np.append(np.ones(_BUMPS**2), np.full(3, 1e-3))
    return terms.T @ terms / len(terms) + np.diag(ridge)


def _weights(link: Link, misses: Floats) -> Floats:
    """They add up to 1 at most. A person's pairs are not doubted."""
    table = link.landmarks
    assert table is not None
    is_own = ~(table.found | table.rough)[table.usable]
    weights = np.where(is_own, _CLICK, np.nan_to_num(table.confidence[table.usable], nan=0.01) ** 2)
    return np.asarray(weights / weights.sum() / np.where(is_own, 1, 1 + misses**2))


def _add_link(
    system: _System,
    link: Link,
    bends: Mapping[int, Bend],
    places: Mapping[int, int],
    weights: Floats,
) -> None:
    ends = sorted(link.ends)
    first, second = (bends[end].terms(link.points_on(end)) for end in ends)
    start, stop = (apply_matrix(bends[end].rigid, link.points_on(end)) for end in ends)
    low, high = (places[end] for end in ends)
    system.add(low, low, first.T * weights @ first)
    system.add(high, high, second.T * weights @ second)
    system.add(high, low, -second.T * weights @ first)
    system.right[low] += first.T * weights @ (stop - start)
    system.right[high] -= second.T * weights @ (stop - start)
