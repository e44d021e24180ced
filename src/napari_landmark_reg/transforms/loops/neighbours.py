"""Find, from compiled code, the landmarks whose supports touch a block of points."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ...support.arrays import Floats, Ints
from ...support.compiling import compiled_inner
from .kernel_loops import BLOCK


class BoxTree(NamedTuple):
    """Node ``k`` has the children ``2k`` and ``2k + 1``; the later half are leaves."""

    boxes: Floats  # [node, low or high, axis]
    members: Ints  # each leaf's landmark


class Scaling(NamedTuple):
    """From world coordinates to the kernel's."""

    origin: Floats
    unit: float
    widest: float  # the longest side of a block's box, in that unit


def box_tree(centres: Floats, reach: Floats | float) -> BoxTree:
    count, ndim = centres.shape
    order = KDTree(centres, leafsize=1).indices.astype(np.int64)
    margin = np.broadcast_to(reach, count)[order, None]
    leaves = 1 << (count - 1).bit_length()
    # Spreading the landmarks evenly over the leaves makes each half here a half of the k-d tree.
    slots = np.arange(count) * leaves // count
    boxes = np.empty((2 * leaves, 2, ndim))
    boxes[:, 0], boxes[:, 1] = np.inf, -np.inf
    boxes[leaves + slots, 0] = centres[order] - margin
    boxes[leaves + slots, 1] = centres[order] + margin
    members = np.zeros(leaves, np.int64)
    members[slots] = order
    width = leaves // 2
    while width:
        left, right = boxes[2 * width : 4 * width : 2], boxes[2 * width + 1 : 4 * width : 2]
        boxes[width : 2 * width, 0] = np.minimum(left[:, 0], right[:, 0])
        boxes[width : 2 * width, 1] = np.maximum(left[:, 1], right[:, 1])
        width //= 2
    return BoxTree(boxes, members)


@compiled_inner
def load_block(points: Floats, start: int, scaling: Scaling, block: Floats, box: Floats) -> int:
    """Normalise points from `start` into a block, until it is full or its box too wide.

    Returns how many it took. Cutting blocks this way spares sorting the points.
    """
    ndim = points.shape[1]
    count = min(BLOCK, len(points) - start)
    origin, factor, widest = scaling.origin, 1.0 / scaling.unit, scaling.widest
    for axis in range(ndim):
        low, high = np.inf, -np.inf
        for i in range(count):
            value = (points[start + i, axis] - origin[axis]) * factor
            lower = value if value < low else low
            higher = value if value > high else high
            if higher - lower > widest:
                count = i
                break
            block[axis, i], low, high = value, lower, higher
        box[0, axis], box[1, axis] = low, high
    return count


@compiled_inner
def touching(tree: BoxTree, box: Floats, found: Ints) -> int:
    """List in `found` the landmarks whose boxes meet `box`, and return how many there are."""
    boxes, members = tree
    leaves, count, node = len(members), 0, 1
    while node:
        meets = True
        for axis in range(box.shape[1]):
            meets &= (boxes[node, 0, axis] <= box[1, axis]) & (boxes[node, 1, axis] >= box[0, axis])
        if meets and node < leaves:
            node *= 2
            continue
        if meets and count < len(found):
            found[count] = members[node - leaves]
            count += 1
        while node & 1:
            node >>= 1
        node += node > 0
    return count
