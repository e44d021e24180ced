"""Whether work is done by the compiled loops, or by their plain NumPy references.

Small work takes the references, which need no compiling or loading. The choice rests on the size
of the work alone, so that the same call gives the same bits in every process. Only work that is
merely looked at, such as a preview, goes by what is at hand.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_choice: ContextVar[bool | None] = ContextVar("compiled", default=None)
_is_loaded = False


def is_compiled(is_large: bool) -> bool:
    """The choice that is in force, or else the one that suits the size."""
    global _is_loaded
    choice = _choice.get()
    _is_loaded |= choice is None and is_large
    return is_large if choice is None else choice


@contextmanager
def using(compiled: bool) -> Iterator[None]:
    token = _choice.set(compiled)
    try:
        yield
    finally:
        _choice.reset(token)


@contextmanager
def without_waiting() -> Iterator[None]:
    """Take the compiled loops only if large work has needed them before."""
    choice = _choice.get()
    with using(_is_loaded if choice is None else choice):
        yield
