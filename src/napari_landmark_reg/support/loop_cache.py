"""Whether the compiled loops are on disk, and the process that puts them there.

That process alone fills numba's cache, under a lock, and then lists what it wrote. Others use the
cache only if it fits that list, so a full disk, a rival or a damaged file costs only time.
"""

import atexit
import hashlib
import importlib.util
import json
import os
import platform
import subprocess
import sys
import threading
import time
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path

import platformdirs

_PACKAGE = Path(__file__).parents[1]
_SOURCES = ("resampling", "transforms/loops", "transforms/shepard", "support/compiling.py")
_FILLER = f"{_PACKAGE.name}.registration.precompile"
_DELAY, _PATIENCE = 5, 1  # seconds: before filling, and between two looks at the disk

_is_ready, _looked_at = False, -float(_PATIENCE)
_scheduling, _starting = threading.Lock(), threading.Lock()


def is_ready(*, afresh: bool = False) -> bool:
    global _is_ready, _looked_at
    if not _is_ready and (afresh or time.monotonic() > _looked_at + _PATIENCE):
        _is_ready, _looked_at = is_whole(), time.monotonic()
    return _is_ready


def is_whole() -> bool:
    """An index grows if a loop is called with new types."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        listed = json.loads(listing_path().read_text())
        sizes = listed["sizes"].items()
        return listed["stamp"] == _stamp() and all(
            Path(file).stat().st_size >= size for file, size in sizes
        )
    return False


def record(files: Iterable[Path]) -> None:
    from .atomic import write_text

    sizes = {str(file): file.stat().st_size for file in files}
    write_text(listing_path(), json.dumps({"stamp": _stamp(), "sizes": sizes}))


@cache
def listing_path() -> Path:
    """One for each installation and kind of processor, since nodes may share a folder."""
    folder = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_path(
        "napari-landmark-reg", False
    )
    key = f"{_PACKAGE} {sys.version} {_processor()}".encode("utf-8", "replace")
    return Path(folder).absolute() / f"loops-{hashlib.sha256(key).hexdigest()[:16]}.json"


def wish_path() -> Path:
    """The filler runs only while this is there."""
    return listing_path().with_suffix(".wanted")


def fill_soon() -> None:
    """Once in a process: in a few seconds, or as it exits, so as not to slow a short job."""
    if _scheduling.acquire(blocking=False) and not getattr(sys, "frozen", False):
        atexit.register(_start_filler)
        timer = threading.Timer(_DELAY, _start_filler)
        timer.daemon = True
        timer.start()


def start_python(module: str) -> "subprocess.Popen[bytes]":
    """It shares no stream, folder or signal with this process, so nothing waits for it."""
    listing_path().parent.mkdir(parents=True, exist_ok=True)
    wish_path().touch()
    variables = {"PYTHONPATH": os.pathsep.join(os.path.abspath(each) for each in sys.path)}  # noqa: PTH100
    if os.environ.get("NUMBA_CACHE_DIR"):
        variables["NUMBA_CACHE_DIR"] = str(listing_path().parent)
    return subprocess.Popen(
        [sys.executable, "-P", "-m", module],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        cwd=_PACKAGE.anchor,
        env=os.environ | variables,
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
    )


def _start_filler() -> None:
    with suppress(OSError, RuntimeError):  # with nowhere to write, NumPy goes on serving
        if _starting.acquire(blocking=False) and not is_whole():
            filler = start_python(_FILLER)
            threading.Thread(target=filler.wait, daemon=True).start()


@cache
def _stamp() -> str:
    """numba notices a change only in a function's own file."""
    files = [file for name in _SOURCES for file in (_PACKAGE / name).glob("*.py")]
    files += [_PACKAGE / name for name in _SOURCES if name.endswith(".py")]
    specs = (importlib.util.find_spec(name) for name in ("numba", "llvmlite"))
    files += [Path(spec.origin) for spec in specs if spec and spec.origin]
    times = [(file.name, file.stat().st_mtime_ns) for file in sorted(files)]
    return hashlib.sha256(ascii(times).encode()).hexdigest()


def _processor() -> str:
    with suppress(OSError), Path("/proc/cpuinfo").open() as lines:
        return next((line for line in lines if line.startswith(("flags", "Features"))), "")
    return f"{platform.machine()} {os.environ.get('PROCESSOR_IDENTIFIER', '')}"
