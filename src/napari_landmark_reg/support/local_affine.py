"""What the nearest pairs say of a place, with no map of the whole image."""

import numpy as np
from scipy.spatial import KDTree

from .arrays import Floats, Ints

_RIDGE = 1e-3  # of the neighbours' spread: keeps a row of neighbours from settling every slope


def local_affines(
    source: Floats, target: Floats, points: Floats, *, leave_out_nearest: bool = False
) -> tuple[Floats, Floats]:
    """The value and the Jacobian at each point, of an affine fit to the pairs round it."""
    skipped = int(leave_out_nearest)
    count = min(4 * source.shape[1], len(source) - skipped)
    ranks = list(range(1 + skipped, 1 + skipped + count))
    distances, rows = KDTree(source).query(points, k=ranks)
    weights = 1 / (distances + 0.3 * distances.mean(axis=1, keepdims=True) + 1e-12) ** 3
    return _fitted(source, target, points, rows, weights)


def _fitted(
    source: Floats, target: Floats, points: Floats, rows: Ints, weights: Floats
) -> tuple[Floats, Floats]:
    """The overall linear map is taken out first, so that it serves where the pairs say nothing."""
    overall = np.linalg.lstsq(source - source.mean(axis=0), target - target.mean(axis=0))[0]
    shares = (weights / weights.sum(axis=1, keepdims=True))[..., None]
    near, rest = source[rows], (target - source @ overall)[rows]
    centre, middle = (shares * near).sum(axis=1), (shares * rest).sum(axis=1)
    offsets = near - centre[:, None]
    weighted = (shares * offsets).transpose(0, 2, 1)
    normal = weighted @ offsets
    ridge = _RIDGE * np.trace(normal, axis1=1, axis2=2) + 1e-100
    normal += ridge[:, None, None] * np.eye(source.shape[1])
    slopes = np.linalg.solve(normal, weighted @ (rest - middle[:, None]))
    values = points @ overall + middle + np.einsum("ni,nij->nj", points - centre, slopes)
    return values, (overall + slopes).transpose(0, 2, 1)
