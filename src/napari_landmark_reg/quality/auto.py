"""The method that picks a method."""

from dataclasses import dataclass, replace

import numpy as np

from ..data.precedence import FEWEST_FOUND
from ..support.arrays import Floats
from ..support.progress import Progress, no_progress
from ..transforms.base.method import Method, Nonrigid
from ..transforms.base.parameters import FOLD_FREE, parameter
from ..transforms.gaussian import Gaussian
from ..transforms.maps.pairs import Pairs, is_mirrored
from ..transforms.maps.point_map import PointMap
from ..transforms.multiquadric import Multiquadric
from ..transforms.shepard.method import Shepard
from ..transforms.spline import Spline
from ..transforms.thin_plate import ThinPlate
from ..transforms.wendland import Wendland
from .gaussian_process import ROUGH, GaussianProcess
from .tuning import MOST_PAIRS, choose, sample_of, tune_shepard

_LOCAL_FROM = 5000  # pairs
_LOCAL_FOUND_FROM = {2: 1000, 3: 4000}  # about where Shepard becomes the quicker
_TAIL = 2  # degrees of freedom of Student's t, which models clicks that are sometimes far off
_LOCAL_SHARE = 0.6
_MOST_SHARED = 200  # pairs; with a local share, leave-one-out must refit for each
_PIN_SPREAD = 0.01
_FOUND_SMOOTHING = 0.03  # of what would let a pair's neighbours pull it half way
_ROUGH_SPREAD = 3000


@dataclass(frozen=True, kw_only=True)
class Auto(Method):
    name = "auto"
    label = "Automatic"
    summary = (
        "Picks the kernel, radius and smoothing that suit your pairs, and trusts odd pairs less."
    )

    fold_free: bool = parameter(False, FOLD_FREE)

    def resolved(self, pairs: Pairs, progress: Progress = no_progress) -> Method:
        if np.count_nonzero(~pairs.quasi) < pairs.ndim + 3:  # too few to tell candidates apart
            return ThinPlate(fold_free=self.fold_free)
        if np.isfinite(pairs.confidence).sum() >= FEWEST_FOUND:
            return replace(_for_found(pairs), fold_free=self.fold_free).resolved(pairs)
        if len(pairs) > _LOCAL_FROM:
            return tune_shepard(Shepard(fold_free=self.fold_free), pairs, progress).resolved(pairs)
        if len(pairs) > MOST_PAIRS:
            chosen = choose(_variants(pairs), sample_of(pairs), None, progress)
            return replace(chosen, fold_free=self.fold_free)
        spreads = _robust_spreads(pairs)
        chosen = choose(_variants(pairs), pairs, spreads, progress)
        share = _LOCAL_SHARE if len(pairs) <= _MOST_SHARED else 0.0
        by_row = np.ones(len(pairs.names))
        by_row[pairs.rows] = spreads
        smoothing = tuple(by_row * chosen.smoothing)
        return replace(chosen, smoothing=smoothing, local_share=share, fold_free=self.fold_free)

    def build(self, pairs: Pairs, progress: Progress = no_progress) -> PointMap:
        return self.resolved(pairs).build(pairs, progress)

    def predict_left_out(self, pairs: Pairs, progress: Progress = no_progress) -> Floats:
        return self.resolved(pairs).predict_left_out(pairs, progress)


def _for_found(pairs: Pairs) -> Nonrigid:
    """Finding has smoothed its pairs already, so there is little left to choose.

    The smoothing goes by each pair's own neighbours, so that close pairs can follow a jump.
    """
    is_found = np.isfinite(pairs.confidence)
    gaps = np.minimum(pairs.separation, np.median(pairs.separation)) / pairs.scale
    spreads = np.where(is_found, 1 / pairs.trust, _PIN_SPREAD)
    smoothing = spreads * _FOUND_SMOOTHING * gaps ** (4 - pairs.ndim)
    smoothing[pairs.rough] = _ROUGH_SPREAD * smoothing[is_found].max()
    method: Nonrigid = ThinPlate()
    if len(pairs) > _LOCAL_FOUND_FROM[pairs.ndim]:
        method = Shepard(background="tps")
        smoothing /= method.local_units(pairs, np.arange(len(pairs)))
    by_row = np.ones(len(pairs.names))
    by_row[pairs.rows] = smoothing
    return replace(method, smoothing=tuple(by_row.tolist()))


def _variants(pairs: Pairs) -> list[Spline]:
    """Kernels from rough to very smooth, with radii in units of the landmarks' spread."""
    variants: list[Spline] = [ThinPlate(kernel="r"), ThinPlate(kernel="r2logr")]
    trends = ("affine",) if is_mirrored(pairs) else ("affine", "similarity")
    for trend in trends:
        variants += [Multiquadric(radius=r * pairs.scale, trend=trend) for r in (0.02, 0.15, 0.4)]
        variants += [Wendland(radius=r * pairs.scale, trend=trend) for r in (1.3, 2.2, 3.3, 5.0)]
        variants += [Multiquadric(radius=1.2 * pairs.scale, exponent=-1, trend=trend)]
        variants += [Gaussian(radius=r * pairs.scale, trend=trend) for r in (0.8, 1.5)]
    return variants


def _robust_spreads(pairs: Pairs) -> Floats:
    """Each pair's noise variance relative to the usual one, by expectation-maximisation."""
    spreads = np.where(pairs.quasi, _PIN_SPREAD, 1.0)
    smoothing = 0.1 * GaussianProcess(ROUGH, pairs).signal
    for _ in range(6):
        process = GaussianProcess(ROUGH, pairs, spreads)
        noise = smoothing * spreads
        weights = process.weights(smoothing)
        misfit = noise**2 * np.sum(weights**2, axis=1) / process.variance(smoothing)
        doubt = pairs.ndim * (noise - noise**2 * process.precision_diagonal(smoothing))
        spreads = (_TAIL + (misfit + doubt) / smoothing) / (_TAIL + pairs.ndim)
        spreads = np.where(pairs.quasi, _PIN_SPREAD, spreads)
    return spreads
