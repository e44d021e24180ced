"""Say where a map folds."""

import numpy as np
from scipy import ndimage

from ..data.geometry import Geometry, coarsened, contains, pixel_centres
from ..support import engine
from ..support.arrays import Floats
from ..transforms.maps.folds import jacobian_determinants, samples_around
from ..transforms.maps.pairs import Pairs
from ..transforms.maps.point_map import PointMap

_GRID_POINTS = 40_000


def find_folds(point_map: PointMap, domain: Geometry | None) -> Floats:
    """The deepest source point of each folded region, the deepest region first.

    The domain defaults to the landmarks' bounding box. A mirror image is not a fold.
    """
    domain = domain or bounding_grid(point_map.pairs)
    grid = coarsened(domain, _GRID_POINTS)
    extra = samples_around(point_map, 100)[0]
    points = np.concatenate([pixel_centres(grid), extra[contains(domain, extra)]])
    with engine.without_waiting():
        sizes = jacobian_determinants(point_map, points)
    sizes *= np.sign(np.linalg.det(point_map.pairs.affine)) or 1
    folded = np.flatnonzero(sizes <= 0)
    folded = folded[np.argsort(sizes[folded])]
    cells = np.clip(np.rint(grid.to_pixels(points[folded])), 0, np.subtract(grid.shape, 1))
    index = tuple(cells.astype(int).T)
    mask = np.zeros(grid.shape, bool)
    mask[index] = True
    regions = ndimage.label(ndimage.binary_dilation(mask, iterations=2))[0][index]
    return points[folded[np.sort(np.unique(regions, return_index=True)[1])]]


def bounding_grid(pairs: Pairs, side: int = 1000) -> Geometry:
    """A grid over the source points and a twentieth more, for when no image is known."""
    low, high = pairs.source.min(axis=0), pairs.source.max(axis=0)
    margin = 0.05 * ((high - low).max() or 40 * pairs.scale)
    step = (high - low + 2 * margin) / (side - 1)
    return Geometry((side,) * pairs.ndim, scale=step, translate=low - margin)
