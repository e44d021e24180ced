"""The numerical inverse of a map."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.spatial import KDTree

from ...data.landmarks import is_placed
from ...support.arrays import Bools, Floats, Ints, spread
from .pairs import Pairs

Linearise = Callable[[Floats], tuple[Floats, Floats]]

_ITERATIONS = 50
_SHORTEST_STEP = 1e-3
_LANDMARK_STARTS = 4


def newton_inverse(
    linearise: Linearise,
    pairs: Pairs,
    noise: float,
    goals: Floats,
    last_start: Floats | None = None,
) -> Floats:
    """Solve ``map(x) = goal`` by damped Newton steps, from several starts; NaN where all fail."""
    size = spread(pairs.target) or pairs.scale
    solutions = np.full(goals.shape, np.nan)
    unsolved = np.flatnonzero(is_placed(goals))
    starts = list(_starts(pairs))
    if last_start is not None:
        starts.append(lambda _: last_start[unsolved])
    for start_for in starts:
        if not len(unsolved):
            break
        wanted = goals[unsolved]
        rounding = 4 * noise + 1e-14 * _lengths(wanted)
        found, miss = _descend(linearise, start_for(wanted), wanted, 1e-12 * size + rounding)
        solved = miss <= 1e-9 * size + 10 * rounding
        solutions[unsolved[solved]] = found[solved]
        unsolved = unsolved[~solved]
    return solutions


def determinants(matrices: Floats) -> Floats:
    """Determinants of 2×2 or 3×3 matrices; several times quicker than LAPACK, and NaN passes."""
    if matrices.shape[-1] == 2:
        return matrices[:, 0, 0] * matrices[:, 1, 1] - matrices[:, 0, 1] * matrices[:, 1, 0]
    return (np.cross(matrices[:, 0], matrices[:, 1]) * matrices[:, 2]).sum(axis=1)


def solve_small(matrices: Floats, vectors: Floats) -> Floats:
    """Solve 2×2 or 3×3 systems by Cramer's rule; a singular one gives NaN or infinity."""
    if vectors.shape[1] == 2:
        (a, b), (c, d), (u, v) = *np.moveaxis(matrices, 0, -1), vectors.T
        with np.errstate(all="ignore"):
            size = a * d - b * c
            return np.column_stack([(u * d - b * v) / size, (a * v - u * c) / size])
    solution = np.empty_like(vectors)
    with np.errstate(all="ignore"):
        for column in range(vectors.shape[1]):
            replaced = matrices.copy()
            replaced[:, :, column] = vectors
            solution[:, column] = determinants(replaced)
        return solution / determinants(matrices)[:, None]


def _starts(pairs: Pairs) -> Iterator[Callable[[Floats], Floats]]:
    back = np.linalg.pinv(pairs.affine[:-1, :-1])
    tree = KDTree(pairs.target)

    def from_landmark(rank: int, beside: bool) -> Callable[[Floats], Floats]:
        def start(goals: Floats) -> Floats:
            nearest = np.minimum(tree.query(goals, k=[rank])[1][:, 0], len(pairs) - 1)
            offsets = np.einsum("ij,nj->ni", back, goals - pairs.target.take(nearest, axis=0))
            return pairs.source.take(nearest, axis=0) + (offsets if beside else 0)

        return start

    # Starting beside the nearest landmark picks, in a fold, the sheet that the landmark is on.
    yield from_landmark(1, beside=True)
    yield lambda goals: np.einsum("ij,nj->ni", back, goals - pairs.affine[:-1, -1])
    for rank in range(1, min(_LANDMARK_STARTS, len(pairs)) + 1):
        yield from_landmark(rank, beside=False)


def _descend(
    linearise: Linearise, start: Floats, goals: Floats, enough: Floats
) -> tuple[Floats, Floats]:
    points = np.ascontiguousarray(start)
    values, jacobians = linearise(points)
    miss = _lengths(goals - values)
    steps = solve_small(jacobians, goals - values)
    damping = np.ones(len(points))
    for _ in range(_ITERATIONS):
        is_moving = (miss > enough) & (damping > _SHORTEST_STEP) & is_placed(steps)
        if not is_moving.any():
            break
        moving = _rows(is_moving)
        trial = points[moving] + damping[moving, None] * steps[moving]
        values, jacobians = linearise(trial)
        residual = goals[moving] - values
        trial_miss = _lengths(residual)
        is_better = trial_miss < miss[moving] * (1 - 0.1 * damping[moving])
        is_moving[moving] = is_better
        accepted, better = _rows(is_moving), _rows(is_better)
        points[accepted], miss[accepted] = trial[better], trial_miss[better]
        steps[accepted] = solve_small(jacobians[better], residual[better])
        damping[moving] = np.where(
            is_better, np.minimum(1, 2 * damping[moving]), damping[moving] / 4
        )
    return points, miss


def _rows(is_chosen: Bools) -> Ints | slice:
    """Mostly all are chosen, and a slice spares the copies."""
    return slice(None) if is_chosen.all() else np.flatnonzero(is_chosen)


def _lengths(vectors: Floats) -> Floats:
    with np.errstate(over="ignore", invalid="ignore"):
        return np.sqrt(sum(np.square(column) for column in vectors.T))
