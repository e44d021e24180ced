"""Translation, rigid, similarity and affine maps, by least squares."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..data.geometry import apply_matrix, homogeneous
from ..support.arrays import Floats
from ..support.errors import LandmarkError
from ..support.progress import Progress, no_progress
from .base.method import Method
from .base.parameters import Spec, parameter
from .maps.linear_map import LinearMap
from .maps.pairs import Pairs, is_mirrored, span
from .maps.point_map import PointMap
from .maps.similarity import best_similarity, similarities_left_out
from .spline.polynomials import monomials

_MIRROR = Spec(
    bool,
    "Allow mirroring",
    "Turn the image over if the pairs ask for it, as for a section that was mounted face down.",
)


@dataclass(frozen=True, kw_only=True)
class Affine(Method):
    name = "affine"
    label = "Affine"
    summary = "Shifts, turns, stretches and shears the whole image. Straight lines stay straight."

    def build(self, pairs: Pairs, progress: Progress = no_progress) -> PointMap:
        return _invertible(pairs, pairs.affine)

    def predict_left_out(self, pairs: Pairs, progress: Progress = no_progress) -> Floats:
        return affine_left_out(pairs)


@dataclass(frozen=True, kw_only=True)
class Rigid(Method):
    name = "rigid"
    label = "Rigid"
    summary = "Shifts and turns the whole image. Sizes and shapes do not change."
    scales: ClassVar[bool] = False

    mirror: bool = parameter(False, _MIRROR)

    def needed_span(self, ndim: int) -> int:
        return ndim - 1

    def build(self, pairs: Pairs, progress: Progress = no_progress) -> PointMap:
        return _invertible(pairs, best_similarity(pairs, self.scales, self._mirrors(pairs)))

    def predict_left_out(self, pairs: Pairs, progress: Progress = no_progress) -> Floats:
        source, target = pairs.source - pairs.centre, pairs.target - pairs.target.mean(axis=0)
        linear = similarities_left_out(pairs, self.scales, self._mirrors(pairs))
        turned = np.einsum("nij,nj->ni", linear, source)
        # A pair lies a little farther from the others' centre than from the centre of all.
        return pairs.target + (turned - target) * len(pairs) / (len(pairs) - 1)

    def _mirrors(self, pairs: Pairs) -> bool:
        """Pairs on a line, or in 3D on a plane, cannot tell; then the request alone counts."""
        return self.mirror and (is_mirrored(pairs) or span(pairs.source) < pairs.ndim)


@dataclass(frozen=True, kw_only=True)
class Similarity(Rigid):
    name = "similarity"
    label = "Similarity"
    summary = "Shifts, turns and resizes the whole image. Shapes do not change."
    scales = True


@dataclass(frozen=True, kw_only=True)
class Translation(Method):
    name = "translation"
    label = "Translation"
    summary = "Shifts the whole image."

    def needed_span(self, ndim: int) -> int:
        return 0

    def build(self, pairs: Pairs, progress: Progress = no_progress) -> PointMap:
        return LinearMap(
            pairs, homogeneous(np.eye(pairs.ndim), pairs.target.mean(axis=0) - pairs.centre)
        )

    def predict_left_out(self, pairs: Pairs, progress: Progress = no_progress) -> Floats:
        shifts = pairs.target - pairs.source
        return pairs.source + (shifts.sum(axis=0) - shifts) / (len(pairs) - 1)


def affine_left_out(pairs: Pairs) -> Floats:
    """Leave-one-out predictions of the least-squares affine map, from the pairs' leverage."""
    leverage = np.sum(np.linalg.qr(monomials(pairs.normalised, 1))[0] ** 2, axis=1)
    residuals = pairs.target - apply_matrix(pairs.affine, pairs.source)
    return pairs.target - residuals / np.maximum(1 - leverage, 1e-300)[:, None]


def _invertible(pairs: Pairs, matrix: Floats) -> LinearMap:
    stretches = np.linalg.svd(matrix[:-1, :-1], compute_uv=False)
    if stretches[-1] * pairs.scale <= 1e-12 * np.ptp(pairs.target, axis=0).max():
        raise LandmarkError(
            f"The best fit to {pairs.named(np.arange(len(pairs)))} flattens the image. "
            "Check that the points are paired in the same order on both sides."
        )
    return LinearMap(pairs, matrix)
