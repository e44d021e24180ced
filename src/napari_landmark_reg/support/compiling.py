"""The one way that hot loops are compiled."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from . import engine

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Without the GIL, plain threads run these side by side. numba's own parallel layer is not used:
# it aborts the process when two threads enter it at once. NaN keeps its meaning, and sums keep
# their order.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "nsz"}}
_dispatchers: list[Any] = []
_uses_cache = False


def compiled(function: _Function) -> _Function:
    """On its first call, load it from disk if `use_cache` was called, and else compile it."""
    return _cached(function, _nrt=True)


def compiled_inner(function: _Function) -> _Function:
    """`compiled`, for a function that makes no arrays and so need not count references to them."""
    return _cached(function, _nrt=False)


def inlined(function: _Function) -> _Function:
    """Compile a small helper into the loops that call it, so that they can be vectorised."""
    return cast(_Function, numba.njit(forceinline=True, _nrt=False, **_OPTIONS)(function))


def use_cache() -> None:
    global _uses_cache
    if not _uses_cache:
        _uses_cache = True
        for dispatcher in _dispatchers:
            _enable_cache(dispatcher)


def cache_files() -> list[Path]:
    """Those of the loops that have been imported."""
    folders = {each.stats.cache_path for each in _dispatchers} - {None}
    return [file for folder in folders for file in Path(folder).glob("*.nb[ic]")]


def _cached(function: _Function, **options: bool) -> _Function:
    dispatcher = numba.njit(**options, **_OPTIONS)(function)
    _dispatchers.append(dispatcher)
    if _uses_cache:
        _enable_cache(dispatcher)
    elif len(_dispatchers) == 1:
        engine.on_first_use()
    return cast(_Function, dispatcher)


def _enable_cache(dispatcher: Any) -> None:
    with suppress(RuntimeError):  # no writable folder
        dispatcher.enable_caching()
