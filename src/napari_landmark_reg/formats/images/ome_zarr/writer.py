"""Write an OME-Zarr 0.5 pyramid chunk by chunk."""

import itertools
import math
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ....data.geometry import Geometry, halving, subgrid
from ....data.image import AXES, Channel, Image, axis_sizes, changed, read_region
from ....data.lazy_arrays import Box, LazyArray, box_shape, rearranged
from ....data.units import time_name
from ....support.errors import LandmarkError
from ....support.extras import require
from ....support.parallel import Runner, spans
from ....support.progress import Progress
from ..writing import CREATOR, OME_UNITS, halved, ome_grid, stored_type

SUFFIXES = (".ome.zarr", ".zarr")
_CHUNK = {2: 1024, 3: 128}
_SMALLEST_LEVEL = 256
_BATCH = 256
_KINDS = {"T": "time", "C": "channel"}
_SAMPLES = (("Red", "#ff0000"), ("Green", "#00ff00"), ("Blue", "#0000ff"), ("Alpha", None))


def write(path: Path, image: Image, run: Runner, progress: Progress) -> None:
    is_rgb, is_stack = "S" in image.axes, _is_made_by_slices(image)
    if is_rgb:
        image = _with_colour_as_channels(image)
    order = "".join(axis for axis in AXES if axis in image.axes)
    grid = ome_grid(image.geometry)
    spatial, levels = "ZYX"[-grid.ndim :], list(_levels(grid, image))
    group = require("zarr", "OME-Zarr").open_group(path, mode="a", zarr_format=3)
    tiled = "YX" if is_stack else spatial
    chunks = [_CHUNK[len(tiled)] if axis in tiled else 1 for axis in order]
    arrays = []
    for index, (level, _) in enumerate(levels):
        sizes = axis_sizes(image) | dict(zip(spatial, level.shape, strict=True))
        shape = [sizes[axis] for axis in order]
        arrays.append(
            group.require_array(
                str(index),
                shape=shape,
                chunks=tuple(map(min, chunks, shape)),
                dtype=stored_type(image),
                dimension_names=list(order.lower()),
            )
        )
    tasks = [partial(_copy, image, order, arrays[0])]
    for finer, coarser, (_, steps) in zip(arrays, arrays[1:], levels[1:], strict=False):
        steps = (1,) * (len(order) - grid.ndim) + steps
        tasks.append(partial(_shrink, finer, coarser, steps, image.labels))
    total, done = sum(array.size for array in arrays), 0
    for task, array in zip(tasks, arrays, strict=True):
        # A few channels share one task, and with it the evaluation of the map.
        sides = [
            size if axis == "C" and size <= 4 else chunk
            for axis, size, chunk in zip(order, array.shape, chunks, strict=True)
        ]
        boxes = itertools.product(*map(spans, array.shape, sides))
        while batch := list(itertools.islice(boxes, _BATCH)):
            run(task, batch)
            done += sum(math.prod(box_shape(box)) for box in batch)
            progress(done / total)
    attributes = _multiscales(image, order, [level for level, _ in levels])
    if any(map(any, image.channels)):
        attributes["omero"] = _omero(image, order, arrays[-1])
    if image.labels:
        attributes["image-label"] = dict(image.label_table)
    group.attrs.update({"ome": attributes} | ({CREATOR: {"rgb": True}} if is_rgb else {}))


def _is_made_by_slices(image: Image) -> bool:
    """Then a deep chunk would open every slice's file."""
    data, axis = image.data, image.axes.find("Z")
    return isinstance(data, LazyArray) and axis >= 0 and data.chunks[axis] == 1 < data.shape[axis]


def _with_colour_as_channels(image: Image) -> Image:
    sizes = axis_sizes(image)
    if sizes.get("C", 1) > 1:
        raise LandmarkError(
            "OME-Zarr cannot hold both channels and colour. Write .ome.tif instead."
        )
    kept = [index for index, axis in enumerate(image.axes) if axis != "C"]
    data = rearranged(image.data, kept, {image.axes.index("C"): 0} if "C" in sizes else {})
    limits = (0, 255) if data.dtype == np.uint8 else None
    channels = tuple(Channel(name, color, limits) for name, color in _SAMPLES[: sizes["S"]])
    axes = image.axes.replace("C", "").replace("S", "C")
    return changed(image, levels=(data,), axes=axes, channels=channels)


def _levels(grid: Geometry, image: Image) -> Iterator[tuple[Geometry, tuple[int, ...]]]:
    """Each level's grid, and its step through the level before."""
    steps = np.ones(grid.ndim, int)
    while True:
        yield grid, tuple(steps.tolist())
        if max(grid.shape) <= (_SMALLEST_LEVEL if steps.max() > 1 else 1):
            return
        steps = halving(grid)
        start = 0 if image.labels else (steps - 1) / 2  # labels are picked, not averaged
        grid = subgrid(grid, (-(-np.array(grid.shape) // steps)).tolist(), start, steps)


def _copy(image: Image, order: str, array: Any, box: Box) -> None:
    values = read_region(image, dict(zip(order, box, strict=True)), order)
    array[box] = values.astype(array.dtype, copy=False)


def _shrink(finer: Any, coarser: Any, steps: tuple[int, ...], labels: bool, box: Box) -> None:
    parts = zip(box, steps, strict=True)
    values = finer[tuple(slice(part.start * step, part.stop * step) for part, step in parts)]
    coarser[box] = halved(values, steps, labels)


def _multiscales(image: Image, order: str, grids: list[Geometry]) -> dict[str, Any]:
    units: dict[str, str | None] = dict.fromkeys("ZYX", OME_UNITS.get(grids[0].unit))
    units["T"] = image.time_unit and time_name(image.time_unit)
    leading = [(image.time_step or 1.0) if axis == "T" else 1.0 for axis in order[: -grids[0].ndim]]
    z_step = np.ones(grids[0].ndim)
    if image.provenance.z_step_assumed:  # it is counted in slices
        units["Z"], z_step[0] = None, grids[0].spacing[0]
    axes = []
    for axis in order:
        entry = {"name": axis.lower(), "type": _KINDS.get(axis, "space"), "unit": units.get(axis)}
        axes.append({key: value for key, value in entry.items() if value})
    datasets = []
    for index, grid in enumerate(grids):
        scale = leading + (grid.spacing / z_step).tolist()
        origin = [0.0] * len(leading) + (grid.matrix[:-1, -1] / z_step).tolist()
        steps = [{"type": "scale", "scale": scale}, {"type": "translation", "translation": origin}]
        datasets.append({"path": str(index), "coordinateTransformations": steps})
    return {
        "version": "0.5",
        "multiscales": [{"name": "warped", "axes": axes, "datasets": datasets}],
    }


def _omero(image: Image, order: str, coarsest: Any) -> dict[str, Any]:
    """Viewers need a colour and a window for each channel, so those are made up where unknown."""
    entries = []
    for index, channel in enumerate(image.channels):
        places = {"T": 0, "C": index}
        values = np.nan_to_num(coarsest[tuple(places.get(axis, slice(None)) for axis in order)])
        low, high = float(values.min()), float(values.max())
        start, end = channel.limits or (low, high)
        window = {"min": min(low, start), "max": max(high, end), "start": start, "end": end}
        entry = {
            "color": (channel.color or "#ffffff")[1:].upper(),
            "window": window,
            "active": True,
        }
        entries.append(entry | {"label": channel.name} if channel.name else entry)
    return {"channels": entries}
