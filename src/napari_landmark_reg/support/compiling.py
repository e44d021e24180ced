"""The one way that hot loops are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Without the GIL, plain threads run these side by side. numba's own parallel layer is not used:
# it aborts the process when two threads enter it at once. NaN keeps its meaning, and sums keep
# their order.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "nsz"}}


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
    try:
        return cast(_Function, numba.njit(cache=True, **options, **_OPTIONS)(function))
    except RuntimeError:  # no writable cache folder
        return cast(_Function, numba.njit(**options, **_OPTIONS)(function))
