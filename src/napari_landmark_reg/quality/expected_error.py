"""The error to expect between the landmarks, and where another pair would help most."""

import numpy as np

from ..support.arrays import Floats
from ..support.errors import LandmarkError
from ..transforms.maps.pairs import Pairs, span
from ..transforms.spline.polynomials import monomials
from .gaussian_process import ROUGH, GaussianProcess
from .tuning import sample_of

_MOST_PAIRS = 1500
_NOISES = 10 ** np.arange(-2, 1.1, 0.5)


class ErrorModel:
    """Kriging's standard deviation gives the shape; errors on held-out pairs give the size."""

    def __init__(self, points: Pairs, errors: Floats) -> None:
        """`points` has the fixed side as its source; `errors` has one value, or NaN, a pair."""
        by_row = dict(zip(points.rows.tolist(), errors, strict=True))
        points = points.subset(~points.quasi)
        if len(points) < points.ndim + 3 or span(points.source) < points.ndim:
            raise LandmarkError(
                f"Too few pairs to estimate the error: place at least {points.ndim + 3}, spread "
                "over the image."
            )
        self._pairs = pairs = sample_of(points, _MOST_PAIRS)
        process = GaussianProcess(ROUGH, pairs)
        self._noise = float(max(_NOISES * process.signal, key=process.log_likelihood))
        self._kernel, basis = process.system.kernel, process.system.basis
        matrix = process.matrix + self._noise * np.eye(len(pairs))
        corner = np.zeros((basis.shape[1],) * 2)
        self._inverse = np.linalg.inv(np.block([[matrix, basis], [basis.T, corner]]))
        held_out = np.array([by_row[row] for row in pairs.rows.tolist()])
        ratios = held_out * np.sqrt(process.precision_diagonal(self._noise))
        if not np.isfinite(ratios).any():
            raise LandmarkError("Too few pairs to estimate the error: none can be left out.")
        self._size = float(np.nanmean(ratios))

    def at(self, points: Floats) -> Floats:
        """The mean error that a new pair at each point would show."""
        links = self._links(points)
        variances = self._noise - np.sum((links @ self._inverse) * links, axis=1)
        return self._size * np.sqrt(np.maximum(variances, 0))

    def best_next(self, candidates: Floats) -> Floats:
        """The candidate at which a pair would most reduce the variance at all of them."""
        links, scaled = self._links(candidates), self._normalised(candidates)
        covariance = self._kernel.between(scaled, scaled) - links @ self._inverse @ links.T
        gains = np.sum(covariance**2, axis=0) / (np.diagonal(covariance) + self._noise)
        return candidates[np.argmax(gains)]

    def _normalised(self, points: Floats) -> Floats:
        return (points - self._pairs.centre) / self._pairs.scale

    def _links(self, points: Floats) -> Floats:
        scaled = self._normalised(points)
        return np.hstack(
            [self._kernel.between(self._pairs.normalised, scaled), monomials(scaled, 1)]
        )
