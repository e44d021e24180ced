"""Solve a spline's linear system as one full matrix."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack

from ...support.arrays import Floats
from ...support.parallel import spans
from ..kernels import Kernel
from .triangular import diagonal_of_inverse

DENSE_LIMIT = 20_000  # pairs; the matrix then takes 3.2 GB

# Past this, what an analytic kernel does between the landmarks is decided by rounding.
WORST_CONDITION = 1e13
# Of the matrix norm. Rounding then changes the map by a part in 10,000 of its landmark miss.
RIDGE = 1e-12
_WORST_NOISE = 1e-5  # of the largest value
_EPSILON = float(np.finfo(float).eps)


@dataclass(frozen=True)
class System:
    """``(K + diag(smoothing)) weights + P polynomial = values``, with ``Pᵀ weights = 0``."""

    kernel: Kernel
    centres: Floats  # in radii
    basis: Floats  # P
    smoothing: Floats
    values: Floats


@dataclass(frozen=True)
class Solution:
    weights: Floats
    polynomial: Floats
    condition: float
    noise: float  # the rounding error of an evaluation
    ridge: float = 0.0  # the smoothing that had to be added for stability
    diagonal: Floats | None = None  # of the system's inverse, for the landmarks; if asked for


def solve_dense(system: System, with_diagonal: bool = False) -> Solution:
    """LU with pivoting, repeated with a small ridge if rounding would decide the result.

    The paper's compact kernels reach condition 1e18 and LU still serves them, so a large
    condition number alone condemns only the analytic kernels.
    """
    solution, norm = _solve(system, 0.0, with_diagonal)
    largest = np.abs(system.values).max()
    too_flat = system.kernel.analytic and not solution.condition < WORST_CONDITION
    if not too_flat and solution.noise <= _WORST_NOISE * largest:
        return solution
    ridge = RIDGE * norm
    stable = _solve(system, ridge, with_diagonal)[0]
    return replace(stable, condition=solution.condition, ridge=ridge)


def _solve(system: System, ridge: float, with_diagonal: bool) -> tuple[Solution, float]:
    count = len(system.centres)
    factors, pivots, norm, peak = _factorise(system, ridge)
    right = np.zeros((len(factors), system.values.shape[1]))
    right[:count] = system.values
    unknowns = lapack.dgetrs(factors, pivots, right)[0]
    reciprocal = lapack.dgecon(factors, norm)[0]
    weights = unknowns[:count]
    noise = _EPSILON * peak * float(np.abs(weights).sum(axis=0).max())
    condition = 1 / reciprocal if reciprocal > 0 else np.inf
    diagonal = diagonal_of_inverse(factors, pivots)[:count] if with_diagonal else None
    return Solution(weights, unknowns[count:] * peak, condition, noise, 0.0, diagonal), norm


def _factorise(system: System, ridge: float) -> tuple[Floats, np.ndarray, float, float]:
    """The LU factors and pivots, the norm, and the peak that scales the polynomial's columns."""
    count, extra = system.basis.shape
    matrix = np.zeros((count + extra, count + extra))
    norm = peak = 1.0
    for rows in spans(count, 512):
        part = system.kernel.between(system.centres, system.centres[rows])
        matrix[rows, :count] = part
        np.abs(part, out=part)
        norm, peak = max(norm, float(part.sum(axis=1).max())), max(peak, float(part.max()))
    # A kernel that grows would otherwise dwarf the polynomial, and inflate the condition number.
    matrix[:count, count:], matrix[count:, :count] = peak * system.basis, peak * system.basis.T
    matrix[np.arange(count), np.arange(count)] += system.smoothing + ridge
    # The matrix is symmetric, so its transpose hands it to Fortran without a copy.
    factors, pivots, _ = lapack.dgetrf(matrix.T, overwrite_a=True)
    return factors, pivots, norm, peak
