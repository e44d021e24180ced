"""Array types shared by every layer of the package."""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]

_Array = TypeVar("_Array", bound=np.ndarray)


def read_only(array: _Array) -> _Array:
    """Freeze an array that the caller owns, and return it."""
    array.setflags(write=False)
    return array


def spread(points: Floats) -> float:
    """The root mean square distance of points from their centre."""
    return float(np.sqrt(points.var(axis=0).sum()))
