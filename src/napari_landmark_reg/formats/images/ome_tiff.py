"""Read TIFF with its pixel size, and write tiled OME-TIFF in bounded memory."""

import itertools
import math
import weakref
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile

from ...data.geometry import PIXELS, Geometry, unit_factor
from ...support.errors import LandmarkError
from ...support.parallel import spans
from ...support.progress import Progress
from .raster import Raster, Runner, import_zarr, ome_grid

LARGEST_EAGER = 2**28  # bytes; larger images are read on demand
_CREATOR = "napari-landmark-reg"
_TILE = 512
_BATCH_BYTES = 2**25
# What editors and scanners write when nobody has calibrated the image.
_NOMINAL_DPI = (1, 72, 96, 100, 120, 144, 150, 180, 200, 240, 300, 350, 400, 600)


class TiffRegions:
    """A TIFF that is read region by region. It is opened anew in each process it is sent to."""

    def __init__(self, path: Path) -> None:
        self._path = path
        zarr, file = import_zarr(), tifffile.TiffFile(path)
        weakref.finalize(self, file.close)
        self._array = zarr.open(file.series[0].aszarr(level=0), mode="r")
        self.shape, self.dtype = self._array.shape, self._array.dtype
        self.chunks = self._array.chunks

    def __getitem__(self, key: Any) -> np.ndarray:
        return self._array[key]

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._path,)


def read(path: Path) -> Raster:
    with tifffile.TiffFile(path) as tiff:
        series = tiff.series[0]
        axes = _known_letters(series.axes, series.shape)
        spatial = [axis for axis in "ZYX" if axis in axes]
        shape = [series.shape[axes.index(axis)] for axis in spatial]
        sizes, origin, unit = _ome_calibration(tiff) if tiff.is_ome else _tag_calibration(tiff)
        data = series.asarray() if series.nbytes <= LARGEST_EAGER else TiffRegions(path.resolve())
    scale = [sizes.get(axis, sizes.get("X", 1.0)) for axis in spatial]
    translate = [origin.get(axis, 0.0) for axis in spatial]
    return Raster(data, axes, Geometry(shape, scale=scale, translate=translate, unit=unit))


def calibration_of_dpi(dpi: tuple[float, float]) -> tuple[dict[str, float], str]:
    """Pixel sizes from a resolution, unless it is a mere default."""
    if min(dpi) <= 0 or any(abs(dpi[0] - nominal) < 0.1 for nominal in _NOMINAL_DPI):
        return {}, PIXELS
    return {"X": 25400 / dpi[0], "Y": 25400 / dpi[1]}, "µm"


