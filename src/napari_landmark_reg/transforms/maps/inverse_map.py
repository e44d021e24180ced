"""A map seen from its other end, or in other units."""

from dataclasses import replace

import numpy as np

from ...data.landmarks import is_placed
from ...support.arrays import Floats
from .folds import NEARLY_FOLDED, samples_around
from .grids import Grids
from .newton import determinants, solve_small
from .point_map import Detail, PointMap, in_chunks


class InverseMap(PointMap):
    """The inverse of a map, never a second fit. NaN where the map reaches no point."""

    def __init__(self, forward: PointMap) -> None:
        pairs = forward.pairs
        self.forward, self.condition = forward, forward.condition
        self.continuous = forward.continuous
        self.pairs = replace(
            pairs, source=pairs.target, target=pairs.source, roles=pairs.roles[::-1]
        )

    @property
    def plain_seconds(self) -> float:
        return 12 * self.forward.plain_seconds

    def evaluate(self, points: Floats) -> Floats:
        return self.forward.invert(points)

    def invert(self, points: Floats) -> Floats:
        return self.forward.evaluate(points)

    def linearise(self, points: Floats) -> tuple[Floats, Floats]:
        origins = self.evaluate(points)
        jacobians = self.forward.jacobian(origins)
        units = np.eye(points.shape[1])
        columns = [solve_small(jacobians, np.tile(unit, (len(points), 1))) for unit in units]
        inverses = np.stack(columns, axis=2)
        inverses[~is_placed(origins)] = np.nan
        return origins, inverses

    def find_detail(self) -> Detail:
        forward, ahead = self.forward, self.forward.detail
        if not len(ahead.cusps):
            return ahead
        points, steps = samples_around(forward)
        jacobians = in_chunks(forward.jacobian, points)
        stretches = np.linalg.norm(jacobians, axis=(1, 2))
        sizes = determinants(jacobians)
        typical = np.median(sizes)
        least = np.median(np.linalg.svd(jacobians[:: len(points) // 500], compute_uv=False)[:, -1])
        carried = Detail(
            in_chunks(forward.evaluate, ahead.cusps),
            in_chunks(forward.evaluate, ahead.centres),
            ahead.reach * np.quantile(stretches, 0.99),
            ahead.spacing * least / 2,
            ahead.creased,
        )
        # Over a fold the inverse has several values, and it jumps between them.
        folded = ~(sizes * np.sign(typical) > NEARLY_FOLDED * abs(typical))
        images = in_chunks(forward.evaluate, points[folded])
        return carried.also(images, 1.5 * (steps * stretches)[folded], 0.0)


class RescaledMap(PointMap):
    """A map that was fitted to targets multiplied by `factor`, giving them in their own unit."""

    def __init__(self, inner: PointMap, factor: float) -> None:
        self.inner, self._factor = inner, factor
        self.condition, self.continuous = inner.condition, inner.continuous
        self.pairs = replace(inner.pairs, target=inner.pairs.target / factor)

    def evaluate(self, points: Floats) -> Floats:
        return self.inner.evaluate(points) / self._factor

    def evaluate_grids(self, grids: Grids, error: float) -> Floats:
        return self.inner.evaluate_grids(grids, error * self._factor) / self._factor

    def invert(self, points: Floats) -> Floats:
        return self.inner.invert(points * self._factor)

    def linearise(self, points: Floats) -> tuple[Floats, Floats]:
        values, jacobians = self.inner.linearise(points)
        return values / self._factor, jacobians / self._factor

    def find_detail(self) -> Detail:
        return self.inner.detail
