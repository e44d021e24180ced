"""A sum of kernels on the landmarks plus a polynomial: every method but Shepard's."""

from dataclasses import replace

import numpy as np

from ...data.geometry import apply_matrix
from ...support import engine
from ...support.arrays import Floats
from ..kernels import Kernel
from ..loops import far_field_reference, reference
from ..loops.arguments import Scaling, Terms, box_tree
from ..maps.grids import Grids, grid_points
from ..maps.pairs import Pairs
from ..maps.point_map import Detail, PointMap
from ..solvers.dense import Solution
from .polynomials import monomial_gradients, monomials


class SplineMap(PointMap):
    """``x -> base(x) + Σ weight · kernel((x - landmark) / radius) + polynomial``.

    With `base` None it is the identity, added last so that untouched points keep every bit.
    """

    def __init__(
        self,
        pairs: Pairs,
        kernel: Kernel,
        radius: float,
        degree: int,
        solution: Solution,
        base: Floats | None,
    ) -> None:
        self.pairs, self.kernel, self.radius, self.degree = pairs, kernel, radius, degree
        self.solution, self.condition, self.noise = solution, solution.condition, solution.noise
        ndim = pairs.ndim
        self._displaces = base is None
        centres = in_radii(pairs.source, pairs.centre, radius)
        self._tree = box_tree(centres, min(kernel.reach, 1e300))
        affine = np.zeros((ndim + 1, ndim))
        affine[: len(solution.polynomial)] = solution.polynomial[: ndim + 1]
        affine[1:] *= radius / pairs.scale
        if base is not None:
            affine[0] += apply_matrix(base, pairs.centre)
            affine[1:] += base[:-1, :-1].T * radius
        self._terms = Terms(centres, np.ascontiguousarray(solution.weights), affine)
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
        if self._displaces:
            jacobians += np.eye(ndim)
        return sums[0], jacobians

    def evaluate_grids(self, grids: Grids, error: float) -> Floats:
        if not (self.kernel.power and error > 0):
            return super().evaluate_grids(grids, error)
        sum_on_grids = far_field_reference.sum_on_grids
        if engine.is_compiled():
            from ..loops.far_field import sum_on_grids  # numba is slow to load
        origins = in_radii(grids.origins, self.pairs.centre, self.radius)
        scaled = Grids(origins, grids.steps / self.radius, grids.counts)
        values = sum_on_grids(self.kernel.compiled, self._terms, scaled, error)
        return values + grid_points(*grids) if self._displaces else values

    def find_detail(self) -> Detail:
        detail = replace(super().find_detail(), creased=self.kernel.product)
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
        if engine.is_compiled(parts * len(points) * self.plain_seconds):
            from ..loops.spline_loops import sum_kernels  # numba is slow to load

            scaling = Scaling(self.pairs.centre, self.radius, 3 * self.kernel.reach)
            sum_kernels(self.kernel.compiled, scaling, self._terms, self._tree, points, sums)
        else:
            with np.errstate(all="ignore"):  # points may be NaN or huge
                scaled = in_radii(points, self.pairs.centre, self.radius)
                reference.sum_kernels(self.kernel.compiled, self._terms, scaled, sums)
        if self.degree > 1:
            higher = monomials(self._normalised(points), self.degree)[:, self.pairs.ndim + 1 :]
            sums[0] += higher @ self._curved
        if self._displaces:
            sums[0] += points
        return sums


def in_radii(points: Floats, origin: Floats, radius: float) -> Floats:
    """Normalise with the arithmetic of `load_block`, so that a landmark meets itself exactly."""
    return (points - origin) * (1.0 / radius)
