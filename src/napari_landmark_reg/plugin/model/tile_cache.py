"""Keep the parts of a lazy image that the preview is looking at."""

import itertools
import threading
from collections import OrderedDict
from typing import Any

import numpy as np

from ...data.lazy_arrays import Borrowed, read_part

_TILE = {2: 512, 3: 64}
_BUDGET = 2**28  # bytes, for all images together


class TileStore:
    """The least recently used tiles make room for new ones."""

    def __init__(self) -> None:
        self._tiles: OrderedDict[tuple[Any, ...], tuple[Any, np.ndarray]] = OrderedDict()
        self._bytes, self._lock = 0, threading.Lock()

    def get(self, image: Any, region: tuple[slice, ...]) -> np.ndarray:
        key = (
            id(image.source if isinstance(image, Borrowed) else image),
            *((part.start, part.stop) for part in region),
        )
        with self._lock:
            if key in self._tiles:
                self._tiles.move_to_end(key)
                return self._tiles[key][1]
        tile = read_part(image, region)
        with self._lock:
            if key not in self._tiles:
                self._tiles[key] = (image, tile)  # holding the image keeps its id from being reused
                self._bytes += tile.nbytes
            while self._bytes > _BUDGET:
                self._bytes -= self._tiles.popitem(last=False)[1][1].nbytes
        return tile


class CachedImage:
    """One position on a lazy image's other axes, read through a `TileStore`. Colour stays last."""

    def __init__(
        self, image: Any, index: tuple[int | None, ...], ndim: int, store: TileStore
    ) -> None:
        """`index` has None for each axis that is kept; the first `ndim` of those are spatial."""
        self._image, self._index, self._store = image, index, store
        self.shape = tuple(size for size, at in zip(image.shape, index, strict=True) if at is None)
        self.dtype = image.dtype
        self.chunks = (_TILE[ndim],) * ndim + self.shape[ndim:]

    def __getitem__(self, key: tuple[slice, ...]) -> np.ndarray:
        out = np.empty([part.stop - part.start for part in key], self.dtype)
        starts = [
            range(part.start // side * side, part.stop, side)
            for part, side in zip(key, self.chunks, strict=True)
        ]
        for corner in itertools.product(*starts):
            box = [
                slice(at, min(at + side, size))
                for at, side, size in zip(corner, self.chunks, self.shape, strict=True)
            ]
            kept = iter(box)
            region = tuple(next(kept) if at is None else slice(at, at + 1) for at in self._index)
            tile = self._store.get(self._image, region).reshape(
                [part.stop - part.start for part in box]
            )
            shared = [
                (max(a.start, b.start), min(a.stop, b.stop)) for a, b in zip(key, box, strict=True)
            ]
            into, outof = (
                tuple(
                    slice(low - part.start, high - part.start)
                    for (low, high), part in zip(shared, frame, strict=True)
                )
                for frame in (key, box)
            )
            out[into] = tile[outof]
        return out
