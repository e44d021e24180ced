"""What the loops and their references take. It needs no numba, so small work never loads that."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from ...support.arrays import Floats, Ints

THIN_PLATE, DISTANCE, GAUSSIAN, MULTIQUADRIC, WENDLAND, WENDLAND_PRODUCT, SPLINE_PRODUCT = range(7)


class KernelCode(NamedTuple):
    """A `Kernel` as compiled code takes it."""

    code: int
    table: Floats


class Terms(NamedTuple):
    """Equation (5) of the paper, up to degree 1, in the kernel's coordinates."""

    centres: Floats  # [landmark, axis]
    weights: Floats  # [landmark, output axis]
    affine: Floats  # [constant then axes, output axis]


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
