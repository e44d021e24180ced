"""The map from a 2D section into a volume: a plane, a bend within it, and a depth out of it."""

from dataclasses import dataclass, replace

import numpy as np

from ...support.arrays import Floats
from ...support.errors import LandmarkError, counted
from .grids import Grids, grid_points
from .inverse_map import InverseMap
from .pairs import Pairs, require_span
from .point_map import Detail, PointMap

_STEPS, _SETTLED = 50, 1e-10  # the latter of the pairs' spread


@dataclass(frozen=True, eq=False)
class SectionPairs:
    """Pairs from a section into a volume, split by their best plane into two sets of 2D pairs.

    Every method can fit those. In `depths`, each point is shifted down by its distance from it.
    """

    whole: Pairs
    axes: Floats  # rows: the plane's two directions, turned as the section is, and its normal
    in_plane: Pairs
    depths: Pairs

    @classmethod
    def of(cls, pairs: Pairs) -> "SectionPairs":
        if len(pairs) < 3:
            raise LandmarkError(
                f"Too few pairs: a section's plane needs at least {counted(3, 'distinct pair')} "
                f"and has {len(pairs)}. Add {3 - len(pairs)} more."
            )
        require_span(pairs, 2, "the section's plane")
        left, _, right = np.linalg.svd(pairs.affine[:-1, :-1], full_matrices=False)
        directions = (left @ right).T
        axes = np.vstack([directions, np.cross(*directions)])
        local = (pairs.target - pairs.target.mean(axis=0)) @ axes.T
        in_plane = replace(pairs, target=pairs.centre + local[:, :2])
        return cls(
            pairs, axes, in_plane, replace(pairs, target=pairs.source + local[:, 2:] * (1, 0))
        )

    @property
    def combined(self) -> Pairs:
        """With both kinds of bend, for choosing a method that must serve both."""
        depths = (self.depths.target - self.depths.source)[:, :1]
        return replace(self.in_plane, target=self.in_plane.target + depths / np.sqrt(2))


class SectionMap(PointMap):
    """`factor` turns the volume's unit into the one that the pairs were fitted in."""

    def __init__(
        self, pairs: SectionPairs, in_plane: PointMap, depths: PointMap | None, factor: float
    ) -> None:
        self.pairs = replace(pairs.whole, target=pairs.whole.target / factor)
        self._parts = [in_plane] if depths is None else [in_plane, depths]
        self._axes = pairs.axes[: 1 + len(self._parts)] / factor
        self._origin = self.pairs.target.mean(axis=0) - self.pairs.centre @ self._axes[:2]
        self.condition, self.continuous = in_plane.condition, in_plane.continuous

    @property
    def plain_seconds(self) -> float:
        return sum(part.plain_seconds for part in self._parts)

    def evaluate(self, points: Floats) -> Floats:
        return self._lifted([part.evaluate(points) for part in self._parts], points)

    def evaluate_grids(self, grids: Grids, error: float) -> Floats:
        own = error / np.linalg.norm(self._axes[0]) / 2
        values = [part.evaluate_grids(grids, own) for part in self._parts]
        return self._lifted(values, grid_points(*grids))

    def linearise(self, points: Floats) -> tuple[Floats, Floats]:
        values, (in_plane, *depths) = zip(
            *(part.linearise(points) for part in self._parts), strict=True
        )
        local = np.concatenate([in_plane, *(each[:, :1] - (1, 0) for each in depths)], axis=1)
        return self._lifted(list(values), points), self._axes.T @ local

    def invert(self, points: Floats) -> Floats:
        """The nearest point of the section, by Gauss and Newton from straight above the plane."""
        flat = (points - self._origin) @ np.linalg.pinv(self._axes[:2])
        best = self._parts[0].invert(np.ascontiguousarray(flat))
        rows = np.flatnonzero(np.isfinite(best).all(axis=1) & (len(self._parts) > 1))
        gains = np.ones(len(best))
        for _ in range(_STEPS):
            if not len(rows):
                break
            values, jacobians = self.linearise(best[rows])
            misses = points[rows] - values
            steps = gains[rows, None] * (np.linalg.pinv(jacobians) @ misses[..., None])[..., 0]
            left = points[rows] - self.evaluate(best[rows] + steps)
            is_nearer = np.square(left).sum(axis=1) <= np.square(misses).sum(axis=1)
            best[rows[is_nearer]] += steps[is_nearer]
            gains[rows[~is_nearer]] /= 2
            rows = rows[np.abs(steps).max(axis=1) > _SETTLED * self.pairs.scale]
        return best

    def find_detail(self) -> Detail:
        detail = self._parts[0].detail
        for other in (part.detail for part in self._parts[1:]):
            detail = detail.also(other.centres, other.reach, other.spacing)
        return detail

    def _lifted(self, values: list[Floats], points: Floats) -> Floats:
        local = np.hstack([values[0], *((each - points)[:, :1] for each in values[1:])])
        return np.asarray(self._origin + np.einsum("ni,ij->nj", local, self._axes))


class NearestOnSection(InverseMap):
    def linearise(self, points: Floats) -> tuple[Floats, Floats]:
        nearest = self.evaluate(points)
        return nearest, np.linalg.pinv(self.forward.jacobian(np.nan_to_num(nearest)))


class SliceMap(PointMap):
    """A section's map for the resampler, which needs three axes on both sides. z is ignored."""

    def __init__(self, section: PointMap) -> None:
        self._section, self.continuous = section, section.continuous
        self.pairs = replace(section.pairs, source=_at_zero(section.pairs.source))

    @property
    def plain_seconds(self) -> float:
        return self._section.plain_seconds

    def evaluate(self, points: Floats) -> Floats:
        return self._section.evaluate(points[:, 1:].copy())

    def evaluate_grids(self, grids: Grids, error: float) -> Floats:
        flat = Grids(grids.origins[:, 1:].copy(), grids.steps[:, 1:].copy(), grids.counts)
        return self._section.evaluate_grids(flat, error)

    def linearise(self, points: Floats) -> tuple[Floats, Floats]:
        values, jacobians = self._section.linearise(points[:, 1:].copy())
        return values, np.pad(jacobians, ((0, 0), (0, 0), (1, 0)))

    def find_detail(self) -> Detail:
        detail = self._section.detail
        return replace(detail, cusps=_at_zero(detail.cusps), centres=_at_zero(detail.centres))


def _at_zero(points: Floats) -> Floats:
    return np.pad(points, ((0, 0), (1, 0)))
