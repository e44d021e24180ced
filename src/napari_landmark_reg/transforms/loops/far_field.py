"""Evaluate a thin plate spline on small grids, with distant landmarks summed coarsely.

Far from its landmark a kernel is nearly a polynomial. So the distant kernels are summed at five
Chebyshev points an axis and interpolated, and only the near ones at every point. Which are
distant is decided by a bound on the interpolation error, which rests on the fifth derivative of
the kernel along any line: at most 10 / r⁴ for r, and 16 / r³ for r² log r.
"""

import math
from typing import Any

import numpy as np

from ...support.arrays import Bools, Floats, Ints
from ...support.compiling import compiled, compiled_inner, inlined
from ..maps.grids import Grids
from .arguments import DISTANCE, KernelCode, Terms
from .elementary import log
from .far_field_reference import ERROR_FACTOR, POINTS, Layout, layout_for
from .kernel_loops import Position, position

_VECTOR = 16  # points that the processor may take at once
# Single precision is three times as quick. It is off by less than this share of the sum of the
# terms' sizes, and may take so much of the error, since the rest never comes near its bound.
_ROUNDING, _ROUNDING_SHARE = 2.0**-22, 0.25


def sum_on_grids(kernel: KernelCode, terms: Terms, grids: Grids, error: float) -> Floats:
    """The spline at every grid point, within `error`. Lengths are in the kernel's unit."""
    origins, steps, counts = grids
    layout = layout_for(tuple(counts.tolist()))
    out = np.empty((len(origins), layout.fine.shape[1], origins.shape[1]))
    _sum(kernel.code, terms, origins, steps, layout, error, out)
    return out.reshape(-1, origins.shape[1])


@compiled
def _sum(
    code: int,
    terms: Terms,
    origins: Floats,
    steps: Floats,
    layout: Layout,
    error: float,
    out: Floats,
) -> None:
    is_single = np.zeros(len(origins), np.bool_)
    if code == DISTANCE:
        diagonal = 0.0
        for axis in range(3):
            diagonal += _length(position(steps, axis)) * layout.fine[axis, -1]
        weight = moment = 0.0
        for row in range(len(terms.weights)):
            size = _length(position(terms.weights, row))
            weight += size
            moment += size * (_length(position(terms.centres, row)) + diagonal)
        for grid in range(len(origins)):
            sizes = moment + weight * _length(position(origins, grid))
            is_single[grid] = _ROUNDING * sizes < _ROUNDING_SHARE * error
    _sum_as(np.float32, is_single, code, terms, origins, steps, layout, error, out)
    _sum_as(np.float64, ~is_single, code, terms, origins, steps, layout, error, out)


@compiled
def _sum_as(
    real: Any,
    is_wanted: Bools,
    code: int,
    terms: Terms,
    origins: Floats,
    steps: Floats,
    layout: Layout,
    error: float,
    out: Floats,
) -> None:
    if not is_wanted.any():
        return
    offsets = _stepped(layout.fine, steps)
    fine, coarse = _padded(offsets, real), _padded(_stepped(layout.coarse, steps), real)
    strengths = _strengths(code, terms.weights, steps, layout.fine[:, -1], error)
    across, within = layout.across.astype(real), _padded(layout.within, real)
    ndim, total = offsets.shape
    box, slopes = np.zeros((2, ndim)), np.zeros((ndim, total))
    for axis in range(ndim):
        for i in range(total):
            offset = offsets[axis, i]
            box[0, axis], box[1, axis] = min(box[0, axis], offset), max(box[1, axis], offset)
            for output in range(ndim):
                slopes[output, i] += offset * terms.affine[1 + axis, output]
    bounds, landmarks = np.empty(len(strengths)), np.empty(len(strengths), np.int64)
    far_sums, sums = np.zeros_like(coarse), np.zeros_like(fine)
    planes, term = np.empty((across.shape[1], within.shape[1]), real), np.zeros((2, 3), real)
    (few, many), spread = layout.within.shape, np.zeros(total + 2 * _VECTOR, real)
    for grid in range(len(origins)):
        if not is_wanted[grid]:
            continue
        origin = origins[grid]
        distant = _partition(code, terms.centres, strengths, origin, box, bounds, landmarks)
        far_sums[:] = 0
        _add_kernels(code, terms, landmarks[:distant], origin, coarse, term, far_sums)
        for axis in range(ndim):
            _product(far_sums[axis], within[:few], planes.ravel(), len(planes), planes.shape[1])
            _product(across.ravel(), planes, spread, len(across), many)
            for i in range(total):
                sums[axis, i] = spread[i]
        _add_kernels(code, terms, landmarks[distant:], origin, fine, term, sums)
        _write(terms.affine, origin, slopes, sums, out[grid])


