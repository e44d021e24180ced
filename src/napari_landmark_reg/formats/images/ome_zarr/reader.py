"""Read an OME-Zarr image on demand, with all its levels."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ....data.geometry import Geometry
from ....data.image import Channel, Image, Provenance, changed
from ....data.units import PIXELS, unit_factor
from ....support.arrays import Floats
from ....support.errors import LandmarkError, listing, warn
from ....support.extras import require
from ..contents import Header, ImageChoice, described, file_unit, letter_for_other_axis
from ..writing import CREATOR
from .store import first_chunk, is_listed_as_labels, is_zarr, ome_attributes

_LETTERS = {"time": "T", "channel": "C"}


def accepts(path: Path, head: bytes) -> bool:
    return path.is_dir() and is_zarr(path)


def read(path: Path, choice: ImageChoice) -> Image:
    found = _pyramids_in(path)
    if not found:
        raise LandmarkError("it has no OME-Zarr multiscales metadata")
    names = [str(folder.relative_to(path.parent)) for folder, _ in found]
    series = choice.pick(path, names)
    folder, pyramid = found[series]
    attributes, datasets = ome_attributes(folder), pyramid["datasets"]
    levels = [_opened(folder.resolve() / level["path"]) for level in datasets]
    if first_chunk(folder / datasets[0]["path"]) is None:
        warn(f"{path.name} holds no chunks, so it is blank. Was it copied whole?")
    entries = _axis_entries(pyramid, levels[0].ndim)
    if len(entries) != levels[0].ndim:
        raise LandmarkError(f"it names {len(entries)} axes, and its pixels have {levels[0].ndim}")
    axes = _letters(path, entries)
    placements = [_placement(path, pyramid, level, len(axes)) for level in datasets]
    header = _header(path, dict(zip(axes, entries, strict=True)), *placements[0])
    header.channels = [_channel(entry) for entry in attributes.get("omero", {}).get("channels", ())]
    header.labels = "image-label" in attributes or is_listed_as_labels(folder.resolve())
    table = attributes.get("image-label") or {}
    header.label_table = {key: table[key] for key in ("colors", "properties") if table.get(key)}
    if attributes.get(CREATOR, {}).get("rgb"):
        axes, header.channels = axes.replace("C", "S"), []
    left_out = ""
    if others := ome_attributes(folder / "labels").get("labels"):
        left_out = f"its labels {listing(others)}; warp {folder / 'labels' / others[0]} and so on"
    image = described(levels, axes, header, Provenance(path, series, left_out=left_out))
    spatial = [axes.index(axis) for axis in "ZYX" if axis in axes]
    return changed(image, level_grids=_level_grids(image, placements, spatial))


def _opened(folder: Path) -> Any:
    """Versions 0.2 and 0.3 nest their chunks in folders, from before .zarray could say so."""
    zarr = require("zarr", "OME-Zarr")
    array = zarr.open_array(folder, mode="r")
    if array.metadata.zarr_format == 2 and (chunk := first_chunk(folder)) and chunk.is_dir():
        nested = array.metadata.to_dict() | {"dimension_separator": "/"}
        return zarr.Array.from_dict(array.store_path, nested)
    return array


def _pyramids_in(folder: Path) -> list[tuple[Path, dict[str, Any]]]:
    """The images of a group, a plate, a well, or a bioformats2raw root."""
    attributes = ome_attributes(folder)
    if "multiscales" in attributes:
        return [(folder, pyramid) for pyramid in attributes["multiscales"]]
    children = attributes.get("plate", {}).get("wells") or attributes.get("well", {}).get("images")
    names = [child["path"] for child in children or ()] or attributes.get("labels", [])
    if not names and "bioformats2raw.layout" in attributes:
        numbered = sorted(
            (child.name for child in folder.iterdir() if child.name.isdecimal()), key=int
        )
        names = ome_attributes(folder / "OME").get("series", numbered)
    return [entry for name in names for entry in _pyramids_in(folder / name)]


def _axis_entries(pyramid: Mapping[str, Any], ndim: int) -> list[dict[str, Any]]:
    axes = pyramid.get("axes", "tczyx"[-ndim:])
    if systems := pyramid.get("coordinateSystems"):  # 0.6: the one that the levels lead to
        output = pyramid["datasets"][0]["coordinateTransformations"][-1].get("output")
        name = output.get("name") if isinstance(output, dict) else output
        axes = next((system for system in systems if system["name"] == name), systems[0])["axes"]
    return [{"name": axis} if isinstance(axis, str) else axis for axis in axes]


def _letters(path: Path, entries: list[dict[str, Any]]) -> str:
    """By name and type. Spatial axes that are not called z, y and x go by their order."""
    names = [entry["name"].upper() for entry in entries]
    kinds = [
        entry.get("type") or _kind_named(name) for entry, name in zip(entries, names, strict=True)
    ]
    spatial = [index for index, kind in enumerate(kinds) if kind == "space"]
    if len(spatial) not in (2, 3):
        raise LandmarkError(f"it has {len(spatial)} spatial axes, and an image needs two or three")
    usual = "ZYX"[-len(spatial) :]
    letters = {index: names[index] for index in spatial}
    if set(letters.values()) != set(usual):
        stated = listing([entries[index]["name"] for index in spatial])
        warn(f"{path.name}: its spatial axes {stated} were read as {listing(usual.lower())}.")
        letters = dict(zip(spatial, usual, strict=True))
    letters |= {kinds.index(kind): letter for kind, letter in _LETTERS.items() if kind in kinds}
    for index in sorted(set(range(len(entries))) - set(letters)):
        letters[index] = letter_for_other_axis(path, entries[index]["name"], letters.values())
    return "".join(letters[index] for index in range(len(entries)))


def _kind_named(name: str) -> str:
    return "space" if name in ("Z", "Y", "X") else {"T": "time", "C": "channel"}.get(name, "")


def _placement(
    path: Path, pyramid: Mapping[str, Any], level: Mapping[str, Any], ndim: int
) -> tuple[Floats, Floats]:
    """A level's scale and origin."""
    steps = list(level.get("coordinateTransformations", ()))
    overall = pyramid.get("coordinateTransformations", ())
    if "coordinateSystems" not in pyramid:
        steps += overall
    elif overall:
        warn(f"{path.name} was read in its own coordinates, without its further transformations.")
    scale: Floats = np.ones(ndim)
    origin: Floats = np.zeros(ndim)
    while steps:
        step = steps.pop(0)
        if step["type"] == "sequence":
            steps[:0] = step["transformations"]
        elif step["type"] == "scale" and "scale" in step:
            scale, origin = scale * step["scale"], origin * step["scale"]
        elif step["type"] == "translation" and "translation" in step:
            origin = origin + step["translation"]
        elif step["type"] != "identity":
            raise LandmarkError(f"its {step['type']} transformation is not supported")
    return scale, origin


