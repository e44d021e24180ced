"""Each kind of TIFF keeps its pixel size, channels and time step somewhere else."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile

from ....data.geometry import Geometry
from ....data.image import Channel, hex_color
from ....data.units import seconds_in, time_symbol, unit_factor
from ....support.errors import warn
from ..contents import Header, even_time_step, file_unit, header_of_dpi
from ..writing import CREATOR, take_meaning

_PER_INCH = {2: 1.0, 3: 2.54, 4: 25.4, 5: 25400.0}  # TIFF's units of resolution
_LARGEST_IN_MICRONS = 0.001  # cm; ImageJ turns smaller pixels into µm


def header_of(tiff: tifffile.TiffFile, index: int) -> Header:
    """Of one series."""
    series = tiff.series[index]
    page: Any = series.keyframe
    per_inch = _PER_INCH.get(int(page.resolutionunit), 0.0)
    header = header_of_dpi(*(per_inch * count for count in page.resolution))
    header.counts = {"Y": page.imagelength, "X": page.imagewidth} if _is_paged(series) else {}
    if series.kind == "ome":
        _take_ome(tiff, index, header)
    elif tiff.is_lsm and index == 0:
        _take_lsm(tiff.lsm_metadata or {}, header)
    elif tiff.is_imagej:
        _take_imagej(tiff, header)
    elif tiff.is_qpi and "C" in series.axes:
        header.channels = [
            _qpi_channel(entry.aspage().description) for entry in series.pages if entry
        ]
    elif index == 0 and (stated := re.search(r"\|\s*MPP\s*=\s*([\d.,]+)", page.description)):
        size = float(stated[1].replace(",", "."))
        header.sizes, header.unit = {"X": size, "Y": size}, "µm"
    return header


def _is_paged(series: Any) -> bool:
    """Whether each page is a whole plane. tifffile's own files may fold any shape into pages."""
    return series.kind != "shaped" and series.keyframe.imagelength > 0


def imagej_grids(
    tiff: tifffile.TiffFile, geometry: Geometry
) -> tuple[Geometry | None, Geometry | None]:
    """The grid that ImageJ measures in, and the one that BigWarp places the image on.

    Files that ImageJ leaves to Bio-Formats have their own pixel size there, and no origin.
    """
    page = tiff.pages.first
    if tiff.is_imagej and "unit" in (tiff.imagej_metadata or {}):
        # ImageJ's origin is a pixel; BigWarp adds the same number as a length.
        origin = -geometry.matrix[:-1, -1] / geometry.spacing
        shifted = Geometry(
            geometry.shape, scale=geometry.spacing, translate=origin, unit=geometry.unit
        )
        return None, shifted
    if tiff.is_ome or tiff.is_lsm or page.is_tiled:
        plain = Geometry(geometry.shape, scale=geometry.spacing, unit=geometry.unit)
        return plain, plain
    unit = {2: "inch", 3: "cm"}.get(int(page.resolutionunit))
    across, down = page.resolution
    grid = Geometry(geometry.shape)
    if (
        unit
        and "ResolutionUnit" in page.tags
        and min(across, down) > 0
        and (unit, across) != ("inch", 72)
    ):
        scale = np.array([1, 1 / down, 1 / across])[-geometry.ndim :]
        if unit == "cm" and scale[-1] <= _LARGEST_IN_MICRONS:
            scale[-2:], unit = scale[-2:] * 1e4, "µm"
        grid = Geometry(geometry.shape, scale=scale, unit=unit)
    return grid, grid


def itk_grid(tiff: tifffile.TiffFile, shape: tuple[int, ...]) -> Geometry:
    """ITK goes by the resolution tags alone, whatever they are, and counts pages as 1 mm."""
    page, scale = tiff.pages.first, np.ones(len(shape))
    mm = {2: 25.4, 3: 10}.get(int(page.tags.valueof("ResolutionUnit", 1)))
    if mm and "XResolution" in page.tags and min(page.resolution) > 0:
        scale[-2:] = np.divide(mm, page.resolution[::-1])
    return Geometry(shape, scale=scale, unit="mm")


def ome_pixels(
    root: ElementTree.Element, tiff: tifffile.TiffFile, index: int
) -> ElementTree.Element | None:
    images = root.findall("{*}Image")
    if len(images) != len(tiff.series):  # those whose files are missing have no series
        name = tiff.series[index].name
        images, index = [image for image in images if image.get("Name", "") == name] or images, 0
    return images[index].find("{*}Pixels")


