"""Sort DICOM files into the images that they hold."""

import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ....support.errors import counted, listing, warn
from .frames import Frame, frames_of, pydicom

_APART = 0.25  # pixels, at a frame's far corner: more than rounding explains
_ANCILLARY = ("LABEL", "OVERVIEW", "LOCALIZER")


@dataclass(frozen=True)
class Series:
    """A slide has its files' headers, finest first, and anything else its frames."""

    headers: dict[Path, Any]
    frames: list[Frame]

    @property
    def summary(self) -> str:
        first = next(iter(self.headers.values()))
        words = [first.get("SeriesDescription") or "", *(set(image_type(first)) & set(_ANCILLARY))]
        return " ".join([*map(str, words), counted(len(self.headers), "file")]).strip()


def is_dicom(file: Path) -> bool:
    if not file.is_file():
        return False
    with file.open("rb") as stream:
        head = stream.read(132)
    # Old files have no preamble, and start with an element of group 2 or 8.
    is_old = head[:2] in (b"\2\0", b"\x08\0") and head[3:4] == b"\0"
    return head[128:] == b"DICM" or is_old or head.startswith(b"\0\x08\0\5CS")


def is_slide(header: Any) -> bool:
    return "TotalPixelMatrixRows" in header


def image_type(header: Any) -> list[str]:
    stated = header.get("ImageType") or []
    return [stated] if isinstance(stated, str) else list(stated)


@contextmanager
def leniently() -> Iterator[None]:
    """pydicom warns of each name or UID that breaks a rule, which says nothing of the image."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="pydicom")
        yield


def series_in(files: Iterable[Path]) -> list[Series]:
    """By their UIDs. What a series holds beside its main image comes after all main ones."""
    by_uid: dict[str, dict[Path, Any]] = defaultdict(dict)
    for path, header in _headers(files).items():
        by_uid[str(header.get("SeriesInstanceUID"))][path] = header
    parts = [_images_of(by_uid[uid]) for uid in sorted(by_uid)]
    return [own[0] for own in parts] + [other for own in parts for other in own[1:]]


def _headers(files: Iterable[Path]) -> dict[Path, Any]:
    """Of those that hold an image, without copies."""
    kinds = {file: is_dicom(file) for file in sorted(files)}
    paths, headers, seen = [file for file in kinds if kinds[file]], {}, set()
    named = (file for file in kinds if file.suffix.lower() == ".dcm" and file.name[0] != ".")
    damaged = [file.name for file in named if not kinds[file]]
    for path in paths:
        try:
            header = pydicom().dcmread(path, stop_before_pixels=True, force=True)
            marks = ("SOPInstanceUID", "InstanceNumber", "ImagePositionPatient")
            identity = tuple(str(header.get(keyword)) for keyword in marks)
        except Exception:  # pydicom has many types for a damaged file
            if len(paths) == 1:
                raise
            damaged.append(path.name)
            continue
        if header.get("Rows") and header.get("Columns"):
            if identity not in seen or "SOPInstanceUID" not in header:
                headers[path] = header
            seen.add(identity)
        elif "Image Storage" in getattr(
            header.file_meta.get("MediaStorageSOPClassUID"), "name", ""
        ):
            damaged.append(path.name)
    if damaged and headers:
        warn(f"Some DICOM files are damaged, and were left out: {listing(damaged)}.")
    return headers


def _images_of(headers: dict[Path, Any]) -> list[Series]:
    """The one with most pixels first."""
    slides = {path: header for path, header in headers.items() if is_slide(header)}
    ordered = sorted(slides, key=lambda path: -int(slides[path].TotalPixelMatrixRows))
    others = [path for path in ordered if set(image_type(slides[path])) & set(_ANCILLARY)]
    levels = [path for path in ordered if path not in others]
    parts = [part for part in (levels, *([path] for path in others)) if part]
    images = [Series({path: slides[path] for path in part}, []) for part in parts]
    stacks: list[tuple[Any, np.ndarray, list[Frame]]] = []
    for path in sorted(headers.keys() - slides.keys()):
        for frame in frames_of(path, headers[path]):
            kind, corners = _kind_and_corners(frame)
            for other_kind, other_corners, frames in stacks:
                if kind == other_kind and np.abs(corners - other_corners).max() < _APART:
                    frames.append(frame)
                    break
            else:
                stacks.append((kind, corners, [frame]))
    groups = [sorted(frames, key=lambda frame: frame.stored_order) for *_, frames in stacks]
    groups.sort(key=lambda frames: (-len(frames), frames[0].stored_order))
    return images + [Series({each.path: each.dataset for each in own}, own) for own in groups]


def _kind_and_corners(frame: Frame) -> tuple[Any, np.ndarray]:
    """Frames can lie on one grid only if both agree. The corners are in about pixels."""
    spacing, directions = frame.spacing, frame.directions
    is_cine = frame.milliseconds_in_cine is not None
    kind = frame.shape, spacing is None, frame.position is None, is_cine and frame.path
    sizes = np.ones(2) if spacing is None else spacing
    turns = np.zeros((2, 3)) if directions is None else directions
    return kind, max(frame.shape) * np.column_stack([turns, np.log(sizes)])