def write(path: Path, raster: Raster, run: Runner, progress: Progress) -> None:
    sizes, grid = raster.sizes, ome_grid(raster.geometry)
    order = "".join(axis for axis in "TCZYXS" if axis in sizes)
    dtype = np.dtype(np.uint8 if raster.data.dtype == bool else raster.data.dtype).newbyteorder("=")
    stored = _storable(dtype)
    planes = [
        dict(zip(order, index, strict=False))
        for index in np.ndindex(*[sizes[axis] for axis in order[: order.index("Y")]])
    ]
    tile = [min(_TILE, 16 * math.ceil(sizes[axis] / 16)) for axis in "YX"]
    places = itertools.product(planes, spans(sizes["Y"], tile[0]), spans(sizes["X"], tile[1]))
    total = len(planes) * math.ceil(sizes["Y"] / tile[0]) * math.ceil(sizes["X"] / tile[1])
    batch = max(1, min(64, _BATCH_BYTES // (math.prod(tile) * sizes.get("S", 1) * dtype.itemsize)))

    read_tile = partial(raster.region, order=order)

    def tiles() -> Iterator[np.ndarray]:
        for done in range(0, total, batch):
            progress(done / total)
            regions = [plane | {"Y": y, "X": x} for plane, y, x in itertools.islice(places, batch)]
            for values in run(read_tile, regions):
                yield _converted(values, stored)

    shape = [sizes[axis] for axis in order]
    tifffile.imwrite(
        path,
        tiles(),
        shape=shape,
        dtype=stored,
        tile=tile,
        ome=True,
        bigtiff=math.prod(shape) * stored.itemsize > 2**31,
        photometric="rgb" if "S" in sizes else "minisblack",
        compression="zlib",
        compressionargs={"level": 1},
        buffersize=_BATCH_BYTES,
        metadata={"axes": order, "Creator": _CREATOR, **_ome_metadata(grid, planes)},
    )
    progress(1.0)


def _storable(dtype: np.dtype) -> np.dtype:
    """OME-TIFF has no 64-bit integers and no half floats."""
    return np.dtype({"i8": "i4", "u8": "u4", "f2": "f4"}.get(dtype.str[1:], dtype))


def _converted(values: np.ndarray, dtype: np.dtype) -> np.ndarray:
    converted = np.ascontiguousarray(values, dtype)
    if values.itemsize > dtype.itemsize and not np.array_equal(converted, values):
        raise LandmarkError("OME-TIFF holds integers of 32 bits at most. Write OME-Zarr instead.")
    return converted


def _ome_metadata(grid: Geometry, planes: list[dict[str, Any]]) -> dict[str, Any]:
    axes, origin = "ZYX"[-grid.ndim :], grid.matrix[:-1, -1]
    if grid.unit == PIXELS and (grid.spacing == 1).all() and not origin.any():
        return {}
    metadata: dict[str, Any] = {"Plane": {}}
    for axis, size, start in zip(axes, grid.spacing.tolist(), origin.tolist(), strict=True):
        metadata |= {f"PhysicalSize{axis}": size, f"PhysicalSize{axis}Unit": grid.unit}
        metadata["Plane"][f"Position{axis}"] = [
            start + size * plane.get(axis, 0) for plane in planes
        ]
        metadata["Plane"][f"Position{axis}Unit"] = [grid.unit] * len(planes)
    return metadata


def _known_letters(axes: str, shape: tuple[int, ...]) -> str:
    """A plain stack of pages is taken to be Z, or else whichever letter is free."""
    free = [axis for axis in "ZTC" if axis not in axes]
    letters = list(axes)
    for index in reversed(range(len(axes))):
        if axes[index] not in "TCZYXS" or (
            axes[index] == "S" and (index != len(axes) - 1 or shape[index] not in (3, 4))
        ):
            if not free:
                raise LandmarkError(f"its axes {axes} are not supported")
            letters[index] = free.pop(free.index("C") if axes[index] == "S" and "C" in free else 0)
    return "".join(letters)


def _ome_calibration(tiff: tifffile.TiffFile) -> tuple[dict[str, float], dict[str, float], str]:
    pixels = ElementTree.fromstring(tiff.ome_metadata or "").find(".//{*}Pixels")
    if pixels is None or "PhysicalSizeX" not in pixels.attrib:
        return {}, {}, PIXELS
    unit = pixels.get("PhysicalSizeXUnit", "µm")

    def lengths(element: ElementTree.Element | None, prefix: str, default: str) -> dict[str, float]:
        found = {} if element is None else element.attrib
        units = {axis: found.get(f"{prefix}{axis}Unit", default) for axis in "ZYX"}
        return {
            axis: float(found[prefix + axis]) * unit_factor(units[axis], unit)
            for axis in "ZYX"
            if prefix + axis in found and units[axis] != "reference frame"
        }

    # A microscope's stage position is not where other tools, and so their landmarks, put an image.
    ours = pixels.find("{*}Plane") if _CREATOR in (tiff.ome_metadata or "") else None
    return lengths(pixels, "PhysicalSize", "µm"), lengths(ours, "Position", "reference frame"), unit


def _tag_calibration(tiff: tifffile.TiffFile) -> tuple[dict[str, float], dict[str, float], str]:
    page, imagej = tiff.pages.first, tiff.imagej_metadata or {}
    per_unit = page.get_resolution()
    unit = str(imagej.get("unit", PIXELS)).replace("\\u00B5", "µ")
    if unit not in (PIXELS, "pixels") and min(per_unit) > 0:
        sizes = {
            "X": 1 / per_unit[0],
            "Y": 1 / per_unit[1],
            "Z": abs(float(imagej.get("spacing", 1))) or 1.0,
        }
        return sizes, {}, unit
    inches = {2: 1.0, 3: 2.54, 4: 25.4, 5: 25400.0}.get(int(page.resolutionunit), 0.0)
    sizes, unit = calibration_of_dpi((per_unit[0] * inches, per_unit[1] * inches))
    return sizes, {}, unit
