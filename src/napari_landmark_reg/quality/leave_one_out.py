"""How well each pair is predicted by all the others."""

import numpy as np

from ..support import blas
from ..support.arrays import Bools, Floats
from ..support.errors import collect_warnings
from ..support.progress import Progress
from ..transforms.base.method import Method
from ..transforms.maps.newton import solve_small
from ..transforms.maps.pairs import Pairs, span
from ..transforms.maps.point_map import PointMap, in_chunks

_MOST_REFITS = 300


def target_errors(method: Method, pairs: Pairs, progress: Progress) -> Floats:
    """Distances on the target side; NaN for quasi-landmarks and pairs the fit cannot spare."""
    return np.linalg.norm(misses_left_out(method, pairs, progress), axis=1)


def source_errors(
    method: Method, pairs: Pairs, fitted: PointMap, progress: Progress, exact: bool = True
) -> Floats:
    """The same on the source side: exact by refitting, or to first order for many pairs."""
    misses: Floats
    if exact and len(pairs) <= _MOST_REFITS:
        with blas.sized_for(len(pairs)), collect_warnings():
            misses = method.refit_each(pairs, progress, backward=True) - pairs.source
    else:
        misses = solve_small(
            in_chunks(fitted.jacobian, pairs.source), misses_left_out(method, pairs, progress)
        )
    return np.linalg.norm(misses, axis=1)


def mean_error(errors: Floats) -> float:
    """The score of a registration: the mean over the pairs that have an error; NaN if none has."""
    known = errors[np.isfinite(errors)]
    return float(known.mean()) if len(known) else np.nan


def misses_left_out(method: Method, pairs: Pairs, progress: Progress) -> Floats:
    scored = ~pairs.quasi & _can_be_spared(method, pairs)
    if not scored.any():
        return np.full(pairs.source.shape, np.nan)
    with blas.sized_for(len(pairs)), collect_warnings():  # the full fit has given them already
        misses = method.predict_left_out(pairs, progress) - pairs.target
    return np.where(scored[:, None] & np.isfinite(misses), misses, np.nan)


def _can_be_spared(method: Method, pairs: Pairs) -> Bools:
    spared = np.full(len(pairs), len(pairs) > method.fewest_pairs(pairs.ndim))
    needed = method.needed_span(pairs.ndim)
    if not (needed and spared.any()):
        return spared
    for side in (pairs.source, pairs.target):
        # Only a point of high leverage can be all that keeps the rest off a line or plane.
        directions = np.linalg.svd(side - side.mean(axis=0), full_matrices=False)[0][:, :needed]
        for index in np.flatnonzero(np.sum(directions**2, axis=1) > 0.45):
            spared[index] &= span(np.delete(side, index, axis=0)) >= needed
    return spared
