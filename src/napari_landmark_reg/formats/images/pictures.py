"""PNG, JPEG and the other single pictures that Pillow opens."""

import re
import struct
import threading
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import PIL.Image
from PIL.PngImagePlugin import PngInfo

from ...data.geometry import BIGWARP, IMAGEJ, ITK, Geometry, last_axes
from ...data.image import Image, Provenance, axis_sizes, read_region
from ...data.units import is_length, unit_factor
from ...support.errors import LandmarkError, warn
from ...support.extras import require
from ...support.parallel import Runner
from ...support.progress import Progress
from .colour import palette_table
from .contents import ImageChoice, described, header_of_dpi, summary, warn_of_orientation
from .writing import CREATOR, warn_of_lost

SUFFIXES = (".png", ".jpg", ".jpeg")
_MOST_PIXELS = 2**28
_LIMIT_LOCK = threading.Lock()
_LABELS = "labels"  # the text of a PNG chunk
_ORIENTATION = 274  # the EXIF tag
_GREY_OR_RGB = ("1", "L", "LA", "I", "F", "RGB", "RGBA")


@contextmanager
def _opened(path: Path) -> Iterator[PIL.Image.Image]:
    """Pillow's own limit on size is a global one, and lower than what is written here."""
    with _LIMIT_LOCK:
        limit, PIL.Image.MAX_IMAGE_PIXELS = PIL.Image.MAX_IMAGE_PIXELS, None
        try:
            picture = PIL.Image.open(path)
        finally:
            PIL.Image.MAX_IMAGE_PIXELS = limit
    with picture:
        yield picture


def accepts(path: Path, head: bytes) -> bool:
    try:
        with _opened(path) as picture:
            # Pillow also recognises formats of which it cannot read the pixels.
            return picture.format not in ("HDF5", "BUFR", "GRIB", "MPEG")
    except (OSError, ValueError):
        return False


def read(path: Path, choice: ImageChoice) -> Image:
    with _opened(path) as picture:
        if picture.width * picture.height > _MOST_PIXELS:
            raise LandmarkError(
                f"it states {picture.width:,} × {picture.height:,} pixels, which is too many for a "
                "picture that is read whole. Convert it to a tiled OME-TIFF"
            )
        frames = getattr(picture, "n_frames", 1)
        series = choice.pick(path, [summary("frame", picture.size[::-1])] * frames)
        picture.seek(series)
        warn_of_orientation(path, picture.getexif().get(_ORIENTATION, 1))
        header = header_of_dpi(*map(float, picture.info.get("dpi", (0, 0))))
        header.counts = {"Y": picture.height, "X": picture.width}
        header.labels = picture.info.get(CREATOR) == _LABELS
        # ImageJ ignores a picture's resolution.
        views = dict.fromkeys((IMAGEJ, BIGWARP), Geometry(picture.size[::-1]))
        in_itk = Geometry(picture.size[::-1], scale=_itk_spacing(path, picture), unit="mm")
        header.elsewhere = lambda _: views | {ITK: in_itk}
        if picture.mode == "P" and choice.labels:
            header.label_table = palette_table(np.reshape(picture.getpalette() or [], (-1, 3)))
            data = np.asarray(picture)
        elif picture.format == "PNG" and _has_deep_samples(path):
            codecs = require("imagecodecs", "A 16-bit colour PNG")  # Pillow would cut it to 8 bits
            data = codecs.png_decode(path.read_bytes())
        elif picture.mode.partition(";")[0] in _GREY_OR_RGB:
            data = np.asarray(picture)
        else:
            data = np.asarray(picture.convert("RGBA" if picture.has_transparency_data else "RGB"))
    if data.dtype == bool:
        data = data.view(np.uint8) > 0  # Pillow's true is 255
    axes = {(): "YX", (2,): "YXC"}.get(data.shape[2:], "YXS")
    return described([data], axes, header, Provenance(path, series))


