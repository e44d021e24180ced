"""Equation (7) with smooth weights in plain NumPy: for small work, and to test the loop against."""

import numpy as np
from scipy import sparse

from ...support.arrays import Floats
from ...support.parallel import spans
from ..loops.arguments import KernelCode
from ..loops.reference import kernel_gradients, kernel_values
from .arguments import AT_LANDMARK, BACKGROUND_WEIGHT, TINY, PackedFunctions, Weighting

_BATCH = 2**14  # values at once, so that they stay in the cache


def blend(
    kernel: KernelCode, nodal: PackedFunctions, weighting: Weighting, points: Floats, out: Floats
) -> None:
    """Write ``out[part, point, output axis]``, for points in the kernel's coordinates.

    Part 0 is the value, and any others are its derivatives. The background is one more function.
    """
    coefficients = _coefficients(nodal)
    affine = np.concatenate([nodal.affine, weighting.background[None]])
    for batch in spans(len(points), _BATCH // len(nodal.centres) + 1):
        offsets = points[batch].T[:, None] - nodal.centres.T[:, :, None]  # [axis, landmark, point]
        weights = _weights(offsets, weighting.supports, len(out))
        values = kernel_values(kernel, offsets)
        shape = (len(affine), -1, offsets.shape[-1])  # [function, output axis, point]
        local = (coefficients @ values).reshape(shape) + affine[:, 0, :, None]
        local += np.einsum("fao,pa->fop", affine[:, 1:], points[batch])
        total = weights[0].sum(axis=0)
        mean = np.einsum("fp,fop->op", weights[0], local) / total
        out[0, batch] = mean.T
        if len(out) > 1:
            for part, gradient in enumerate(kernel_gradients(kernel, offsets, values), 1):
                slopes = (coefficients @ gradient).reshape(shape) + affine[:, part, :, None]
                terms = weights[0, :, None] * slopes + weights[part, :, None] * (local - mean)
                out[part, batch] = (terms.sum(axis=0) / total).T


def _coefficients(nodal: PackedFunctions) -> sparse.csr_array:
    """``[function and output axis, landmark]``; the background's rows are empty."""
    count, ndim = nodal.centres.shape
    order = np.argsort(nodal.runs[:, 0])
    owners = np.repeat(order, np.diff(nodal.runs[order]).ravel())
    rows = owners[:, None] * ndim + np.arange(ndim)
    entries = nodal.weights.ravel(), (rows.ravel(), nodal.members.repeat(ndim))
    return sparse.csr_array(entries, shape=((count + 1) * ndim, count))


def _weights(offsets: Floats, supports: Floats, parts: int) -> Floats:
    """``[part, function, point]``: Franke and Little's ``((R - d) / d)²``, then the background."""
    squared = np.einsum("a...,a...->...", offsets, offsets)
    excess = np.maximum(supports[:, None] / np.sqrt(squared + TINY) - 1, 0)
    weights = np.empty((parts, len(supports) + 1, offsets.shape[-1]))
    weights[0, :-1] = excess**2
    lack = np.maximum(1 - weights[0, :-1].sum(axis=0), 0)
    weights[0, -1] = BACKGROUND_WEIGHT * lack**2
    if parts > 1:
        slopes = np.where(squared > AT_LANDMARK, -2 * excess * (excess + 1) / squared, 0)
        weights[1:, :-1] = slopes * offsets
        weights[1:, -1] = -2 * BACKGROUND_WEIGHT * lack * weights[1:, :-1].sum(axis=1)
    return weights
