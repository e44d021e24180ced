"""What all kernel methods share: the linear system, and leave-one-out."""

import math
from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy.linalg

from ...support.arrays import Floats
from ...support.errors import LandmarkError, warn
from ...support.progress import Progress, no_progress
from ..base.method import Nonrigid
from ..base.parameters import LOCAL_SHARE, RADIUS, TREND, parameter
from ..kernels import Kernel
from ..maps.pairs import Pairs
from ..maps.point_map import PointMap, in_chunks
from ..maps.similarity import similarities_left_out
from ..solvers.choice import solve
from ..solvers.dense import DENSE_LIMIT, System, solve_dense
from .local_share import with_local_share
from .polynomials import monomials
from .spline_map import SplineMap, in_radii
from .trends import TREND_DEGREES, detrended

_EIGEN_LIMIT = 500  # past it, one omission changes the spread by a part in a thousand or so
_EXACT_LEFT_OUT_LIMIT = 6000  # for compact kernels, whose fit is otherwise quick
_LOCAL_PAIRS = 100


@dataclass(frozen=True, kw_only=True)
class Spline(Nonrigid):
    """A kernel on each landmark, and a trend."""

    trend: str = parameter("affine", TREND)
    local_share: float = parameter(0.0, LOCAL_SHARE)

    @abstractmethod
    def basis(self, ndim: int) -> Kernel:
        """The kernel."""

    def unit(self, pairs: Pairs) -> float:
        """The length that the kernel's argument is measured in."""
        return pairs.scale

    def degree(self, ndim: int) -> int:
        """Of the polynomial; -1 for none."""
        return max(self.basis(ndim).degree, TREND_DEGREES[self.trend])

    def needed_span(self, ndim: int) -> int:
        if self.degree(ndim) > 0:
            return ndim
        return ndim - 1 if self.trend == "similarity" else 0

    def fewest_pairs(self, ndim: int) -> int:
        return max(super().fewest_pairs(ndim), math.comb(ndim + self.degree(ndim), ndim))

    @property
    def follows_affine(self) -> bool:
        return self.trend in ("affine", "similarity")

    def as_step(self) -> Self:
        return replace(super().as_step(), trend="affine" if self.follows_affine else "identity")

    def check(self, pairs: Pairs) -> None:
        super().check(pairs)
        degree = self.degree(pairs.ndim)
        if len(pairs) > DENSE_LIMIT and self.basis(pairs.ndim).reach > 1:
            raise LandmarkError(
                f"{self.name} couples every pair with every other and takes at most "
                f"{DENSE_LIMIT:,}, not {len(pairs):,}. Use a local method: wendland, lobachevsky "
                "or shepard."
            )
        if degree > 1:
            basis = monomials(pairs.normalised, degree)
            if np.linalg.cond(basis) > 1e9:
                raise LandmarkError(
                    f"The {pairs.roles[0]} points lie on one curve or surface of degree {degree}, "
                    f"so {self.name} is not determined. Add a pair off it, or lower the exponent."
                )

    def interpolate(self, pairs: Pairs) -> PointMap:
        system, base = self.system(pairs)
        solution = solve(system, self.name)
        degree = self.degree(pairs.ndim)
        fitted = SplineMap(pairs, system.kernel, self.unit(pairs), degree, solution, base)
        if solution.ridge:
            warn_stabilised(fitted, self.name)
        return with_local_share(fitted, self.local_share) if self._shares_locally else fitted

    @property
    def _shares_locally(self) -> bool:
        return bool(self.local_share and np.any(self.smoothing))

    def interpolate_left_out(self, pairs: Pairs, progress: Progress) -> Floats:
        if self._shares_locally:  # not linear in the targets, so there is no closed form
            return replace(self, fold_free=False).refit_each(pairs, progress)
        system, base = self.system(pairs)
        if system.kernel.power and system.smoothing.all() and len(pairs) <= _EIGEN_LIMIT:
            return pairs.target - _rescaled_residuals(system, pairs)
        # The weights of the source coordinates show how a change of similarity is interpolated.
        offsets = pairs.source - pairs.centre
        refits_base = base is not None and self.trend == "similarity"
        if refits_base:
            system = replace(system, values=np.hstack([system.values, offsets]))
        is_local = system.kernel.reach <= 1 and len(pairs) > _EXACT_LEFT_OUT_LIMIT
        solution = solve(system, self.name) if is_local else solve_dense(system, with_diagonal=True)
        weights = solution.weights[:, : pairs.ndim]
        if base is not None and refits_base:
            changes = similarities_left_out(pairs) - base[:-1, :-1]
            weights = weights - np.einsum("nij,nj->ni", changes, solution.weights[:, pairs.ndim :])
        diagonal = solution.diagonal
        if diagonal is None:
            diagonal = _local_inverse_diagonal(system, pairs, progress)
        # Rippa (1999): the residual is the weight over the inverse's diagonal entry.
        with np.errstate(divide="ignore", invalid="ignore"):
            return pairs.target - weights / diagonal[:, None]

    def system(self, pairs: Pairs) -> tuple[System, Floats | None]:
        """The linear system, and the base map that was taken out of its values."""
        values, base = detrended(pairs, self.trend)
        centres = in_radii(pairs.source, pairs.centre, self.unit(pairs))
        basis = monomials(pairs.normalised, self.degree(pairs.ndim))
        kernel, smoothing = self.basis(pairs.ndim), self.smoothing_of(pairs)
        return System(kernel, centres, basis, smoothing, values), base


