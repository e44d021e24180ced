"""What the samplers are given. It needs no numba, so that small work never loads that."""

from typing import NamedTuple

import numpy as np

from ..support.arrays import Floats, Ints

NODES = 9  # of a cell, along each axis
# Breaks exact ties, such as a shift of half a pixel, the same way whatever the rounding.
NUDGE = 0.5 + 1e-7
# The rows of a `layout`: where the buffer starts in the whole image, the buffer's shape, the whole
# image's shape, and the buffer's strides.
START, SHAPE, WHOLE, STRIDE = range(4)


class Cells(NamedTuple):
    """Equally large cells, with the moving pixel coordinates of their nodes."""

    size: int
    step: int  # pixels from node to node; 1 where the map is exact
    corners: Ints  # [cell, axis], from the block's first pixel
    nodes: Floats  # [cell, coordinate, z, y, x]
    slack: float = 0.0  # pixels by which a sampler may round the places between the nodes


class SourceBuffer(NamedTuple):
    pixels: np.ndarray
    layout: Ints  # [row, spatial axis]
    channels: Ints  # where each starts in `pixels`


class TargetBuffer(NamedTuple):
    pixels: np.ndarray
    extent: Ints  # along z, y and x, as are the strides
    strides: Ints
    channels: Ints
