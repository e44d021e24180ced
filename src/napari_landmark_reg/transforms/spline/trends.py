"""What is taken out of the targets before they are interpolated."""

import numpy as np

from ...data.geometry import apply_matrix, homogeneous
from ...support.arrays import Floats
from ..maps.pairs import Pairs
from ..maps.similarity import best_similarity

# The degree of the polynomial that each trend solves for together with the kernels.
TREND_DEGREES = {"affine": 1, "similarity": 0, "identity": -1, "none": -1}


def detrended(pairs: Pairs, trend: str) -> tuple[Floats, Floats | None]:
    """What is interpolated, and the matrix whose map is added back; None for the identity."""
    if trend == "identity":
        return pairs.target - pairs.source, None
    if trend == "similarity":
        base = best_similarity(pairs)
    else:
        offset = pairs.target.mean(axis=0) if trend == "affine" else 0
        base = homogeneous(np.zeros((pairs.ndim, pairs.ndim)), offset)
    return pairs.target - apply_matrix(base, pairs.source), base
