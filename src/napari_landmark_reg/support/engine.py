"""Whether work is done by the compiled loops, or by their plain NumPy references.

Unless that is pinned, it is whichever finishes sooner, counting the time to load or compile.
"""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from . import loop_cache
from .errors import LandmarkError

VARIABLE = "NAPARI_LANDMARK_REG_ENGINE"
_PINS = {"": None, "auto": None, "numpy": False, "compiled": True}
# Seconds that work would take in NumPy.
_TRIFLE, _LOADING, COMPILING = 0.04, 0.25, 40.0

_choice: ContextVar[bool | None] = ContextVar("compiled", default=None)
_may_wait: ContextVar[bool] = ContextVar("may_wait", default=True)
_are_loaded = False
_spent = 0.0  # in NumPy so far; many small jobs repay loading as one large one does


def pinned() -> bool | None:
    if (choice := _choice.get()) is not None:
        return choice
    name = os.environ.get(VARIABLE, "")
    if name.lower() not in _PINS:
        raise LandmarkError(f"{VARIABLE} must be numpy, compiled or auto, not {name!r}.")
    return _PINS[name.lower()]


def is_compiled(plain_seconds: float = 0) -> bool:
    """For points and matrices. A few always take NumPy, and so have the same bits everywhere."""
    if (choice := pinned()) is not None:
        return choice
    return plain_seconds > _TRIFLE and bool(choose(plain_seconds))


def choose(plain_seconds: float) -> bool | None:
    """For a job of any size. None if it repays compiling, but must not wait for that."""
    global _spent
    if (choice := pinned()) is not None:
        return choice
    if _are_loaded:
        return True
    _spent += plain_seconds
    if _spent < _LOADING:
        return False
    if loop_cache.is_ready():
        load()
        return True
    loop_cache.fill_soon()
    if plain_seconds < COMPILING:
        return False
    return True if _may_wait.get() else None


def load() -> None:
    """From here on the loops cost nothing: they are on disk, or have all been called."""
    global _are_loaded
    from . import compiling  # numba is slow to load

    if loop_cache.is_ready():
        compiling.use_cache()
    _are_loaded = True


def on_first_use() -> None:
    """The loops are about to be called, whoever chose them."""
    if loop_cache.is_ready():
        load()
    else:
        loop_cache.fill_soon()
        if sys.stderr is not None:
            print("napari-landmark-reg is compiling, which takes half a minute.", file=sys.stderr)


@contextmanager
def using(compiled: bool | None) -> Iterator[None]:
    """None changes nothing."""
    token = _choice.set(_choice.get() if compiled is None else compiled)
    try:
        yield
    finally:
        _choice.reset(token)


@contextmanager
def without_waiting() -> Iterator[None]:
    """Never compile in the foreground."""
    token = _may_wait.set(False)
    try:
        yield
    finally:
        _may_wait.reset(token)
