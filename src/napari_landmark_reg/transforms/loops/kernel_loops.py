"""Compiled kernel values and gradients: one centre against a block of points.

A block is ``(3, n)``, one row an axis, so that the loops over points vectorise. In 2D its third
row is zero.
"""

import math

import numpy as np

from ...support.arrays import Floats
from ...support.compiling import compiled, compiled_inner, inlined
from .arguments import (
    DISTANCE,
    GAUSSIAN,
    MULTIQUADRIC,
    THIN_PLATE,
    WENDLAND,
    WENDLAND_PRODUCT,
    KernelCode,
)
from .elementary import decay, log

BLOCK = 256
Position = tuple[float, float, float]
Constants = tuple[float, float, float, float, float]  # Wendland's power, then his cubic


@inlined
def position(points: Floats, row: int) -> Position:
    """One row of an ``(n, ndim)`` array, padded to three numbers."""
    return points[row, 0], points[row, 1], points[row, 2] if points.shape[1] == 3 else 0.0


@inlined
def squared_distance(block: Floats, i: int, centre: Position) -> float:
    a, b, c = block[0, i] - centre[0], block[1, i] - centre[1], block[2, i] - centre[2]
    return a * a + b * b + c * c


@inlined
def _wendland(constants: Constants, r: float) -> tuple[float, float]:
    """The value and the derivative."""
    power, c0, c1, c2, c3 = constants
    gap = 1.0 - r if r < 1.0 else 0.0
    bits = int(power) - 1
    square = gap * gap
    lower = (gap if bits & 1 else 1.0) * (square if bits & 2 else 1.0)
    lower *= square * square if bits & 4 else 1.0
    cubic = c0 + r * (c1 + r * (c2 + r * c3))
    slope = lower * (gap * (c1 + r * (2 * c2 + r * 3 * c3)) - power * cubic)
    return lower * gap * cubic, slope if r < 1.0 else 0.0


@inlined
def _spline(pieces: Floats, r: float) -> tuple[float, float]:
    """The value and the derivative, by Horner's rule on the piece that holds r."""
    count = pieces.shape[0]
    inward = (1.0 - r) * count if r < 1.0 else 0.0
    piece = min(int(inward), count - 1)
    value, slope = 0.0, 0.0
    for power in range(pieces.shape[1] - 1, -1, -1):
        slope = slope * (inward - piece) + value
        value = value * (inward - piece) + pieces[piece, power]
    return value, -slope * count if r < 1.0 else 0.0


@inlined
def _cubic_spline(r: float) -> float:
    """Order 4 with no table look-up, so that it vectorises."""
    gap = 1.0 - r if r < 1.0 else 0.0
    return 1.0 - 6.0 * r * r * gap if r < 0.5 else 2.0 * gap * gap * gap


@inlined
def _constants(table: Floats) -> Constants:
    return table[0, 0], table[0, 1], table[0, 2], table[0, 3], table[0, 4]


@compiled_inner
def kernel_values(
    code: int, table: Floats, ndim: int, block: Floats, count: int, centre: Position, out: Floats
) -> None:
    """Write the kernel's values at the first `count` points of a block."""
    if code == THIN_PLATE:
        for i in range(count):
            squared = squared_distance(block, i, centre)
            out[i] = 0.5 * squared * log(squared)
    elif code == DISTANCE:
        for i in range(count):
            out[i] = -math.sqrt(squared_distance(block, i, centre))
    elif code == GAUSSIAN:
        for i in range(count):
            out[i] = decay(squared_distance(block, i, centre))
    elif code == MULTIQUADRIC:
        half, sign = table[0, 0], table[0, 1]
        for i in range(count):
            out[i] = math.sqrt(1.0 + squared_distance(block, i, centre))
        if half == 0.5:
            for i in range(count):
                out[i] = sign * out[i]
        elif half == -0.5:
            for i in range(count):
                out[i] = sign / out[i]
        else:
            for i in range(count):
                out[i] = sign * out[i] ** int(2 * half)
    elif code == WENDLAND:
        constants = _constants(table)
        for i in range(count):
            out[i] = _wendland(constants, math.sqrt(squared_distance(block, i, centre)))[0]
    else:
        for i in range(count):
            out[i] = 1.0
        for axis in range(ndim):
            origin = centre[axis]
            if code == WENDLAND_PRODUCT:
                constants = _constants(table)
                for i in range(count):
                    out[i] *= _wendland(constants, abs(block[axis, i] - origin))[0]
            elif table.shape[1] == 4:
                for i in range(count):
                    out[i] *= _cubic_spline(abs(block[axis, i] - origin))
            else:
                for i in range(count):
                    out[i] *= _spline(table, abs(block[axis, i] - origin))[0]


