"""What the image writers share."""

import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ...data.geometry import Geometry, in_unit
from ...data.image import Channel, Image
from ...data.units import PIXELS, is_length, unit_symbol
from ...resampling.antialiasing import block_means
from ...resampling.pixel_types import from_float
from ...support.errors import listing, warn
from .contents import Header

CREATOR = "napari-landmark-reg"
OME_UNITS = {
    "Å": "angstrom",
    "nm": "nanometer",
    "µm": "micrometer",
    "mm": "millimeter",
    "cm": "centimeter",
    "m": "meter",
}


def ome_grid(geometry: Geometry) -> Geometry:
    """The geometry in a unit that OME knows, with a warning if OME cannot hold it."""
    linear = geometry.matrix[:-1, :-1]
    if not np.allclose(linear, np.diag(geometry.spacing), atol=1e-9 * geometry.spacing.min()):
        warn(
            "The image's grid is rotated or flipped, which OME cannot record: only pixel size and "
            "origin were written. NIfTI, NRRD and MHA keep it."
        )
    unit = unit_symbol(geometry.unit)
    if unit in OME_UNITS:
        return Geometry(geometry.shape, affine=geometry.matrix, unit=unit)
    return in_unit(geometry, "µm" if is_length(unit) else PIXELS)


def stored_type(image: Image) -> np.dtype:
    return np.dtype(np.uint8 if image.data.dtype == bool else image.data.dtype).newbyteorder("=")


def halved(values: np.ndarray, steps: Sequence[int], labels: bool) -> np.ndarray:
    """Part of a pyramid's next level: means, or for labels the first pixel of each block."""
    if labels:
        return values[tuple(slice(None, None, step) for step in steps)]
    return from_float(block_means(values, steps), values.dtype)


def warn_of_lost(path: Path, image: Image, kept: Sequence[str]) -> None:
    """Say what of the image's meaning a format has no place for."""
    present = {
        "channel names": image.channel_names,
        "channel colours": image.channel_colors,
        "time step": image.time_step,
        "labels' colours and properties": image.label_table,
    }
    if lost := [name for name, value in present.items() if value and name not in kept]:
        warn(f"{path.name} has no place for the {listing(lost)}. OME-TIFF and OME-Zarr do.")


def meaning_as_json(image: Image) -> str:
    """For a format that takes free text, so that at least this package reads it all back."""
    channels = [channel._asdict() for channel in image.channels if any(map(any, image.channels))]
    meaning = {
        "channels": channels,
        "rgb": "S" in image.axes,
        "labels": image.labels,
        "label_table": image.label_table,
        "time": [image.time_step, image.time_unit],
    }
    return json.dumps(meaning)


def take_meaning(text: str, header: Header) -> bool:
    """Undo `meaning_as_json`, and tell whether the image is RGB."""
    meaning = json.loads(text)
    header.labels, header.label_table = meaning["labels"], meaning["label_table"]
    if "time" in meaning:
        header.time_step, header.time_unit = meaning["time"]
    if meaning["channels"]:
        header.channels = [
            Channel(entry["name"], entry["color"], entry["limits"] and tuple(entry["limits"]))
            for entry in meaning["channels"]
        ]
    return bool(meaning["rgb"])
