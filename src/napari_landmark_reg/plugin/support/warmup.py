"""Compile the hot loops before they are needed, without stalling the window.

Compiling holds the GIL, so a thread would make napari stutter for seconds. A child process fills
numba's cache on disk instead, and this process only loads it. Until then, NumPy serves the preview.
"""

import contextlib
import importlib
import os
import subprocess
import sys
import threading
from contextlib import AbstractContextManager
from pathlib import Path

import numpy as np

from ...registration import precompile
from ...support import engine, loop_cache
from ...support.progress import Progress, no_progress

_lock = threading.Lock()
_ready = threading.Event()
_started = False
_LONGEST_WAIT = 180
_FOR_CLICKS = ("scipy.interpolate", "scipy.sparse.csgraph")  # else a click would wait for them


def start() -> None:
    """Begin, once in a process."""
    global _started
    with _lock:
        if not _started:
            from napari.layers import Points

            Points()  # a first layer builds pint's registry, which two threads at once would spoil
            _started = True
            threading.Thread(target=_prepare, name="landmark-reg warm-up", daemon=True).start()


def is_ready() -> bool:
    return _ready.is_set()


def wait(progress: Progress = no_progress) -> None:
    """Block a worker until the loops are loaded."""
    start()
    while not _ready.wait(0.05):
        progress(0.0)


def at_hand() -> AbstractContextManager[None]:
    """For work that is only looked at: the compiled loops if they are loaded, and else NumPy."""
    return engine.using(is_ready() if engine.pinned() is None else None)


def _add_shapes() -> None:
    """napari compiles for its first Shapes layer."""
    from napari.layers import Shapes

    Shapes().add([np.array([[1, 1], [1, 30], [30, 1.0]])], shape_type="path")


def _prepare() -> None:
    try:
        if not _is_cached() and not getattr(sys, "frozen", False):
            with contextlib.suppress(OSError, subprocess.SubprocessError):
                loop_cache.start_python(__name__).wait(_LONGEST_WAIT)
        loop_cache.is_ready(afresh=True)
        for name in _FOR_CLICKS:
            importlib.import_module(name)
        if engine.pinned() is not False:
            precompile.exercise()  # should the child have failed, this compiles
            engine.load()
        _add_shapes()
    finally:
        _ready.set()


def _marker() -> Path:
    return loop_cache.listing_path().with_suffix(".napari")


def _stamp() -> str:
    import napari

    return f"{napari.__version__} {napari.__file__} {Path(napari.__file__).stat().st_mtime}"


def _is_cached() -> bool:
    try:
        return loop_cache.is_whole() and _marker().read_text() == _stamp()
    except OSError:
        return False


if __name__ == "__main__":
    if hasattr(os, "nice"):  # the window comes first
        os.nice(10)
    precompile.fill_cache(waits=True)
    _add_shapes()
    _marker().write_text(_stamp())
