"""Shepard's weighted mean of nodal functions."""

from functools import cached_property

import numpy as np

from ...support import engine
from ...support.arrays import Floats
from ..loops.arguments import Scaling, box_tree
from ..maps.point_map import Detail, PointMap
from ..spline.spline_map import in_radii
from . import reference
from .arguments import PackedFunctions, Weighting
from .nodal import NodalFunctions, NodalProblem


class ShepardMap(PointMap):
    """``Σ W_j L_j / Σ W_j``, and an affine background where the weights give out.

    With `supports`, the weights fall smoothly to zero at those distances. Without, they are the
    paper's: ``1 / d²`` for the `nearest` landmarks that lie in the `box`.
    """

    def __init__(
        self,
        problem: NodalProblem,
        unit: float,
        batches: list[NodalFunctions],
        background: Floats,
        offset: Floats | None,
        *,
        supports: Floats | None,
        nearest: int,
        box: float,
    ) -> None:
        self.pairs, self.kernel = problem.pairs, problem.kernel
        self.condition = max(batch.condition for batch in batches)
        self.noise = 1e-15 * max(np.abs(batch.weights).sum(axis=1).max() for batch in batches)
        self._unit, self._offset, self._supports = unit, offset, supports
        self._nearest = min(nearest, len(self.pairs))
        self.continuous = supports is not None or (nearest >= len(self.pairs) and box == np.inf)
        reach = np.zeros(len(self.pairs)) if supports is None else supports / unit
        self._tree = box_tree(problem.centres, reach)
        self._weighting = Weighting(reach, box / 2 / unit, background)
        self._nodal = _packed(problem.centres, batches)
        typical = np.median(self.pairs.separation) * self._nearest ** (1 / self.pairs.ndim)
        self._scaling = Scaling(self.pairs.centre, unit, float(2 * typical / unit))

    @property
    def plain_seconds(self) -> float:
        return 4e-8 * min(len(self.pairs), 10 * self.pairs.ndim**3)

    def evaluate(self, points: Floats) -> Floats:
        return self._blend(points, 1)[0]

    def linearise(self, points: Floats) -> tuple[Floats, Floats]:
        ndim = self.pairs.ndim
        parts = self._blend(points, 1 + ndim)
        jacobians = np.moveaxis(parts[1:], 0, 2) / self._unit
        if self._offset is None:
            jacobians += np.eye(ndim)
        return parts[0], jacobians

    def find_detail(self) -> Detail:
        source, detail = self.pairs.source, super().find_detail()
        if not self.continuous:
            return detail.also(source[:1], np.inf, 0.0)
        if self.kernel.analytic:
            detail = detail.also(
                source, self.kernel.reach * self._unit, self.kernel.spacing * self._unit
            )
        if self._supports is None:
            return detail
        return detail.also(source, self._supports, self._supports / 8)

    def _blend(self, points: Floats, parts: int) -> Floats:
        out = np.empty((parts, *points.shape))
        cutoffs = self._cutoffs(points)
        if engine.is_compiled(parts * len(points) * self.plain_seconds):
            from .loops import blend  # numba is slow to load

            kernel, scaling = self.kernel.compiled, self._scaling
            blend(kernel, scaling, self._nodal, self._weighting, self._tree, points, cutoffs, out)
        else:
            with np.errstate(all="ignore"):  # points may be NaN or huge
                scaled = in_radii(points, self.pairs.centre, self._unit)
                self._reference.blend(scaled, cutoffs, out)
        out[0] += points if self._offset is None else self._offset
        return out

    @cached_property
    def _reference(self) -> reference.Blender:
        return reference.Blender(self.kernel.compiled, self._nodal, self._weighting)

    def _cutoffs(self, points: Floats) -> Floats:
        """For the paper's weights, how far each point's landmarks may be."""
        if self._supports is not None:
            return np.empty(0)
        finite = np.nan_to_num(points, posinf=0, neginf=0)
        farthest = self.pairs.tree.query(finite, k=[self._nearest])[0][:, 0]
        return np.asarray(farthest * (1 + 1e-9) / self._unit)  # landmarks that tie are all in


def _packed(centres: Floats, batches: list[NodalFunctions]) -> PackedFunctions:
    count, ndim = centres.shape
    runs, affine = np.empty((count, 2), np.int64), np.empty((count, ndim + 1, ndim))
    filled = 0
    for batch in batches:
        starts = filled + batch.members.shape[1] * np.arange(len(batch.index))
        runs[batch.index] = np.column_stack([starts, starts + batch.members.shape[1]])
        affine[batch.index] = batch.affine
        filled += batch.members.size
    members = np.concatenate([batch.members.ravel() for batch in batches]).astype(np.int64)
    weights = np.concatenate([batch.weights.reshape(-1, ndim) for batch in batches])
    return PackedFunctions(centres, runs, members, weights, affine)
