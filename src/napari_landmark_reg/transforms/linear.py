"""Rigid, similarity and affine maps, by least squares."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..arrays import Floats
from ..errors import LandmarkError
from ..geometry import apply_matrix, homogeneous
from ..progress import Progress, no_progress
from .linear_map import LinearMap
from .method import Method
from .pairs import Pairs
from .point_map import PointMap
from .polynomials import monomials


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

    def needed_span(self, ndim: int) -> int:
        return ndim - 1

    def build(self, pairs: Pairs, progress: Progress = no_progress) -> PointMap:
        middle = pairs.target.mean(axis=0)
        source, target = pairs.source - pairs.centre, pairs.target - middle
        linear = self._best_linear(target.T @ source, np.sum(source**2))
        return _invertible(pairs, homogeneous(linear, middle - linear @ pairs.centre))

    def predict_left_out(self, pairs: Pairs, progress: Progress = no_progress) -> Floats:
        # Take each pair out of the sums. Its offset from the others' centre grows by `lever`.
        lever = len(pairs) / (len(pairs) - 1)
        source, target = pairs.source - pairs.centre, pairs.target - pairs.target.mean(axis=0)
        covariances = target.T @ source - lever * target[:, :, None] * source[:, None, :]
        variances = np.sum(source**2) - lever * np.sum(source**2, axis=1)
        linear = self._best_linear(covariances, np.maximum(variances, 1e-300))
        return pairs.target + lever * (np.einsum("nij,nj->ni", linear, source) - target)

    def _best_linear(self, covariance: Floats, variance: Floats) -> Floats:
        """Umeyama's solution, which never mirrors."""
        left, strengths, right = np.linalg.svd(covariance)
        handedness = np.sign(np.linalg.det(left @ right))
        left[..., -1] *= handedness[..., None]
        strengths[..., -1] *= handedness
        scale = strengths.sum(axis=-1) / variance if self.scales else np.ones(())
        return (left @ right) * scale[..., None, None]


@dataclass(frozen=True, kw_only=True)
class Similarity(Rigid):
    name = "similarity"
    label = "Similarity"
    summary = "Shifts, turns and resizes the whole image. Shapes do not change."
    scales = True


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
