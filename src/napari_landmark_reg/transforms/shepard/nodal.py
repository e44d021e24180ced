"""Shepard's nodal functions: a small spline round each landmark, solved in batches."""

from dataclasses import dataclass

import numpy as np

from ...support.arrays import Floats, Ints
from ...support.parallel import map_threads, spans, thread_count
from ..kernels import Kernel
from ..maps.pairs import Pairs
from ..solvers.dense import RIDGE, WORST_CONDITION
from ..spline.polynomials import monomials

# A neighbourhood this much thinner than the whole set counts as collinear or coplanar.
_TOO_THIN = 0.02
BATCH_ENTRIES = 500_000


@dataclass(frozen=True)
class NodalProblem:
    """What all nodal functions of one fit share."""

    pairs: Pairs
    kernel: Kernel
    degree: int
    centres: Floats  # the source points, in the kernel's unit
    values: Floats
    smoothing: Floats
    size: int  # landmarks in a neighbourhood

    @property
    def thinnest(self) -> float:
        """The least `thickness` of a neighbourhood."""
        return _TOO_THIN * thickness(self.pairs.source[None])[0] if self.degree > 0 else 0.0


@dataclass(frozen=True)
class NodalFunctions:
    """A batch of functions with equally many centres."""

    index: Ints  # which of the requested functions these are
    members: Ints  # [function, centre]
    weights: Floats  # [function, centre, output axis]
    affine: Floats  # [function, constant then axes, output axis]
    condition: float
    stabilised: bool


def fit_nodal(
    problem: NodalProblem, nodes: Ints, omitted: Ints | None = None
) -> list[NodalFunctions]:
    """The functions at `nodes`, each ignoring the landmark that `omitted` names for it."""
    batches = [
        (index[part], members[part])
        for index, members in _neighbourhoods(problem, nodes, omitted)
        for part in spans(len(index), max(1, BATCH_ENTRIES // members.shape[1] ** 2))
    ]
    return map_threads(lambda batch: _solve(problem, *batch), batches)


def nearest(pairs: Pairs, nodes: Ints, count: int, omitted: Ints | None = None) -> Ints:
    """The `count` landmarks nearest to each node, itself first.

    Ties go to the earlier row, so that rounding, and with it units, cannot change the choice.
    """
    asked = min(len(pairs), count + 9)
    workers = thread_count() if len(nodes) > 2000 else 1
    distances, found = pairs.tree.query(pairs.source[nodes], range(1, asked + 1), workers=workers)
    ranks = np.cumsum(np.diff(distances, axis=1, prepend=0) > 1e-9 * distances, axis=1)
    if omitted is not None:
        ranks[found == omitted[:, None]] = asked + 1
    order = np.argsort(ranks * len(pairs) + found, axis=1, kind="stable")[:, :count]
    return np.take_along_axis(found, order, axis=1)


def _neighbourhoods(
    problem: NodalProblem, nodes: Ints, omitted: Ints | None
) -> list[tuple[Ints, Ints]]:
    """Groups of equally large neighbourhoods; a flat one grows until it is not."""
    pairs = problem.pairs
    available = len(pairs) if omitted is None else len(pairs) - 1
    thinnest = problem.thinnest
    index, size = np.arange(len(nodes)), min(problem.size, available)
    groups: list[tuple[Ints, Ints]] = []
    while len(index):
        members = nearest(pairs, nodes[index], size, None if omitted is None else omitted[index])
        flat = np.zeros(len(index), bool)
        if problem.degree > 0 and size < available:
            flat = thickness(pairs.source[members]) < thinnest
        groups.append((index[~flat], members[~flat]))
        index, size = index[flat], min(available, size + max(1, size // 4))
    return groups


def thickness(groups: Floats) -> Floats:
    centred = groups - groups.mean(axis=1, keepdims=True)
    variances = np.linalg.eigvalsh(centred.transpose(0, 2, 1) @ centred)
    return np.sqrt(np.abs(variances[:, 0]) / variances[:, -1])


def systems(problem: NodalProblem, members: Ints) -> tuple[Floats, Floats, Floats, Floats]:
    """Each neighbourhood's matrix and right side, and the middle and spread that scale them."""
    points = problem.centres[members]
    count, size, ndim = points.shape
    middle = points.mean(axis=1, keepdims=True)
    spread = np.sqrt(points.var(axis=1).sum(axis=1))[:, None, None]
    if size == 1:
        spread += 1
    basis = monomials((points - middle) / spread, problem.degree)
    order = size + basis.shape[2]
    # Scaled as if each neighbourhood were fitted alone, which is also what smoothing means here.
    gain = spread**-problem.kernel.power
    matrices = np.zeros((count, order, order))
    matrices[:, :size, :size] = problem.kernel.between(points, points) * gain
    matrices[:, :size, size:], matrices[:, size:, :size] = basis, basis.transpose(0, 2, 1)
    diagonal = np.arange(size)
    matrices[:, diagonal, diagonal] += problem.smoothing[members]
    right = np.zeros((count, order, ndim))
    right[:, :size] = problem.values[members]
    return matrices, right, middle, spread


def _solve(problem: NodalProblem, index: Ints, members: Ints) -> NodalFunctions:
    matrices, right, middle, spread = systems(problem, members)
    (count, order, ndim), size = right.shape, members.shape[1]
    diagonal = np.arange(size)
    # Only an analytic kernel needs every system checked; a sample serves the reported figure.
    checked = matrices if problem.kernel.analytic else matrices[:: max(1, count // 8)]
    conditions = np.linalg.cond(checked, 1)
    unstable = np.zeros(count, bool)
    if problem.kernel.analytic:
        unstable = ~(conditions < WORST_CONDITION)
        matrices[:, diagonal, diagonal] += np.where(unstable, RIDGE * size, 0)[:, None]
    try:
        unknowns = np.linalg.solve(matrices, right)
    except np.linalg.LinAlgError:  # an omission has left too few landmarks off a line
        unknowns = np.linalg.pinv(matrices) @ right
    affine = np.zeros((count, ndim + 1, ndim))
    affine[:, : order - size] = unknowns[:, size:]
    affine[:, 1:] /= spread
    affine[:, :1] -= middle @ affine[:, 1:]
    weights = unknowns[:, :size] * spread**-problem.kernel.power
    return NodalFunctions(index, members, weights, affine, conditions.max(), bool(unstable.any()))
