"""Find, from compiled code, the landmarks whose supports touch a block of points."""

import numpy as np

from ...support.arrays import Floats, Ints
from ...support.compiling import compiled_inner
from .arguments import BoxTree, Scaling
from .kernel_loops import BLOCK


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