@compiled
def _padded(points: Floats, real: Any) -> Floats:
    """With three rows at least. A few spare points cost less than a loop's scalar end."""
    out = np.zeros((max(3, len(points)), -(-points.shape[1] // _VECTOR) * _VECTOR), real)
    for axis in range(len(points)):
        for i in range(points.shape[1]):
            out[axis, i] = points[axis, i]
    return out


@compiled
def _stepped(points: Floats, steps: Floats) -> Floats:
    """From a grid's own coordinates to offsets in the kernel's."""
    out = np.empty((steps.shape[1], points.shape[1]))
    for axis in range(len(out)):
        a, b, c = steps[0, axis], steps[1, axis], steps[2, axis]
        for i in range(points.shape[1]):
            out[axis, i] = a * points[0, i] + b * points[1, i] + c * points[2, i]
    return out


@compiled
def _strengths(code: int, weights: Floats, steps: Floats, last: Floats, error: float) -> Floats:
    """Each landmark's error bound at a distance of 1, as a share of `error`."""
    side = 0.0
    for axis in range(3):
        side = max(side, _length(position(steps, axis)) * last[axis])
    factor = (10 if code == DISTANCE else 16) * ERROR_FACTOR * side**5 / error
    strengths = np.empty(len(weights))
    for row in range(len(weights)):
        strengths[row] = factor * _length(position(weights, row))
    return strengths


@inlined
def _length(vector: Position) -> float:
    return math.sqrt(vector[0] * vector[0] + vector[1] * vector[1] + vector[2] * vector[2])


@compiled_inner
def _add_kernels(
    code: int,
    terms: Terms,
    landmarks: Ints,
    origin: Floats,
    points: Floats,
    term: Floats,
    sums: Floats,
) -> None:
    """`points` are measured from `origin`. `term` is scratch space, in their precision."""
    first, second, third = sums[0], sums[1], sums[2]
    zs, ys, xs = points[0], points[1], points[2]
    for landmark in landmarks:
        for axis in range(len(origin)):
            term[0, axis] = terms.centres[landmark, axis] - origin[axis]
            term[1, axis] = terms.weights[landmark, axis]
        (z, y, x), (a, b, c) = (
            (term[0, 0], term[0, 1], term[0, 2]),
            (term[1, 0], term[1, 1], term[1, 2]),
        )
        if code == DISTANCE:
            for i in range(len(first)):
                value = math.sqrt(_squared(zs[i] - z, ys[i] - y, xs[i] - x))
                first[i] -= a * value
                second[i] -= b * value
                third[i] -= c * value
            continue
        for i in range(len(first)):
            squared = _squared(zs[i] - z, ys[i] - y, xs[i] - x)
            bend = 0.5 * squared * log(np.float64(squared))
            first[i] += a * bend
            second[i] += b * bend
            third[i] += c * bend


@inlined
def _squared(a: float, b: float, c: float) -> float:
    return a * a + b * b + c * c


@compiled_inner
def _partition(
    code: int,
    centres: Floats,
    strengths: Floats,
    origin: Floats,
    box: Floats,
    bounds: Floats,
    order: Ints,
) -> int:
    """List first the landmarks whose error bounds sum to at most 1, and return their number."""
    for row in range(len(centres)):
        squared = 1e-100
        for axis in range(centres.shape[1]):
            offset = centres[row, axis] - origin[axis]
            squared += max(box[0, axis] - offset, offset - box[1, axis], 0.0) ** 2
        falloff = squared if code == DISTANCE else math.sqrt(squared)
        bounds[row] = strengths[row] / (squared * falloff)
    cut = 0.25
    while _sum_up_to(bounds, cut) > 1.0:
        cut /= 2
    distant, near = 0, len(order)
    for row in range(len(order)):
        if bounds[row] <= cut:
            order[distant] = row
            distant += 1
        else:
            near -= 1
            order[near] = row
    return distant


@inlined
def _sum_up_to(bounds: Floats, cut: float) -> float:
    """In whole numbers, rounded up, since their sum may be taken in any order."""
    total = np.int64(0)
    for row in range(len(bounds)):
        total += np.int32(bounds[row] * 2**30 + 1 if bounds[row] <= cut else 0.0)
    return float(total / 2**30)


@compiled_inner
def _product(left: Floats, right: Floats, out: Floats, rows: int, pitch: int) -> None:
    """A matrix product. `left` and `out` are flat, and the rows of `out` start `pitch` apart."""
    inner, width = right.shape
    for row in range(rows):
        weights, target = left[row * inner :], out[row * pitch :]
        for i in range(width):
            target[i] = 0
        for k in range(0, inner - POINTS + 1, POINTS):
            a, b, c, d, e = right[k], right[k + 1], right[k + 2], right[k + 3], right[k + 4]
            u, v, w, x, y = (
                weights[k],
                weights[k + 1],
                weights[k + 2],
                weights[k + 3],
                weights[k + 4],
            )
            for i in range(width):
                target[i] += u * a[i] + v * b[i] + w * c[i] + x * d[i] + y * e[i]
        for k in range(inner - inner % POINTS, inner):
            a, u = right[k], weights[k]
            for i in range(width):
                target[i] += u * a[i]


@compiled_inner
def _write(affine: Floats, origin: Floats, slopes: Floats, sums: Floats, out: Floats) -> None:
    for output in range(len(origin)):
        start = affine[0, output]
        for axis in range(len(origin)):
            start += origin[axis] * affine[1 + axis, output]
        for i in range(len(out)):
            out[i, output] = start + slopes[output, i] + sums[output, i]
