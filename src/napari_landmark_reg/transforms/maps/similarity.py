"""Umeyama's least-squares rotation and scale."""

import numpy as np

from ...data.geometry import homogeneous
from ...support.arrays import Floats
from .pairs import Pairs


def best_similarity(pairs: Pairs, scales: bool = True, mirrors: bool = False) -> Floats:
    """The homogeneous matrix; rigid unless it `scales`."""
    middle = pairs.target.mean(axis=0)
    source, target = pairs.source - pairs.centre, pairs.target - middle
    linear = _best_linear(target.T @ source, np.array(np.sum(source**2)), scales, mirrors)
    return homogeneous(linear, middle - linear @ pairs.centre)


def similarities_left_out(pairs: Pairs, scales: bool = True, mirrors: bool = False) -> Floats:
    """For each pair, the linear part fitted to all the others, by taking it out of the sums."""
    lever = len(pairs) / (len(pairs) - 1)
    source, target = pairs.source - pairs.centre, pairs.target - pairs.target.mean(axis=0)
    covariances = target.T @ source - lever * target[:, :, None] * source[:, None, :]
    variances = np.sum(source**2) - lever * np.sum(source**2, axis=1)
    return _best_linear(covariances, np.maximum(variances, 1e-100), scales, mirrors)


def _best_linear(covariance: Floats, variance: Floats, scales: bool, mirrors: bool) -> Floats:
    left, strengths, right = np.linalg.svd(covariance)
    handedness = np.sign(np.linalg.det(left @ right)) * (-1 if mirrors else 1)
    left[..., -1] *= handedness[..., None]
    strengths[..., -1] *= handedness
    scale = strengths.sum(axis=-1) / variance if scales else np.ones(())
    return (left @ right) * scale[..., None, None]
