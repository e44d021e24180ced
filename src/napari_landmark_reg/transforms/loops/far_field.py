"""Evaluate a thin plate spline on small grids, with distant landmarks summed coarsely.

Far from its landmark a kernel is nearly a polynomial. So the distant kernels are summed at five
Chebyshev points an axis and interpolated, and only the near ones at every point. Which are
distant is decided by a bound on the interpolation error, which rests on the fifth derivative of
the kernel along any line: at most 10 / r⁴ for r, and 16 / r³ for r² log r.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from ...support.arrays import Floats, Ints
from ...support.compiling import compiled, compiled_inner
from ..maps.grids import Grids
from .kernel_loops import BLOCK, DISTANCE, KernelCode
from .spline_loops import Terms, add_kernels, start_sums

_POINTS = 5
_CHEBYSHEV = 0.5 - 0.5 * np.cos(np.pi * (np.arange(_POINTS) + 0.5) / _POINTS)
# The error on a side L is 2 (L/4)⁵ / 5! times the derivative. Each further axis passes it
# through a Lebesgue constant of 2, and 1 + 2 + 4 = 7.
_ERROR_FACTOR = 7 * 2 / 4**5 / 120


class _Layout(NamedTuple):
    """The points of a grid ``[axis, point]``, and each axis's weights from coarse to fine."""

    fine: Floats
    coarse: Floats
    spreading: tuple[Floats, ...]


def sum_on_grids(kernel: KernelCode, terms: Terms, grids: Grids, error: float) -> Floats:
    """The spline at every grid point, within `error`. Lengths are in the kernel's unit."""
    origins, steps, counts = grids
    layout = _layout(tuple(counts.tolist()))
    fine, coarse = (np.einsum("an,ac->cn", points, steps) for points in layout[:2])
    side = (np.linalg.norm(steps, axis=1) * (counts - 1)).max()
    derivative = 10 if kernel.code == DISTANCE else 16
    strengths = np.linalg.norm(terms.weights, axis=1) * derivative * _ERROR_FACTOR * side**5
    out = np.empty((len(origins), fine.shape[1], origins.shape[1]))
    _sum(kernel, terms, origins, _Layout(fine, coarse, layout.spreading), strengths / error, out)
    return out.reshape(-1, origins.shape[1])


@cache
def _layout(counts: tuple[int, ...]) -> _Layout:
    fine = [np.arange(count, dtype=float) for count in counts]
    coarse = [_CHEBYSHEV * axis[-1] if len(axis) > _POINTS else axis for axis in fine]
    spreading = tuple(
        np.ascontiguousarray(np.vander(many, len(few)) @ np.linalg.inv(np.vander(few)))
        for many, few in zip(fine, coarse, strict=True)
    )
    points = [np.array(np.meshgrid(*axes, indexing="ij")).reshape(3, -1) for axes in (fine, coarse)]
    return _Layout(points[0], points[1], spreading)


@compiled
def _sum(
    kernel: KernelCode,
    terms: Terms,
    origins: Floats,
    layout: _Layout,
    strengths: Floats,
    out: Floats,
) -> None:
    fine, coarse, (z, y, x) = layout
    depth, height = z.shape[1], y.shape[1]
    ndim, total = fine.shape
    block, box, sums = np.zeros((3, BLOCK)), np.empty((2, ndim)), np.empty((1, ndim, BLOCK))
    rows = np.zeros((4, 1, BLOCK))
    bounds, landmarks = np.empty(len(strengths)), np.empty(len(strengths), np.int64)
    far_field, work = np.empty((ndim, total)), np.empty((2, total))
    for axis in range(ndim):
        box[0, axis] = box[1, axis] = 0.0
        for offset in fine[axis]:
            box[0, axis], box[1, axis] = min(box[0, axis], offset), max(box[1, axis], offset)
    for grid in range(len(origins)):
        origin = origins[grid]
        distant = _partition(kernel.code, terms.centres, strengths, origin, box, bounds, landmarks)
        count = _load(origin, coarse, 0, block)
        start_sums(terms.affine, block, count, sums)
        add_kernels(kernel, terms, landmarks[:distant], block, count, rows, sums)
        for axis in range(ndim):
            _spread(sums[0, axis], depth * height, x, 1, work[0])
            _spread(work[0], depth, y, len(x), work[1])
            _spread(work[1], 1, z, len(y) * len(x), far_field[axis])
        for start in range(0, total, BLOCK):
            count = _load(origin, fine, start, block)
            for axis in range(ndim):
                for i in range(count):
                    sums[0, axis, i] = far_field[axis, start + i]
            add_kernels(kernel, terms, landmarks[distant:], block, count, rows, sums)
            for axis in range(ndim):
                for i in range(count):
                    out[grid, start + i, axis] = sums[0, axis, i]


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
            if few < _POINTS or many == _POINTS:
                for i in range(inner):
                    target[i] = source[point * inner + i]
                continue
            a, b, c = source[inner:], source[2 * inner :], source[3 * inner :]
            d, w0, w1, w2, w3, w4 = source[4 * inner :], w[0], w[1], w[2], w[3], w[4]
            for i in range(inner):
                target[i] = w0 * source[i] + w1 * a[i] + w2 * b[i] + w3 * c[i] + w4 * d[i]
