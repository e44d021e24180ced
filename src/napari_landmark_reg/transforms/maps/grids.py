"""Small regular grids of points, the unit in which a resampler asks for a map's values."""

from typing import NamedTuple

import numpy as np

from ...support import engine
from ...support.arrays import Floats, Ints
from ...support.compiling import compiled


class Grids(NamedTuple):
    """Point ``(k, j, i)`` of a grid lies at ``origin + k steps[0] + j steps[1] + i steps[2]``."""

    origins: Floats  # [grid, coordinate]
    steps: Floats  # [3, coordinate]
    counts: Ints  # [3]


def grid_points(origins: Floats, steps: Floats, counts: Ints) -> Floats:
    """Every point, grid by grid, in C order."""
    if engine.is_compiled(False):
        return _grid_points(origins, steps, counts)
    offsets = np.einsum("an,ac->nc", np.indices(counts.tolist()).reshape(3, -1), steps)
    return (origins[:, None] + offsets).reshape(-1, origins.shape[1])


@compiled
def _grid_points(origins: Floats, steps: Floats, counts: Ints) -> Floats:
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
