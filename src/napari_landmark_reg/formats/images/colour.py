"""Turn pixels that are stored in another colour model into grey or RGB."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...data.image import hex_color
from ...data.lazy_arrays import Box, LazyArray, is_lazy, read_part
from ...resampling.pixel_types import from_float


class Converted(LazyArray):
    """A lazy array whose last axis, the samples of a pixel, goes through a function."""

    def __init__(
        self, source: Any, convert: Callable[[np.ndarray], np.ndarray], sampled: bool
    ) -> None:
        self.source, self._convert = source, convert
        self._samples = tuple(source.shape[-1:]) if sampled else ()
        self._kept = len(source.shape) - len(self._samples)
        example = convert(np.zeros((1, *self._samples), source.dtype))
        self.shape, self.dtype = (*source.shape[: self._kept], *example.shape[1:]), example.dtype

    def read_box(self, box: Box) -> np.ndarray:
        stored = (*box[: self._kept], *(slice(0, size) for size in self._samples))
        samples: Any = (..., *box[self._kept :])
        return self._convert(read_part(self.source, stored))[samples]


def converted(array: Any, convert: Callable[[np.ndarray], np.ndarray], *, sampled: bool) -> Any:
    """`convert` takes whole pixels: values, or if `sampled` rows of samples."""
    return Converted(array, convert, sampled) if is_lazy(array) else convert(array)


def looked_up(palette: np.ndarray, indices: np.ndarray) -> np.ndarray:
    return palette.take(
        indices.view(np.uint8) if indices.dtype == bool else indices, 0, mode="clip"
    )


def inverted(white: float, values: np.ndarray) -> np.ndarray:
    return ~values if values.dtype == bool else (white - values).astype(values.dtype)


def rgb_of_cmyk(white: float, inks: np.ndarray) -> np.ndarray:
    left = 1 - inks[..., :4] / np.float32(white)
    return from_float(white * left[..., :3] * left[..., 3:], inks.dtype)


def rgb_of_ycbcr(values: np.ndarray) -> np.ndarray:
    """JFIF's full range, which is also TIFF's default."""
    weights = np.array([[1, 1, 1], [0, -0.344136, 1.772], [1.402, -0.714136, 0]], np.float32)
    return from_float((values - np.array([0, 128, 128], np.float32)) @ weights, values.dtype)


def ramp_color(palette: np.ndarray) -> str | None:
    """The colour that a palette ``[index, rgb]`` rises evenly to from black, if it does."""
    ramp = np.linspace(0, 1, len(palette))[:, None] * palette[-1]
    is_ramp = len(palette) > 2 and palette[-1].any() and np.abs(palette - ramp).max() <= 1.5
    return hex_color(palette[-1]) if is_ramp else None


def palette_table(palette: np.ndarray) -> dict[str, Any]:
    """A palette as the colours of labels."""
    rows = enumerate(palette[:, :3].tolist())
    colors = [{"label-value": at, "rgba": [*rgb, 255]} for at, rgb in rows if at and any(rgb)]
    return {"colors": colors} if colors else {}
