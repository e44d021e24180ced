"""What Shepard's loop and its reference take. It needs no numba."""

from typing import NamedTuple

from ...support.arrays import Floats, Ints

# Where the smooth weights sum to less than 1, the background joins in with up to this weight.
BACKGROUND_WEIGHT = 0.25
TINY = 1e-100  # keeps the weight at a landmark finite
AT_LANDMARK = 1e-18  # a squared distance; closer in, a weight's gradient is only rounding


class PackedFunctions(NamedTuple):
    """All nodal functions, equation (8), with their centres and weights end to end."""

    centres: Floats  # [landmark, axis]
    runs: Ints  # [function, start or stop] in `members` and `weights`
    members: Ints  # rows of `centres`
    weights: Floats
    affine: Floats  # [function, constant then axes, output axis]


class Weighting(NamedTuple):
    supports: Floats  # of the smooth weights
    half_box: float  # of the paper's
    background: Floats  # the affine function that fills in where the weights give out
