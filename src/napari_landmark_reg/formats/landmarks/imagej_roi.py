"""ImageJ's point selections: one .roi file, or the ROI Manager's RoiSet.zip."""

import io
import re
import zipfile
from contextlib import suppress
from typing import Any

import numpy as np

from ...data.conventions import Convention
from ...data.landmarks import PointSet
from ...data.units import PIXELS
from ...support.arrays import Floats
from ...support.errors import counted, warn
from ..text.source import Source
from .contents import FileContents, ReadOptions, meaning

_LARGEST_ROI = 2**26  # bytes


def is_roi(source: Source) -> bool:
    if not source.is_zip:
        return source.content.startswith(b"Iout")
    with suppress(Exception), zipfile.ZipFile(io.BytesIO(source.content)) as archive:
        return any(name.lower().endswith(".roi") for name in archive.namelist())
    return False


def read(source: Source, options: ReadOptions) -> FileContents:
    """Whole numbers are pixel centres. Points on several slices get a z, from 0."""
    import roifile

    try:
        selections = [roifile.ImagejRoi.frombytes(content) for content in _members(source)]
        marks = [roi for roi in selections if roi.roitype == roifile.ROI_TYPE.POINT]
        blocks = [_points(roi) for roi in marks]
    except Exception as error:  # zipfile and roifile raise many types on damaged input
        raise source.error("the ImageJ selection is damaged.") from error
    if not marks:
        raise source.error("it holds no point selection.")
    if others := len(selections) - len(marks):
        warn(
            f"{source.path.name}: only points were read, and {counted(others, 'other selection')} "
            "left out."
        )
    points = np.concatenate(blocks)
    if len(np.unique(points[:, 0])) <= 1:
        points = points[:, 1:]
    # ImageJ's own names, such as 0012-0345, only repeat the position.
    is_named = len(marks) == len(points) and not any(
        re.fullmatch(r"[\d-]*", roi.name) for roi in marks
    )
    table = PointSet(points, [roi.name for roi in marks] if is_named else None)
    return FileContents(meaning(table, Convention(PIXELS)), "ImageJ points")


def _members(source: Source) -> list[bytes]:
    if not source.is_zip:
        return [source.content]
    with zipfile.ZipFile(io.BytesIO(source.content)) as archive:
        members = [
            entry
            for entry in archive.infolist()
            if re.fullmatch(r"(?!__MACOSX).*\.roi", entry.filename, re.I)
        ]
        if sum(entry.file_size for entry in members) > _LARGEST_ROI:
            raise ValueError("it unpacks to more than any set of points would")
        return [archive.read(entry) for entry in members]


def _points(roi: Any) -> Floats:
    flat = np.asarray(roi.coordinates(), float)[:, ::-1]
    slices = np.full(len(flat), roi.z_position or roi.position)
    if roi.counter_positions is not None and np.any(roi.counter_positions):
        slices = roi.counter_positions
    return np.column_stack([np.maximum(slices, 1) - 1, flat])
