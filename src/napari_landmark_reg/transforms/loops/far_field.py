"""Evaluate a thin plate spline on small grids, with distant landmarks summed coarsely.

Far from its landmark a kernel is nearly a polynomial. So the distant kernels are summed at five
Chebyshev points an axis and interpolated, and only the near ones at every point. Which are
distant is decided by a bound on the interpolation error, which rests on the fifth derivative of
the kernel along any line: at most 10 / r⁴ for r, and 16 / r³ for r² log r.
"""

import math

import numpy as np

from ...support.arrays import Floats, Ints
from ...support.compiling import compiled, compiled_inner, inlined
from ..maps.grids import Grids
from .arguments import DISTANCE, KernelCode, Terms
from .elementary import log
from .far_field_reference import ERROR_FACTOR, POINTS, Layout, layout_for
from .kernel_loops import BLOCK, Position, position, squared_distance
from .spline_loops import start_sums

_VECTOR = 32  # points that the processor may take at once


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
    fine, coarse = _stepped(layout.fine, steps), _stepped(layout.coarse, steps)
    strengths = _strengths(code, terms.weights, steps, layout.fine[:, -1], error)
    z, y, x = layout.spreading
    depth, height = z.shape[1], y.shape[1]
    ndim, total = fine.shape
    block, box, sums = np.zeros((3, BLOCK)), np.empty((2, ndim)), np.zeros((1, 3, BLOCK))
    bounds, landmarks = np.empty(len(strengths)), np.empty(len(strengths), np.int64)
    far_field, work = np.empty((ndim, total)), np.empty((2, total))
    for axis in range(ndim):
        box[0, axis] = box[1, axis] = 0.0
        for offset in fine[axis]:
            box[0, axis], box[1, axis] = min(box[0, axis], offset), max(box[1, axis], offset)
    for grid in range(len(origins)):
        origin = origins[grid]
        distant = _partition(code, terms.centres, strengths, origin, box, bounds, landmarks)
        count = _load(origin, coarse, 0, block)
        start_sums(terms.affine, block, count, sums)
        _add_kernels(code, terms, landmarks[:distant], block, count, sums[0])
        for axis in range(ndim):
            _spread(sums[0, axis], depth * height, x, 1, work[0])
            _spread(work[0], depth, y, len(x), work[1])
            _spread(work[1], 1, z, len(y) * len(x), far_field[axis])
        for start in range(0, total, BLOCK):
            count = _load(origin, fine, start, block)
            for axis in range(ndim):
                values = far_field[axis, start:]
                for i in range(count):
                    sums[0, axis, i] = values[i]
            _add_kernels(code, terms, landmarks[distant:], block, count, sums[0])
            for axis in range(ndim):
                points = out[grid, start:]
                for i in range(count):
                    points[i, axis] = sums[0, axis, i]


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
    code: int, terms: Terms, landmarks: Ints, block: Floats, count: int, sums: Floats
) -> None:
    """`sums` has three rows. A few spare points cost less than a loop's scalar end."""
    count = -(-count // _VECTOR) * _VECTOR
    first, second, third = sums[0], sums[1], sums[2]
    for landmark in landmarks:
        centre, (a, b, c) = position(terms.centres, landmark), position(terms.weights, landmark)
        for i in range(count):
            squared = squared_distance(block, i, centre)
            value = -math.sqrt(squared) if code == DISTANCE else 0.5 * squared * log(squared)
            first[i] += a * value
            second[i] += b * value
            third[i] += c * value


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
    cut, total = 0.5, np.inf
    while total > 1.0:
        cut, total = cut / 2, 0.0
        for bound in bounds:
            total += bound if bound <= cut else 0.0
    distant, near = 0, len(order)
    for row in range(len(order)):
        if bounds[row] <= cut:
            order[distant] = row
            distant += 1
        else:
            near -= 1
            order[near] = row
    return distant


@compiled_inner
def _load(origin: Floats, offsets: Floats, start: int, block: Floats) -> int:
    count = min(BLOCK, offsets.shape[1] - start)
    for axis in range(len(origin)):
        row, shift = offsets[axis, start:], origin[axis]
        for i in range(count):
            block[axis, i] = shift + row[i]
    return count


@compiled_inner
def _spread(values: Floats, outer: int, weights: Floats, inner: int, out: Floats) -> None:
    """Interpolate the middle axis of a flat ``[outer, few, inner]`` array."""
    many, few = weights.shape
    for block in range(outer):
        source = values[block * few * inner :]
        for point in range(many):
            target, w = out[(block * many + point) * inner :], weights[point]
            if few < POINTS or many == POINTS:
                for i in range(inner):
                    target[i] = source[point * inner + i]
                continue
            a, b, c = source[inner:], source[2 * inner :], source[3 * inner :]
            d, w0, w1, w2, w3, w4 = source[4 * inner :], w[0], w[1], w[2], w[3], w[4]
            for i in range(inner):
                target[i] = w0 * source[i] + w1 * a[i] + w2 * b[i] + w3 * c[i] + w4 * d[i]
