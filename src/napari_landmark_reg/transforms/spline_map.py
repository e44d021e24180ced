"""A sum of kernels on the landmarks plus a polynomial: every method but Shepard's."""

import numpy as np

from ..arrays import Floats, Ints
from ..compiling import compiled
from .dense_solver import Solution
from .kernel_loops import BLOCK, kernel_gradients, kernel_values, position
from .kernels import Kernel
from .neighbours import box_tree, load_block, touching
from .pairs import Pairs
from .point_map import Detail, PointMap
from .polynomials import monomial_gradients, monomials


class SplineMap(PointMap):
    """``x -> offset + Σ weight · kernel((x - landmark) / radius) + polynomial``.

    With `offset` None, the sum is a displacement and is added to x.
    """

    def __init__(
        self,
        pairs: Pairs,
        kernel: Kernel,
        radius: float,
        degree: int,
        solution: Solution,
        offset: Floats | None,
    ) -> None:
        self.pairs, self.kernel, self.radius, self.degree = pairs, kernel, radius, degree
        self.solution, self.condition, self.noise = solution, solution.condition, solution.noise
        ndim = pairs.ndim
        self._displaces = offset is None
        self._centres = in_radii(pairs.source, pairs.centre, radius)
        self._tree = box_tree(self._centres, min(kernel.reach, 1e300))
        self._weights = np.ascontiguousarray(solution.weights)
        # The compiled loop adds the terms up to degree 1, in the kernel's coordinates.
        self._affine = np.zeros((ndim + 1, ndim))
        self._affine[: len(solution.polynomial)] = solution.polynomial[: ndim + 1]
        self._affine[1:] *= radius / pairs.scale
        self._affine[0] += 0 if offset is None else offset
        self._curved = solution.polynomial[ndim + 1 :]

    def evaluate(self, points: Floats) -> Floats:
        return self._sums(points, 1)[0]

    def linearise(self, points: Floats) -> tuple[Floats, Floats]:
        ndim = self.pairs.ndim
        sums = self._sums(points, 1 + ndim)
        jacobians = np.moveaxis(sums[1:], 0, 2) / self.radius
        if self.degree > 1:
            gradients = monomial_gradients(self._normalised(points), self.degree)[:, ndim + 1 :]
            jacobians += np.einsum("nta,to->noa", gradients, self._curved) / self.pairs.scale
        return sums[0], jacobians + np.eye(ndim) * self._displaces

    def find_detail(self) -> Detail:
        detail = super().find_detail()
        if self.kernel.power:
            return detail
        # An endless tail is smooth at the scale of its distance; only the core can hide.
        reach = self.kernel.reach if np.isfinite(self.kernel.reach) else 8.0
        reach *= np.sqrt(self.pairs.ndim) if self.kernel.product else 1
        return detail.also(
            self.pairs.source, reach * self.radius, self.kernel.spacing * self.radius
        )

    def _normalised(self, points: Floats) -> Floats:
        return (points - self.pairs.centre) / self.pairs.scale

    def _sums(self, points: Floats, parts: int) -> Floats:
        sums = np.empty((parts, *points.shape))
        _sum_kernels(
            self.kernel.code,
            self.kernel.table,
            (self.pairs.centre, self.radius, 3 * self.kernel.reach),
            (self._centres, self._weights, self._affine),
            self._tree,
            points,
            sums,
        )
        if self.degree > 1:
            higher = monomials(self._normalised(points), self.degree)[:, self.pairs.ndim + 1 :]
            sums[0] += higher @ self._curved
        if self._displaces:
            sums[0] += points
        return sums


def in_radii(points: Floats, origin: Floats, radius: float) -> Floats:
    """Normalise with the arithmetic of `load_block`, so that a landmark meets itself exactly."""
    return (points - origin) * (1.0 / radius)


@compiled
def start_sums(affine: Floats, block: Floats, count: int, sums: Floats) -> None:
    """Set ``sums[part, output axis, point]`` to an affine function's values and derivatives."""
    ndim = affine.shape[1]
    for out in range(ndim):
        constant, first, second = affine[0, out], affine[1, out], affine[2, out]
        third = affine[3, out] if ndim == 3 else 0.0
        for i in range(count):
            sums[0, out, i] = (
                constant + first * block[0, i] + second * block[1, i] + third * block[2, i]
            )
        for part in range(1, len(sums)):
            slope = affine[part, out]
            for i in range(count):
                sums[part, out, i] = slope


@compiled
def _sum_kernels(
    code: int,
    table: Floats,
    frame: tuple[Floats, float, float],
    spline: tuple[Floats, Floats, Floats],
    tree: tuple[Floats, Ints],
    points: Floats,
    out: Floats,
) -> None:
    """Write ``out[part, point, output axis]``: the values, then any derivatives."""
    origin, radius, widest = frame
    centres, weights, affine = spline
    parts, total, ndim = out.shape
    block, box = np.zeros((3, BLOCK)), np.empty((2, ndim))
    rows, sums = np.empty((parts, BLOCK)), np.empty((parts, ndim, BLOCK))
    values = rows[0]
    found = np.empty(len(centres), np.int64)
    start = np.int64(0)
    while start < total:
        count = load_block(points, start, origin, radius, widest, block, box)
        start_sums(affine, block, count, sums)
        for slot in range(touching(tree[0], tree[1], box, found)):
            landmark = found[slot]
            centre = position(centres, landmark)
            kernel_values(code, table, ndim, block, count, centre, values)
            if parts > 1:
                kernel_gradients(code, table, ndim, block, count, centre, rows)
            for part in range(parts):
                for axis in range(ndim):
                    weight = weights[landmark, axis]
                    for i in range(count):
                        sums[part, axis, i] += weight * rows[part, i]
        for part in range(parts):
            for i in range(count):
                for axis in range(ndim):
                    out[part, start + i, axis] = sums[part, axis, i]
        start += count
