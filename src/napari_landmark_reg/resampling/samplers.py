"""Fill cells of the output: expand the lattice and sample the image, a few rows at a time.

Images arrive as flat buffers with strides, so one compilation for each of four element types
serves 2D and 3D, every order, and any arrangement of channels.
"""

import math
import sys
from typing import NamedTuple

import numpy as np

from ..support.arrays import Floats, Ints
from ..support.compiling import compiled, compiled_inner, inlined
from . import linear_lanes
from .lattice import Cells
from .lattice_loops import NODES, axis_stencil
from .linear_lanes import NUDGE
from .pixel_types import Rounding
from .prefetch import prefetch

_STRIP = 512  # pixels whose coordinates exist at once
_PREFETCHED_CELL = 256
_IS_LITTLE_ENDIAN = sys.byteorder == "little"

# Rows of the `layout` argument: where the buffer starts in the whole image, the buffer's shape,
# the whole image's shape, and the buffer's strides.
_START, _SHAPE, _WHOLE, _STRIDE = range(4)


class SourceBuffer(NamedTuple):
    pixels: np.ndarray
    layout: Ints  # [row, spatial axis]
    channels: Ints  # where each starts in `pixels`


class TargetBuffer(NamedTuple):
    pixels: np.ndarray
    extent: Ints  # along z, y and x, as are the strides
    strides: Ints
    channels: Ints


class _Scratch(NamedTuple):
    along_x: Floats  # [node, pixel]: the share of each node in each pixel of a row
    lines: Floats  # [coordinate, z node, y node, pixel]
    strips: Floats  # [coordinate, z node, pixel]
    coordinates: Floats  # [coordinate, pixel]
    offsets: Ints
    values: np.ndarray


@compiled
def sample_cells(
    cells: Cells,
    source: SourceBuffer,
    target: TargetBuffer,
    order: int,
    fill: np.ndarray,
    rounding: Rounding,
) -> None:
    ndim = cells.nodes.shape[1]
    scratch = _Scratch(
        _row_weights(cells.size, cells.step, cells.nodes.shape[4]),
        np.empty((ndim, NODES, NODES, cells.size)),
        np.empty((ndim, NODES, _STRIP)),
        np.zeros((ndim, _STRIP)),
        np.empty(_STRIP, np.int64),
        np.empty(_STRIP, fill.dtype),
    )
    _sample(cells, source, target, order, fill, rounding, scratch)


