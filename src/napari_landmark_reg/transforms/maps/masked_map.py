"""A map that bends within a mask and is linear outside it."""

from dataclasses import replace

import numpy as np

from ...data.geometry import Geometry, apply_matrix, pixel_centres
from ...data.landmarks import is_placed
from ...data.masks import Mask
from ...support.arrays import Floats
from .newton import newton_inverse
from .point_map import Detail, PointMap

_STEP = 1e-6  # of the mask's size, for its gradient
_MOST_PROBES = 20_000


class MaskedMap(PointMap):
    """``outside(x) + weight(x) · (bent(x) - outside(x))``."""

    def __init__(self, bent: PointMap, mask: Mask, linear_fit: Floats) -> None:
        self.bent, self.mask, self.pairs = bent, mask, bent.pairs
        self.condition, self.noise, self.continuous = bent.condition, bent.noise, bent.continuous
        self._to_own = np.linalg.inv(mask.to_world)
        self.outside = linear_fit if mask.outside is None else mask.outside @ self._to_own

    def evaluate(self, points: Floats) -> Floats:
        values, weights = apply_matrix(self.outside, points), self.mask.weights(points)
        felt = weights > 0
        values[felt] += weights[felt, None] * (self.bent.evaluate(points[felt]) - values[felt])
        return values

    def linearise(self, points: Floats) -> tuple[Floats, Floats]:
        values, weights = apply_matrix(self.outside, points), self.mask.weights(points)
        jacobians = np.tile(self.outside[:-1, :-1], (len(points), 1, 1))
        felt = weights > 0
        bent, steeper = self.bent.linearise(points[felt])
        bending = bent - values[felt]
        values[felt] += weights[felt, None] * bending
        jacobians[felt] += weights[felt, None, None] * (steeper - jacobians[felt])
        jacobians[felt] += bending[:, :, None] * self._gradients(points[felt])[:, None, :]
        return values, jacobians

    def invert(self, points: Floats) -> Floats:
        # The pairs start the search, so they must lie on this map. Those that it misses do not.
        on_map = replace(self.pairs, target=self.evaluate(self.pairs.source.copy()))
        found = apply_matrix(np.linalg.inv(self.outside), points)
        felt = self.mask.weights(found) > 0
        searched = newton_inverse(self.linearise, on_map, self.noise, points, found)
        return np.where((felt | is_placed(searched))[:, None], searched, found)

    def find_detail(self) -> Detail:
        centre, reach, spacing = self.mask.bounds()
        stretches = np.linalg.svd(self.mask.to_world[:-1, :-1], compute_uv=False)
        middle = apply_matrix(self.mask.to_world, centre[None])
        detail = self.bent.detail.also(middle, reach * stretches[0], spacing * stretches[-1])
        return replace(detail, cusps=np.concatenate([detail.cusps, middle]), creased=True)

    def probes(self) -> tuple[Floats, Floats]:
        """The falloff, which is where a masked map folds."""
        centre, reach, _ = self.mask.bounds()
        side = {2: 400, 3: 64}[self.pairs.ndim]
        step = 2 * reach / (side - 1)
        own = pixel_centres(
            Geometry((side,) * self.pairs.ndim, scale=step, translate=centre - reach)
        )
        weights = self.mask.own_weights(own)
        own = own[(weights > 0.01) & (weights < 0.99)]
        world = apply_matrix(self.mask.to_world, own[:: len(own) // _MOST_PROBES + 1])
        return world, np.full(
            len(world), 2 * step * np.linalg.norm(self.mask.to_world[:-1, :-1], 2)
        )

    def _gradients(self, points: Floats) -> Floats:
        own, weigh = apply_matrix(self._to_own, points), self.mask.own_weights
        step = _STEP * self.mask.bounds()[1]
        offsets = step * np.eye(points.shape[1])
        slopes = [(weigh(own + offset) - weigh(own - offset)) / (2 * step) for offset in offsets]
        return np.einsum("an,ab->nb", slopes, self._to_own[:-1, :-1])
