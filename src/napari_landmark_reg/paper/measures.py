"""What a map does to a regular grid, with the image scaled to the unit square."""

from dataclasses import dataclass

import numpy as np

from ..data.geometry import Geometry, pixel_centres, subgrid
from ..support.arrays import Floats
from ..transforms.maps.newton import determinants
from ..transforms.maps.point_map import PointMap

_SIDE = {2: 40, 3: 12}


@dataclass(frozen=True)
class GridMeasures:
    rmse: float  # the paper's: how far the grid moves, which is not how accurate the map is
    bending: float  # the mean of the squared second derivatives
    least_jacobian: float
    grid: Floats  # the deformed grid [row, column, (y, x)]; in 3D its middle plane


def longest_side(domain: Geometry) -> float:
    return float((domain.spacing * np.maximum(np.subtract(domain.shape, 1), 1)).max())


def measure(point_map: PointMap, domain: Geometry) -> GridMeasures:
    """On the paper's 40 × 40 grid over the domain, or 12³ points in 3D."""
    ndim, side = domain.ndim, longest_side(domain)
    count = _SIDE[ndim]
    grid = subgrid(
        domain, (count,) * ndim, 0, np.maximum(np.subtract(domain.shape, 1), 1) / (count - 1)
    )
    points = pixel_centres(grid)
    moved, jacobians = point_map.linearise(points)
    field = jacobians.reshape(*grid.shape, ndim, ndim)
    curvatures = np.gradient(field, *(grid.spacing / side), axis=tuple(range(ndim)))
    plane = moved.reshape(*grid.shape, ndim)
    return GridMeasures(
        float(np.sqrt(np.mean(np.sum((moved - points) ** 2, axis=1))) / side),
        float(np.sum(np.square(curvatures)) / len(points)),
        float(determinants(jacobians).min()),
        plane if ndim == 2 else plane[count // 2, :, :, 1:],
    )
