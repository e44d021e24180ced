"""Read a TIFF's pixels as they are meant, on demand if it is a slide or large."""

import weakref
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tifffile
from tifffile import PHOTOMETRIC

from ....data.geometry import BIGWARP, IMAGEJ, ITK, Geometry
from ....data.image import AXES, Channel, Image, Provenance, changed
from ....data.lazy_arrays import Box, LazyArray, rearranged
from ....support.errors import LandmarkError, warn
from ....support.extras import require
from ..checking import LARGEST_EAGER
from ..colour import (
    converted,
    inverted,
    looked_up,
    palette_table,
    ramp_color,
    rgb_of_cmyk,
    rgb_of_ycbcr,
)
from ..contents import (
    Header,
    ImageChoice,
    described,
    letter_for_other_axis,
    summary,
    warn_of_orientation,
)
from .metadata import header_of, imagej_grids, itk_grid
from .wholeness import checked_files, is_contiguous, opened, warn_of_unlisted_pages

_MAGIC = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_SLIDES = ("svs", "ndpi", "qpi", "scn", "bif", "philips")
_ANCILLARY = ("thumbnail", "label", "macro", "map", "overview")
_POSITIONS = "RMJK"  # tifffile's letters for tiles and mosaics; in an LSM file, P as well


class TiffLevel(LazyArray):
    """One level of a series. The file is opened anew in each process that this is sent to."""

    def __init__(self, path: Path, series: int, level: int) -> None:
        self.path, self._place = path, (series, level)
        file, _ = opened(path)
        weakref.finalize(self, file.close)
        pages = file.series[series].levels[level]
        self.shape, self.dtype = tuple(pages.shape), np.dtype(pages.dtype)
        self._stored: Any
        if is_contiguous(file, pages):
            # One strip may be a whole plane, which zarr would read for each tile.
            stored_type = self.dtype.newbyteorder(file.byteorder)
            self._stored = partial(np.memmap, path, stored_type, "r", pages.dataoffset, self.shape)
        else:
            zarr = require("zarr", "Reading a slide or a large TIFF")
            array = zarr.open(file.series[series].aszarr(level=level), mode="r")
            self._stored = lambda: array

    def read_box(self, box: Box) -> np.ndarray:
        return np.array(self._stored()[box], self.dtype)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.path, *self._place)


def accepts(path: Path, head: bytes) -> bool:
    return head.startswith(_MAGIC)


def read(path: Path, choice: ImageChoice) -> Image:
    tiff, companions = opened(path)
    with tiff:
        found = _all_series(tiff)
        summaries = [summary(tiff.series[at].name, tiff.series[at].shape) for at, _ in found]
        number = choice.pick(path, summaries, sum(not _is_ancillary(tiff, at) for at, _ in found))
        index, position = found[number]
        series, header = tiff.series[index], header_of(tiff, index)
        page, files = series.keyframe, checked_files(tiff, index)
        warn_of_unlisted_pages(tiff, index)
        warn_of_orientation(path, int(page.tags.valueof("Orientation", 1)))
        if len(series.levels) > 1 or series.kind in _SLIDES or series.nbytes > LARGEST_EAGER:
            levels: list[Any] = [
                TiffLevel(path.resolve(), index, at) for at in range(len(series.levels))
            ]
        elif page.parent is not tiff:  # tifffile would read this file at the other one's offsets
            levels = [TiffLevel(path.resolve(), index, 0)[...]]
        else:
            levels = [series.asarray()]
        kept = [axis for axis in range(len(series.shape)) if axis not in position]
        kept.sort(key=lambda axis: series.axes[axis] == "S")
        levels = [rearranged(level, kept, position) for level in levels]
        axes = "".join(series.axes[axis] for axis in kept)
        header.labels = header.labels if choice.labels is None else choice.labels
        levels, axes = _in_grey_or_rgb(path, levels, axes, page, header)
        header.elsewhere = partial(_other_views, tiff)
        provenance = Provenance(path, number, (*files, *companions))
        image = described(levels, _known_letters(path, axes), header, provenance)
    grids = tuple(_level_grid(image, grid) for grid in image.level_grids)
    return changed(image, level_grids=grids)


def _other_views(tiff: tifffile.TiffFile, own: Geometry) -> dict[str, Geometry | None]:
    imagej, bigwarp = imagej_grids(tiff, own)
    return {IMAGEJ: imagej, BIGWARP: bigwarp, ITK: itk_grid(tiff, own.shape)}


