"""Fill cells of the output: expand the lattice and sample the image, a few rows at a time.

Images arrive as flat buffers with strides, so one compilation for each of four element types
serves 2D and 3D, every order, and any arrangement of channels.
"""

import math

import numpy as np

from ..support.arrays import Bools, Floats, Ints
from ..support.compiling import compiled, compiled_inner, inlined
from . import linear_lanes
from .buffers import NUDGE, SHAPE, START, STRIDE, WHOLE, Cells, SourceBuffer, TargetBuffer
from .expansion import STRIP, Expansion, expand, expansion_for
from .lanes import LANES
from .linear_lanes import Strip, neighbours_apart
from .pixel_types import Rounding
from .single_precision import sample_in_singles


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
    work = expansion_for(ndim, cells.size, cells.step, np.float64)
    index, values = np.zeros(STRIP + LANES, np.int64), np.empty(STRIP, fill.dtype)
    is_done = np.zeros(len(cells.corners), np.bool_)
    if ndim == 3 and order == 1 and fill.itemsize < 8 and cells.slack > 0:
        sample_in_singles(cells, source, target, fill, rounding.bias, is_done)
    _sample(cells, is_done, source, target, order, fill, rounding, work, index, values)


@compiled_inner
def _sample(
    cells: Cells,
    is_done: Bools,
    source: SourceBuffer,
    target: TargetBuffer,
    order: int,
    fill: np.ndarray,
    rounding: Rounding,
    work: Expansion,
    index: Ints,
    values: np.ndarray,
) -> None:
    size, step, corners, nodes, _ = cells
    image, layout, image_channels = source
    out, extent, strides, out_channels = target
    coordinates, is_volume = work.coordinates, nodes.shape[1] == 3
    for cell in range(len(corners)):
        if is_done[cell]:
            continue
        front, top, left = corners[cell, 0], corners[cell, 1], corners[cell, 2]
        height, width = min(size, extent[1] - top), min(size, extent[2] - left)
        for y in range(0, height, STRIP // size):
            rows = min(STRIP // size, height - y)
            # The processor does not foresee the short rows of a cell, and would wait for each.
            source_ahead = (2 if is_volume else rows + 1) * layout[STRIDE, 0]
            target_ahead = strides[0] if is_volume else rows * strides[1]
            for z in range(min(size, extent[0] - front)):
                expand(nodes[cell], step, z, y, rows, width, work)
                first = (front + z) * strides[0] + (top + y) * strides[1] + left * strides[2]
                if order == 1:
                    strip = Strip(first, rows, width, source_ahead, target_ahead)
                    _linear(source, target, coordinates, index, fill, strip, rounding.bias)
                    continue
                count = rows * width
                _locate(coordinates, count, layout, order, index)
                for channel in range(len(image_channels)):
                    pixels = image[image_channels[channel] :]
                    if order == 0:
                        _nearest(pixels, index, count, fill, values)
                    else:
                        _cubic(pixels, layout, index, coordinates, count, fill, rounding, values)
                    _store(values, rows, width, out[first + out_channels[channel] :], strides)


@compiled_inner
def _locate(coordinates: Floats, count: int, layout: Ints, order: int, index: Ints) -> None:
    """Each point's first pixel in the buffer, negative if it is outside.

    An image reaches half a pixel past its outer pixel centres, as it does on screen and in ITK.
    """
    for i in range(count):
        index[i] = 0
    for axis in range(len(coordinates)):
        start, last = float(layout[START, axis]), layout[SHAPE, axis] - 1.0
        whole, stride = float(layout[WHOLE, axis]), float(layout[STRIDE, axis])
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
def _nearest(image: np.ndarray, index: Ints, count: int, fill: np.ndarray, out: np.ndarray) -> None:
    for i in range(count):
        out[i] = fill[0] if index[i] < 0 else image[np.uint64(index[i])]


@compiled_inner
def _linear(
    source: SourceBuffer,
    target: TargetBuffer,
    coordinates: Floats,
    offsets: Ints,
    fill: np.ndarray,
    strip: Strip,
    bias: float,
) -> None:
    x, apart = len(coordinates) - 1, neighbours_apart(source.layout)
    if x == 1 and apart == 3:
        linear_lanes.rgb_plane(source, target, coordinates, offsets, fill, strip, bias)
    elif x == 1 and apart == 1:
        linear_lanes.paired_plane(source, target, coordinates, offsets, fill, strip, bias)
    elif x == 1:
        linear_lanes.plane(source, target, coordinates, offsets, fill, strip, bias)
    elif apart == 1:
        linear_lanes.paired_volume(source, target, coordinates, offsets, fill, strip, bias)
    else:
        linear_lanes.volume(source, target, coordinates, offsets, fill, strip, bias)


@inlined
def _keys_taps(
    place: float, layout: Ints, axis: int
) -> tuple[tuple[int, int, int, int], tuple[float, float, float, float]]:
    """Offsets and weights of Keys' cubic, which needs no pass over the whole image first."""
    last, stride = layout[SHAPE, axis] - 1, layout[STRIDE, axis]
    place = min(max(place - layout[START, axis], 0.0), last)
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
