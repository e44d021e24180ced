"""The compiled evaluation of Shepard's formula, equation (7) of the paper."""

import math
from typing import Any, NamedTuple

import numpy as np

from ...support.arrays import Floats, Ints
from ...support.compiling import compiled, compiled_inner, inlined
from ..loops.arguments import BoxTree, KernelCode, Scaling
from ..loops.kernel_loops import BLOCK, Position, kernel_row, position, squared_distance
from ..loops.neighbours import load_block, touching
from ..loops.spline_loops import add_four, start_sums
from .arguments import AT_LANDMARK, BACKGROUND_WEIGHT, TINY, PackedFunctions, Weighting

_CACHED_ROWS = 256


class _RowCache(NamedTuple):
    """Neighbouring nodal functions share most centres, so kernel rows are kept for the block."""

    rows: Floats  # [slot, part, point]
    owner: Ints  # each slot's landmark
    slot_of: Ints  # each landmark's slot
    slots: Ints  # these two are scratch space for `add_four`
    picks: Ints


@compiled
def blend(
    kernel: KernelCode,
    scaling: Scaling,
    nodal: PackedFunctions,
    weighting: Weighting,
    tree: BoxTree,
    points: Floats,
    cutoffs: Floats,
    out: Floats,
    shares: Floats,
) -> None:
    """Write ``out[part, point, output axis]``, and the background's ``shares[part, point, 0]``.

    With `cutoffs`, use the paper's weights.
    """
    centres, affine = nodal.centres, nodal.affine
    supports, half_box, background = weighting
    parts, total, ndim = out.shape
    block, box = np.zeros((3, BLOCK)), np.empty((2, ndim))
    weight, weight_sum = np.empty((parts, BLOCK)), np.empty((parts, BLOCK))
    local, sums = np.empty((parts, ndim, BLOCK)), np.empty((parts, ndim, BLOCK))
    found = np.empty(len(centres), np.int64)
    owner = np.empty(_CACHED_ROWS, np.int64)
    rows, slot_of = np.empty((_CACHED_ROWS, parts, BLOCK)), np.zeros(len(centres), np.int64)
    cache = _RowCache(rows, owner, slot_of, np.zeros(4, np.int64), np.zeros(4, np.int64))
    start: Any = np.int64(0)
    while start < total:
        count = load_block(points, start, scaling, block, box)
        if len(cutoffs):
            _widen(box, cutoffs[start : start + count])
        owner[:] = -1
        weight_sum[:] = 0.0
        sums[:] = 0.0
        cached: Any = np.int64(0)
        for candidate in range(touching(tree, box, found)):
            node = found[candidate]
            centre = position(centres, node)
            if len(cutoffs):
                felt = _paper_weight(block, count, centre, cutoffs[start:], half_box, weight)
            else:
                felt = _smooth_weight(block, count, centre, supports[node], weight)
            if not felt:
                continue
            start_sums(affine[node], block, count, local)
            cached = _add_nodal(kernel, nodal, node, block, count, cache, cached, local)
            _add_weighted(weight, local, count, weight_sum, sums)
        _background_weight(weight_sum, count, len(cutoffs) > 0, weight)
        start_sums(background, block, count, local)
        _add_weighted(weight, local, count, weight_sum, sums)
        _divide(sums, weight_sum, start, count, out)
        _divide(weight.reshape(parts, 1, BLOCK), weight_sum, start, count, shares)
        start += count


@inlined
def _widen(box: Floats, cutoffs: Floats) -> None:
    widest = 0.0
    for cutoff in cutoffs:
        widest = max(widest, cutoff)
    for axis in range(box.shape[1]):
        box[0, axis] -= widest
        box[1, axis] += widest