def _itk_spacing(path: Path, picture: PIL.Image.Image) -> Sequence[float]:
    """ITK takes any density that a JPEG states, and of a PNG only the sCAL chunk."""
    per_mm = {1: 1 / 25.4, 2: 1 / 10}.get(picture.info.get("jfif_unit", 0))
    if per_mm and min(density := picture.info["jfif_density"]) > 0:
        return [1 / (per_mm * count) for count in density[::-1]]
    with path.open("rb") as stream:
        head = stream.read(2**16).partition(b"IDAT")[0]
    if picture.format == "PNG" and (chunk := re.search(rb"(?s)(....)sCAL.(.*)", head)):
        sizes = chunk[2][: int.from_bytes(chunk[1], "big") - 1].split(b"\0")
        return [float(size) for size in sizes[::-1]]
    return 1, 1


def write(path: Path, image: Image, run: Runner, progress: Progress) -> None:
    sizes, dtype = axis_sizes(image), np.dtype(image.data.dtype)
    is_png = path.suffix.lower() == ".png"
    others = [axis for axis in sizes if axis not in "YXS"]
    types = (bool, np.uint8, np.uint16) if is_png else (bool, np.uint8)
    is_flat = all(sizes[axis] == 1 for axis in others) and (is_png or sizes.get("S", 3) == 3)
    if not is_flat or dtype not in types or sizes["Y"] * sizes["X"] > _MOST_PIXELS:
        raise LandmarkError(
            f"{path.suffix} cannot hold a {dtype} image of shape {tuple(image.data.shape)}. "
            "Write .ome.tif instead."
        )
    if image.labels and not is_png:
        raise LandmarkError("JPEG would blend labels. Write .png or .ome.tif instead.")
    dpi = _dpi(path, last_axes(image.geometry, 2), is_png)
    warn_of_lost(path, image, kept=())
    values = np.ascontiguousarray(read_region(image, dict.fromkeys(others, 0), "YXS"))
    if dtype.kind == "b" and "S" in sizes:
        values = values * np.uint8(255)
    if dtype == np.uint16 and "S" in sizes:
        _write_deep_png(path, values, dpi)
    else:
        options: dict[str, Any] = {"dpi": dpi} if dpi else {}
        if image.labels:
            options["pnginfo"] = PngInfo()
            options["pnginfo"].add_text(CREATOR, _LABELS)
        PIL.Image.fromarray(values).save(path, quality=95, **options)
    progress(1.0)


def _dpi(path: Path, grid: Geometry, is_png: bool) -> tuple[float, ...]:
    """Empty if it would not read back. PNG counts whole pixels a metre, and JPEG an inch."""
    dpi: tuple[float, ...] = ()
    if is_length(grid.unit):
        step, most = (0.0254, 2**31) if is_png else (1, 2**16)
        exact = 1 / (grid.spacing[::-1] * unit_factor(grid.unit, "inch"))
        counts = np.rint(exact / step)
        is_kept = counts.max() < most and np.allclose(counts * step, exact, rtol=0.01)
        dpi = tuple(exact) if is_kept and header_of_dpi(*counts * step).sizes else ()
    recorded = np.diag([*(grid.spacing if dpi else (1, 1)), 1])
    if not np.allclose(grid.matrix, recorded) or (is_length(grid.unit) and not dpi):
        warn(f"{path.name} cannot record where its pixels lie. Write .ome.tif to keep that.")
    return dpi


def _has_deep_samples(path: Path) -> bool:
    with path.open("rb") as stream:
        depth, colour_type = stream.read(26)[24:]
    return depth == 16 and colour_type != 0


def _write_deep_png(path: Path, values: np.ndarray, dpi: tuple[float, ...]) -> None:
    content = bytes(require("imagecodecs", "A 16-bit colour PNG").png_encode(values))
    if dpi:  # as a pHYs chunk, in pixels a metre, straight after the header
        body = b"pHYs" + struct.pack(">IIB", *(round(value / 0.0254) for value in dpi), 1)
        chunk = struct.pack(">I", 9) + body + struct.pack(">I", zlib.crc32(body))
        content = content[:33] + chunk + content[33:]
    path.write_bytes(content)
