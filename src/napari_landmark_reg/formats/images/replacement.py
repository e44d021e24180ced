"""Decide whether an export may take the place of what is at its path."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from ...data.lazy_arrays import LazyArray
from ...support.atomic import PathLike
from ...support.errors import LandmarkError
from .ome_zarr.store import is_one_image


def check_replaceable(path: PathLike, inputs: Iterable[PathLike] = ()) -> None:
    """Refuse to replace an input, or a folder that is more than one image."""
    target = Path(path).expanduser().resolve()
    for given in inputs:
        if Path(given).expanduser().resolve().is_relative_to(target):
            raise LandmarkError(f"The output would replace an input, {given}. Choose another name.")
    if not target.is_dir():
        return
    if target.suffix.lower() != ".zarr" or (any(target.iterdir()) and not is_one_image(target)):
        raise LandmarkError(
            f"{path} is a folder that holds other things than one image, so it is not replaced."
        )


def files_behind(array: Any) -> Iterator[Path]:
    """Where on disk a lazy array is read from, as far as it tells."""
    if isinstance(array, Path):
        yield array
    elif isinstance(array, list | tuple):
        for level in array:
            yield from files_behind(level)
    elif isinstance(array, LazyArray):
        yield from files_behind([getattr(array, name, None) for name in ("path", "source")])
    elif hasattr(array, "store_path"):  # zarr
        if root := getattr(array.store, "root", None) or getattr(array.store, "path", None):
            yield Path(root, array.path)
    elif getattr(array, "kvstore", None) is not None:  # TensorStore
        yield Path(array.kvstore.path)
    elif hasattr(array, "encoding") and "source" in array.encoding:  # xarray
        yield Path(array.encoding["source"])
    elif hasattr(array, "dask"):
        # dask keeps the array that it was made from in a layer of its own.
        for name, layer in array.dask.layers.items():
            if name.startswith("original-"):
                yield from files_behind(
                    [getattr(entry, "value", entry) for entry in layer.values()]
                )