def _header(
    path: Path, entries: dict[str, dict[str, Any]], scale: Floats, origin: Floats
) -> Header:
    header = Header(unit=file_unit(path, entries["X"].get("unit") or ""))
    for (axis, entry), size, start in zip(entries.items(), scale, origin, strict=True):
        unit = entry.get("unit") or ""
        if axis == "T" and (unit or size != 1):
            header.time_step, header.time_unit = float(size), unit or None
        # A z of scale 1 and no unit is how a step that is not known gets written.
        elif axis in "ZYX" and (unit or size != 1 or axis != "Z" or header.unit == PIXELS):
            factor = unit_factor(file_unit(path, unit), header.unit)
            header.sizes[axis], header.origin[axis] = size * factor, start * factor
    return header


def _channel(entry: Mapping[str, Any]) -> Channel:
    color = re.fullmatch("#?([0-9a-f]{6})", str(entry.get("color")).lower())
    window = entry.get("window", {})
    limits = (window["start"], window["end"]) if {"start", "end"} <= set(window) else None
    return Channel(entry.get("label") or None, f"#{color[1]}" if color else None, limits)


def _level_grids(
    image: Image, placements: list[tuple[Floats, Floats]], spatial: list[int]
) -> tuple[Geometry, ...]:
    """As the file places them; edge to edge where it gives no level an offset, as many do not."""
    scale, origin = (values[spatial] for values in placements[0])
    starts = [(start[spatial] - origin) / scale for _, start in placements]
    steps = [size[spatial] / scale for size, _ in placements]
    is_picked = image.labels and all((step > 1).any() for step in steps[1:])
    if not (np.any(starts) or is_picked):
        return image.level_grids
    return tuple(
        Geometry(grid.shape, scale=step, translate=start)
        for grid, step, start in zip(image.level_grids, steps, starts, strict=True)
    )
