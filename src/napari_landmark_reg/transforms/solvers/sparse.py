"""Solve a compact kernel's system in time and memory that grow linearly with the landmarks.

A direct factorisation fills in, badly so in 3D. Conjugate gradients with a sparse approximate
inverse Cholesky factor (Vecchia's approximation) need a few dozen steps at any size.
"""

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from ...support.arrays import Floats, Ints
from ...support.parallel import map_threads, spans
from .dense import RIDGE, Solution, System

_CONDITIONING = 30  # earlier neighbours in each row of the preconditioner
_MOST_STEPS = 600
_RESIDUAL = 1e-11


def mean_neighbours(system: System) -> float:
    """About how many landmarks lie in one support."""
    sample = system.centres[:: max(1, len(system.centres) // 200)]
    tree = KDTree(system.centres)
    counts = tree.query_ball_point(sample, system.kernel.reach, p=_norm(system), return_length=True)
    return float(np.mean(counts))


def solve_sparse(system: System) -> Solution | None:
    """The solution, or None if the kernel is too flat for the iteration to converge."""
    order = KDTree(system.centres).indices  # neighbours in space become neighbours in memory
    centres, basis, values = system.centres[order], system.basis[order], system.values[order]
    local = System(system.kernel, centres, basis, system.smoothing[order], values)
    # The iteration's error is relative, so the trend is taken out first.
    trend = np.linalg.lstsq(basis, values, rcond=None)[0]
    right = np.hstack([values - basis @ trend, basis])
    solved = _conjugate_gradients(_matrix(local), _inverse_factor(local), right)
    if solved is None:
        return None
    for_values, for_basis = np.hsplit(solved, [values.shape[1]])
    correction = np.linalg.solve(basis.T @ for_basis, basis.T @ for_values)
    weights = np.empty_like(values)
    weights[order] = for_values - for_basis @ correction
    return Solution(weights, trend + correction, np.nan, 1e-14 * float(np.abs(weights).max()))


def _norm(system: System) -> float:
    return np.inf if system.kernel.product else 2


def _matrix(system: System) -> sparse.csr_array:
    centres, count = system.centres, len(system.centres)
    tree = KDTree(centres)

    def strip(rows: slice) -> sparse.csr_array:
        near = KDTree(centres[rows]).sparse_distance_matrix(
            tree, system.kernel.reach, p=_norm(system), output_type="ndarray"
        )
        row, column = near["i"].astype(np.int32), near["j"].astype(np.int32)
        values = system.kernel.at(centres[rows][row] - centres[column])
        values += np.where(row + rows.start == column, system.smoothing[column], 0)
        return sparse.csr_array((values, (row, column)), shape=(rows.stop - rows.start, count))

    return sparse.vstack(map_threads(strip, spans(count, 1024)), format="csr")


def _inverse_factor(system: System) -> sparse.csr_array:
    """A sparse G with ``Gᵀ G`` near the inverse: each row predicts a point from earlier ones."""
    count = len(system.centres)
    members = _earlier_neighbours(system.centres)
    size = members.shape[1]

    def rows_of(rows: slice) -> Floats:
        index = members[rows]
        points, real = system.centres[index], index >= 0
        matrices = system.kernel.between(points, points, count / len(index))
        matrices *= real[:, :, None] & real[:, None, :]
        diagonal = np.where(real, system.smoothing[index] + RIDGE, 1.0)
        matrices[:, np.arange(size), np.arange(size)] += diagonal
        column = np.linalg.solve(matrices, np.eye(size)[None, :, :1])[:, :, 0]
        return column / np.sqrt(np.abs(column[:, :1]))

    values = np.concatenate(map_threads(rows_of, spans(count, 1024)))
    real = members >= 0
    places = (np.nonzero(real)[0].astype(np.int32), members[real].astype(np.int32))
    return sparse.csr_array((values[real], places), shape=(count, count))


def _earlier_neighbours(points: Floats) -> Ints:
    """Each point, then its nearest predecessors in a fixed shuffle; -1 where there are too few."""
    shuffle = np.random.default_rng(0).permutation(len(points))
    members = np.full((len(points), _CONDITIONING + 1), -1)
    members[:, 0] = np.arange(len(points))
    start = 1
    while start < len(points):
        stop = min(len(points), start + start // 3 + 1)
        tree = KDTree(points[shuffle[:stop]])
        near = tree.query(points[shuffle[start:stop]], k=_CONDITIONING * 4 // 3)[1]
        earlier = near < np.arange(start, stop)[:, None]
        first = np.argsort(~earlier, axis=1, kind="stable")[:, :_CONDITIONING]
        chosen = np.take_along_axis(np.where(earlier, near, -1), first, axis=1)
        members[shuffle[start:stop], 1:] = np.where(chosen >= 0, shuffle[chosen], -1)
        start = stop
    return members


def _conjugate_gradients(
    matrix: sparse.csr_array, factor: sparse.csr_array, right: Floats
) -> Floats | None:
    def dot(first: Floats, second: Floats) -> Floats:
        return np.einsum("ij,ij->j", first, second)

    def solve(columns: Floats) -> Floats | None:
        residual = np.array(columns, order="C")
        solution, direction = np.zeros_like(residual), np.zeros_like(residual)
        enough = _RESIDUAL**2 * dot(residual, residual)
        previous: Floats = np.ones(residual.shape[1])
        for _ in range(_MOST_STEPS):
            if (dot(residual, residual) <= enough).all():
                return solution
            guess = factor.T @ (factor @ residual)
            alignment = dot(residual, guess) + 1e-300
            direction = guess + direction * (alignment / previous)
            image = matrix @ direction
            length = alignment / (dot(direction, image) + 1e-300)
            solution += length * direction
            residual -= length * image
            previous = alignment
        return None

    halves = map_threads(solve, np.array_split(right, 2, axis=1))
    solved = [half for half in halves if half is not None]
    return np.hstack(solved) if len(solved) == len(halves) else None
