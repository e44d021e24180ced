"""A spline seen as a Gaussian process: a smooth deformation plus clicking noise.

One eigendecomposition gives the fit, its likelihood and its leave-one-out residuals for every
amount of smoothing.
"""

from dataclasses import replace

import numpy as np

from ..support.arrays import Floats
from ..transforms.maps.pairs import Pairs
from ..transforms.spline import Spline
from ..transforms.thin_plate import ThinPlate

# The model for judging pairs. Its kernel is rough, so a wrong pair disturbs only its neighbours.
ROUGH = ThinPlate(kernel="r")


class GaussianProcess:
    """A spline on some pairs, whose noise variances are `smoothing` times `spreads`."""

    def __init__(self, method: Spline, pairs: Pairs, spreads: Floats | None = None) -> None:
        self.method, self.pairs = method, pairs
        self.system, self.base = replace(method, smoothing=0.0).system(pairs)
        self.matrix = self.system.kernel.between(self.system.centres, self.system.centres)
        self.spreads = np.ones(len(pairs)) if spreads is None else spreads
        whiten = self.spreads[:, None] ** -0.5
        basis = self.system.basis
        free = np.linalg.qr(basis * whiten, mode="complete")[0][:, basis.shape[1] :] * whiten
        strengths, modes = np.linalg.eigh(free.T @ self.matrix @ free)
        self._strengths, self._modes = np.maximum(strengths, 0), free @ modes
        self._amplitudes = self._modes.T @ self.system.values

    @property
    def signal(self) -> float:
        """The smoothing at which noise and deformation have equal variance."""
        return float(self._strengths.mean()) + 1e-12

    def log_likelihood(self, smoothing: float) -> float:
        """The restricted likelihood, with the overall variance at its best value."""
        variances = self._strengths + smoothing
        overall = len(variances) * np.log(self.variance(smoothing))
        return float(-0.5 * self.pairs.ndim * (overall + np.log(variances).sum()))

    def variance(self, smoothing: float) -> float:
        """The overall variance of one coordinate."""
        return float(np.mean(self._amplitudes**2 / (self._strengths + smoothing)[:, None])) + 1e-200

    def precision(self, smoothing: float) -> Floats:
        """The matrix that turns values into kernel weights."""
        return (self._modes / (self._strengths + smoothing)) @ self._modes.T

    def weights(self, smoothing: float) -> Floats:
        return self._modes @ (self._amplitudes / (self._strengths + smoothing)[:, None])

    def precision_diagonal(self, smoothing: float) -> Floats:
        """One over the variance with which the other pairs predict each pair."""
        return self._modes**2 @ (1 / (self._strengths + smoothing)) + 1e-100