def _all_series(tiff: tifffile.TiffFile) -> list[tuple[int, dict[int, int]]]:
    """Each image as its series and its place along that series' axes of stage positions."""
    letters = _POSITIONS + "P" if tiff.is_lsm else _POSITIONS
    found = []
    for index, series in enumerate(tiff.series):
        axes = [axis for axis, letter in enumerate(series.axes) if letter in letters]
        places = np.ndindex(*[series.shape[axis] for axis in axes])
        found += [(index, dict(zip(axes, place, strict=True))) for place in places]
    return sorted(found, key=lambda entry: _is_ancillary(tiff, entry[0]))


def _is_ancillary(tiff: tifffile.TiffFile, index: int) -> bool:
    series = tiff.series[index]
    if series.kind in _SLIDES and series.name.lower() in _ANCILLARY:
        return True
    return index > 0 and (tiff.is_lsm or series.keyframe.is_reduced)


def _in_grey_or_rgb(
    path: Path, levels: list[Any], axes: str, page: Any, header: Header
) -> tuple[list[Any], str]:
    """Samples that are not colour get the letter s."""
    model, samples = page.photometric, levels[0].shape[-1] if axes.endswith("S") else 1
    white = 1.0 if page.dtype.kind == "f" else 2 ** int(np.max(page.bitspersample)) - 1
    convert: Callable[[np.ndarray], np.ndarray] | None = None
    is_rgb = model in (PHOTOMETRIC.RGB, PHOTOMETRIC.YCBCR) and samples in (3, 4)
    if page.parent.is_lsm:  # it calls two or three fluorescence channels RGB
        return levels, axes.replace("S", "s")
    if model == PHOTOMETRIC.PALETTE and samples == 1:
        convert = _palette_lookup(path, page, header)
        is_rgb = convert is not None
    elif model == PHOTOMETRIC.MINISWHITE and not header.labels:
        convert = partial(inverted, -1 if page.dtype.kind == "i" else white)
    elif model == PHOTOMETRIC.SEPARATED and samples == 4:
        convert, is_rgb = partial(rgb_of_cmyk, white), True
    elif model == PHOTOMETRIC.YCBCR and "JPEG" not in _compression_name(page):
        convert = rgb_of_ycbcr
    elif model > PHOTOMETRIC.MASK and not is_rgb:
        raise LandmarkError(f"its colour model, {PHOTOMETRIC(model).name}, is not supported")
    if convert is not None:
        levels = [converted(level, convert, sampled=samples > 1) for level in levels]
    return levels, axes.removesuffix("S") + "S" if is_rgb else axes.replace("S", "s")


def _compression_name(page: Any) -> str:
    """Aperio's JPEG 2000 counts as JPEG: tifffile gives RGB for all of these."""
    return str(getattr(page.compression, "name", "")).replace("JP2000", "JPEG")


def _palette_lookup(
    path: Path, page: Any, header: Header
) -> Callable[[np.ndarray], np.ndarray] | None:
    """None where the values matter more than their colours: labels, and intensities."""
    palette = page.colormap.T
    palette = (palette >> 8 if palette.max() > 255 else palette).astype(np.uint8)
    if header.labels:
        header.label_table = header.label_table or palette_table(palette)
    elif color := ramp_color(palette):
        header.channels = header.channels or [Channel(color=color)]
    elif page.parent.is_imagej:
        warn(f"{path.name}: its values were read as ImageJ reads them, without its lookup table.")
    else:
        return partial(looked_up, palette)
    return None


def _known_letters(path: Path, axes: str) -> str:
    """A plain stack of pages is taken to be Z, or else whichever letter is free."""
    letters = list(axes.replace("s", "C") if "C" not in axes else axes)
    for index in reversed(range(len(letters))):
        free = [letter for letter in "ZTC" if letter not in letters]
        if letters[index] in "QI" and free:
            letters[index] = free[0]
        elif letters[index] not in AXES:
            name = tifffile.TIFF.AXES_NAMES.get(letters[index].upper(), "other")
            letters[index] = letter_for_other_axis(path, name, letters)
    return "".join(letters)


def _level_grid(image: Image, edge_to_edge: Geometry) -> Geometry:
    """A level that is a whole number of times smaller, but for rounding, was made by binning."""
    steps = np.round(edge_to_edge.spacing)
    if (np.abs(image.geometry.shape / steps - edge_to_edge.shape) >= 1).any():
        return edge_to_edge
    return Geometry(
        edge_to_edge.shape, scale=steps, translate=0 if image.labels else (steps - 1) / 2
    )
