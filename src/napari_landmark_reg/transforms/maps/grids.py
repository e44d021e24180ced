"""Small regular grids of points, the unit in which a resampler asks for a map's values."""

from typing import NamedTuple

import numpy as np

from ...support import engine
from ...support.arrays import Floats, Ints


class Grids(NamedTuple):
    """Point ``(k, j, i)`` of a grid lies at ``origin + k steps[0] + j steps[1] + i steps[2]``."""

    origins: Floats  # [grid, coordinate]
    steps: Floats  # [3, coordinate]
    counts: Ints  # [3]


def grid_points(origins: Floats, steps: Floats, counts: Ints) -> Floats:
    """Every point, grid by grid, in C order."""
    if engine.is_compiled():
        from ..loops import grid_loops  # numba is slow to load

        return grid_loops.grid_points(origins, steps, counts)
    offsets = np.einsum("an,ac->nc", np.indices(counts.tolist()).reshape(3, -1), steps)
    return (origins[:, None] + offsets).reshape(-1, origins.shape[1])
