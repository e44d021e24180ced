"""Compile every loop into numba's cache. `loop_cache` runs this as a process of its own."""

import importlib
import os
import threading
import time
from contextlib import suppress

import numpy as np

from ..resampling.pixel_types import NATIVE_TYPES
from ..support import engine, loop_cache
from ..transforms import kernels
from .functions import register

_LOOPS = ("resampling.samplers", "transforms.loops.far_field", "transforms.shepard.loops")
_LONGEST = 900  # seconds


def exercise() -> None:
    """Call every compiled loop with every type it takes."""
    points = np.array([[1, 1], [1, 30], [30, 1], [30, 30], [14.0, 17]])
    with engine.using(True):
        kernels.thin_plate().at(np.zeros((5000, 2)))
        for method in ("tps", "shepard"):
            registration = register(points, points, method)
            for dtype in NATIVE_TYPES:
                registration.warp(np.zeros((32, 32), dtype))
        corners = np.vstack([np.zeros(3), 31 * np.eye(3), np.full(3, 9)])
        register(corners + 5 * (corners == 9), corners).warp(np.zeros((32, 32, 32), np.uint8))


def fill_cache(*, waits: bool) -> None:
    """If another process is at it, this one `waits` for that, or leaves it to it."""
    from filelock import FileLock, Timeout

    listing = loop_cache.listing_path()
    listing.parent.mkdir(parents=True, exist_ok=True)
    with suppress(Timeout), FileLock(listing.with_suffix(".lock"), _LONGEST if waits else 0):
        if not loop_cache.is_whole():
            _compile_afresh(is_outdated=listing.exists())


def _compile_afresh(*, is_outdated: bool) -> None:
    from ..support import compiling

    compiling.use_cache()
    for name in _LOOPS:
        importlib.import_module(f"..{name}", __package__)
    try:
        if is_outdated:
            _delete_cache()
        exercise()
    except Exception:  # the disk is full, or an entry is damaged
        _delete_cache()
        raise
    if files := compiling.cache_files():
        loop_cache.record(files)


def _delete_cache() -> None:
    from ..support import compiling

    loop_cache.listing_path().unlink(missing_ok=True)
    for file in compiling.cache_files():
        file.unlink(missing_ok=True)


def _end_if_useless() -> None:
    """As when its folder was a temporary one, and has gone."""
    deadline = time.monotonic() + _LONGEST
    while time.monotonic() < deadline and loop_cache.wish_path().exists():
        time.sleep(0.5)
    os._exit(1)


if __name__ == "__main__":
    if hasattr(os, "nice"):
        os.nice(15)
    if loop_cache.wish_path().exists():
        threading.Thread(target=_end_if_useless, daemon=True).start()
        fill_cache(waits=False)
