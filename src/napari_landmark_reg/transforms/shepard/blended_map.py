"""Shepard's weighted mean of nodal functions."""

from functools import cached_property

import numpy as np

from ...support import engine
from ...support.arrays import Floats
from ..loops.arguments import Scaling, box_tree
from ..maps.grids import Grids, grid_points
from ..maps.point_map import Detail, PointMap
from ..spline.spline_map import in_radii
from . import reference
from .arguments import PackedFunctions, Weighting
from .nodal import NodalFunctions, NodalProblem

_LARGE_GRID = 500  # points; enough to repay matrices of its own


class ShepardMap(PointMap):
    """``Σ W_j L_j / Σ W_j``, and an affine background where the weights give out.

    With `supports`, the weights fall smoothly to zero at those distances. Without, they are the
    paper's: ``1 / d²`` for the `nearest` landmarks that lie in the `box`. A `bend` is added to
    the background.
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
        bend: PointMap | None,
    ) -> None:
        self.pairs, self.kernel = problem.pairs, problem.kernel
        self.condition = max(batch.condition for batch in batches)
        self.noise = 1e-15 * max(np.abs(batch.weights).sum(axis=1).max() for batch in batches)
        self._unit, self._offset, self._supports, self._bend = unit, offset, supports, bend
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
        parts, shares = self._blend(points, 1)
        return self._finished(points, parts[0], shares[0])

    def linearise(self, points: Floats) -> tuple[Floats, Floats]:
        ndim = self.pairs.ndim
        parts, shares = self._blend(points, 1 + ndim)
        landed = parts[0] + (points if self._offset is None else self._offset)
        jacobians = np.moveaxis(parts[1:], 0, 2) / self._unit
        if self._offset is None:
            jacobians += np.eye(ndim)
        if self._bend is not None and (rows := shares[0] > 0).any():
            values, slopes = self._bend.linearise(points[rows])
            landed[rows] += shares[0, rows, None] * values
            jacobians[rows] += shares[0, rows, None, None] * slopes
            jacobians[rows] += values[:, :, None] * shares[1:, rows].T[:, None] / self._unit
        return landed, jacobians

    def evaluate_grids(self, grids: Grids, error: float) -> Floats:
        is_plain = self.kernel.power and self._supports is not None and error > 0
        count = int(grids.counts.prod())
        if engine.is_compiled() or not is_plain or count < _LARGE_GRID:
            return super().evaluate_grids(grids, error)
        points, steps = grid_points(*grids), grids.steps / self._unit
        values, shares = np.empty(points.shape), np.empty(len(points))
        self._reference.blend_grids(
            in_radii(grids.origins, self.pairs.centre, self._unit),
            grid_points(np.zeros((1, self.pairs.ndim)), steps, grids.counts),
            values.reshape(-1, count, self.pairs.ndim),
            shares.reshape(-1, count),
        )
        return self._finished(points, values, shares)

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

    def _blend(self, points: Floats, parts: int) -> tuple[Floats, Floats]:
        """Values, then derivatives: of the blend, and of the background's share in it."""
        out, shares = np.empty((parts, *points.shape)), np.empty((parts, len(points), 1))
        cutoffs = self._cutoffs(points)
        if engine.is_compiled(parts * len(points) * self.plain_seconds):
            from .loops import blend  # numba is slow to load

            functions = self._nodal, self._weighting, self._tree
            blend(self.kernel.compiled, self._scaling, *functions, points, cutoffs, out, shares)
        else:
            with np.errstate(all="ignore"):  # points may be NaN or huge
                scaled = in_radii(points, self.pairs.centre, self._unit)
                self._reference.blend(scaled, cutoffs, out, shares)
        return out, shares[..., 0]

    def _finished(self, points: Floats, values: Floats, shares: Floats) -> Floats:
        values += points if self._offset is None else self._offset
        if self._bend is not None and (rows := shares > 0).any():
            values[rows] += shares[rows, None] * self._bend.evaluate(points[rows])
        return values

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
