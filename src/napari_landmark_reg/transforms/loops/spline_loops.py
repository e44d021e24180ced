"""The compiled sum of a spline's kernels."""

from typing import Any

import numpy as np

from ...support.arrays import Floats, Ints
from ...support.compiling import compiled, compiled_inner
from .arguments import BoxTree, KernelCode, Scaling, Terms
from .kernel_loops import BLOCK, kernel_row, position
from .neighbours import load_block, touching

_IN_ORDER = np.arange(4)


@compiled_inner
def start_sums(affine: Floats, block: Floats, count: int, sums: Floats) -> None:
    """Set ``sums[part, output axis, point]`` to an affine function's values and derivatives."""
    ndim = affine.shape[1]
    for out in range(ndim):
        constant, first, second = affine[0, out], affine[1, out], affine[2, out]
        third = affine[3, out] if ndim == 3 else 0.0
        for i in range(count):
            sums[0, out, i] = (
                constant + first * block[0, i] + second * block[1, i] + third * block[2, i]
            )
        for part in range(1, len(sums)):
            slope = affine[part, out]
            for i in range(count):
                sums[part, out, i] = slope


@compiled_inner
def add_four(
    rows: Floats, slots: Ints, weights: Floats, picks: Ints, taken: int, count: int, sums: Floats
) -> None:
    """Add ``weights[picks[k]] * rows[slots[k]]`` for up to four k, in one pass over `sums`."""
    for part in range(len(sums)):
        a, b = rows[slots[0], part], rows[slots[min(1, taken - 1)], part]
        c, d = rows[slots[min(2, taken - 1)], part], rows[slots[taken - 1], part]
        for axis in range(sums.shape[1]):
            total = sums[part, axis]
            wa = weights[picks[0], axis]
            wb = weights[picks[1], axis] if taken > 1 else 0.0
            wc = weights[picks[2], axis] if taken > 2 else 0.0
            wd = weights[picks[3], axis] if taken > 3 else 0.0
            for i in range(count):
                total[i] = total[i] + wa * a[i] + wb * b[i] + wc * c[i] + wd * d[i]


@compiled_inner
def add_kernels(
    kernel: KernelCode,
    terms: Terms,
    landmarks: Ints,
    block: Floats,
    count: int,
    rows: Floats,
    sums: Floats,
) -> None:
    """`rows` is scratch space ``[4, part, point]``."""
    for first in range(0, len(landmarks), 4):
        picks = landmarks[first : first + 4]
        for slot in range(len(picks)):
            centre = position(terms.centres, picks[slot])
            kernel_row(kernel, sums.shape[1], block, count, centre, rows[slot])
        add_four(rows, _IN_ORDER, terms.weights, picks, len(picks), count, sums)


@compiled
def sum_kernels(
    kernel: KernelCode, scaling: Scaling, terms: Terms, tree: BoxTree, points: Floats, out: Floats
) -> None:
    """Write ``out[part, point, output axis]``: the values, then any derivatives."""
    parts, total, ndim = out.shape
    block, box = np.zeros((3, BLOCK)), np.empty((2, ndim))
    rows, sums = np.zeros((4, parts, BLOCK)), np.empty((parts, ndim, BLOCK))
    found = np.empty(len(terms.centres), np.int64)
    start: Any = np.int64(0)  # a literal 0 would have its callees compiled twice
    while start < total:
        count = load_block(points, start, scaling, block, box)
        start_sums(terms.affine, block, count, sums)
        near = found[: touching(tree, box, found)]
        add_kernels(kernel, terms, near, block, count, rows, sums)
        for part in range(parts):
            for axis in range(ndim):
                for i in range(count):
                    out[part, start + i, axis] = sums[part, axis, i]
        start += count
