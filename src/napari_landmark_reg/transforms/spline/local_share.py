"""Give back part of what smoothing took from each pair, close round that pair.

Smoothing treats a pair's miss as a clicking error. In tissue, much of it is a small tear or shift
that the ground nearby shares.
"""

from dataclasses import replace

import numpy as np

from ...support.arrays import Floats
from .. import kernels
from ..maps.grids import Grids
from ..maps.point_map import Detail, PointMap, in_chunks
from ..radii import radius_holding
from ..solvers.choice import solve
from ..solvers.dense import System
from .spline_map import SplineMap, in_radii

_NEIGHBOURS = 3
_LARGEST = 3  # times the median miss; more than that is rather a wrong click


class SumMap(PointMap):
    """A map plus a correction."""

    def __init__(self, main: PointMap, correction: PointMap) -> None:
        self.main, self.correction = main, correction
        self.pairs, self.condition, self.noise = main.pairs, main.condition, main.noise

    def evaluate(self, points: Floats) -> Floats:
        return self.main.evaluate(points) + self.correction.evaluate(points)

    def evaluate_grids(self, grids: Grids, error: float) -> Floats:
        return self.main.evaluate_grids(grids, error) + self.correction.evaluate_grids(grids, 0.0)

    def linearise(self, points: Floats) -> tuple[Floats, Floats]:
        values, jacobians = self.main.linearise(points)
        more, steeper = self.correction.linearise(points)
        return values + more, jacobians + steeper

    def find_detail(self) -> Detail:
        finer = self.correction.detail
        return self.main.detail.also(finer.centres, finer.reach, finer.spacing)


def with_local_share(smooth: PointMap, share: float) -> PointMap:
    """Add a narrow Wendland bump at each pair; alone, it makes up `share` of the miss."""
    pairs = smooth.pairs
    misses = pairs.target - in_chunks(smooth.evaluate, pairs.source)
    lengths = np.linalg.norm(misses, axis=1, keepdims=True)
    typical = np.median(lengths if pairs.quasi.all() else lengths[~pairs.quasi])
    if typical == 0:
        return smooth
    capped = misses / np.hypot(1, lengths / (_LARGEST * typical))
    kernel, radius = kernels.wendland(2, False), radius_holding(pairs, _NEIGHBOURS)
    centres = in_radii(pairs.source, pairs.centre, radius)
    ridge, no_polynomial = np.full(len(pairs), 1 / share - 1), np.empty((len(pairs), 0))
    solution = solve(System(kernel, centres, no_polynomial, ridge, capped), "local_share")
    nothing = np.zeros((pairs.ndim + 1, pairs.ndim + 1))
    return SumMap(
        smooth, SplineMap(replace(pairs, target=capped), kernel, radius, -1, solution, nothing)
    )
