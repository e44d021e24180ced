"""Hold what a library reads against what the file's header says."""

import logging
import math
import re
import threading
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from ...data.lazy_arrays import Box, LazyArray, box_shape, is_lazy, read_part
from ...support.errors import LandmarkError, warn

LARGEST_EAGER = 2**28  # bytes; more is read on demand where the format allows
DEFLATE_RATIO = 1032  # the most that deflate can shrink data
_LOGGING_LIBRARIES = ("tifffile", "liffile", "nd2", "bioio_czi", "bioio_lif")
_MOST_LOG_LINES = 2
_PADDING, _PIECE = 16, 2**22  # bytes


class FileArray(LazyArray):
    """A library's lazy array, whose failures name the file. All else is passed through to it."""

    def __init__(self, path: Path, source: Any) -> None:
        self._name, self.source = path.name, source
        self.shape, self.dtype = tuple(source.shape), np.dtype(source.dtype)

    @property
    def chunks(self) -> Any:
        return self.source.chunks

    def read_box(self, box: Box) -> np.ndarray:
        try:
            values = read_part(self.source, box)
        except LandmarkError:
            raise
        except Exception as error:  # each library and codec has its own types
            raise LandmarkError(f"Cannot read {self._name}: {cause_of(error)}.") from error
        if list(values.shape) != box_shape(box):
            raise LandmarkError(f"Cannot read {self._name}: its pixels do not fit its header.")
        return values

    def __getitem__(self, key: Any) -> np.ndarray:
        parts = key if isinstance(key, tuple) else (key,)
        if all(part is ... or isinstance(part, slice | int | np.integer) for part in parts):
            return super().__getitem__(key)
        return np.asarray(self.source[key])

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name == "source":
            raise AttributeError(name)
        return getattr(self.source, name)


def checked_levels(
    path: Path, levels: Sequence[Any], axes: str, counts: Mapping[str, int], dtype: Any
) -> list[Any]:
    """An axis that the arrays lack counts as one."""
    found = dict(zip(axes, levels[0].shape, strict=True))
    for axis, count in counts.items():
        if found.get(axis, 1) != count:
            raise LandmarkError(
                f"its header states {count} along {axis}, but {found.get(axis, 1)} could be read"
            )
    if dtype is not None and np.dtype(dtype).newbyteorder("=") != levels[0].dtype.newbyteorder("="):
        raise LandmarkError(f"its header states {np.dtype(dtype)}, but {levels[0].dtype} was read")
    if not math.prod(levels[0].shape):
        raise LandmarkError("it holds no pixels")
    return [FileArray(path, level) if is_lazy(level) else level for level in levels]


def require_stored(needed: float, files: Sequence[Path], ratio: float = 1) -> None:
    """Before any memory is taken: the files must be able to hold the bytes that are stated."""
    if needed > ratio * sum(file.stat().st_size for file in files):
        raise LandmarkError(f"it is cut short: its header states {needed:,.0f} bytes of pixels")


def warn_of_excess(path: Path, held: int, stated: int) -> None:
    if held > stated + _PADDING:
        warn(
            f"{path.name} holds {held:,} bytes of pixels, but its header states {stated:,}. The "
            "rest was left out, so check that it looks right."
        )


def unpacked_size(path: Path, offset: int) -> int:
    """Of a zlib or gzip stream, whose checksum a library may pass over."""
    unpacker, size = zlib.decompressobj(47), 0
    with path.open("rb") as stream:
        stream.seek(offset)
        while not unpacker.eof and (part := unpacker.unconsumed_tail or stream.read(_PIECE)):
            try:
                size += len(unpacker.decompress(part, _PIECE))
            except zlib.error as error:
                raise LandmarkError("its compressed pixels are damaged") from error
    size += len(unpacker.flush())
    if not unpacker.eof:
        raise LandmarkError("it is cut short")
    return size


def require_room(needed: float) -> None:
    free = psutil.virtual_memory().available
    if needed > free:
        raise LandmarkError(
            f"it takes {needed / 1e9:,.1f} GB, and {free / 1e9:,.1f} GB of memory is free. Convert "
            "it to OME-Zarr or OME-TIFF, which are read on demand"
        )


def cause_of(error: Exception) -> str:
    """Of ITK's messages the last line, without the class and the address before it."""
    text = str(error).strip() or type(error).__name__
    if "ITK" in text and isinstance(error, RuntimeError):
        text = re.sub(r"^(sitk::|ITK )ERROR: (\w+\(0x\w+\): )?", "", text.splitlines()[-1])
    return text.rstrip(".")


@contextmanager
def logs_as_warnings(path: Path) -> Iterator[None]:
    """Some libraries only log what they skipped or mended, where no user would see it."""
    handler = _Collector()
    for name in _LOGGING_LIBRARIES:
        logging.getLogger(name).addHandler(handler)
    try:
        yield
    finally:
        for name in _LOGGING_LIBRARIES:
            logging.getLogger(name).removeHandler(handler)
    for line in list(handler.lines)[:_MOST_LOG_LINES]:
        warn(f"{path.name} is irregular, so check that it was read right: {line}")


class _Collector(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self._thread = threading.get_ident()
        self.lines: dict[str, None] = {}

    def emit(self, record: logging.LogRecord) -> None:
        if record.thread == self._thread:
            self.lines[re.sub(r"<tifffile[^>]*> ", "", record.getMessage())[:200]] = None
