"""Multiquadrics and inverse multiquadrics."""

from dataclasses import dataclass

from ..support.errors import LandmarkError
from . import kernels
from .base.parameters import Spec, parameter
from .gaussian import gaussian_radius
from .maps.pairs import Pairs
from .radii import radius_holding
from .spline import RadiusSpline

_EXPONENT = Spec(
    int,
    "Exponent",
    "1 is the multiquadric, whose pull reaches everywhere. Negative values give the inverse "
    "multiquadric, whose pull fades with distance. Positive values must be odd.",
    limits=(-20, 9),
)


@dataclass(frozen=True, kw_only=True)
class Multiquadric(RadiusSpline):
    name = "multiquadric"
    label = "Multiquadric"
    summary = "Like the thin plate spline, with a radius that rounds off each landmark's pull."

    exponent: int = parameter(1, _EXPONENT)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.exponent >= 0 and self.exponent % 2 == 0:
            raise LandmarkError(
                f"exponent {self.exponent} makes the multiquadric a polynomial and its system "
                "singular. Use an odd or a negative exponent."
            )

    def basis(self, ndim: int) -> kernels.Kernel:
        return kernels.multiquadric(self.exponent)

    def default_radius(self, pairs: Pairs) -> float:
        if self.exponent > 0:
            return 0.4 * radius_holding(pairs, 2) / self.exponent
        return gaussian_radius(pairs, self.trend) * 0.8 * (-self.exponent) ** 0.4
