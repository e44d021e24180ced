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

from ...support import compiling, engine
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
    return engine.using(is_ready())


def exercise() -> None:
    """Call every compiled loop with every type it takes."""
    from napari.layers import Shapes

    from ...registration.functions import register
    from ...resampling.pixel_types import NATIVE_TYPES
    from ...transforms import kernels

    points = np.array([[1, 1], [1, 30], [30, 1], [30, 30], [14.0, 17]])
    kernels.thin_plate().at(np.zeros((5000, 2)))
    with engine.using(True):
        for method in ("tps", "shepard"):
            registration = register(points, points, method)
            for dtype in NATIVE_TYPES:
                registration.warp(np.zeros((32, 32), dtype))
    Shapes().add([points], shape_type="path")  # napari compiles for its first Shapes layer


def _prepare() -> None:
    try:
        if not _is_cached() and not getattr(sys, "frozen", False):
            _compile_in_child()
        for name in _FOR_CLICKS:
            importlib.import_module(name)
        exercise()  # should the child have failed, this compiles
    finally:
        _ready.set()


def _compile_in_child() -> None:
    compiling.nobody_is_compiling.clear()
    try:
        with contextlib.suppress(OSError, subprocess.SubprocessError):
            command = [sys.executable, "-P", "-m", __name__]
            subprocess.run(command, capture_output=True, timeout=_LONGEST_WAIT, check=False)
    finally:
        compiling.nobody_is_compiling.set()


def _marker() -> Path:
    from ...resampling.samplers import sample_cells

    return Path(sample_cells.stats.cache_path or "") / "warmed.nbi"  # type: ignore[attr-defined]


def _stamp() -> str:
    """What numba's cache depends on."""
    import napari
    import numba

    newest = max(path.stat().st_mtime for path in Path(__file__).parents[2].rglob("*.py"))
    return f"{sys.version} {numba.__version__} {napari.__version__} {napari.__file__} {newest}"


def _is_cached() -> bool:
    try:
        return _marker().read_text() == _stamp()
    except OSError:
        return False


if __name__ == "__main__":
    if hasattr(os, "nice"):  # the window comes first
        os.nice(10)
    exercise()
    with contextlib.suppress(OSError):
        _marker().write_text(_stamp())
