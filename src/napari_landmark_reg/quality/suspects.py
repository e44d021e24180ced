"""Find probable mis-clicks and swapped pairs.

Wrong pairs hide each other: each inflates the typical error and bends the map towards its
neighbour. So the worst fifth are set aside one by one whatever their size, a clean fit judges them
all, and those it predicts well enough return.
"""

import numpy as np

from ..support import blas
from ..support.arrays import Bools, Floats, spread
from ..transforms.maps.pairs import Pairs, span
from .gaussian_process import ROUGH, GaussianProcess

_NOISE = 0.5  # variance of a click over that of the deformation; high, so that no pair is met alone
_THRESHOLD = 5.0  # times the median standardised miss
_NEGLIGIBLE = 0.02  # of the distance between neighbours
_GROUP = 600  # larger sets are judged region by region


def suspect_pairs(pairs: Pairs) -> Bools:
    """Which pairs disagree with the rest. Quasi-landmarks neither judge nor are judged."""
    flagged = np.zeros(len(pairs), bool)
    real = np.flatnonzero(~pairs.quasi)
    if len(real) < pairs.ndim + 4:
        return flagged
    ordered = real[pairs.subset(real).tree.indices]
    for group in np.array_split(ordered, -(-len(real) // _GROUP)):
        with blas.sized_for(len(group)):
            flagged[group] = _judge(pairs.subset(group))
    return flagged


def _judge(pairs: Pairs) -> Bools:
    count = len(pairs)
    if span(pairs.source) < pairs.ndim:
        return np.zeros(count, bool)
    process = GaussianProcess(ROUGH, pairs)
    precision, values = process.precision(_NOISE * process.signal), process.system.values
    aside = np.zeros(count, bool)
    remaining = precision.copy()
    for _ in range(min(max(2, count // 5), count - pairs.ndim - 3)):
        diagonal = np.maximum(np.diagonal(remaining), 1e-9)
        worst = np.argmax(np.where(aside, -1, np.sum((remaining @ values) ** 2, axis=1) / diagonal))
        aside[worst] = True
        remaining -= np.outer(remaining[worst], remaining[worst]) / diagonal[worst]
    gap = np.median(pairs.separation) * spread(pairs.target) / pairs.scale
    # A small sample's median is itself uncertain, and trimming has lowered it.
    threshold = _THRESHOLD * (1 + 2 / (count - pairs.ndim - 1))
    while True:
        misses, scores = _held_out(precision, values, aside)
        guilty = aside & (scores > threshold * np.median(scores)) & (misses > _NEGLIGIBLE * gap)
        if np.array_equal(guilty, aside):
            return guilty
        aside = guilty


def _held_out(precision: Floats, values: Floats, aside: Bools) -> tuple[Floats, Floats]:
    """Each pair's miss when predicted by the others not set aside, plain and standardised."""
    covariance = np.linalg.pinv(precision[np.ix_(aside, aside)], hermitian=True)
    carry = covariance @ precision[aside]
    clean = precision - precision[:, aside] @ carry
    variances = 1 / np.maximum(np.diagonal(clean), 1e-9)
    residuals = clean @ values * variances[:, None]
    residuals[aside], variances[aside] = carry @ values, np.diagonal(covariance)
    misses = np.linalg.norm(residuals, axis=1)
    return misses, misses / np.sqrt(variances + 1e-100)