def _take_ome(tiff: tifffile.TiffFile, index: int, header: Header) -> None:
    root = ElementTree.fromstring(tiff.ome_metadata or "")
    pixels = ome_pixels(root, tiff, index)
    if pixels is None:
        return
    is_plain = set(tiff.series[index].axes) <= set("TCZYXS")  # a modulo splits an axis
    header.counts = {axis: int(pixels.attrib[f"Size{axis}"]) for axis in "YX" + "TZ" * is_plain}
    if "PhysicalSizeX" in pixels.attrib:
        header.unit = file_unit(Path(tiff.filename), pixels.get("PhysicalSizeXUnit", "µm"))
        header.sizes = _ome_lengths(pixels, "PhysicalSize", "µm", header.unit)
    if step := float(pixels.get("TimeIncrement", 0)):
        header.time_step, header.time_unit = step, pixels.get("TimeIncrementUnit", "s")
    else:
        header.time_step = _step_between_planes(Path(tiff.filename), pixels)
    header.channels = [
        Channel(channel.get("Name") or None, _ome_color(channel.get("Color")))
        for channel in pixels.findall("{*}Channel")
    ]
    if CREATOR not in root.get("Creator", ""):
        return  # a stage position is not where other tools, and so their landmarks, put an image
    if (plane := pixels.find("{*}Plane")) is not None:
        header.origin = _ome_lengths(plane, "Position", "reference frame", header.unit)
    if meaning := root.findtext(f".//{{*}}M[@K='{CREATOR}']"):
        take_meaning(meaning, header)


def _ome_lengths(
    element: ElementTree.Element, prefix: str, default: str, unit: str
) -> dict[str, float]:
    lengths = {}
    for axis in "ZYX":
        stated = element.get(f"{prefix}{axis}Unit", default)
        if prefix + axis in element.attrib and stated != "reference frame":
            lengths[axis] = float(element.attrib[prefix + axis]) * unit_factor(stated, unit)
    return lengths


def _step_between_planes(path: Path, pixels: ElementTree.Element) -> float | None:
    """The time in seconds from frame to frame, where only each plane's time is given."""
    times = {
        int(plane.get("TheT", 0)): float(plane.attrib["DeltaT"]) * seconds_in(unit)
        for plane in pixels.findall("{*}Plane[@TheZ='0'][@TheC='0'][@DeltaT]")
        if (unit := time_symbol(plane.get("DeltaTUnit", "s")))
    }
    seconds = np.array([times[at] for at in sorted(times)])
    return even_time_step(path, seconds) if len(times) > 1 else None


def _ome_color(stated: str | None) -> str | None:
    """OME packs red, green, blue and alpha into one signed number."""
    return None if stated is None else hex_color((int(stated) % 2**32).to_bytes(4, "big"))


def _take_imagej(tiff: tifffile.TiffFile, header: Header) -> None:
    stated, path = tiff.imagej_metadata or {}, Path(tiff.filename)
    across, down = tiff.pages.first.resolution
    if "unit" in stated and min(across, down) > 0:
        header.unit = file_unit(path, str(stated["unit"]))
        sizes = {"X": 1 / across, "Y": 1 / down, "Z": abs(float(stated.get("spacing", 1))) or 1.0}
        for axis in "YZ":
            own = file_unit(path, str(stated.get(f"{axis.lower()}unit", header.unit)))
            sizes[axis] *= unit_factor(own, header.unit)
        is_pixels = str(stated["unit"]).lower().startswith("pixel")
        header.sizes = {} if is_pixels else sizes
        for axis, size in header.sizes.items():
            header.origin[axis] = 0 - float(stated.get(f"{axis.lower()}origin", 0)) * size
    header.time_step = float(stated.get("finterval", 0)) or None
    header.time_unit = str(stated.get("tunit", "s"))
    if "cf" in stated:
        warn(f"{path.name}: ImageJ's calibration of its grey values was not applied.")
    count = int(stated.get("channels", 1))
    names, tables = stated.get("Labels", []), stated.get("LUTs", [])
    names = [names] if isinstance(names, str) else list(names)
    names = names[:count] if names == names[:count] * (len(names) // count) else []
    colors = [hex_color(table[:, -1]) for table in np.reshape(tables, (-1, 3, 256))]
    limits = [(low, high) for low, high in np.reshape(stated.get("Ranges", []), (-1, 2)).tolist()]
    columns = [
        column if len(column) == count else [None] * count for column in (names, colors, limits)
    ]
    if any(map(any, columns)):
        header.channels = [Channel(*row) for row in zip(*columns, strict=True)]


def _take_lsm(stated: Mapping[str, Any], header: Header) -> None:
    header.sizes = {axis: stated.get(f"VoxelSize{axis}", 0) * 1e6 for axis in "ZYX"}
    header.unit, header.time_step = "µm", stated.get("TimeIntervall") or None
    channels = stated.get("ChannelColors") or {}
    rows = zip(channels.get("ColorNames", ()), channels.get("Colors", ()), strict=False)
    header.channels = [Channel(name or None, hex_color(color)) for name, color in rows]


def _qpi_channel(description: str) -> Channel:
    root = ElementTree.fromstring(description[description.find("<PerkinElmer") :])
    name, color = root.findtext("Biomarker") or root.findtext("Name"), root.findtext("Color")
    return Channel(name, hex_color(map(float, color.split(","))) if color else None)
