"""Write a tiled OME-TIFF pyramid in bounded memory."""

import itertools
import math
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
import tifffile

from ....data.geometry import Geometry
from ....data.image import AXES, Channel, Image, axis_sizes, read_region
from ....data.units import PIXELS, unit_factor
from ....support.errors import LandmarkError, warn
from ....support.parallel import Runner, spans
from ....support.progress import Progress
from ..writing import CREATOR, halved, meaning_as_json, ome_grid, stored_type
from .wholeness import checked_files

SUFFIXES = (".ome.tif", ".ome.tiff", ".tif", ".tiff")
_TILE = 512
_BATCH_BYTES = 2**25


class _ScratchLevel:
    """A level on disk, as the halves of the finer level's tiles, until its turn comes."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream = stream
        self._places: dict[tuple[int, ...], int] = {}

    def put(self, place: tuple[int, ...], values: np.ndarray) -> None:
        self._places[place] = self._stream.tell()
        np.save(self._stream, values)

    def tile(self, plane: int, row: int, column: int) -> np.ndarray:
        strips = []
        for y in (2 * row, 2 * row + 1):
            keys = [(plane, y, x) for x in (2 * column, 2 * column + 1)]
            if quarters := [self._get(key) for key in keys if key in self._places]:
                strips.append(np.concatenate(quarters, axis=1))
        return np.concatenate(strips)

    def _get(self, key: tuple[int, int, int]) -> np.ndarray:
        self._stream.seek(self._places[key])
        return np.load(self._stream)


def write(path: Path, image: Image, run: Runner, progress: Progress) -> None:
    sizes, grid = axis_sizes(image), ome_grid(image.geometry)
    order = "".join(axis for axis in AXES if axis in sizes)
    leading, samples = order[: order.index("Y")], [sizes["S"]] if "S" in sizes else []
    counts = [sizes[axis] for axis in leading]
    planes = [dict(zip(leading, index, strict=True)) for index in np.ndindex(*counts)]
    shapes = [np.array([sizes["Y"], sizes["X"]])]
    while shapes[-1].max() > _TILE:
        shapes.append(-(-shapes[-1] // 2))
    dtype = stored_type(image)
    dtype = np.dtype({"i8": "i4", "u8": "u4", "f2": "f4"}.get(dtype.str[1:], dtype))  # not in OME
    tile = np.minimum(_TILE, 16 * -(-shapes[0] // 16)).tolist()
    places = [list(np.ndindex(len(planes), *(-(-shape // tile)))) for shape in shapes]
    total, written = sum(map(len, places)), itertools.count()

    def stored(
        tiles: Iterator[np.ndarray], level: int, coarser: _ScratchLevel
    ) -> Iterator[np.ndarray]:
        for place, values in zip(places[level], tiles, strict=True):
            progress(next(written) / total)
            values = _converted(values, dtype)
            if level + 1 < len(shapes):
                coarser.put(place, halved(values, (2, 2, 1)[: values.ndim], image.labels))
            yield values

    is_big = math.prod(image.data.shape) * dtype.itemsize > 2**31
    tiles = _finest_tiles(image, order, planes, tile, run)
    with ExitStack() as files:
        tiff = files.enter_context(tifffile.TiffWriter(path, bigtiff=is_big, ome=True))
        for level, shape in enumerate(shapes):
            coarser = _ScratchLevel(files.enter_context(tempfile.TemporaryFile(dir=path.parent)))
            options: dict[str, Any] = {"subfiletype": 1, "metadata": None}
            if level == 0:
                metadata = {"axes": order, **_metadata(image, grid, planes)}
                options = {"subifds": len(shapes) - 1 or None, "metadata": metadata}
            tiff.write(
                stored(tiles, level, coarser),
                shape=(*counts, *shape.tolist(), *samples),
                dtype=dtype,
                tile=tile,
                photometric="rgb" if samples else "minisblack",
                compression="zlib",
                compressionargs={"level": 1},
                buffersize=_BATCH_BYTES,
                **_resolution(grid, 2**level),
                **options,
            )
            if level + 1 < len(shapes):
                tiles = itertools.starmap(coarser.tile, places[level + 1])
    progress(1.0)


def stored_count(path: Path) -> int:
    """Without decoding, which would take as long again."""
    with tifffile.TiffFile(path) as tiff:
        checked_files(tiff, 0)
        return int(tiff.series[0].size)


def _finest_tiles(
    image: Image, order: str, planes: list[dict[str, Any]], tile: list[int], run: Runner
) -> Iterator[np.ndarray]:
    sizes = axis_sizes(image)
    boxes = itertools.product(planes, spans(sizes["Y"], tile[0]), spans(sizes["X"], tile[1]))
    regions = (plane | {"Y": y, "X": x} for plane, y, x in boxes)
    tile_bytes = math.prod(tile) * sizes.get("S", 1) * image.data.dtype.itemsize
    read_tile = partial(read_region, image, order=order)
    while batch := list(itertools.islice(regions, max(1, min(64, _BATCH_BYTES // tile_bytes)))):
        yield from run(read_tile, batch)


def _converted(values: np.ndarray, dtype: np.dtype) -> np.ndarray:
    converted = np.ascontiguousarray(values, dtype)
    if values.itemsize > dtype.itemsize and not np.array_equal(converted, values):
        raise LandmarkError("OME-TIFF holds integers of 32 bits at most. Write OME-Zarr instead.")
    return converted


def _resolution(grid: Geometry, shrink: int) -> dict[str, Any]:
    """For ITK and other programs that do not read OME's metadata."""
    per_cm = 1 / (shrink * grid.spacing[:-3:-1] * unit_factor(grid.unit, "cm"))
    if grid.unit == PIXELS or per_cm.max() >= 2**32:
        return {}
    return {"resolution": tuple(per_cm.tolist()), "resolutionunit": "CENTIMETER"}


def _metadata(image: Image, grid: Geometry, planes: list[dict[str, Any]]) -> dict[str, Any]:
    metadata: dict[str, Any] = {"Creator": CREATOR}
    if any(map(any, image.channels)):
        metadata["Channel"] = [_channel_entry(channel) for channel in image.channels]
    if image.time_step:
        metadata |= {"TimeIncrement": image.time_step, "TimeIncrementUnit": image.time_unit or "s"}
        if image.time_unit is None:
            warn("The time step has no unit, and OME-TIFF needs one: it was written as seconds.")
    if image.labels or any(channel.limits for channel in image.channels):
        metadata["MapAnnotation"] = {CREATOR: meaning_as_json(image)}
    axes, origin = "ZYX"[-grid.ndim :], grid.matrix[:-1, -1]
    if grid.unit == PIXELS and (grid.spacing == 1).all() and not origin.any():
        return metadata
    metadata["Plane"] = {}
    for axis, size, start in zip(axes, grid.spacing.tolist(), origin.tolist(), strict=True):
        if axis == "Z" and image.provenance.z_step_assumed:
            continue
        positions = [start + size * plane.get(axis, 0) for plane in planes]
        metadata |= {f"PhysicalSize{axis}": size, f"PhysicalSize{axis}Unit": grid.unit}
        metadata["Plane"][f"Position{axis}"] = positions
        metadata["Plane"][f"Position{axis}Unit"] = [grid.unit] * len(planes)
    return metadata


def _channel_entry(channel: Channel) -> dict[str, Any]:
    entry: dict[str, Any] = {"Name": channel.name} if channel.name else {}
    if channel.color:
        entry["Color"] = int.from_bytes(bytes.fromhex(f"{channel.color[1:]}ff"), "big", signed=True)
    return entry
