"""Read parts of images that may not be in memory."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import psutil

from ..support.errors import LandmarkError
from .dask_regions import read_dask

Box = tuple[slice, ...]


def is_lazy(image: Any) -> bool:
    """Whether an image is read on demand, as dask and zarr arrays are."""
    return not isinstance(image, np.ndarray) and all(
        hasattr(image, name) for name in ("shape", "dtype", "chunks", "__getitem__")
    )


def finest(image: Any) -> Any:
    """An image, or the first level of a pyramid."""
    return image[0] if isinstance(image, list) else image


def levels_of(image: Any) -> list[Any]:
    """A pyramid's levels, or an image as its one level."""
    return image if isinstance(image, list) else [image]


def read_part(image: Any, key: Box) -> np.ndarray:
    """A region as a C-ordered array. Safe inside a dask task, where it starts no threads."""
    is_dask = hasattr(image, "__dask_graph__")
    return np.ascontiguousarray(read_dask(image, key) if is_dask else image[key])


class LazyArray(ABC):
    """An array that reads or computes whichever box is asked of it."""

    shape: tuple[int, ...]
    dtype: np.dtype

    @abstractmethod
    def read_box(self, box: Box) -> np.ndarray:
        """The values in a box that is not empty; it has a start and a stop on every axis."""

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def chunks(self) -> tuple[int, ...]:
        return tuple(min(size, 1024) for size in self.shape)

    def __len__(self) -> int:
        return self.shape[0]

    def __repr__(self) -> str:
        return f"<lazy {self.dtype} array of shape {self.shape}>"

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[...], dtype)

    def __getitem__(self, key: Any) -> np.ndarray:
        """Takes whole numbers, slices and an ellipsis."""
        items = list(key) if isinstance(key, tuple) else [key]
        at = next((place for place, item in enumerate(items) if item is Ellipsis), len(items))
        before, after = items[:at], items[at + 1 :]
        items = before + [slice(None)] * (self.ndim - len(before) - len(after)) + after
        box: list[slice] = []
        picks: list[int | slice] = []
        for size, item in zip(self.shape, items, strict=True):
            chosen = range(size)[item]
            if isinstance(chosen, int):
                box.append(slice(chosen, chosen + 1))
                picks.append(0)
            else:
                first, last = sorted((chosen[0], chosen[-1])) if chosen else (0, -1)
                box.append(slice(first, last + 1))
                picks.append(slice(None, None, chosen.step))
        if 0 in box_shape(box):
            return np.empty(box_shape(box), self.dtype)[tuple(picks)]
        return self.read_box(tuple(box))[tuple(picks)]


class Rearranged(LazyArray):
    """A lazy array with its axes in another `order`. The others are held at `positions`."""

    def __init__(self, source: Any, order: Sequence[int], positions: Mapping[int, int]) -> None:
        self.source, self._order, self._positions = source, list(order), dict(positions)
        self.shape, self.dtype = tuple(source.shape[axis] for axis in order), source.dtype

    def read_box(self, box: Box) -> np.ndarray:
        parts = {axis: slice(at, at + 1) for axis, at in self._positions.items()}
        parts |= dict(zip(self._order, box, strict=True))
        values = read_part(self.source, tuple(parts[axis] for axis in sorted(parts)))
        return values.transpose([*self._order, *self._positions]).reshape(box_shape(box))


class Borrowed(LazyArray):
    """A TensorStore or an xarray on disk, which `np.asarray` would read whole."""

    def __init__(self, source: Any) -> None:
        self.source, self.shape = source, tuple(source.shape)
        self.dtype = np.dtype(getattr(source.dtype, "numpy_dtype", source.dtype))

    def read_box(self, box: Box) -> np.ndarray:
        return np.asarray(self.source[box])


def box_shape(box: Sequence[slice]) -> list[int]:
    return [part.stop - part.start for part in box]


def rearranged(array: Any, order: Sequence[int], positions: Mapping[int, int] | None = None) -> Any:
    """`Rearranged`, or a view where the array is in memory."""
    positions = positions or {}
    if list(order) == list(range(len(array.shape))):
        return array
    if is_lazy(array):
        return Rearranged(array, order, positions)
    return array.transpose([*order, *positions])[(..., *positions.values())]


def as_array(data: Any) -> Any:
    """A NumPy array, or a lazy one that `read` can take."""
    if hasattr(data, "dims") and hasattr(data, "variable"):  # xarray
        on_disk = data.chunks is None and not getattr(data.variable, "_in_memory", True)
        return Borrowed(data) if on_disk else as_array(data.data)
    if hasattr(data, "domain") and hasattr(data, "translate_to"):  # TensorStore
        return Borrowed(data.translate_to[0])
    if is_lazy(data):
        return data
    try:
        return np.asarray(data)
    except ValueError as error:
        raise LandmarkError(
            "The image must be an array, or a list of arrays for a pyramid."
        ) from error


def as_levels(data: Any) -> Any:
    """`as_array`, or a plain list of those for a pyramid, finest level first."""
    levels = data if isinstance(data, Sequence) else ()
    shapes = [tuple(getattr(level, "shape", ())) for level in levels]
    # Equally large arrays are the slices of a stack.
    if shapes and min(map(len, shapes)) > 1 and len(set(shapes)) == len(shapes):
        return [as_array(level) for level in levels]
    return as_array(data)


def require_memory(array: Any, remedy: str) -> None:
    """Refuse to compute all of a warped image that would not fit."""
    needed = math.prod(array.shape) * array.dtype.itemsize
    free = psutil.virtual_memory().available
    if needed > free:
        raise LandmarkError(
            f"The warped image would take {needed / 1e9:,.1f} GB and {free / 1e9:,.1f} GB of "
            f"memory is free. {remedy}"
        )


class Stacked(LazyArray):
    """Equally large arrays along a new first axis."""

    def __init__(self, sources: Sequence[Any]) -> None:
        self.source, self.shape = list(sources), (len(sources), *sources[0].shape)
        self.dtype = np.result_type(*(source.dtype for source in sources))

    def read_box(self, box: Box) -> np.ndarray:
        return np.stack(
            [read_part(source, box[1:]) for source in self.source[box[0]]], dtype=self.dtype
        )