@compiled_inner
def _smooth_weight(
    block: Floats, count: int, centre: Position, support: float, out: Floats
) -> bool:
    """Franke and Little's ``((R - d) / d)²``; returns whether any point feels it."""
    felt = 0
    for i in range(count):
        excess = support / math.sqrt(squared_distance(block, i, centre) + TINY) - 1.0
        out[0, i] = excess * excess if excess > 0.0 else 0.0
        felt += excess > 0.0
    for axis in range(len(out) - 1):
        for i in range(count):
            squared, excess = squared_distance(block, i, centre), math.sqrt(out[0, i])
            slope = -2.0 * excess * (excess + 1.0) / squared if squared > AT_LANDMARK else 0.0
            out[1 + axis, i] = slope * (block[axis, i] - centre[axis])
    return felt > 0


@compiled_inner
def _paper_weight(
    block: Floats, count: int, centre: Position, cutoffs: Floats, half_box: float, out: Floats
) -> bool:
    felt = 0
    for i in range(count):
        squared = squared_distance(block, i, centre)
        inside = squared <= cutoffs[i] * cutoffs[i]
        inside &= abs(block[0, i] - centre[0]) <= half_box
        inside &= abs(block[1, i] - centre[1]) <= half_box
        inside &= abs(block[2, i] - centre[2]) <= half_box
        out[0, i] = 1.0 / (squared + TINY) if inside else 0.0
        felt += inside
    for axis in range(len(out) - 1):
        for i in range(count):
            slope = -2.0 * out[0, i] * out[0, i] if out[0, i] < 1 / AT_LANDMARK else 0.0
            out[1 + axis, i] = slope * (block[axis, i] - centre[axis])
    return felt > 0


@inlined
def _background_weight(weight_sum: Floats, count: int, paper: bool, out: Floats) -> None:
    for i in range(count):
        lack = max(0.0, 1.0 - weight_sum[0, i])
        if paper and weight_sum[0, i] != 0.0:
            lack = 0.0
        out[0, i] = BACKGROUND_WEIGHT * lack * lack
        for part in range(1, len(out)):
            out[part, i] = -2.0 * BACKGROUND_WEIGHT * lack * weight_sum[part, i]


@compiled_inner
def _add_nodal(
    kernel: KernelCode,
    nodal: PackedFunctions,
    node: int,
    block: Floats,
    count: int,
    cache: _RowCache,
    cached: int,
    sums: Floats,
) -> int:
    """Add one nodal function's kernels to `sums`, and return the next slot of the cache."""
    centres, runs, members, coefficients, _ = nodal
    rows, owner, slot_of, slots, picks = cache
    for first in range(runs[node, 0], runs[node, 1], 4):
        taken = min(4, runs[node, 1] - first)
        for place in range(taken):
            member = members[first + place]
            slot = slot_of[member]
            # A row in the next few slots could be overwritten before it is used.
            if owner[slot] != member or (slot - cached) % _CACHED_ROWS < 4:
                slot, cached = cached, (cached + 1) % _CACHED_ROWS
                owner[slot], slot_of[member] = member, slot
                centre = position(centres, member)
                kernel_row(kernel, sums.shape[1], block, count, centre, rows[slot])
            slots[place], picks[place] = slot, first + place
        add_four(rows, slots, coefficients, picks, taken, count, sums)
    return cached


@compiled_inner
def _add_weighted(
    weight: Floats, local: Floats, count: int, weight_sum: Floats, sums: Floats
) -> None:
    for part in range(len(sums)):
        for i in range(count):
            weight_sum[part, i] += weight[part, i]
        for axis in range(sums.shape[1]):
            for i in range(count):
                sums[part, axis, i] += weight[part, i] * local[0, axis, i]
            if part:  # the product rule's second term
                for i in range(count):
                    sums[part, axis, i] += weight[0, i] * local[part, axis, i]


@inlined
def _divide(sums: Floats, weight_sum: Floats, start: int, count: int, out: Floats) -> None:
    for i in range(count):
        share = 1.0 / weight_sum[0, i]
        for axis in range(sums.shape[1]):
            value = sums[0, axis, i] * share
            out[0, start + i, axis] = value
            for part in range(1, len(sums)):
                slope = sums[part, axis, i] - value * weight_sum[part, i]
                out[part, start + i, axis] = slope * share
