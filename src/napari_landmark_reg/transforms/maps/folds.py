"""Look for places where a map folds or nearly does."""

import itertools

import numpy as np

from ...support.arrays import Floats
from .newton import determinants
from .point_map import PointMap, in_chunks

# Samples can straddle a shallow fold, so a determinant this far below the median counts as one.
NEARLY_FOLDED = 0.05


def samples_around(point_map: PointMap, grid_points: int = 10_000) -> tuple[Floats, Floats]:
    """Points that show what a map does, and the distance from each to the next.

    They are a grid over and beyond the landmarks, and shells round each at the scale of the gap
    to its neighbour, and of its kernel if that is smaller.
    """
    pairs, ndim = point_map.pairs, point_map.pairs.ndim
    low, high = pairs.source.min(axis=0), pairs.source.max(axis=0)
    side = round(grid_points ** (1 / ndim))
    points, steps = ([part] for part in point_map.probes())
    for margin, count in ((0.2, side), (2.0, side // 2)):
        pad = margin * 2 * pairs.scale
        axes = np.linspace(low - pad, high + pad, count).T
        points.append(np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, ndim))
        steps.append(np.full(count**ndim, (axes[:, 1] - axes[:, 0]).max()))
    directions = np.array(
        [step for step in itertools.product((-1, 0, 1), repeat=ndim) if any(step)]
    )
    directions = directions / np.linalg.norm(directions, axis=1, keepdims=True)
    gaps, detail = np.minimum(pairs.separation, pairs.scale), point_map.detail
    narrow = (detail.reach < np.median(gaps)) & (detail.spacing < detail.reach)
    centres = np.concatenate([pairs.source, detail.centres[narrow]])
    sizes = np.concatenate([gaps, detail.reach[narrow]])
    for fraction in (0.02, 0.1, 0.25, 0.5):
        shells = centres[:, None] + fraction * sizes[:, None, None] * directions
        points.append(shells.reshape(-1, ndim))
        steps.append(np.repeat(fraction * sizes, len(directions)))
    if len(pairs) > 1:
        nearest = pairs.tree.query(pairs.source, k=[2])[1][:, 0]
        points.append((pairs.source + pairs.source[nearest]) / 2)
        steps.append(gaps / 2)
    return np.concatenate(points), np.concatenate(steps)


def jacobian_determinants(point_map: PointMap, points: Floats) -> Floats:
    """The local change of area or volume; negative where the map turns the image over."""
    return in_chunks(lambda part: determinants(point_map.jacobian(part)), points)


def folds_near_landmarks(point_map: PointMap) -> bool:
    """Whether the Jacobian determinant fails to stay clearly positive."""
    values = jacobian_determinants(point_map, samples_around(point_map)[0])
    return not values.min() > NEARLY_FOLDED * abs(np.median(values))
