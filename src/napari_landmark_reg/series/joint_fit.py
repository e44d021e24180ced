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
# Against the mean squared miss of one link. The first weighs a section's mean squared movement:
# what changes over many more sections than 1 / sqrt(_HOLD) counts as the specimen's own shape.
_HOLD, _STIFFNESS = 0.1, 0.001
_FIXED = 1e6  # the same for a reference
_CLICK = 10  # found pairs that a person's pair counts for
_OUTLYING = 2.5  # times the median miss: where a pair's weight is halved
_PASSES = 3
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
    for number in range(_PASSES):
        progress(number / _PASSES)
        system = _System(len(places), max(gaps))
        for member, prior in priors.items():
            system.add(places[member], places[member], prior)
        misses = [_misses(link, bends) for link in links]
        usual = _OUTLYING * np.median([np.median(each) for each in misses]) + 1e-12
        for link, gap, miss in zip(links, gaps, misses, strict=True):
            _add_link(system, link, bends, places, _weights(link, miss / usual) / gap)
        for member, weights in zip(places, system.solved(), strict=True):
            bends[member].weights[:] = weights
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
    ridge = np.append(np.full(_BUMPS**2, _STIFFNESS), np.full(3, 1e-3 * _STIFFNESS))
    return _HOLD * terms.T @ terms / len(terms) + np.diag(ridge)


def _misses(link: Link, bends: Mapping[int, Bend]) -> Floats:
    moving, fixed = (bends[end](link.points_on(end)) for end in (link.moving, link.fixed))
    return np.asarray(np.linalg.norm(moving - fixed, axis=1))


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
