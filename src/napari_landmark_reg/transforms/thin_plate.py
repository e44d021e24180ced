"""The thin plate spline."""

from dataclasses import dataclass, replace

from . import kernels
from .base.parameters import TREND, Spec, parameter
from .spline import Spline

_KERNEL = Spec(
    str,
    "Kernel",
    "auto bends least: r² log r in 2D and r in 3D. r2logr is what BigWarp uses, in 3D too. "
    "r gives sharper, more local pulls.",
    choices=("auto", "r2logr", "r"),
    advanced=True,
)


@dataclass(frozen=True, kw_only=True)
class ThinPlate(Spline):
    name = "tps"
    label = "Thin plate spline"
    summary = "Bends as little as it can to meet the pairs. Needs no tuning: start here."

    kernel: str = parameter("auto", _KERNEL)
    # The kernel needs an affine part, so every trend gives the same map.
    trend: str = parameter("affine", replace(TREND, applies=lambda parameters: False))

    def basis(self, ndim: int) -> kernels.Kernel:
        bends_plate = self.kernel == "r2logr" or (self.kernel == "auto" and ndim == 2)
        return kernels.thin_plate() if bends_plate else kernels.distance()

    @property
    def follows_affine(self) -> bool:
        return True
