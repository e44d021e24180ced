"""What a Zarr folder holds, judged from its files."""

import itertools
import json
import os
import re
from pathlib import Path
from typing import Any

_METADATA = {"zarr.json", ".zgroup", ".zattrs", ".zarray", ".zmetadata"}
_LITTER = {".DS_Store", "Thumbs.db"}
_CHUNK_NAME = re.compile(r"c|(c\.)?\d+(\.\d+)*")


def is_zarr(folder: Path) -> bool:
    return any((folder / name).is_file() for name in _METADATA)


def ome_attributes(folder: Path) -> dict[str, Any]:
    """A group's attributes, with those that 0.5 keeps under "ome" brought to the top."""
    attributes = {}
    if (folder / "zarr.json").is_file():
        attributes = json.loads((folder / "zarr.json").read_bytes()).get("attributes", {})
    elif (folder / ".zattrs").is_file():
        attributes = json.loads((folder / ".zattrs").read_bytes())
    return attributes | attributes.get("ome", {})


def is_one_image(folder: Path) -> bool:
    """Whether a folder holds the levels of one image and nothing else."""
    try:
        (pyramid,) = ome_attributes(folder)["multiscales"]
        levels = {Path(level["path"]) for level in pyramid["datasets"]}
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return False
    groups = {parent for level in levels for parent in level.parents}
    for place, folders, files in os.walk(folder):
        here = Path(place).relative_to(folder)
        names = set(folders + files) - _LITTER
        if here in groups:
            if not {here / name for name in names - _METADATA} <= groups | levels:
                return False
        elif not all(_CHUNK_NAME.fullmatch(name) for name in names - _METADATA):
            return False
    return True


def first_chunk(array: Path) -> Path | None:
    """A chunk's file, or a folder of them."""
    with os.scandir(array) as entries:
        return next((Path(entry) for entry in entries if _CHUNK_NAME.fullmatch(entry.name)), None)


def is_listed_as_labels(folder: Path) -> bool:
    """By a group above it. Its own image-label key is optional."""
    groups = itertools.takewhile(is_zarr, folder.parents)
    return any(
        folder.relative_to(group).as_posix() in ome_attributes(group).get("labels", ())
        for group in groups
    )