@dataclass(frozen=True, kw_only=True)
class RadiusSpline(Spline):
    """A spline whose kernel has a size."""

    radius: float | None = parameter(None, RADIUS)

    @abstractmethod
    def default_radius(self, pairs: Pairs) -> float:
        """A radius that gives a good result on these pairs."""

    def resolved(self, pairs: Pairs, progress: Progress = no_progress) -> Self:
        return replace(self, radius=self.unit(pairs))

    def unit(self, pairs: Pairs) -> float:
        return self.radius or self.default_radius(pairs)


def warn_stabilised(fitted: PointMap, name: str) -> None:
    """Say that a system was too ill-conditioned to solve exactly, and what that cost."""
    pairs = fitted.pairs
    misses = np.linalg.norm(in_chunks(fitted.evaluate, pairs.source) - pairs.target, axis=1)
    warn(
        f"The {name} system is ill-conditioned (condition number {fitted.condition:.0e}), so it "
        f"was stabilised: the map misses the landmarks by up to {misses.max():.3g} "
        f"({pairs.named(misses.argmax())}). Use a smaller radius or some smoothing, and look for "
        "landmarks that nearly coincide."
    )


def _rescaled_residuals(system: System, pairs: Pairs) -> Floats:
    """Rippa's residuals where smoothing is relative to the spread, which each omission changes.

    One eigendecomposition solves the system for every amount of smoothing at once.
    """
    count, terms = system.basis.shape
    free = np.linalg.qr(system.basis, mode="complete")[0][:, terms:]
    matrix = system.kernel.between(system.centres, system.centres)
    strengths, modes = scipy.linalg.eigh(free.T @ matrix @ free, (free.T * system.smoothing) @ free)
    modes = free @ modes
    variances = (count - np.sum(pairs.normalised**2, axis=1) * count / (count - 1)) / (count - 1)
    scaled = modes / (strengths + variances[:, None] ** (system.kernel.power / 2))
    with np.errstate(divide="ignore", invalid="ignore"):
        return scaled @ (modes.T @ system.values) / np.sum(scaled * modes, axis=1)[:, None]


def _local_inverse_diagonal(system: System, pairs: Pairs, progress: Progress) -> Floats:
    """The diagonal of the system's inverse, estimated from each landmark's neighbours."""
    diagonal = np.empty(len(pairs))
    for start in range(0, len(pairs), 256):
        progress(start / len(pairs))
        near = pairs.tree.query(pairs.source[start : start + 256], k=_LOCAL_PAIRS)[1]
        centres = system.centres[near]
        matrices = system.kernel.between(centres, centres, len(pairs) / len(near))
        matrices += system.smoothing[near][:, :, None] * np.eye(_LOCAL_PAIRS)
        first = np.eye(_LOCAL_PAIRS)[None, :, :1]
        diagonal[start : start + 256] = np.linalg.solve(matrices, first)[:, 0, 0]
    return diagonal
