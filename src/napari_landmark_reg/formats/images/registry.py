"""Read and write images by their suffix."""

from pathlib import Path

import numpy as np
from PIL import Image

from ...data.geometry import PIXELS, Geometry, unit_factor
from ...support.atomic import PathLike, replacing
from ...support.errors import LandmarkError
from ...support.parallel import map_threads
from ...support.progress import Progress, no_progress
from . import ome_tiff, ome_zarr
from .raster import Raster, Runner

_TIFF = (".tif", ".tiff", ".btf", ".svs")
_PICTURES = (".png", ".jpg", ".jpeg")
_ZARR_MARKERS = ("zarr.json", ".zgroup", ".zattrs", ".zarray")


def read_image(path: PathLike) -> Raster:
    """An image with its pixel size. Zarr, and large TIFFs, are read on demand."""
    file = Path(path).expanduser()
    if not file.exists():
        raise LandmarkError(f"Cannot read {file}: no such file.")
    try:
        if file.is_dir():
            return ome_zarr.read(file)
        return ome_tiff.read(file) if file.suffix.lower() in _TIFF else _read_picture(file)
    except Exception as error:  # each library has its own types for a damaged file
        raise LandmarkError(
            f"Cannot read {file.name} as an image: {str(error).rstrip('.')}."
        ) from error


def check_image_path(path: PathLike) -> None:
    """Refuse an unknown suffix, and a folder that is not a Zarr store."""
    file = Path(path).expanduser()
    if file.suffix.lower() not in (".tif", ".tiff", ".zarr", *_PICTURES):
        raise LandmarkError(
            f"Cannot tell the format of {file.name}: end it in .ome.tif, .ome.zarr, .png or .jpg."
        )
    is_store = any((file / name).exists() for name in _ZARR_MARKERS)
    if file.is_dir() and any(file.iterdir()) and not is_store:
        raise LandmarkError(
            f"{file} is a folder that holds other things than an image, so it is not replaced."
        )


def write_image(
    path: PathLike,
    raster: Raster,
    *,
    blend: bool = True,
    run: Runner = map_threads,
    progress: Progress = no_progress,
) -> None:
    """Write OME-TIFF or OME-Zarr tile by tile, or a PNG or JPEG whole."""
    check_image_path(path)
    suffix = Path(path).suffix.lower()
    with replacing(path) as draft:
        if suffix == ".zarr":
            ome_zarr.write(draft, raster, run, progress, blend)
        elif suffix in _PICTURES:
            _write_picture(draft, raster, blend)
            progress(1.0)
        else:
            ome_tiff.write(draft, raster, run, progress)


def _read_picture(path: Path) -> Raster:
    with Image.open(path) as picture:
        dpi = picture.info.get("dpi", (0, 0))
        data = np.asarray(picture.convert("RGB") if picture.mode in ("CMYK", "YCbCr") else picture)
        palette = np.asarray(picture.convert("RGB")) if picture.mode == "P" else None
    sizes, unit = ome_tiff.calibration_of_dpi((float(dpi[0]), float(dpi[1])))
    geometry = Geometry(data.shape[:2], scale=[sizes.get(axis, 1.0) for axis in "YX"], unit=unit)
    if palette is not None:
        return Raster(palette, "YXS", geometry, indices=data)
    if data.ndim == 2:
        return Raster(data, "YX", geometry)
    return Raster(data, "YXS" if data.shape[2] > 2 else "YXC", geometry)


def _write_picture(path: Path, raster: Raster, blend: bool) -> None:
    sizes, dtype, is_png = raster.sizes, np.dtype(raster.data.dtype), path.suffix.lower() == ".png"
    deep_grey = dtype == np.uint16 and is_png and "S" not in sizes
    flat = set(sizes) <= set("YXS") and (is_png or sizes.get("S", 3) == 3)
    if not flat or not (dtype in (np.uint8, bool) or deep_grey) or sizes["Y"] * sizes["X"] > 2**28:
        raise LandmarkError(
            f"{path.suffix} cannot hold a {dtype} image of shape {tuple(raster.data.shape)}. "
            "Write .ome.tif instead."
        )
    if not (blend or is_png):
        raise LandmarkError("JPEG would blend labels. Write .png or .ome.tif instead.")
    grid, options = raster.geometry, {}
    if grid.unit != PIXELS:
        dpi = 25400 / (grid.spacing[::-1] * unit_factor(grid.unit, "µm"))
        largest = 1e8 if is_png else 65535
        options = {"dpi": tuple(dpi)} if dpi.max() < largest else {}
    Image.fromarray(raster.region({}, "YXS")).save(path, format=None, quality=95, **options)
