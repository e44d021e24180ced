"""Decide whether an export may take the place of what is at its path."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ...data.lazy_arrays import LazyArray
from ...support.atomic import PathLike, refuse_inputs, resolved
from ...support.errors import LandmarkError
from .ome_zarr.store import is_one_image


def check_replaceable(path: PathLike, inputs: Iterable[PathLike] = ()) -> None:
    """Refuse to replace an input, or a folder that is more than one image."""
    refuse_inputs(path, inputs)
    if not is_replaceable(path):
        raise LandmarkError(
            f"{path} is a folder that holds other things than one image, so it is not replaced."
        )


def is_replaceable(path: PathLike) -> bool:
    target = resolved(path)
    if not target.is_dir():
        return True
    return target.suffix.lower() == ".zarr" and (not any(target.iterdir()) or is_one_image(target))


def files_behind(array: Any) -> Iterator[Path]:
    """Where on disk a lazy array is read from, as far as it tells."""
    if isinstance(array, Path):
        yield array
    elif isinstance(array, list | tuple):
        for level in array:
            yield from files_behind(level)
    elif isinstance(array, np.ndarray):
        if isinstance(array, np.memmap) and array.filename:
            yield Path(array.filename)
        yield from files_behind(array.base)
    elif isinstance(array, LazyArray):
        yield from files_behind([getattr(array, name, None) for name in ("path", "source")])
    elif hasattr(array, "store_path"):  # zarr
        yield from _files_of_store(array.store, array.path)
    elif getattr(array, "kvstore", None) is not None:  # TensorStore
        yield Path(array.kvstore.path)
    elif hasattr(array, "encoding") and "source" in array.encoding:  # xarray
        yield Path(array.encoding["source"])
    elif not hasattr(array, "dask"):
        if isinstance(name := getattr(getattr(array, "file", None), "filename", None), str):  # HDF5
            yield Path(name)
    else:
        # dask keeps the array that it was made from in a layer of its own, or among the arguments.
        for name, layer in array.dask.layers.items():
            entries = layer.values() if name.startswith("original-") else ()
            yield from files_behind([getattr(entry, "value", entry) for entry in entries])
            yield from files_behind([entry for entry, _ in getattr(layer, "indices", ())])


def _files_of_store(store: Any, inner: str) -> Iterator[Path]:
    if root := getattr(store, "root", None) or getattr(store, "path", None):
        yield Path(root, inner)
    for series in getattr(store, "_data", ()):  # tifffile's store has no public word for this
        if (file := getattr(series, "parent", None)) is not None:
            yield Path(file.filehandle.path)
