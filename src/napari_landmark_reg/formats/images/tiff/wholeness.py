"""Whether a TIFF holds all that it states. tifffile fills in zeros, or reads less, and goes on."""

import math
import re
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile

from ....support.errors import LandmarkError, counted, listing, warn
from .metadata import ome_pixels

_MANY_PLANES = 10**4
_SMALLEST_PAGE = 30  # bytes for each channel


def opened(path: Path) -> tuple[tifffile.TiffFile, list[Path]]:
    """With the OME metadata of its companion file, if it has one; and that file."""
    with tifffile.TiffFile(path) as tiff:
        text = tiff.ome_metadata or ""
    companions = []
    if "BinaryOnly" in text:
        stated = ElementTree.fromstring(text).findall("{*}BinaryOnly")
        companions = [path.parent / entry.get("MetadataFile", "") for entry in stated]
    for file in companions:
        if not file.is_file():
            raise LandmarkError(f"the file with its metadata, {file.name}, is missing")
        is_tiff = file.suffix.lower() in (".tif", ".tiff")
        text = str(tifffile.tiffcomment(file)) if is_tiff else file.read_text("utf-8")
        # tifffile would take the file that it opens for the one with this UUID.
        text = re.sub(r'(<(\w+:)?OME\b[^>]*?)\sUUID="[^"]*"', r"\1", text)
    _require_room_for_planes(path, text)
    return tifffile.TiffFile(path, omexml=text if companions else None), companions


def checked_files(tiff: tifffile.TiffFile, index: int) -> list[Path]:
    """Those that hold a series' pixels."""
    series, files = tiff.series[index], {Path(tiff.filehandle.path): tiff.filehandle.size}
    if series.kind == "ome":
        _require_ome_files(tiff, index)
    stated = (tiff.imagej_metadata or {}).get("images", 0) if not tiff.is_ome else 0
    if stated > (held := sum(each.size // each.keyframe.size for each in tiff.series)):
        raise LandmarkError(f"it is cut short: it states {stated} planes and holds {held}")
    level: Any
    for level in series.levels:
        if is_contiguous(tiff, level):
            ends = [(tiff, level.dataoffset + level.nbytes)]
        elif lacking := sum(page is None for page in level.pages):
            raise LandmarkError(f"it lacks {lacking} of its {counted(len(level), 'plane')}")
        else:
            ends = [(page.parent, _end_of(page)) for page in level.pages]
        for owner, end in ends:
            path = Path(owner.filehandle.path)
            if path not in files:
                files[path] = path.stat().st_size
            if end > files[path]:
                raise LandmarkError(f"{path.name if len(files) > 1 else 'it'} is cut short")
    return list(files)


def is_contiguous(tiff: tifffile.TiffFile, level: Any) -> bool:
    """Whether its values lie one after the other, as they are, in this very file."""
    if level.is_multifile or level.keyframe.parent is not tiff:
        return False
    return level.dataoffset is not None and level.keyframe.bitspersample in (8, 16, 32, 64)


def warn_of_unlisted_pages(tiff: tifffile.TiffFile, index: int) -> None:
    """Such as those of files that were joined, when only the first one's metadata counts."""
    series = tiff.series[index]
    if series.kind not in ("ome", "imagej"):
        return
    listed = sum(each.size // each.keyframe.size for each in tiff.series)
    if (
        len(tiff.pages) > listed
        and tiff.pages.get(listed, aspage=True).shape == series.keyframe.shape
    ):
        warn(
            f"{tiff.filename} has {len(tiff.pages)} pages, but its metadata describe {listed}. "
            "The others were left out."
        )


def _require_room_for_planes(path: Path, ome: str) -> None:
    """tifffile would first make a list with a place for each."""
    for tag in re.findall(r"<(?:\w+:)?Pixels [^>]*>", ome):
        planes = math.prod(map(int, re.findall(r"""\bSize[ZTC]=["'](\d+)""", tag)))
        if planes > _MANY_PLANES:
            named = {path.parent / name for name in re.findall(r'FileName="([^"]*)"', ome)}
            held = sum(file.stat().st_size for file in {path, *named} if file.is_file())
            if planes * _SMALLEST_PAGE > held:
                raise LandmarkError(f"it is cut short: it states {planes:,} planes")


def _end_of(page: Any) -> int:
    if len(page.dataoffsets) < math.prod(page.keyframe.chunked):
        raise LandmarkError("it lists fewer strips or tiles than its size takes")
    return int(np.add(page.dataoffsets, page.databytecounts).max())


def _require_ome_files(tiff: tifffile.TiffFile, index: int) -> None:
    if all(page is not None for page in tiff.series[index].pages):
        return
    pixels = ome_pixels(ElementTree.fromstring(tiff.ome_metadata or ""), tiff, index)
    if pixels is None:
        return
    folder = Path(tiff.filehandle.path).parent
    names = {entry.get("FileName", "") for entry in pixels.findall("{*}TiffData/{*}UUID")}
    if missing := sorted(name for name in names if not (folder / name).exists()):
        raise LandmarkError(f"it is one of a set of files, and {listing(missing)} is missing")
