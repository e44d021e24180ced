"""Wendland's compactly supported functions."""

from dataclasses import dataclass

from . import kernels
from .base.parameters import Spec, parameter
from .maps.pairs import Pairs
from .radii import kept_sparse, largest_pull, radius_holding
from .spline import RadiusSpline

_SMOOTHNESS = Spec(
    int,
    "Smoothness",
    "How many continuous derivatives the map has. 2 suits most images; 0 leaves a sharp point at "
    "each landmark.",
    choices=(0, 2, 4, 6),
)
_PRODUCT = Spec(
    bool,
    "Square support",
    "Each landmark acts on a square (a product of one function an axis) instead of a disc.",
    advanced=True,
)
# Smoother kernels overshoot sooner, so they get fewer neighbours.
_NEIGHBOURS = {0: 80, 2: 50, 4: 28, 6: 28}


@dataclass(frozen=True, kw_only=True)
class Wendland(RadiusSpline):
    name = "wendland"
    label = "Wendland"
    summary = "Each landmark acts only within its radius. For local changes, and very many pairs."

    smoothness: int = parameter(2, _SMOOTHNESS)
    product: bool = parameter(False, _PRODUCT)

    def basis(self, ndim: int) -> kernels.Kernel:
        return kernels.wendland(self.smoothness, self.product)

    def default_radius(self, pairs: Pairs) -> float:
        spaced = radius_holding(pairs, _NEIGHBOURS[self.smoothness] * (0.5 if self.product else 1))
        # A lone pull folds the map unless the radius is 2 to 3 times its length.
        return kept_sparse(
            pairs, max(spaced, (4 + self.smoothness / 4) * largest_pull(pairs, self.trend))
        )
