"""Reach the landmarks without folding, by composing small steps.

A step ``x + u(x)`` whose displacement has a gradient of norm below 1 cannot fold, and neither
can a chain of them.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...data.geometry import apply_matrix, homogeneous
from ...support.arrays import Floats
from ...support.errors import LandmarkError, collect_warnings
from ...support.progress import Progress
from .composed_map import ComposedMap
from .folds import samples_around
from .linear_map import LinearMap
from .pairs import Pairs, is_mirrored
from .point_map import PointMap, in_chunks

_STEEPEST = 0.5  # half of what would fold, since the gradient is only sampled
_MOST_STEPS = 120
_SHORTEST = 1e-5
_BOWS = (0.0, 0.25, -0.25)  # straight paths first; bowed ones let landmarks pass each other


def unfolded(
    pairs: Pairs, interpolate: Callable[[Pairs], PointMap], follows_affine: bool, progress: Progress
) -> PointMap:
    """A map through the pairs with a positive Jacobian, or an error that says why not."""
    if is_mirrored(pairs):
        raise LandmarkError(
            "Could not find a fold-free map: the pairing is mirrored, which turns the image over. "
            "Flip one image, or check the pairs."
        )
    # The overall motion is taken in one exact last step.
    overall = pairs.affine if follows_affine else homogeneous(np.eye(pairs.ndim), 0)
    goal = apply_matrix(np.linalg.pinv(overall), pairs.target)
    for bow in _BOWS:
        steps, reached = _walk(pairs, goal, bow, interpolate, progress)
        if steps:
            return ComposedMap(pairs, [*steps, LinearMap(replace(pairs, source=goal), overall)])
    closest = np.argsort(reached.separation / pairs.separation)[:2]
    raise LandmarkError(
        f"Could not find a fold-free map: {pairs.named(np.sort(closest))} would have to pass "
        "through each other or too close. Check those pairs, use a larger radius, or add smoothing."
    )


def _walk(
    pairs: Pairs,
    goal: Floats,
    bow: float,
    interpolate: Callable[[Pairs], PointMap],
    progress: Progress,
) -> tuple[list[PointMap], Pairs]:
    """The steps along one family of paths, or none if it jams; and where the landmarks got to."""
    travel = goal - pairs.source
    sideways = np.zeros_like(travel)
    sideways[:, -2:] = bow * travel[:, [-1, -2]] * (1, -1)
    if pairs.ndim == 3:
        sideways[:, :2] += bow * travel[:, [1, 0]] * (1, -1)
    steps: list[PointMap] = []
    here, time, stride = pairs.source, 0.0, 0.5
    leg = pairs
    while len(steps) < _MOST_STEPS and stride > _SHORTEST:
        progress(time)
        later = min(1.0, time + stride)
        there = pairs.source + later * travel + 4 * later * (1 - later) * sideways
        leg = replace(pairs, source=here, target=there)
        if not leg.separation.min() > 1e-9 * pairs.scale:
            break
        with collect_warnings() as inexact:
            step = interpolate(leg)
        if inexact:
            break
        steepness = _steepness(step)
        stride = (later - time) * min(2.0, 0.9 * _STEEPEST / max(steepness, 1e-9))
        if steepness <= _STEEPEST:
            steps.append(step)
            here, time = there, later
            if time == 1.0:
                return steps, leg
    return [], leg


def _steepness(step: PointMap) -> float:
    """The largest sampled Frobenius norm of the displacement's gradient."""
    jacobians = in_chunks(step.jacobian, samples_around(step, 4000)[0])
    return float(np.linalg.norm(jacobians - np.eye(step.pairs.ndim), axis=(1, 2)).max())
