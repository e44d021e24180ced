"""The colours of found pairs, by their error."""

import numpy as np

from ...support.arrays import Floats

# Blue, yellow and red differ in lightness too, and so serve the colour-blind.
COLOURS = ("#35d0ff", "#ffe030", "#ff3020")
_STEPS = (1.5, 3)  # times the median error


def error_limits(errors: Floats, pixel: float) -> Floats:
    """Between the colours. Less than half a `pixel` is never a fault."""
    known = errors[np.isfinite(errors)]
    return np.multiply(_STEPS, max(np.median(known) if len(known) else 0, pixel / 3))


def colour_numbers(errors: Floats, limits: Floats) -> np.ndarray:
    return np.digitize(np.nan_to_num(errors), limits)
