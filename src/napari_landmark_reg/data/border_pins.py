"""Quasi-landmarks that hold the image's border in place."""

import numpy as np
from scipy.spatial import KDTree

from ..support.arrays import Floats
from .geometry import Geometry, apply_matrix
from .landmarks import Landmarks, joined, take

_PER_SIDE = {2: 5, 3: 3}


def with_border_pins(
    landmarks: Landmarks,
    fixed: Geometry,
    moving: Geometry | None = None,
    along: Floats | None = None,
) -> Landmarks:
    """Replace the quasi-landmarks by pins round the fixed image's border.

    Their partners lie where the fixed-to-moving matrix `along` puts them; failing that, at the same
    places on the moving image's border; failing that, at the same world positions.
    """
    side = _PER_SIDE[fixed.ndim]
    steps = np.indices((side,) * fixed.ndim).reshape(fixed.ndim, -1).T
    fractions = steps[((steps == 0) | (steps == side - 1)).any(axis=1)] / (side - 1)

    def on_border(geometry: Geometry) -> Floats:
        return geometry.to_world(fractions * np.subtract(geometry.shape, 1))

    here = on_border(fixed)
    there = on_border(moving or fixed) if along is None else apply_matrix(along, here)
    real = take(landmarks, ~landmarks.quasi)
    # A pin on top of a real landmark would give that point two partners.
    clear = np.ones(len(here), bool)
    for pins, points in ((here, real.fixed), (there, real.moving)):
        if real.usable.any():
            clear &= KDTree(points[real.usable]).query(pins)[0] > 0.02 * np.ptp(pins, axis=0).min()
    names = [f"pin {number}" for number in range(1, clear.sum() + 1)]
    return joined(
        real, Landmarks(there[clear], here[clear], names, quasi=np.ones(len(names), bool))
    )
