"""Interpolate a cell's nodes to the coordinates of its pixels: along x, then y, then z."""

from typing import Any, NamedTuple

import numpy as np

from ..support.arrays import Floats, Ints
from ..support.compiling import compiled, compiled_inner, inlined
from .buffers import NODES
from .lanes import LANES, weighted_rows
from .lattice_loops import cubic_stencil

STRIP = 256  # pixels whose coordinates exist at once


class Expansion(NamedTuple):
    """Tables and scratch space for cells of one size. Rows have room for one vector more."""

    firsts: Ints  # [pixel]: the first of its four nodes
    stencils: Floats  # [pixel, 4]: their weights
    shares: Floats  # [node, pixel]: the same, spelt out
    lines: Floats  # [coordinate, z node, y node, pixel]
    strips: Floats  # [coordinate, z node, pixel]
    coordinates: Floats  # [coordinate, pixel]


@compiled
def expansion_for(ndim: int, size: int, step: int, real: Any) -> Expansion:
    count = min(size // step + 1, NODES)
    firsts, stencils = np.empty(size, np.int64), np.empty((size, 4), real)
    shares = np.zeros((NODES, size), real)
    for pixel in range(size):
        firsts[pixel], stencil = cubic_stencil(pixel / step, count)
        for i in range(4):
            stencils[pixel, i] = shares[firsts[pixel] + i, pixel] = stencil[i]
    lines = np.empty((ndim, NODES, NODES, size), real)
    strips = np.zeros((ndim, NODES, STRIP + LANES), real)
    coordinates = np.zeros((ndim, STRIP + LANES), real)
    return Expansion(firsts, stencils, shares, lines, strips, coordinates)


@compiled_inner
def expand(
    nodes: Floats, step: int, z: int, y: int, rows: int, width: int, work: Expansion
) -> None:
    """Write the coordinates of some rows of a cell's plane. z must run faster than y.

    The lines are made once for a cell, and the strips once for these rows of all its planes.
    """
    ndim, depth, height, _ = nodes.shape
    for axis in range(ndim):
        out = work.coordinates[axis]
        if step == 1:
            for row in range(rows):
                for x in range(width):
                    out[np.uint64(row * width + x)] = nodes[axis, z, y + row, x]
            continue
        if z == 0:
            for k in range(depth):
                lines = work.lines[axis, k]
                if y == 0:
                    for j in range(height):
                        _spread(nodes[axis, k, j], work.shares, width, lines[j])
                strip = work.strips[axis, k] if depth > 1 else out
                for row in range(rows):
                    _combine(lines, height, y + row, work, strip[row * width :], width)
        if depth > 1:
            _combine(work.strips[axis], depth, z, work, out, rows * width)


@inlined
def _spread(n: Floats, shares: Floats, width: int, out: Floats) -> None:
    if len(n) == 1:
        out[:LANES] = n[0]
        return
    if len(n) < NODES:
        weighted_rows(shares, 0, shares.shape[1], (n[0], n[1], n[2], n[3], n[4]), out, width)
        return
    values = (n[0], n[1], n[2], n[3], n[4], n[5], n[6], n[7], n[8])
    weighted_rows(shares, 0, shares.shape[1], values, out, width)


@inlined
def _combine(
    rows: Floats, count: int, pixel: int, work: Expansion, out: Floats, width: int
) -> None:
    """An axis that is one pixel long has one node, which is all that its pixel needs."""
    apart, stencil = rows.shape[1] if count > 1 else 0, work.stencils[np.uint64(pixel)]
    weights = (stencil[0], stencil[1], stencil[2], stencil[3])
    weighted_rows(rows, work.firsts[np.uint64(pixel)] * apart, apart, weights, out, width)
