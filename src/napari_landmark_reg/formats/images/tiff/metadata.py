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
from ..contents import Calibration, calibration_of_dpi, file_unit
from ..writing import CREATOR, take_meaning

_PER_INCH = {2: 1.0, 3: 2.54, 4: 25.4, 5: 25400.0}  # TIFF's units of resolution
_LARGEST_IN_MICRONS = 0.001  # cm; ImageJ turns smaller pixels into µm


def calibration_of(tiff: tifffile.TiffFile, index: int) -> Calibration:
    """Of one series."""
    series = tiff.series[index]
    page: Any = series.keyframe
    per_inch = _PER_INCH.get(int(page.resolutionunit), 0.0)
    known = calibration_of_dpi(*(per_inch * count for count in page.resolution))
    if series.kind == "ome":
        _take_ome(tiff, index, known)
    elif tiff.is_lsm and index == 0:
        _take_lsm(tiff.lsm_metadata or {}, known)
    elif tiff.is_imagej:
        _take_imagej(tiff, known)
    elif tiff.is_qpi and "C" in series.axes:
        known.channels = [
            _qpi_channel(entry.aspage().description) for entry in series.pages if entry
        ]
    elif index == 0 and (stated := re.search(r"\|\s*MPP\s*=\s*([\d.,]+)", page.description)):
        size = float(stated[1].replace(",", "."))
        known.sizes, known.unit = {"X": size, "Y": size}, "µm"
    return known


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


def _take_ome(tiff: tifffile.TiffFile, index: int, known: Calibration) -> None:
    root, series = ElementTree.fromstring(tiff.ome_metadata or ""), tiff.series[index]
    images = root.findall("{*}Image")
    if len(images) != len(tiff.series):  # those whose files are missing have no series
        images = [image for image in images if image.get("Name", "") == series.name] or images
        index = 0
    pixels = images[index].find("{*}Pixels")
    if pixels is None:
        return
    if "PhysicalSizeX" in pixels.attrib:
        known.unit = file_unit(Path(tiff.filename), pixels.get("PhysicalSizeXUnit", "µm"))
        known.sizes = _ome_lengths(pixels, "PhysicalSize", "µm", known.unit)
    known.time_step = float(pixels.get("TimeIncrement", 0)) or _step_between_planes(pixels)
    known.time_unit = pixels.get("TimeIncrementUnit", "s")
    known.channels = [
        Channel(channel.get("Name") or None, _ome_color(channel.get("Color")))
        for channel in pixels.findall("{*}Channel")
    ]
    if CREATOR not in root.get("Creator", ""):
        return  # a stage position is not where other tools, and so their landmarks, put an image
    if (plane := pixels.find("{*}Plane")) is not None:
        known.origin = _ome_lengths(plane, "Position", "reference frame", known.unit)
    if meaning := root.findtext(f".//{{*}}M[@K='{CREATOR}']"):
        take_meaning(meaning, known)


def _ome_lengths(
    element: ElementTree.Element, prefix: str, default: str, unit: str
) -> dict[str, float]:
    lengths = {}
    for axis in "ZYX":
        stated = element.get(f"{prefix}{axis}Unit", default)
        if prefix + axis in element.attrib and stated != "reference frame":
            lengths[axis] = float(element.attrib[prefix + axis]) * unit_factor(stated, unit)
    return lengths


def _step_between_planes(pixels: ElementTree.Element) -> float | None:
    """The usual time in seconds from frame to frame, where only each plane's time is given."""
    times = {
        int(plane.get("TheT", 0)): float(plane.attrib["DeltaT"]) * seconds_in(unit)
        for plane in pixels.findall("{*}Plane[@TheZ='0'][@TheC='0'][@DeltaT]")
        if (unit := time_symbol(plane.get("DeltaTUnit", "s")))
    }
    return (
        float(np.median(np.diff([times[at] for at in sorted(times)]))) if len(times) > 1 else None
    )


def _ome_color(stated: str | None) -> str | None:
    """OME packs red, green, blue and alpha into one signed number."""
    return None if stated is None else hex_color((int(stated) % 2**32).to_bytes(4, "big"))


def _take_imagej(tiff: tifffile.TiffFile, known: Calibration) -> None:
    stated, path = tiff.imagej_metadata or {}, Path(tiff.filename)
    across, down = tiff.pages.first.resolution
    if "unit" in stated and min(across, down) > 0:
        known.unit = file_unit(path, str(stated["unit"]))
        sizes = {"X": 1 / across, "Y": 1 / down, "Z": abs(float(stated.get("spacing", 1))) or 1.0}
        for axis in "YZ":
            own = file_unit(path, str(stated.get(f"{axis.lower()}unit", known.unit)))
            sizes[axis] *= unit_factor(own, known.unit)
        is_pixels = str(stated["unit"]).lower().startswith("pixel")
        known.sizes = {} if is_pixels else sizes
        for axis, size in known.sizes.items():
            known.origin[axis] = 0 - float(stated.get(f"{axis.lower()}origin", 0)) * size
    known.time_step = float(stated.get("finterval", 0)) or None
    known.time_unit = str(stated.get("tunit", "s"))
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
        known.channels = [Channel(*row) for row in zip(*columns, strict=True)]


def _take_lsm(stated: Mapping[str, Any], known: Calibration) -> None:
    known.sizes = {axis: stated.get(f"VoxelSize{axis}", 0) * 1e6 for axis in "ZYX"}
    known.unit, known.time_step = "µm", stated.get("TimeIntervall") or None
    channels = stated.get("ChannelColors") or {}
    rows = zip(channels.get("ColorNames", ()), channels.get("Colors", ()), strict=False)
    known.channels = [Channel(name or None, hex_color(color)) for name, color in rows]


def _qpi_channel(description: str) -> Channel:
    root = ElementTree.fromstring(description[description.find("<PerkinElmer") :])
    name, color = root.findtext("Biomarker") or root.findtext("Name"), root.findtext("Color")
    return Channel(name, hex_color(map(float, color.split(","))) if color else None)
