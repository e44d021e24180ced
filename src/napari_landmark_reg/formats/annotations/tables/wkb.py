"""The vertices of outlines in well-known binary, as GeoParquet holds them."""

import struct
from collections.abc import Callable

import numpy as np
import pyarrow as pa

from ....support.arrays import Floats

_POINT, _LINE, _POLYGON, _LAST_COLLECTION = 1, 2, 3, 7


def mapped_outlines(outlines: pa.Array, function: Callable[[Floats], Floats]) -> pa.Array:
    """`function` takes (y, x) vertices. Any z stays."""
    own = outlines.cast(pa.large_binary())
    validity, offsets, data = own.buffers()
    edges = np.frombuffer(offsets, np.int64)[own.offset :][: len(own) + 1]
    content, runs = bytearray(data or b""), list[tuple[int, int, int]]()
    try:
        for start, end in zip(edges[:-1].tolist(), edges[1:].tolist(), strict=True):
            if end > start and _walk(content, start, end, runs) != end:
                raise ValueError("an outline is longer or shorter than it states")
    except (struct.error, RecursionError) as error:
        raise ValueError("an outline is damaged") from error
    starts, counts, steps = np.array(runs, np.int64).reshape(-1, 3).T
    within = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    places = (np.repeat(starts, counts) + within * np.repeat(steps, counts))[:, None] + (8, 0)
    # A number may start at any byte.
    doubles = np.ndarray((max(len(content) - 7, 0),), "<f8", content, strides=(1,))
    doubles[places] = function(doubles[places])
    buffers = [validity, offsets, pa.py_buffer(content)]
    mapped = pa.Array.from_buffers(own.type, len(own), buffers, offset=own.offset)
    return mapped.cast(outlines.type)


def _walk(content: bytearray, at: int, end: int, runs: list[tuple[int, int, int]]) -> int:
    """Note each run of vertices as its start, count and step. Returns where the geometry ends."""
    order, code = struct.unpack_from("<BI", content, at)
    extras, kind = divmod(code, 1000)  # 1 has z, 2 has m, and 3 has both
    if order != 1 or extras > 3 or not _POINT <= kind <= _LAST_COLLECTION:
        raise ValueError("its outlines are not little-endian ISO well-known binary")
    step, at = 8 * (2 + (extras + 1) // 2), at + 5
    if kind == _POINT:
        runs.append((at, 1, step))
        return at + step
    parts = 1
    if kind != _LINE:
        (parts,), at = struct.unpack_from("<I", content, at), at + 4
    for _ in range(parts):
        if at >= end:
            raise ValueError("an outline is cut short")
        if kind > _POLYGON:
            at = _walk(content, at, end, runs)
        else:
            (count,) = struct.unpack_from("<I", content, at)
            runs.append((at + 4, count, step))
            at += 4 + count * step
    return at
