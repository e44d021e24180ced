"""The two lengths that default radii are made from."""

import numpy as np

from ..data.geometry import apply_matrix
from .maps.pairs import Pairs


def radius_holding(pairs: Pairs, neighbours: float) -> float:
    """The radius of a typical ball round a landmark that holds so many others.

    With fewer landmarks than that, it is the ball that would hold them at the same density.
    """
    if len(pairs) == 1:
        return pairs.scale
    rank = min(len(pairs) - 1, max(1, round(neighbours)), max(1, len(pairs) // 2))
    sample = pairs.source[:: max(1, len(pairs) // 2000)]
    typical = float(np.median(pairs.tree.query(sample, k=[rank + 1])[0]))
    return typical * (neighbours / rank) ** (1 / pairs.ndim)


def kept_sparse(pairs: Pairs, radius: float) -> float:
    """Dense landmarks pull together, so a wide support would only fill the matrix."""
    return min(radius, radius_holding(pairs, 100)) if len(pairs) > 1000 else radius


def largest_pull(pairs: Pairs, trend: str) -> float:
    """The longest displacement that the kernels must supply, in source units."""
    if trend in ("identity", "none"):
        return float(np.linalg.norm(pairs.target - pairs.source, axis=1).max())
    back = np.linalg.pinv(pairs.affine[:-1, :-1])
    residuals = (pairs.target - apply_matrix(pairs.affine, pairs.source)) @ back.T
    # A few wild pairs must not widen every support, and wrong pairing makes `back` huge.
    return min(float(np.quantile(np.linalg.norm(residuals, axis=1), 0.99)), pairs.scale)
