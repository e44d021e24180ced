"""The compiled twin of `grids.grid_points`."""

import numpy as np

from ...support.arrays import Floats, Ints
from ...support.compiling import compiled


@compiled
def grid_points(origins: Floats, steps: Floats, counts: Ints) -> Floats:
    out = np.empty((len(origins) * counts[0] * counts[1] * counts[2], origins.shape[1]))
    filled = 0
    for grid in range(len(origins)):
        for k in range(counts[0]):
            for j in range(counts[1]):
                for axis in range(origins.shape[1]):
                    base = origins[grid, axis] + k * steps[0, axis] + j * steps[1, axis]
                    for i in range(counts[2]):
                        out[filled + i, axis] = base + i * steps[2, axis]
                filled += counts[2]
    return out
