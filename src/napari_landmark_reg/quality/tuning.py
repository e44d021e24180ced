"""Choose a kernel, radius and smoothing from the landmarks alone.

With a few dozen noisy pairs, the best-scoring candidate is mostly the luckiest. So candidates are
weighted by their likelihood, and the one whose map is nearest the weighted mean map is chosen.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..data.geometry import apply_matrix
from ..support import blas
from ..support.arrays import Floats
from ..support.errors import LandmarkError, collect_warnings
from ..support.progress import Progress, no_progress
from ..transforms.base.method import Method, Nonrigid
from ..transforms.maps.pairs import Pairs
from ..transforms.shepard.method import Shepard
from ..transforms.spline import RadiusSpline, Spline
from ..transforms.spline.polynomials import monomials
from ..transforms.spline.spline_map import in_radii
from ..transforms.thin_plate import ThinPlate
from .gaussian_process import GaussianProcess

MOST_PAIRS = 400  # a random sample of this many stands for a larger set
_NOISE_DECADES = np.arange(-7, 1.6, 0.5)  # noise variance over deformation variance
# Until the pairs show otherwise, that ratio is taken to be within a decade or so of a tenth.
_USUAL_NOISE, _NOISE_DOUBT = -1.0, 0.9
_RADIUS_FACTORS = (0.35, 0.5, 0.7, 1.0, 1.4, 2.0, 2.8, 4.0)


@dataclass(frozen=True)
class _Candidate:
    method: Spline
    log_posterior: float
    log_error: float
    probed: Floats


def tune(method: Method, pairs: Pairs, progress: Progress = no_progress) -> Method:
    """The same method with the radius, smoothing and thin plate kernel that suit the pairs."""
    if not isinstance(method, Spline | Shepard):
        raise LandmarkError(f"{method.label} has nothing to tune.")
    method.check(pairs)
    fewest = method.fewest_pairs(pairs.ndim) + 2
    if len(pairs) < fewest:
        raise LandmarkError(f"Too few pairs to tune {method.name}: place at least {fewest}.")
    if isinstance(method, Shepard):
        return tune_shepard(method, pairs, progress)
    variants: list[Spline] = [method]
    if isinstance(method, ThinPlate):
        variants = [replace(method, kernel=kernel) for kernel in ("r2logr", "r")]
    if isinstance(method, RadiusSpline):
        radius = method.default_radius(pairs)
        variants = [replace(method, radius=radius * factor) for factor in _RADIUS_FACTORS]
        # Short kernels would see nothing in a sparse sample, so take a patch instead.
        pairs = central_patch(pairs, MOST_PAIRS)
    return choose(variants, sample_of(pairs), None, progress)


def tune_shepard(method: Shepard, pairs: Pairs, progress: Progress) -> Nonrigid:
    """By leave-one-out error, since a blend of local fits has no likelihood."""
    patch = central_patch(pairs, MOST_PAIRS)
    radii: list[float | None] = [method.radius]
    if method.nodal == "gaussian":
        usual = replace(method, radius=None).resolved(pairs).radius or 1.0
        radii = [usual * factor for factor in (0.7, 1.0, 1.6)]
    options = [
        replace(method, radius=radius, smoothing=smoothing)
        for radius in radii
        for smoothing in (0.0, 0.003, 0.03, 0.3, 3.0)
    ]
    errors = []
    for index, option in enumerate(options):
        progress(index / len(options))
        with collect_warnings():
            misses = option.interpolate_left_out(patch, no_progress) - patch.target
        errors.append(np.nansum(np.linalg.norm(misses, axis=1)[~patch.quasi]))
    return options[int(np.argmin(errors))]


def choose(
    variants: Sequence[Spline], pairs: Pairs, spreads: Floats | None, progress: Progress
) -> Spline:
    """The variant, with its smoothing, that best stands for all that the pairs allow."""
    probes = _probes(pairs)
    families: dict[str, list[_Candidate]] = {}
    for index, variant in enumerate(variants):
        progress(index / len(variants))
        with blas.sized_for(len(pairs)):
            found = _candidates(GaussianProcess(variant, pairs, spreads), probes)
        families.setdefault(variant.trend, []).extend(found)
    # Likelihoods of different trends cannot be compared, so leave-one-out error weighs those.
    means, scores = [], []
    for family in families.values():
        shares = _softmax([candidate.log_posterior for candidate in family])
        means.append(np.tensordot(shares, [candidate.probed for candidate in family], 1))
        scores.append(-0.5 * len(pairs) * shares @ [candidate.log_error for candidate in family])
    consensus = np.tensordot(_softmax(scores), means, 1)
    everyone = [candidate for family in families.values() for candidate in family]
    return min(everyone, key=lambda candidate: np.sum((candidate.probed - consensus) ** 2)).method


def sample_of(pairs: Pairs, count: int = MOST_PAIRS) -> Pairs:
    """At most `count` pairs, the same ones on every call."""
    if len(pairs) <= count:
        return pairs
    return pairs.subset(np.sort(np.random.default_rng(0).permutation(len(pairs))[:count]))


def central_patch(pairs: Pairs, count: int) -> Pairs:
    """The `count` pairs nearest the middle."""
    if len(pairs) <= count:
        return pairs
    return pairs.subset(np.sort(pairs.tree.query(pairs.centre, k=count)[1]))


def _candidates(process: GaussianProcess, probes: Floats) -> list[_Candidate]:
    method, pairs, system = process.method, process.pairs, process.system
    kernels = system.kernel.between(
        system.centres, in_radii(probes, pairs.centre, method.unit(pairs))
    )
    terms = monomials((probes - pairs.centre) / pairs.scale, method.degree(pairs.ndim))
    trend = terms @ np.linalg.pinv(system.basis)
    start = probes if process.base is None else apply_matrix(process.base, probes)
    scored = ~pairs.quasi if (~pairs.quasi).any() else pairs.quasi
    candidates = []
    for decade in _NOISE_DECADES:
        smoothing = float(f"{process.signal * 10**decade:.2g}")
        weights = process.weights(smoothing)
        noise = smoothing * process.spreads[:, None] * weights
        rest = system.values - process.matrix @ weights - noise
        misses = np.linalg.norm(weights, axis=1) / process.precision_diagonal(smoothing)
        prior = -0.5 * ((decade - _USUAL_NOISE) / _NOISE_DOUBT) ** 2
        candidates.append(
            _Candidate(
                replace(method, smoothing=smoothing),
                process.log_likelihood(smoothing) + prior,
                float(np.log(misses[scored].mean() + 1e-100)),
                start + kernels @ weights + trend @ rest,
            )
        )
    return candidates


def _probes(pairs: Pairs) -> Floats:
    """Points spread as further landmarks would be: between the pairs, and a little beyond."""
    random = np.random.default_rng(0)
    first, second = random.integers(len(pairs), size=(2, 300))
    along = random.uniform(-0.25, 0.5, (300, 1))
    return pairs.source[first] + along * (pairs.source[second] - pairs.source[first])


def _softmax(scores: Sequence[float]) -> Floats:
    shares = np.exp(np.array(scores) - max(scores))
    return shares / shares.sum()