@compiled_inner
def kernel_gradients(
    code: int, table: Floats, ndim: int, block: Floats, count: int, centre: Position, out: Floats
) -> None:
    """Given the values in ``out[0]``, write the derivative along each axis in the next rows."""
    if code >= WENDLAND_PRODUCT:
        _product_gradients(code, table, ndim, block, count, centre, out)
        return
    # First φ'(r) / r, kept in the last row; a cusp counts as flat.
    if code == THIN_PLATE:
        for i in range(count):
            squared = squared_distance(block, i, centre)
            out[ndim, i] = 1.0 + 2.0 * out[0, i] / (squared + 1e-300)
    elif code == DISTANCE:
        for i in range(count):
            out[ndim, i] = 1.0 / out[0, i] if out[0, i] < 0.0 else 0.0
    elif code == GAUSSIAN:
        for i in range(count):
            out[ndim, i] = -2.0 * out[0, i]
    elif code == MULTIQUADRIC:
        exponent = 2.0 * table[0, 0]
        for i in range(count):
            out[ndim, i] = exponent * out[0, i] / (1.0 + squared_distance(block, i, centre))
    else:
        constants = _constants(table)
        for i in range(count):
            r = math.sqrt(squared_distance(block, i, centre))
            out[ndim, i] = _wendland(constants, r)[1] / r if r > 0.0 else 0.0
    for axis in range(ndim - 1):
        origin = centre[axis]
        for i in range(count):
            out[1 + axis, i] = out[ndim, i] * (block[axis, i] - origin)
    origin = centre[ndim - 1]
    for i in range(count):
        out[ndim, i] *= block[ndim - 1, i] - origin


@inlined
def _product_gradients(
    code: int, table: Floats, ndim: int, block: Floats, count: int, centre: Position, out: Floats
) -> None:
    for axis in range(ndim):
        for i in range(count):
            offset = block[axis, i] - centre[axis]
            if code == WENDLAND_PRODUCT:
                value, slope = _wendland(_constants(table), abs(offset))
            else:
                value, slope = _spline(table, abs(offset))
            out[1 + axis, i] = np.sign(offset) * slope * (out[0, i] / value) if value > 0 else 0.0


@inlined
def kernel_row(
    kernel: KernelCode, ndim: int, block: Floats, count: int, centre: Position, out: Floats
) -> None:
    """Write the values to ``out[0]``, and the gradient to any further rows."""
    kernel_values(kernel.code, kernel.table, ndim, block, count, centre, out[0])
    if len(out) > 1:
        kernel_gradients(kernel.code, kernel.table, ndim, block, count, centre, out)


@compiled
def fill_matrices(code: int, table: Floats, points: Floats, centres: Floats, out: Floats) -> None:
    """Write ``out[batch, centre, point]``."""
    count, ndim = points.shape[1:]
    block = np.zeros((3, count))
    for batch in range(len(points)):
        for axis in range(ndim):
            for i in range(count):
                block[axis, i] = points[batch, i, axis]
        for row in range(centres.shape[1]):
            centre = position(centres[batch], row)
            kernel_values(code, table, ndim, block, count, centre, out[batch, row])
