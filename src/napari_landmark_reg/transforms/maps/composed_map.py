"""Maps that are applied one after another."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...data.landmarks import is_placed
from ...support.arrays import Floats
from .linear_map import LinearMap
from .pairs import Pairs, checked_pairs
from .point_map import Detail, PointMap, in_chunks

_MARGIN = 1.5  # for the stretch to vary round the point at which it is measured


class ComposedMap(PointMap):
    """Its steps move the same landmarks, a little at a time."""

    def __init__(self, pairs: Pairs, steps: Sequence[PointMap]) -> None:
        self.pairs, self.steps = pairs, tuple(steps)
        self.condition = max(step.condition for step in steps)
        self.noise = sum(step.noise for step in steps)

    def evaluate(self, points: Floats) -> Floats:
        for step in self.steps:
            points = step.evaluate(points)
        return points

    def linearise(self, points: Floats) -> tuple[Floats, Floats]:
        points, jacobians = self.steps[0].linearise(points)
        for step in self.steps[1:]:
            points, local = step.linearise(points)
            jacobians = local @ jacobians
        return points, jacobians

    def invert(self, points: Floats) -> Floats:
        for step in reversed(self.steps):
            points = step.invert(points)
        return points

    def find_detail(self) -> Detail:
        # Later steps act round the moved landmarks, on ground that earlier ones have stretched.
        first = self.steps[0].detail
        travel = np.linalg.norm(self.steps[-1].pairs.source - self.pairs.source, axis=1).max()
        return replace(first, spacing=first.spacing / 2).also(
            first.centres, first.reach + travel, first.spacing
        )


class ChainedMap(ComposedMap):
    """Two maps with landmarks of their own. Its pairs are those of both, carried to either end."""

    def __init__(self, first: PointMap, second: PointMap) -> None:
        self.steps = first, second
        super().__init__(self._carried_pairs(), self.steps)
        self.continuous = first.continuous and second.continuous

    @property
    def plain_seconds(self) -> float:
        return sum(step.plain_seconds for step in self.steps)

    def find_detail(self) -> Detail:
        first, second = self.steps
        near, far = first.detail, second.detail
        cusps, centres = (in_chunks(first.invert, points) for points in (far.cusps, far.centres))
        is_reached = is_placed(centres)
        jacobians = np.nan_to_num(in_chunks(first.jacobian, centres[is_reached]))
        stretches = np.linalg.svd(jacobians, compute_uv=False) + 1e-12
        both = replace(
            near,
            cusps=np.concatenate([near.cusps, cusps[is_placed(cusps)]]),
            creased=near.creased or far.creased,
        )
        return both.also(
            centres[is_reached],
            _MARGIN * far.reach[is_reached] / stretches[:, -1],
            far.spacing[is_reached] / stretches[:, 0] / _MARGIN,
        )

    def _carried_pairs(self) -> Pairs:
        first, second = self.steps
        own = first.pairs
        # A shift has one pair, which would not show how the chain turns and scales.
        around = own.centre + own.scale * np.vstack([np.eye(own.ndim), -np.eye(own.ndim)])
        source = np.vstack([own.source, in_chunks(first.invert, second.pairs.source), around])
        source = source[is_placed(source)]
        distinct = np.unique(np.rint(1e4 * source / own.scale), axis=0, return_index=True)[1]
        source = source[np.sort(distinct)]
        target = in_chunks(self.evaluate, source)
        source, target = source[is_placed(target)], target[is_placed(target)]
        rows = np.arange(len(source))
        return Pairs(source, target, rows, np.zeros(len(rows), bool), rows.tolist(), own.roles)


def followed_by(point_map: PointMap, matrix: Floats) -> PointMap:
    if np.array_equal(matrix, np.eye(len(matrix))):
        return point_map
    point = point_map.pairs.target[:1]
    return ChainedMap(point_map, LinearMap(checked_pairs(point, point), matrix))
