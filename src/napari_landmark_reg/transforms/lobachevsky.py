"""Lobachevsky splines."""

import math
from dataclasses import dataclass

from ..support.errors import LandmarkError
from . import kernels
from .base.parameters import Spec, parameter
from .maps.pairs import Pairs
from .radii import kept_sparse, largest_pull, radius_holding
from .spline import RadiusSpline

_ORDER = Spec(
    int,
    "Order",
    "An even number. 4 is a cubic spline; higher orders are smoother and approach the Gaussian.",
    limits=(2, 200),
)


@dataclass(frozen=True, kw_only=True)
class Lobachevsky(RadiusSpline):
    name = "lobachevsky"
    label = "Lobachevsky"
    summary = "Each landmark acts on a square round it, through a bell-shaped spline."

    order: int = parameter(4, _ORDER)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.order % 2:
            raise LandmarkError(
                f"order must be even, not {self.order}: an odd Lobachevsky spline can make the "
                "system singular."
            )

    def basis(self, ndim: int) -> kernels.Kernel:
        return kernels.lobachevsky(self.order)

    def default_radius(self, pairs: Pairs) -> float:
        # The bell's width is the radius over √(3 order).
        spaced = radius_holding(pairs, {2: 30, 4: 4}.get(self.order, 2))
        return kept_sparse(
            pairs, math.sqrt(1.5 * self.order) * max(spaced, 1.8 * largest_pull(pairs, self.trend))
        )
