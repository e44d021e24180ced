"""Whole-slide DICOM, whose frames are the tiles of one image (C.8.12.4)."""

import itertools
import struct
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ....data.image import Channel, Image, Provenance
from ....data.lazy_arrays import Box, LazyArray, box_shape, rearranged
from ....support.errors import LandmarkError
from ..checking import require_stored
from ..contents import Header, described
from .frames import frame_count, frames_of, pydicom
from .pixels import decoded, stored_type
from .segments import take_segments
from .series import Series

_WHITE = 255


class SlideLevel(LazyArray):
    """Optical paths, focal planes, rows, columns and samples. Only the tiles in a box are read."""

    def __init__(self, path: Path, header: Any) -> None:
        self.path, self._header, self.dtype = path, header, stored_type(header)
        self._tile = int(header.Rows), int(header.Columns)
        size = int(header.TotalPixelMatrixRows), int(header.TotalPixelMatrixColumns)
        self._corners = _tile_corners(path, header, size)
        counts = max(len(_channel_ids(header)), 1), int(self._corners[:, 1].max()) + 1
        self.shape = (*counts, *size, int(header.SamplesPerPixel))

    @property
    def chunks(self) -> tuple[int, ...]:
        return 1, 1, *self._tile, self.shape[-1]

    def read_box(self, box: Box) -> np.ndarray:
        is_bright = self.shape[-1] == 3 and self.dtype == np.uint8  # tiles of glass are left out
        out = np.full(box_shape(box), _WHITE if is_bright else 0, self.dtype)
        start, stop = np.transpose([(part.start, part.stop) for part in box[:4]])
        ends = self._corners + (1, 1, *self._tile)
        for index in np.flatnonzero(((self._corners < stop) & (ends > start)).all(axis=1)):
            low, high = np.maximum(self._corners[index], start), np.minimum(ends[index], stop)
            inner = map(slice, low - self._corners[index], high - self._corners[index])
            tile = self._frame(int(index)).reshape(1, 1, *self._tile, -1)
            out[tuple(map(slice, low - start, high - start))] = tile[(*inner, box[4])]
        return out

    def _frame(self, index: int) -> np.ndarray:
        if not self._header.file_meta.TransferSyntaxUID.is_compressed:
            return np.asarray(pydicom().pixels.pixel_array(self.path, index=index))
        with self.path.open("rb") as stream:
            stream.seek(self._fragments[index])
            (length,) = struct.unpack("<4xI", stream.read(8))
            return decoded(self._header, stream.read(length))

    @cached_property
    def _fragments(self) -> list[int]:
        """pydicom would look for each frame from the file's start."""
        with self.path.open("rb") as stream:
            pydicom().dcmread(stream, stop_before_pixels=True, specific_tags=["Rows"])
            stream.seek(12, 1)  # the head of the element
            pydicom().encaps.parse_basic_offsets(stream)
            count, offsets = pydicom().encaps.parse_fragments(stream)
        if count != len(self._corners):
            raise ValueError(f"it states {len(self._corners):,} tiles and holds {count:,} parts")
        return list(offsets)


def read_slide(series: Series, provenance: Provenance, labels: bool) -> Image:
    """The files of a folder are its levels."""
    if any("ConcatenationUID" in header for header in series.headers.values()):
        raise LandmarkError("it is a concatenation, with one level in several files")
    levels = [SlideLevel(path.resolve(), header) for path, header in series.headers.items()]
    if len({level.shape[2] for level in levels}) < len(levels):
        raise LandmarkError("it has a file for each channel or plane. Open those one by one")
    levels = [level for level in levels if level.shape[:2] == levels[0].shape[:2]]
    path, stated = next(iter(series.headers.items()))
    first = next(frames_of(path, stated))
    header = Header(dtype=stored_type(stated), labels=labels)
    header.counts = {"Y": stated.TotalPixelMatrixRows, "X": stated.TotalPixelMatrixColumns}
    if (spacing := first.spacing) is not None:
        header.sizes, header.unit = dict(zip("YX", (1000 * spacing).tolist(), strict=True)), "µm"
        header.sizes["Z"] = 1000 * float(first.get("SpacingBetweenSlices") or 0)
    if "SegmentSequence" in stated:
        take_segments(stated, _channel_ids(stated), header)
    elif levels[0].shape[0] > 1:
        paths = stated.get("OpticalPathSequence") or ()
        names = [own.get("OpticalPathDescription") or own.OpticalPathIdentifier for own in paths]
        header.channels = [Channel(str(name)) for name in names]
    kept = [at for at, size in enumerate(levels[0].shape) if size > 1 or at in (2, 3)]
    single = dict.fromkeys(set(range(5)) - set(kept), 0)
    axes = "".join("CZYXS"[at] for at in kept)
    arrays = [rearranged(level, kept, single) for level in levels]
    return described(arrays, axes, header, provenance)


def _channel_ids(header: Any) -> list[Any]:
    """Its optical paths, or its segments. A label map has those as values."""
    if "SegmentSequence" not in header:
        return [own.OpticalPathIdentifier for own in header.get("OpticalPathSequence") or ()]
    is_label_map = header.get("SegmentationType") == "LABELMAP"
    return [] if is_label_map else [int(own.SegmentNumber) for own in header.SegmentSequence]


def _tile_corners(path: Path, header: Any, size: tuple[int, int]) -> np.ndarray:
    """Each frame's optical path, focal plane, row and column."""
    count = frame_count(header)
    if not header.file_meta.TransferSyntaxUID.is_compressed:
        samples = count * header.Rows * header.Columns * header.SamplesPerPixel
        require_stored(samples * header.BitsAllocated / 8, [path])
    frames, names = frames_of(path, header), _channel_ids(header)
    if next(frames).get("RowPositionInTotalImagePixelMatrix") is None:
        counts = [len(names), header.get("TotalPixelMatrixFocalPlanes")]
        lines = [range(int(each or 1)) for each in counts]
        lines += [range(0, size[0], header.Rows), range(0, size[1], header.Columns)]
        if count != np.prod([float(len(line)) for line in lines]):
            raise LandmarkError(
                f"its {count:,} tiles do not fill it, and do not say where they lie"
            )
        return np.array(list(itertools.product(*lines)))
    keyword = "ReferencedSegmentNumber" if "SegmentSequence" in header else "OpticalPathIdentifier"
    rows = [
        (
            names.index(name) if (name := frame.get(keyword)) in names else 0,
            float(frame.get("ZOffsetInSlideCoordinateSystem") or 0),
            frame.get("RowPositionInTotalImagePixelMatrix") - 1,
            frame.get("ColumnPositionInTotalImagePixelMatrix") - 1,
        )
        for frame in frames_of(path, header)
    ]
    corners = np.array(rows)
    # In a single plane, the offsets follow the tissue's height.
    is_one_plane = len(np.unique(corners[:, [0, 2, 3]], axis=0)) == len(corners)
    corners[:, 1] = 0 if is_one_plane else np.unique(corners[:, 1], return_inverse=True)[1]
    if len(np.unique(corners, axis=0)) < len(corners):
        raise LandmarkError("several of its tiles lie in one place, and do not say what differs")
    return corners.astype(int)
