"""Compile the hot loops before they are needed, without stalling the window.

Compiling holds the GIL, so a thread would make napari stutter for seconds. A child process fills
numba's cache on disk instead, and this process only loads it.
"""

import contextlib
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np

from ..support.progress import Progress, no_progress

_lock = threading.Lock()
_ready = threading.Event()
_started = False
_LONGEST_WAIT = 180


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


def exercise() -> None:
    """Call every compiled loop with every type it takes."""
    from napari.layers import Shapes

    from ..registration.functions import register
    from ..resampling.pixel_types import NATIVE_TYPES

    points = np.array([[1, 1], [1, 30], [30, 1], [30, 30], [14.0, 17]])
    for method in ("tps", "shepard"):
        registration = register(points, points, method)
        for dtype in NATIVE_TYPES:
            registration.warp(np.zeros((32, 32), dtype))
    Shapes().add([points], shape_type="path")  # napari compiles for its first Shapes layer


def _prepare() -> None:
    try:
        if not _is_cached() and not getattr(sys, "frozen", False):
            # Should the child fail, `exercise` compiles here instead.
            with contextlib.suppress(OSError, subprocess.SubprocessError):
                subprocess.run(
                    [sys.executable, "-P", "-m", __name__],
                    capture_output=True,
                    timeout=_LONGEST_WAIT,
                    check=False,
                )
        exercise()
    finally:
        _ready.set()


def _marker() -> Path:
    from ..resampling.samplers import sample_cells

    return Path(sample_cells.stats.cache_path or "") / "warmed.nbi"  # type: ignore[attr-defined]


def _stamp() -> str:
    """What numba's cache depends on."""
    import napari
    import numba

    newest = max(path.stat().st_mtime for path in Path(__file__).parents[1].rglob("*.py"))
    return f"{sys.version} {numba.__version__} {napari.__version__} {napari.__file__} {newest}"


def _is_cached() -> bool:
    try:
        return _marker().read_text() == _stamp()
    except OSError:
        return False


if __name__ == "__main__":
    exercise()
    _marker().write_text(_stamp())