@compiled_inner
def _sample(
    cells: Cells,
    source: SourceBuffer,
    target: TargetBuffer,
    order: int,
    fill: np.ndarray,
    rounding: Rounding,
    scratch: _Scratch,
) -> None:
    size, step, corners, nodes = cells
    image, layout, image_channels = source
    out, extent, strides, out_channels = target
    _, _, _, coordinates, index, values = scratch
    for cell in range(len(corners)):
        top, front, left = corners[cell, 1], corners[cell, 0], corners[cell, 2]
        height, width = min(size, extent[1] - top), min(size, extent[2] - left)
        for y in range(0, height, _STRIP // size):
            rows = min(_STRIP // size, height - y)
            count = rows * width
            for z in range(min(size, extent[0] - front)):
                _expand(nodes[cell], step, z, y, rows, width, scratch)
                if order != 1:
                    _locate(coordinates, count, layout, order, index)
                first = (front + z) * strides[0] + (top + y) * strides[1] + left * strides[2]
                for channel in range(len(image_channels)):
                    pixels = image[image_channels[channel] :]
                    target_pixels = out[first + out_channels[channel] :]
                    # Interleaved channels share their cache lines.
                    if size <= _PREFETCHED_CELL and (channel == 0 or strides[2] == 1):
                        _prefetch_rows(
                            pixels, layout, coordinates, rows, width, target_pixels, strides
                        )
                    if order == 0:
                        _nearest(pixels, index, count, fill, values)
                    elif order == 1:
                        _linear(pixels, layout, coordinates, count, fill, rounding.bias, values)
                    else:
                        _cubic(pixels, layout, index, coordinates, count, fill, rounding, values)
                    _store(values, rows, width, target_pixels, strides)


@compiled
def _row_weights(size: int, step: int, count: int) -> Floats:
    weights = np.zeros((NODES, size))
    if step == 1:
        return weights
    for x in range(size):
        first, stencil = axis_stencil(x / step, count)
        for i in range(4):
            weights[first + i, x] = stencil[i]
    return weights


@compiled_inner
def _expand(
    nodes: Floats, step: int, z: int, y: int, rows: int, width: int, scratch: _Scratch
) -> None:
    """Write the coordinates of some rows of a cell, interpolating along x, then y, then z.

    The lines are made once for a cell and the strips once for these rows of all its planes.
    """
    along_x, lines, strips, out = scratch[:4]
    ndim, depth, height, _ = nodes.shape
    for axis in range(ndim):
        if step == 1:
            for row in range(rows):
                target = out[axis, row * width :]
                for x in range(width):
                    target[x] = nodes[axis, z, y + row, x]
            continue
        new_planes = depth if z == 0 else 0
        new_lines = height if y == 0 else 0
        for k in range(new_planes):
            for j in range(new_lines):
                _spread(nodes[axis, k, j], along_x, width, lines[axis, k, j])
            strip = strips[axis, k] if depth > 1 else out[axis]
            for row in range(rows):
                _combine(lines[axis, k], (y + row) / step, height, width, strip[row * width :])
        if depth > 1:
            _combine(strips[axis], z / step, depth, rows * width, out[axis])


@inlined
def _spread(nodes: Floats, weights: Floats, width: int, out: Floats) -> None:
    if len(nodes) == 1:
        out[0] = nodes[0]
        return
    a, b, c, d, e = nodes[0], nodes[1], nodes[2], nodes[3], nodes[4]
    f, g, h, i = nodes[5], nodes[6], nodes[7], nodes[8]
    for x in range(width):
        near = a * weights[0, x] + b * weights[1, x] + c * weights[2, x] + d * weights[3, x]
        far = e * weights[4, x] + f * weights[5, x] + g * weights[6, x] + h * weights[7, x]
        out[x] = near + far + i * weights[8, x]


@inlined
def _combine(rows: Floats, place: float, count: int, width: int, out: Floats) -> None:
    first, (a, b, c, d) = axis_stencil(place, count)
    apart = 1 if count > 1 else 0
    r0, r1 = rows[first], rows[first + apart]
    r2, r3 = rows[first + 2 * apart], rows[first + 3 * apart]
    for x in range(width):
        out[x] = a * r0[x] + b * r1[x] + c * r2[x] + d * r3[x]


@compiled_inner
def _locate(coordinates: Floats, count: int, layout: Ints, order: int, index: Ints) -> None:
    """Each point's first pixel in the buffer, negative if it is outside.

    An image reaches half a pixel past its outer pixel centres, as it does on screen and in ITK.
    """
    for i in range(count):
        index[i] = 0
    for axis in range(len(coordinates)):
        start, last = float(layout[_START, axis]), layout[_SHAPE, axis] - 1.0
        whole, stride = float(layout[_WHOLE, axis]), float(layout[_STRIDE, axis])
        shift, top = (NUDGE, last) if order == 0 else (0.0, max(last - 1.0, 0.0))
        for i in range(count):
            place = coordinates[axis, i]
            inside = (place + NUDGE >= 0.0) & (place + NUDGE < whole)
            place = place - start + shift
            place = place if place > 0.0 else 0.0
            place = place if place < last else last
            pixel = np.floor(place)
            pixel = pixel if pixel < top else top
            index[i] += np.int64(pixel * stride if inside else -1e18)


@inlined
def _prefetch_rows(
    image: np.ndarray,
    layout: Ints,
    coordinates: Floats,
    rows: int,
    width: int,
    out: np.ndarray,
    strides: Ints,
) -> None:
    """The processor does not foresee the short rows of a small cell, and would wait for each."""
    # What the next strip needs: further planes of a volume, and further rows of an image.
    is_volume = layout.shape[1] == 3
    ahead = 2 * layout[_STRIDE, 0] if is_volume else (rows + 1) * layout[_STRIDE, 0]
    next_strip = strides[0] if is_volume else rows * strides[1]
    for row in range(rows):
        for x in range(0, width + 14, 15):
            column = min(x, width - 1)
            offset = ahead
            for axis in range(len(coordinates)):  # a wrong address costs only time
                place = np.int64(coordinates[axis, row * width + column]) - layout[_START, axis]
                offset += place * layout[_STRIDE, axis]
            prefetch(image, offset)
            prefetch(out, next_strip + row * strides[1] + column * strides[2])


@inlined
def _nearest(image: np.ndarray, index: Ints, count: int, fill: np.ndarray, out: np.ndarray) -> None:
    for i in range(count):
        out[i] = fill[0] if index[i] < 0 else image[np.uint64(index[i])]


@compiled_inner
def _linear(
    image: np.ndarray,
    layout: Ints,
    coordinates: Floats,
    count: int,
    fill: np.ndarray,
    bias: float,
    out: np.ndarray,
) -> None:
    x = len(coordinates) - 1
    apart = layout[_STRIDE, x] if layout[_SHAPE, x] > 1 and _IS_LITTLE_ENDIAN else 0
    if x == 1 and apart == 3:
        linear_lanes.rgb_plane(image, layout, coordinates, fill, out, count, bias)
    elif x == 1 and apart == 1:
        linear_lanes.paired_plane(image, layout, coordinates, fill, out, count, bias)
    elif x == 1:
        linear_lanes.plane(image, layout, coordinates, fill, out, count, bias)
    elif apart == 1:
        linear_lanes.paired_volume(image, layout, coordinates, fill, out, count, bias)
    else:
        linear_lanes.volume(image, layout, coordinates, fill, out, count, bias)


@inlined
def _keys_taps(
    place: float, layout: Ints, axis: int
) -> tuple[tuple[int, int, int, int], tuple[float, float, float, float]]:
    """Offsets and weights of Keys' cubic, which needs no pass over the whole image first."""
    last, stride = layout[_SHAPE, axis] - 1, layout[_STRIDE, axis]
    place = min(max(place - layout[_START, axis], 0.0), last)
    pixel = math.floor(place)
    t = place - pixel
    u = 1.0 - t
    offsets = (
        max(pixel - 1, 0) * stride,
        pixel * stride,
        min(pixel + 1, last) * stride,
        min(pixel + 2, last) * stride,
    )
    weights = (
        -0.5 * t * u * u,
        1.0 + t * t * (1.5 * t - 2.5),
        1.0 + u * u * (1.5 * u - 2.5),
        -0.5 * u * t * t,
    )
    return offsets, weights


@compiled_inner
def _cubic(
    image: np.ndarray,
    layout: Ints,
    index: Ints,
    coordinates: Floats,
    count: int,
    fill: np.ndarray,
    rounding: Rounding,
    out: np.ndarray,
) -> None:
    ndim = len(coordinates)
    bias, low, high = rounding
    depth = 4 if ndim == 3 else 1
    for i in range(count):
        if index[i] < 0:
            out[i] = fill[0]
            continue
        planes, wz = (0, 0, 0, 0), (1.0, 0.0, 0.0, 0.0)
        if ndim == 3:
            planes, wz = _keys_taps(coordinates[0, i], layout, 0)
        rows, wy = _keys_taps(coordinates[ndim - 2, i], layout, ndim - 2)
        columns, wx = _keys_taps(coordinates[ndim - 1, i], layout, ndim - 1)
        value = bias
        for k in range(depth):
            for j in range(4):
                line = 0.0
                for tap in range(4):
                    line += wx[tap] * image[np.uint64(planes[k] + rows[j] + columns[tap])]
                value += wz[k] * wy[j] * line
        value = low if value < low else value  # unlike min and max, these let NaN through
        out[i] = high if value > high else value


@inlined
def _store(values: np.ndarray, rows: int, width: int, out: np.ndarray, strides: Ints) -> None:
    stride = np.uint64(strides[2])
    for row in range(rows):
        source, target = values[row * width :], out[row * strides[1] :]
        if stride == 1:
            for x in range(width):
                target[x] = source[x]
        else:
            for x in range(width):
                target[np.uint64(x) * stride] = source[x]
