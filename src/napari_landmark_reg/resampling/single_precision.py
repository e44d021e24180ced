"""Linear sampling of volumes in single precision, which fits twice as much in a vector.

Places are measured from a whole pixel near the cell, so that they stay small and lose little.
The expansion's weights are binary fractions, so a shift by whole pixels still copies exactly.
"""

import math

import numpy as np

from ..support.arrays import Bools, Floats, Ints
from ..support.compiling import compiled, compiled_inner, inlined
from . import linear_lanes
from .buffers import SHAPE, START, STRIDE, WHOLE, Cells, SourceBuffer, TargetBuffer
from .expansion import STRIP, Expansion, expand, expansion_for
from .lanes import LANES
from .linear_lanes import Strip, neighbours_apart

_OVERSHOOT = 5  # cubics along three axes stray at most 1.64³ times as far as their nodes
_ROUNDING = 2.0**-21  # of the largest place, after the three passes of the expansion


@compiled
def sample_in_singles(
    cells: Cells,
    source: SourceBuffer,
    target: TargetBuffer,
    fill: np.ndarray,
    bias: float,
    is_done: Bools,
) -> None:
    """Fill and mark the cells whose slack allows it."""
    work = expansion_for(3, cells.size, cells.step, np.float32)
    nodes, layout = np.empty(cells.nodes.shape[1:], np.float32), source.layout.copy()
    offsets = np.zeros(STRIP + LANES, np.int64)
    for cell in range(len(is_done)):
        skipped = _localise(cells.nodes[cell], cells.slack, source.layout, nodes, layout)
        if skipped >= 0:
            offsets[:] = 0  # spare lanes read what is left there, which suited another start
            local = SourceBuffer(source.pixels[skipped:], layout, source.channels)
            _sample(cells, cell, nodes, local, target, fill, bias, work, offsets)
            is_done[cell] = True


@compiled
def _localise(nodes: Floats, slack: float, layout: Ints, near: Floats, near_layout: Ints) -> int:
    """Write the nodes and the layout as seen from the cell; return the elements to skip, or -1.

    The origin does not depend on the buffer, so neither do the result's bits.
    """
    skipped = 0
    for axis in range(3):
        places, near_places = nodes[axis].ravel(), near[axis].ravel()
        middle, margin = places[len(places) // 2], _OVERSHOOT * _reach_of(places)
        if 2 * margin * _ROUNDING > slack or abs(middle) > 1e15:
            return -1
        origin = max(math.floor(middle) - margin, 0)
        for node in range(len(places)):
            near_places[node] = places[node] - origin
        cut = max(min(origin - layout[START, axis], layout[SHAPE, axis] - 2), 0)
        near_layout[START, axis] = layout[START, axis] + cut - origin
        near_layout[SHAPE, axis] = min(layout[SHAPE, axis] - cut, 2**23)  # exact as a single
        near_layout[WHOLE, axis] = layout[WHOLE, axis] - origin
        skipped += cut * layout[STRIDE, axis]
    return skipped


@compiled_inner
def _reach_of(values: Floats) -> int:
    """How far the values lie from the middle one, rounded up; whole numbers vectorise."""
    middle, reach = values[len(values) // 2], np.int32(0)
    for at in range(len(values)):
        reach = max(reach, np.int32(min(abs(values[at] - middle), 1e9)))
    return int(reach) + 1


@compiled_inner
def _sample(
    cells: Cells,
    cell: int,
    nodes: Floats,
    source: SourceBuffer,
    target: TargetBuffer,
    fill: np.ndarray,
    bias: float,
    work: Expansion,
    offsets: Ints,
) -> None:
    size, extent, strides, places = cells.size, target.extent, target.strides, work.coordinates
    front, top, left = cells.corners[cell, 0], cells.corners[cell, 1], cells.corners[cell, 2]
    depth, height = min(size, extent[0] - front), min(size, extent[1] - top)
    width, is_paired = min(size, extent[2] - left), neighbours_apart(source.layout) == 1
    source_next, target_next = _to_next_cell(cells, cell, source.layout[STRIDE], strides)
    for y in range(0, height, STRIP // size):
        rows = min(STRIP // size, height - y)
        for z in range(depth):
            expand(nodes, cells.step, z, y, rows, width, work)
            first = (front + z) * strides[0] + (top + y) * strides[1] + left * strides[2]
            strip = Strip(first, rows, width, source_next, target_next)
            if is_paired:
                linear_lanes.paired_volume(source, target, places, offsets, fill, strip, bias)
            else:
                linear_lanes.volume(source, target, places, offsets, fill, strip, bias)


@inlined
def _to_next_cell(cells: Cells, cell: int, source: Ints, target: Ints) -> tuple[int, int]:
    """About how far on the next cell lies in each buffer, whose strides are given."""
    following, middle = min(cell + 1, len(cells.corners) - 1), cells.nodes.shape[-1] // 2
    in_source = in_target = 0
    for axis in range(3):
        here, there = cells.nodes[cell, axis], cells.nodes[following, axis]
        in_source += round(there[0, 0, middle] - here[0, 0, middle]) * source[axis]
        in_target += (cells.corners[following, axis] - cells.corners[cell, axis]) * target[axis]
    return in_source, in_target
