"""Read a region of a dask array in a time that goes by the region, not by the whole array."""

import graphlib
import itertools
import sys
from typing import Any

import numpy as np

_MANY_CHUNKS = 4096


def read_dask(array: Any, box: tuple[slice, ...]) -> Any:
    """On this thread, unless the array is persisted on a cluster."""
    if (stored := _zarr_behind(array)) is not None:
        return stored[box]
    if _is_persisted(array):
        return _from_cluster(array[box])
    parts = [range(size)[part] for size, part in zip(array.shape, box, strict=False)]
    is_plain_box = len(parts) == array.ndim and all(part and part.step == 1 for part in parts)
    if is_plain_box and getattr(array, "npartitions", 0) > _MANY_CHUNKS:
        return _from_chunks(array, parts)
    return array[box].compute(scheduler="synchronous")


def _from_chunks(array: Any, parts: list[range]) -> np.ndarray:
    """For each slice of an array, dask would list all of its chunks anew."""
    import dask

    starts = [np.cumsum([0, *sizes]) for sizes in array.chunks]
    numbers = []
    for part, edges in zip(parts, starts, strict=True):
        first, last = np.searchsorted(edges, [part[0], part[-1]], "right") - 1
        numbers.append(range(first, last + 1))
    keys = list(itertools.product([array.name], *numbers))
    out = np.empty([len(part) for part in parts], array.dtype)
    for key, chunk in zip(keys, dask.get(_tasks_for(array.dask, keys), keys), strict=True):
        inner, outer = [], []
        for part, edges, number in zip(parts, starts, key[1:], strict=True):
            low, high = max(part.start, edges[number]), min(part.stop, edges[number + 1])
            inner.append(slice(low - edges[number], high - edges[number]))
            outer.append(slice(low - part.start, high - part.start))
        out[tuple(outer)] = chunk[tuple(inner)]
    return out


def _tasks_for(graph: Any, keys: list[Any]) -> dict[Any, Any]:
    """As the graph's `cull`, which would copy each layer that is a plain table of tasks."""
    tasks: dict[Any, Any] = {}
    needed = set(keys)
    for name in reversed(list(graphlib.TopologicalSorter(graph.dependencies).static_order())):
        layer = graph.layers[name]
        while wanted := _keys_of(layer, name, needed - set(tasks)):
            if layer.is_materialized() and not getattr(layer, "has_legacy_tasks", True):
                tasks.update((key, layer[key]) for key in wanted)
                needed.update(*(tasks[key].dependencies for key in wanted))
                continue
            culled, dependencies = layer.cull(wanted, graph.get_all_external_keys())
            tasks.update(culled)
            needed.update(*dependencies.values())
            break
    return tasks


def _keys_of(layer: Any, name: str, keys: set[Any]) -> set[Any]:
    if layer.is_materialized():
        return {key for key in keys if key in layer}
    return {key for key in keys if key[0] == name}  # asking the layer would spell it out


def _from_cluster(region: Any) -> Any:
    import distributed

    try:
        distributed.get_worker()
    except ValueError:
        return region.compute()
    with distributed.worker_client() as client:
        return client.compute(region).result()


def _is_persisted(array: Any) -> bool:
    """`futures_of` would spell out a task for every chunk of the whole source."""
    distributed: Any = sys.modules.get("distributed")  # there are no futures without it
    if not hasattr(distributed, "Future"):
        return False
    layers = [layer for layer in array.dask.layers.values() if layer.is_materialized()]
    return any(isinstance(next(iter(layer.values()), None), distributed.Future) for layer in layers)


def _zarr_behind(array: Any) -> Any:
    """The zarr array that a dask array does nothing but read, if there is one."""
    layers = getattr(getattr(array, "dask", None), "layers", {})
    originals = [layer for name, layer in layers.items() if name == f"original-{array.name}"]
    if len(layers) != 2 or not originals:
        return None
    from dask.array.core import getter

    if getattr(getattr(layers[array.name], "task", None), "func", None) is not getter:
        return None  # it was made with a `getitem` of its own
    (entry,) = originals[0].values()
    source = getattr(entry, "value", entry)
    is_zarr = hasattr(source, "store_path")  # others may need the lock that dask holds for them
    return source if is_zarr and source.shape == array.shape else None
