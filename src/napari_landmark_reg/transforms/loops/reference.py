"""The kernels and their sums in plain NumPy: for small work, and to test the loops against."""

import numpy as np
from numpy.polynomial import polynomial

from ...support.arrays import Floats
from ...support.parallel import spans
from . import arguments as codes
from .arguments import KernelCode, Terms

_BATCH = 2**15  # values at once, so that they stay in the cache


def kernel_values(kernel: KernelCode, offsets: Floats) -> Floats:
    """At offsets whose coordinates lie along the first axis."""
    code, table = kernel
    if code in (codes.WENDLAND_PRODUCT, codes.SPLINE_PRODUCT):
        return _profile(kernel, np.abs(offsets))[0].prod(axis=0)
    squared = np.einsum("a...,a...->...", offsets, offsets)
    if code == codes.THIN_PLATE:
        return 0.5 * squared * np.log(squared + 1e-300)
    if code == codes.DISTANCE:
        return -np.sqrt(squared)
    if code == codes.GAUSSIAN:
        return np.where(squared < 200, np.exp(-np.minimum(squared, 200)), 0.0)
    if code == codes.MULTIQUADRIC:
        return table[0, 1] * np.sqrt(1 + squared) ** int(2 * table[0, 0])
    return _profile(kernel, np.sqrt(squared))[0]


def kernel_gradients(kernel: KernelCode, offsets: Floats, values: Floats) -> Floats:
    """Shaped like the offsets. A cusp counts as flat."""
    code, table = kernel
    if code in (codes.WENDLAND_PRODUCT, codes.SPLINE_PRODUCT):
        factors, slopes = _profile(kernel, np.abs(offsets))
        return np.sign(offsets) * slopes * _ratio(values, factors)
    squared = np.einsum("a...,a...->...", offsets, offsets)
    if code == codes.THIN_PLATE:
        return (1 + 2 * _ratio(values, squared)) * offsets
    if code == codes.DISTANCE:
        return _ratio(values, squared) * offsets
    if code == codes.GAUSSIAN:
        return -2 * values * offsets
    if code == codes.MULTIQUADRIC:
        return 2 * table[0, 0] * values / (1 + squared) * offsets
    distance = np.sqrt(squared)
    return _ratio(_profile(kernel, distance)[1], distance) * offsets


def sum_kernels(kernel: KernelCode, terms: Terms, points: Floats, out: Floats) -> None:
    """Write ``out[part, point, output axis]``, for points in the kernel's coordinates.

    BLAS is avoided, since its rounding depends on how many points come together.
    """
    weights, centres = np.ascontiguousarray(terms.weights.T), terms.centres.T[:, None]
    for batch in spans(len(points), _BATCH // len(terms.centres) + 1):
        offsets = np.subtract(points[batch].T[:, :, None], centres, order="C")
        values = kernel_values(kernel, offsets)
        trend = terms.affine[0] + np.einsum("pa,ao->po", points[batch], terms.affine[1:])
        out[0, batch] = trend + np.einsum("pc,oc->po", values, weights)
        if len(out) > 1:
            slopes = np.einsum("apc,oc->apo", kernel_gradients(kernel, offsets, values), weights)
            out[1:, batch] = terms.affine[1:, None] + slopes


def _profile(kernel: KernelCode, r: Floats) -> tuple[Floats, Floats]:
    """The value and the derivative of a function that is zero from 1 on."""
    r = np.fmin(r, 1)
    if kernel.code == codes.SPLINE_PRODUCT:
        count = len(kernel.table)
        piece = np.minimum(((1 - r) * count).astype(int), count - 1)
        within, powers = (1 - r) * count - piece, kernel.table.T
        value = polynomial.polyval(within, powers[:, piece], tensor=False)
        slope = -count * polynomial.polyval(
            within, polynomial.polyder(powers)[:, piece], tensor=False
        )
    else:
        power, cubic = int(kernel.table[0, 0]), kernel.table[0, 1:]
        lower, factor = (1 - r) ** (power - 1), polynomial.polyval(r, cubic)
        value = lower * (1 - r) * factor
        slope = lower * (
            (1 - r) * polynomial.polyval(r, polynomial.polyder(cubic)) - power * factor
        )
    return value, np.where(r < 1, slope, 0.0)


def _ratio(numerator: Floats, denominator: Floats) -> Floats:
    """Zero where the denominator is."""
    return numerator / np.where(denominator > 0, denominator, np.inf)
