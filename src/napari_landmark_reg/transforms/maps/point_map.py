"""What every fitted map offers to the rest of the package."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...data.geometry import apply_matrix
from ...data.landmarks import is_placed
from ...support import engine
from ...support.arrays import Floats
from ...support.parallel import map_threads, spans
from .grids import Grids, grid_points
from .newton import newton_inverse
from .pairs import Pairs

_CHUNK = 16384


@dataclass(frozen=True)
class Detail:
    """Where a map may hide something between samples.

    Within `reach` of each of the `centres`, samples must be at most `spacing` apart; 0 asks for
    exact evaluation. The map may have a cusp at each of the `cusps`. If it is `creased`, close
    landmarks can also leave near-creases along whole lines, which samples underrate.
    """

    cusps: Floats
    centres: Floats
    reach: Floats
    spacing: Floats
    creased: bool = False

    def also(self, centres: Floats, reach: Floats | float, spacing: Floats | float) -> Detail:
        """The same, with more regions."""
        return Detail(
            self.cusps,
            np.concatenate([self.centres, centres]),
            np.concatenate([self.reach, np.broadcast_to(reach, len(centres))]),
            np.concatenate([self.spacing, np.broadcast_to(spacing, len(centres))]),
            self.creased,
        )


class PointMap(ABC):
    """A map fitted to `pairs`. It takes C-ordered float64 ``(n, ndim)`` arrays, unchecked."""

    pairs: Pairs
    condition: float = 1.0  # of the linear system behind it; NaN if not known
    noise: float = 0.0  # the rounding error of an evaluation, in target units
    continuous: bool = True

    @abstractmethod
    def evaluate(self, points: Floats) -> Floats:
        """The images of points."""

    @abstractmethod
    def linearise(self, points: Floats) -> tuple[Floats, Floats]:
        """The images of points, and the Jacobians ``[point, output axis, input axis]``."""

    @property
    def plain_seconds(self) -> float:
        """Roughly what NumPy takes for one point."""
        return 1e-8 * len(self.pairs)

    def evaluate_grids(self, grids: Grids, error: float) -> Floats:
        """The images of all grid points, each of which may be off by `error` if that is quicker."""
        return self.evaluate(grid_points(*grids))

    def jacobian(self, points: Floats) -> Floats:
        return self.linearise(points)[1]

    def typical_jacobian(self, samples: int = 20) -> Floats:
        """The overall turn and stretch: the median at about so many of the landmarks."""
        source = self.pairs.source
        return np.nanmedian(self.jacobian(source[:: len(source) // samples + 1].copy()), axis=0)

    def invert(self, points: Floats) -> Floats:
        """The points that map to `points`; NaN where none is found."""
        return newton_inverse(self.linearise, self.pairs, self.noise, points)

    def probes(self) -> tuple[Floats, Floats]:
        """Points away from the landmarks at which it may fold, and the distance between them."""
        return self.pairs.source[:0], np.empty(0)

    @cached_property
    def detail(self) -> Detail:
        """What a resampler must know in order to interpolate this map safely."""
        return self.find_detail()

    def find_detail(self) -> Detail:
        """By default: landmarks are cusps, and close ones can pull different ways."""
        source, gaps = self.pairs.source, self.pairs.separation
        return Detail(source, source, gaps, gaps)


def in_chunks(function: Callable[[Floats], Floats], points: Floats) -> Floats:
    """Apply a point map's method to any number of points, on every core, in bounded memory."""
    points = np.array(points, dtype=float, order="C")
    if len(points) <= _CHUNK:
        return function(points)
    owner = getattr(function, "__self__", None)
    seconds = len(points) * getattr(owner, "plain_seconds", 1e-6)
    with engine.using(engine.is_compiled(seconds)):
        parts = map_threads(lambda part: function(points[part]), spans(len(points), _CHUNK))
    return np.concatenate(parts)


def evaluated_or_affine(point_map: PointMap, points: Floats) -> tuple[Floats, int]:
    """The images of points, with the best affine map's where an inverse fails; and how many."""
    landed = in_chunks(point_map.evaluate, points)
    failed = is_placed(points) & ~is_placed(landed)
    landed[failed] = apply_matrix(point_map.pairs.affine, points[failed])
    return landed, int(failed.sum())
