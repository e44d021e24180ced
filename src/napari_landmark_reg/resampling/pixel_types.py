"""Carry any pixel type through the four that the samplers are compiled for."""

import numbers
from typing import NamedTuple

import numpy as np

from ..support.errors import LandmarkError

NATIVE_TYPES = tuple(map(np.dtype, ("uint8", "uint16", "float32", "float64")))
_BY_SIZE = {dtype.itemsize: dtype for dtype in NATIVE_TYPES}


class Rounding(NamedTuple):
    """What a sampler adds before it truncates to a native type, and the range it clips to."""

    bias: float
    low: float
    high: float


def checked_fill(fill: float, dtype: np.dtype) -> np.ndarray:
    """The fill value as one element of the image's type."""
    if dtype.kind not in "biuf" or dtype.itemsize > 8:
        raise LandmarkError(f"Cannot warp an image of type {dtype}: it must hold real numbers.")
    if not isinstance(fill, numbers.Real | np.bool_):
        raise LandmarkError(f"fill must be one number, not {fill!r}.")
    if dtype.kind != "f":
        low, high = _limits(dtype)
        if not low <= fill <= high:
            raise LandmarkError(
                f"fill must be from {low} to {high} for a {dtype} image, not {fill}."
            )
        return np.array([fill if isinstance(fill, numbers.Integral) else round(float(fill))], dtype)
    return np.array([fill], dtype)


def is_sampled_in_place(dtype: np.dtype, order: int) -> bool:
    """Whether the samplers can read and write this type without converting it."""
    return order == 0 or dtype in NATIVE_TYPES


def to_native(array: np.ndarray, order: int) -> np.ndarray:
    """Nearest sampling only copies bits, so any type of the same size will do for it."""
    if order == 0:
        return array.view(_BY_SIZE[array.itemsize])
    if array.dtype in NATIVE_TYPES:
        return array
    return array.astype(np.float32 if array.itemsize <= 2 else np.float64)


def from_float(values: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """Round and clip interpolated values to a type."""
    if dtype.kind == "f":
        return values.astype(dtype)
    low, high = _limits(dtype)
    # The largest 64-bit integers round up as floats, and would then overflow.
    top = float(high) if float(high) <= high else np.nextafter(float(high), 0)
    return np.clip(np.floor(values + 0.5), low, top).astype(dtype)


def rounding(dtype: np.dtype) -> Rounding:
    if dtype.kind == "f":
        return Rounding(0.0, -np.inf, np.inf)
    return Rounding(0.5, 0.0, float(np.iinfo(dtype).max))


def _limits(dtype: np.dtype) -> tuple[int, int]:
    return (0, 1) if dtype.kind == "b" else (int(np.iinfo(dtype).min), int(np.iinfo(dtype).max))
