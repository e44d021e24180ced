"""The modified Shepard method."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...data.geometry import apply_matrix
from ...support.arrays import Floats, Ints
from ...support.errors import LandmarkError
from ...support.progress import Progress, no_progress
from ..base.method import Nonrigid
from ..base.parameters import RADIUS, TREND, Spec, parameter
from ..gaussian import Gaussian, gaussian_radius
from ..linear import affine_left_out
from ..maps.pairs import Pairs, span
from ..maps.point_map import PointMap, in_chunks
from ..spline.method import Spline, warn_stabilised
from ..spline.spline_map import in_radii
from ..spline.trends import detrended
from ..thin_plate import ThinPlate
from .arguments import BACKGROUND_WEIGHT
from .blended_map import ShepardMap
from .left_out import values_left_out
from .nodal import NodalProblem, fit_nodal, nearest

_NODAL = Spec(
    str,
    "Local model",
    "The small map fitted round each landmark: a thin plate spline (tps) or Gaussians.",
    choices=("tps", "gaussian"),
)
_N_LOCAL = Spec(
    int,
    "Local pairs",
    "How many neighbouring pairs each small map is fitted to. More is smoother and slower.",
    limits=(1, 1000),
    optional=True,
)
_N_WEIGHTS = Spec(
    int,
    "Blended pairs",
    "About how many small maps are averaged at each spot. More is smoother and less local.",
    limits=(1, 10**6),
    optional=True,
)
_WEIGHTS = Spec(
    str,
    "Weights",
    "smooth fades each small map out. paper cuts them off as the paper does, which tears the "
    "image.",
    choices=("smooth", "paper"),
    advanced=True,
)
_BOX = Spec(
    float,
    "Box",
    "The side of a square round each landmark outside which it has no weight (the paper's ρ). "
    "Left automatic, there is no such limit.",
    optional=True,
    length=True,
    advanced=True,
)
_BACKGROUND = Spec(
    str,
    "Background",
    "What fills in far from every pair. trend: the trend alone. tps: a thin plate spline through "
    "some hundreds of the pairs, which carries the bending across gaps and past the edge.",
    choices=("trend", "tps"),
    advanced=True,
    applies=lambda parameters: parameters["trend"] != "identity",
)
_BACKGROUND_PAIRS = 500
_RADIUS = replace(RADIUS, applies=lambda parameters: parameters["nodal"] == "gaussian")


@dataclass(frozen=True, kw_only=True)
class Shepard(Nonrigid):
    name = "shepard"
    label = "Modified Shepard"
    summary = "Blends many small local maps. Adapts to uneven landmarks, and to very many."

    nodal: str = parameter("tps", _NODAL)
    radius: float | None = parameter(None, _RADIUS)
    n_local: int | None = parameter(None, _N_LOCAL)
    n_weights: int | None = parameter(None, _N_WEIGHTS)
    weights: str = parameter("smooth", _WEIGHTS)
    box: float | None = parameter(None, _BOX)
    trend: str = parameter("affine", replace(TREND, choices=("affine", "identity", "none")))
    background: str = parameter("trend", _BACKGROUND)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.fold_free and self.weights == "paper":
            raise LandmarkError(
                "fold_free cannot hold with the paper's Shepard weights, which tear the image. "
                "Use weights='smooth'."
            )

    def needed_span(self, ndim: int) -> int:
        return self._local.needed_span(ndim)

    @property
    def follows_affine(self) -> bool:
        return self.trend == "affine" or (self.trend == "none" and self.nodal == "tps")

    def as_step(self) -> Self:
        return replace(super().as_step(), trend="affine" if self.follows_affine else "identity")

    def resolved(self, pairs: Pairs, progress: Progress = no_progress) -> Self:
        n_local, n_weights = self._counts(pairs.ndim)
        fewest = self.fewest_pairs(pairs.ndim)
        if n_local < fewest:
            raise LandmarkError(
                f"n_local must be at least {fewest} in {pairs.ndim}D, not {n_local}."
            )
        radius = self._unit(pairs) if self.nodal == "gaussian" else self.radius
        return replace(self, n_local=n_local, n_weights=n_weights, radius=radius)

    def interpolate(self, pairs: Pairs) -> PointMap:
        problem, offset = self._problem(pairs)
        everyone, unit = np.arange(len(pairs)), self._unit(pairs)
        batches = fit_nodal(problem, everyone)
        background = np.zeros((pairs.ndim + 1, pairs.ndim))
        bend = None
        if (found := self._bend(problem)) is not None:
            bend = found[0].interpolate(found[1])
        if offset is not None:
            linear = pairs.affine[:-1, :-1]
            background[0], background[1:] = pairs.target.mean(axis=0) - offset, linear.T * unit
        fitted = ShepardMap(
            problem,
            unit,
            batches,
            background,
            offset,
            supports=self._supports(pairs) if self.weights == "smooth" else None,
            nearest=self._counts(pairs.ndim)[1],
            box=self.box or np.inf,
            bend=bend,
        )
        if any(batch.stabilised for batch in batches):
            warn_stabilised(fitted, self.name)
        return fitted

    def interpolate_left_out(self, pairs: Pairs, progress: Progress) -> Floats:
        """Refit only the nodal functions that have weight at each omitted landmark."""
        n_weights = self._counts(pairs.ndim)[1]
        if len(pairs) <= n_weights + 2 or self.trend == "none":
            return self.refit_each(pairs, progress)
        problem, offset = self._problem(pairs)
        nodes, omitted, weights = self._weights_left_out(pairs, n_weights)
        sums = np.zeros(pairs.source.shape)
        np.add.at(
            sums, omitted, weights[:, None] * values_left_out(problem, nodes, omitted, progress)
        )
        total = np.bincount(omitted, weights, len(pairs))[:, None]
        lack = np.maximum(0, 1 - total) if self.weights == "smooth" else total == 0
        share = BACKGROUND_WEIGHT * lack**2
        if offset is None:
            return pairs.source + sums / (total + share)
        background = affine_left_out(pairs)
        if share.any() and (found := self._bend(problem)) is not None:
            spline, few, rows = found
            bends = in_chunks(spline.interpolate(few).evaluate, pairs.source)
            bends[rows] = spline.interpolate_left_out(few, no_progress)
            background = apply_matrix(pairs.affine, pairs.source) + bends
        return offset + (sums + share * (background - offset)) / (total + share)

    def local_units(self, pairs: Pairs, rows: Ints) -> Floats:
        """What each row's smoothing is multiplied by, to mean the same for a whole thin plate."""
        members = nearest(pairs, rows, self._counts(pairs.ndim)[0])
        variances = pairs.normalised[members].var(axis=1).sum(axis=1)
        return np.asarray(variances ** (ThinPlate().basis(pairs.ndim).power / 2))

    def _bend(self, problem: NodalProblem) -> tuple[Spline, Pairs, Ints] | None:
        """A spline for what the affine fit leaves, and the evenly spread pairs that it takes."""
        pairs = problem.pairs
        if self.background == "trend" or self.trend == "identity":
            return None
        rows = np.sort(pairs.tree.indices[:: len(pairs) // _BACKGROUND_PAIRS + 1])
        if span(pairs.source[rows]) < pairs.ndim:
            return None
        smoothing = problem.smoothing[rows] * self.local_units(pairs, rows)
        rest = pairs.target - apply_matrix(pairs.affine, pairs.source)
        names, places = [pairs.names[row] for row in pairs.rows[rows]], np.arange(len(rows))
        few = Pairs(pairs.source[rows], rest[rows], places, pairs.quasi[rows], names, pairs.roles)
        return ThinPlate(smoothing=tuple(smoothing.tolist())), few, rows

    @property
    def _local(self) -> Spline:
        return ThinPlate() if self.nodal == "tps" else Gaussian(trend=self.trend)

    def _counts(self, ndim: int) -> tuple[int, int]:
        n_local, n_weights = (20, 14) if ndim == 2 else (32, 24)
        return self.n_local or n_local, self.n_weights or n_weights

    def _unit(self, pairs: Pairs) -> float:
        if self.nodal == "tps":
            return pairs.scale
        return self.radius or gaussian_radius(pairs, self.trend)

    def _problem(self, pairs: Pairs) -> tuple[NodalProblem, Floats | None]:
        values, base = detrended(pairs, self.trend)
        problem = NodalProblem(
            pairs,
            self._local.basis(pairs.ndim),
            self._local.degree(pairs.ndim),
            in_radii(pairs.source, pairs.centre, self._unit(pairs)),
            values,
            self.smoothing_of(pairs),
            self._counts(pairs.ndim)[0],
        )
        return problem, None if base is None else base[:-1, -1]

    def _supports(self, pairs: Pairs) -> Floats:
        """The distance to each node's `n_weights`-th neighbour, or to where that would be."""
        wanted = self._counts(pairs.ndim)[1]
        rank = min(wanted, len(pairs) - 1)
        if rank == 0:
            supports = np.full(1, 3 * self._unit(pairs))
        else:
            farthest = nearest(pairs, np.arange(len(pairs)), rank + 1)[:, -1]
            supports = np.linalg.norm(pairs.source[farthest] - pairs.source, axis=1)
            supports *= (wanted / rank) ** (1 / pairs.ndim)
        return np.minimum(supports, (self.box or np.inf) / 2)

    def _weights_left_out(self, pairs: Pairs, n_weights: int) -> tuple[Ints, Ints, Floats]:
        """Each node that has weight at an omitted landmark, that landmark, and the weight."""
        everyone = np.arange(len(pairs))
        spare = 1 if self.weights == "smooth" else 8  # to take the omitted one's place, or for ties
        others = nearest(pairs, everyone, min(len(pairs), n_weights + 1 + spare))[:, 1:]
        own: Ints = np.repeat(everyone, others.shape[1])
        offsets = pairs.source[others.ravel()] - pairs.source[own]
        distances = np.linalg.norm(offsets, axis=1)
        nodes: Ints
        omitted: Ints
        if self.weights == "smooth":
            nodes, omitted = own, others.ravel()
            supports = np.minimum(
                distances.reshape(others.shape)[own, -1], (self.box or np.inf) / 2
            )
            weights = np.maximum(0, supports / distances - 1) ** 2
        else:
            nodes, omitted = others.ravel(), own
            cutoffs = distances.reshape(others.shape)[own, n_weights - 1] * (1 + 1e-9)
            inside = np.abs(offsets).max(axis=1) <= (self.box or np.inf) / 2
            weights = (inside & (distances <= cutoffs)) / distances**2
        felt = weights > 0
        return nodes[felt], omitted[felt], weights[felt]
