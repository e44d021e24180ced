"""Keep BLAS on one thread for small systems.

Its threads gain nothing there, and then spin for tens of milliseconds on the cores that the warp
or the window needs.
"""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

import scipy.linalg  # noqa: F401  # loads SciPy's BLAS, so that the controller finds it
from threadpoolctl import ThreadpoolController

_LARGE = 1000  # unknowns
_lock, _limit, _users = threading.Lock(), ExitStack(), 0


@contextmanager
def sized_for(unknowns: int) -> Iterator[None]:
    """The limit holds for the whole process, so the last thread out lifts it."""
    global _users
    if unknowns >= _LARGE:
        yield
        return
    with _lock:
        if not _users:
            _limit.enter_context(_controller().limit(limits=1, user_api="blas"))
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _limit.close()


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()
