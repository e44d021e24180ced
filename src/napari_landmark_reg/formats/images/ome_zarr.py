"""Read OME-Zarr 0.4 and 0.5, and write a 0.5 pyramid chunk by chunk."""

import itertools
import math
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...data.geometry import PIXELS, Geometry, halving, subgrid, unit_factor
from ...resampling.pixel_types import from_float
from ...support.errors import LandmarkError
from ...support.parallel import spans
from ...support.progress import Progress
from .raster import OME_UNITS, Raster, Runner, import_zarr, ome_grid

_CHUNK = {2: 1024, 3: 128}
_SMALLEST_LEVEL = 256
_BATCH = 256
_KINDS = {"T": "time", "C": "channel"}

Region = tuple[slice, ...]


def read(path: Path) -> Raster:
    """The finest level, on demand."""
    group = import_zarr().open(path.resolve(), mode="r")
    attributes = dict(group.attrs)
    pyramids = attributes.get("ome", attributes).get("multiscales")
    if not pyramids:
        raise LandmarkError("it has no OME-Zarr multiscales metadata")
    pyramid, level = pyramids[0], pyramids[0]["datasets"][0]
    data = group[level["path"]]
    entries = [
        {"name": axis} if isinstance(axis, str) else axis
        for axis in pyramid.get("axes", "tczyx"[-data.ndim :])
    ]
    kinds = {kind: letter for letter, kind in _KINDS.items()}
    letters = [kinds.get(entry.get("type", ""), entry["name"].upper()) for entry in entries]
    spatial = [index for index, letter in enumerate(letters) if letter not in _KINDS]
    for index, letter in zip(spatial, "ZYX"[-len(spatial) :], strict=True):
        letters[index] = letter
    scale, origin = np.ones(data.ndim), np.zeros(data.ndim)
    for step in (
        *level.get("coordinateTransformations", ()),
        *pyramid.get("coordinateTransformations", ()),
    ):
        scale = scale * step.get("scale", 1)
        origin = origin * step.get("scale", 1) + step.get("translation", 0)
    unit = entries[spatial[-1]].get("unit") or PIXELS
    factors = [unit_factor(entries[index].get("unit") or unit, unit) for index in spatial]
    shape = [data.shape[index] for index in spatial]
    geometry = Geometry(
        shape, scale=scale[spatial] * factors, translate=origin[spatial] * factors, unit=unit
    )
    return Raster(data, "".join(letters), geometry)


def write(path: Path, raster: Raster, run: Runner, progress: Progress, blend: bool) -> None:
    """Coarser levels are means of the finer ones if they may `blend`, else picked from them."""
    axes = raster.axes
    if "S" in axes:
        if "C" in axes:
            raise LandmarkError("OME-Zarr cannot hold both channels and colour samples.")
        axes = axes.replace("S", "C")
        raster = Raster(raster.data, axes, raster.geometry)
    order = "".join(axis for axis in "TCZYX" if axis in axes)
    grid = ome_grid(raster.geometry)
    spatial, levels = "ZYX"[-grid.ndim :], list(_levels(grid))
    dtype = np.dtype(np.uint8 if raster.data.dtype == bool else raster.data.dtype).newbyteorder("=")
    group = import_zarr().open_group(path, mode="w", zarr_format=3)
    chunks = [_CHUNK[grid.ndim] if axis in spatial else 1 for axis in order]
    arrays = []
    for index, (level, _) in enumerate(levels):
        sizes = raster.sizes | dict(zip(spatial, level.shape, strict=True))
        shape = [sizes[axis] for axis in order]
        arrays.append(
            group.create_array(
                str(index),
                shape=shape,
                chunks=tuple(map(min, chunks, shape)),
                dtype=dtype,
                dimension_names=list(order.lower()),
            )
        )
    jobs = [partial(_copy, raster, order, arrays[0])]
    for finer, coarser, (_, steps) in zip(arrays, arrays[1:], levels[1:], strict=False):
        jobs.append(
            partial(_shrink, finer, coarser, (1,) * (len(order) - grid.ndim) + steps, blend)
        )
    total, done = sum(array.size for array in arrays), 0
    for job, array in zip(jobs, arrays, strict=True):
        # A few channels share one task, and with it the evaluation of the map.
        sides = [
            size if axis == "C" and size <= 4 else chunk
            for axis, size, chunk in zip(order, array.shape, chunks, strict=True)
        ]
        regions = itertools.product(*map(spans, array.shape, sides))
        while batch := list(itertools.islice(regions, _BATCH)):
            run(job, batch)
            done += sum(math.prod(part.stop - part.start for part in region) for region in batch)
            progress(done / total)
    group.attrs["ome"] = _metadata(order, [level for level, _ in levels])


def _levels(grid: Geometry) -> Iterator[tuple[Geometry, tuple[int, ...]]]:
    """Each level's grid, and its step through the level before."""
    steps = np.ones(grid.ndim, int)
    while True:
        yield grid, tuple(steps.tolist())
        if max(grid.shape) <= (_SMALLEST_LEVEL if steps.max() > 1 else 1):
            return
        steps = halving(grid)
        grid = subgrid(grid, (-(-np.array(grid.shape) // steps)).tolist(), (steps - 1) / 2, steps)


def _copy(raster: Raster, order: str, array: Any, region: Region) -> None:
    array[region] = raster.region(dict(zip(order, region, strict=True)), order)


def _shrink(finer: Any, coarser: Any, steps: tuple[int, ...], blend: bool, region: Region) -> None:
    parts = zip(region, steps, strict=True)
    values = finer[tuple(slice(part.start * step, part.stop * step) for part, step in parts)]
    if not blend:
        coarser[region] = values[tuple(slice(None, None, step) for step in steps)]
        return
    for axis in np.flatnonzero(np.array(steps) > 1):
        first = np.arange(0, values.shape[axis], 2)
        second = np.minimum(first + 1, values.shape[axis] - 1)
        half = np.float32(0.5) if coarser.dtype.itemsize <= 2 else np.float64(0.5)
        values = half * values.take(first, axis) + half * values.take(second, axis)
    coarser[region] = from_float(values, coarser.dtype)


def _metadata(order: str, grids: list[Geometry]) -> dict[str, Any]:
    extra, unit = len(order) - grids[0].ndim, OME_UNITS.get(grids[0].unit)
    axes = [{"name": axis.lower(), "type": _KINDS.get(axis, "space")} for axis in order]
    if unit:
        axes[extra:] = [entry | {"unit": unit} for entry in axes[extra:]]
    datasets = [
        {
            "path": str(index),
            "coordinateTransformations": [
                {"type": "scale", "scale": [1.0] * extra + grid.spacing.tolist()},
                {
                    "type": "translation",
                    "translation": [0.0] * extra + grid.matrix[:-1, -1].tolist(),
                },
            ],
        }
        for index, grid in enumerate(grids)
    ]
    return {
        "version": "0.5",
        "multiscales": [{"name": "warped", "axes": axes, "datasets": datasets}],
    }
