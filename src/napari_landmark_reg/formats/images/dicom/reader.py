"""Read one DICOM file, or a folder of them."""

import itertools
import math
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from ....data.image import Channel, Image, Provenance
from ....support.errors import LandmarkError, warn
from ..checking import require_room, require_stored
from ..contents import Header, ImageChoice, described
from ..medical_volumes import asked_of_itk, other_views
from .frames import frame_count, pydicom
from .layout import Layout, Slices, layout_of, slices_of
from .pixels import is_palette, meant, meant_type, stored_frames
from .segments import take_segments
from .series import Series, image_type, is_dicom, leniently, series_in
from .slides import read_slide

_MOST_LOOKED_AT = 200  # files of a folder, to tell whether it is DICOM
_SEGMENTATIONS = ("BINARY", "LABELMAP")  # a fractional one holds probabilities
_BEST_RATIO = 10**4  # of compression


def accepts(path: Path, head: bytes) -> bool:
    files = itertools.islice(path.iterdir(), _MOST_LOOKED_AT) if path.is_dir() else [path]
    return any(map(is_dicom, files))


def read(path: Path, choice: ImageChoice) -> Image:
    pydicom()
    with leniently():
        found = series_in(path.iterdir() if path.is_dir() else [path])
        if not found:
            raise LandmarkError(
                "its DICOM files hold no image" if path.is_dir() else "it holds no pixels"
            )
        index = choice.pick(path, [series.summary for series in found])
        series = found[index]
        first = next(iter(series.headers.values()))
        is_segmentation = first.get("SegmentationType") in _SEGMENTATIONS
        labels = is_segmentation if choice.labels is None else choice.labels
        provenance = Provenance(path, index, tuple(series.headers))
        if not series.frames:
            return read_slide(series, provenance, labels)
        return _read_frames(series, provenance, labels)


def series_holding(file: Path) -> int | None:
    """Which series of its folder a file is a slice or a level of; None if it stands alone."""
    with leniently():
        for index, series in enumerate(series_in(file.parent.iterdir())):
            if file.name in (path.name for path in series.headers):
                is_placed = not series.frames or series.frames[0].position is not None
                return index if len(series.headers) > 1 and is_placed else None
    return None


def _read_frames(series: Series, provenance: Provenance, labels: bool) -> Image:
    frames, first = series.frames, series.frames[0]
    if "MOSAIC" in image_type(first.dataset):
        raise LandmarkError(
            "it is a Siemens mosaic, with a volume's slices side by side. Convert it with dcm2niix"
        )
    may_have_gaps = "SegmentationType" in first.dataset
    slices = slices_of(frames, may_have_gaps=may_have_gaps)
    if may_have_gaps and slices.grid is None:
        slices = Slices(np.zeros(len(frames), int))
    layout = layout_of(frames, slices.numbers, may_have_gaps=may_have_gaps)
    samples = 3 if is_palette(first.dataset) and not labels else first.shape[2]
    counts = [*(layout.places.max(axis=0) + 1).tolist(), *first.shape[:2], samples]
    header = Header(counts=dict(zip("TCZYXS", counts, strict=True)), dtype=meant_type(frames))
    header.labels, header.time_step, header.grid = labels, layout.time_step, slices.grid
    header.channels = [Channel(name) for name in layout.channel_names]
    if may_have_gaps:
        numbers = {frame.get("ReferencedSegmentNumber") for frame in frames} - {None}
        take_segments(first.dataset, sorted(numbers), header)
    if slices.grid is None and (spacing := first.spacing) is not None:
        header.sizes, header.unit = dict(zip("YX", spacing.tolist(), strict=True)), "mm"
        header.sizes["Z"] = abs(float(first.get("SpacingBetweenSlices") or 0))
    if first.spacing is None and len(set(first.get("PixelAspectRatio") or ())) > 1:
        warn(f"The pixels of {first.path.name} are not square, but it gives no size for them.")
    always = "YX" if slices.grid is None else "ZYX"
    axes = "".join(axis for axis, count in header.counts.items() if count > 1 or axis in always)
    values = _values(series, layout, header).reshape([header.counts[axis] for axis in axes])
    if len(series.headers) > 1:
        header.elsewhere = partial(other_views, slices.in_itk)
    else:
        header.elsewhere = lambda own: other_views(
            asked_of_itk(first.path, "GDCMImageIO", own), own
        )
    is_placed = slices.grid is not None
    provenance = replace(provenance, anatomical=is_placed, z_step_assumed=slices.is_step_assumed)
    return described([values], axes, header, provenance)


def _values(series: Series, layout: Layout, header: Header) -> np.ndarray:
    first, shape = series.frames[0], list(header.counts.values())
    bits = len(series.frames) * math.prod(first.shape) * first.dataset.BitsAllocated
    require_stored(bits / 8, list(series.headers), _BEST_RATIO)
    require_room(math.prod(shape) * header.dtype.itemsize)
    values = np.zeros(shape, header.dtype)
    rows = {(frame.path, frame.index): row for row, frame in enumerate(series.frames)}
    for path in series.headers:
        for index, stored in enumerate(stored_frames(path)):
            if index == frame_count(series.headers[path]):
                warn(f"{path.name} holds more frames than it states. The rest were left out.")
            if (row := rows.pop((path, index), None)) is None:
                continue
            frame = np.atleast_3d(meant(series.frames[row], stored, labels=header.labels))
            if list(frame.shape) != shape[3:]:
                raise LandmarkError(f"the pixels of {path.name} do not fit its header")
            values[tuple(layout.places[row])] = frame
    if rows:
        raise LandmarkError(f"{next(iter(rows))[0].name} holds fewer frames than it states")
    return values
