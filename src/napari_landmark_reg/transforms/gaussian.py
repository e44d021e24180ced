"""Gaussian bumps."""

from dataclasses import dataclass

from . import kernels
from .maps.pairs import Pairs
from .radii import largest_pull, radius_holding
from .spline import RadiusSpline


@dataclass(frozen=True, kw_only=True)
class Gaussian(RadiusSpline):
    name = "gaussian"
    label = "Gaussian"
    summary = "A soft bump on each landmark. Very smooth, but a wide radius overshoots."

    def basis(self, ndim: int) -> kernels.Kernel:
        return kernels.gaussian()

    def default_radius(self, pairs: Pairs) -> float:
        return gaussian_radius(pairs, self.trend)


def gaussian_radius(pairs: Pairs, trend: str) -> float:
    """Wide enough to bridge the gaps and not to fold, narrow enough to stay well conditioned."""
    spacing = radius_holding(pairs, 2)
    widest = 2.5 * spacing if len(pairs) > 8 else float("inf")
    return max(spacing, min(1.8 * largest_pull(pairs, trend), widest))
