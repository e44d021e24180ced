"""Read parts of images that may not be in memory."""

from typing import Any

import numpy as np


def is_lazy(image: Any) -> bool:
    """Whether an image is read on demand, as dask and zarr arrays are."""
    return not isinstance(image, np.ndarray) and all(
        hasattr(image, name) for name in ("shape", "dtype", "chunks", "__getitem__")
    )


def finest(image: Any) -> Any:
    """An image, or the first level of a pyramid."""
    return image[0] if isinstance(image, list) else image


def read(image: Any, key: tuple[slice, ...]) -> np.ndarray:
    """A region as a C-ordered array. Safe inside a dask task, where it starts no threads."""
    region = image[key]
    if hasattr(region, "__dask_graph__"):
        region = _computed(region)
    return np.ascontiguousarray(region)


def _computed(region: Any) -> Any:
    try:
        import distributed
    except ImportError:
        return region.compute(scheduler="synchronous")
    if not distributed.futures_of(region):
        return region.compute(scheduler="synchronous")
    # Persisted on a cluster, so only the cluster can fetch it.
    try:
        distributed.get_worker()
    except ValueError:
        return region.compute()
    with distributed.worker_client() as client:
        return client.compute(region).result()
