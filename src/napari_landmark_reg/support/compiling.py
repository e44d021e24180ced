"""The one way that hot loops are compiled."""

import threading
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Without the GIL, plain threads run these side by side. numba's own parallel layer is not used:
# it aborts the process when two threads enter it at once. NaN keeps its meaning, and sums keep
# their order.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "nsz"}}
_LONGEST_WAIT = 10  # seconds, for the lock

# Cleared while another process fills the cache, so that workers wait for it and do not compile too.
nobody_is_compiling = threading.Event()
nobody_is_compiling.set()


def compiled(function: _Function) -> _Function:
    """Compile on first call, and keep the machine code on disk where that is possible."""
    return _cached(function, _nrt=True)


def compiled_inner(function: _Function) -> _Function:
    """`compiled`, for a function that makes no arrays and so need not count references to them."""
    return _cached(function, _nrt=False)


def inlined(function: _Function) -> _Function:
    """Compile a small helper into the loops that call it, so that they can be vectorised."""
    return cast(_Function, numba.njit(forceinline=True, _nrt=False, **_OPTIONS)(function))


def _cached(function: _Function, **options: bool) -> _Function:
    dispatcher = numba.njit(**options, **_OPTIONS)(function)
    with suppress(RuntimeError):  # no writable cache folder
        dispatcher._cache = _SharedCache(function)  # as `cache=True` does; there is no public hook
    return cast(_Function, dispatcher)


class _SharedCache(FunctionCache):
    """A cache whose failures cost only time, and that several processes can fill at once.

    numba's own raises if the disk is full, and two writers can give two entries one file.
    """

    def load_overload(self, signature: Any, context: Any) -> Any:
        if threading.current_thread() is not threading.main_thread():
            nobody_is_compiling.wait()
        with ExitStack() as stack:
            with suppress(OSError):  # a folder that is read-only has no writers either
                stack.enter_context(self._lock())
            with suppress(Exception):  # unpickling a damaged entry can raise anything
                return super().load_overload(signature, context)
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(OSError), self._lock():
            try:
                super().save_overload(signature, result)
            except Exception:
                self.flush()  # the index may be damaged, or name a file that was not written

    def _lock(self) -> Any:
        from filelock import FileLock

        return FileLock(Path(self.cache_path) / "loops.lock", timeout=_LONGEST_WAIT)
