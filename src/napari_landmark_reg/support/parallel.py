"""Run independent pieces of work on every core."""

import contextvars
import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any, TypeVar

from .progress import Progress, no_progress

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

# Applies a function to a batch of items, on threads or on a cluster.
Runner = Callable[[Callable[[Any], Any], Sequence[Any]], list[Any]]

# Each thread holds scratch memory, and past this the loops wait on memory anyway.
_MOST_THREADS = 8
_state = threading.local()


@contextmanager
def serially() -> Iterator[None]:
    """Keep `map_threads` on this thread, which is already one of many."""
    before, _state.serial = getattr(_state, "serial", False), True
    try:
        yield
    finally:
        _state.serial = before


def map_threads(
    function: Callable[[_Item], _Result], items: Sequence[_Item], progress: Progress = no_progress
) -> list[_Result]:
    """Apply `function` to each item. Progress is reported, and may raise, on the calling thread."""
    run = partial(_run_serially, contextvars.copy_context(), function)

    def gather(results: Iterator[_Result]) -> list[_Result]:
        done = []
        for result in results:
            done.append(result)
            progress(len(done) / len(items))
        return done

    threads = min(len(items), thread_count())
    if threads < 2:
        return gather(map(function, items))
    # A pool for each call costs microseconds, and leaves nothing to break after a fork.
    pool = ThreadPoolExecutor(threads, thread_name_prefix="landmark-reg")
    try:
        return gather(pool.map(run, items))
    finally:
        pool.shutdown(cancel_futures=True)


def map_ahead(function: Callable[[_Item], _Result], items: Iterable[_Item]) -> Iterator[_Result]:
    """`map_threads` for a stream of items, of which only a few are held at a time."""
    context, threads = contextvars.copy_context(), thread_count()
    pending: deque[Future[_Result]] = deque()
    with ThreadPoolExecutor(threads, thread_name_prefix="landmark-reg") as pool:
        for item in items:
            pending.append(pool.submit(_run_serially, context, function, item))
            if len(pending) > threads:
                yield pending.popleft().result()
        for future in pending:
            yield future.result()


def _run_serially(
    context: contextvars.Context, function: Callable[[_Item], _Result], item: _Item
) -> _Result:
    with serially():
        return context.copy().run(function, item)


def spans(count: int, size: int) -> list[slice]:
    """Cut ``range(count)`` into slices of at most `size`."""
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]


def thread_count() -> int:
    """How many threads `map_threads` may use from here."""
    if getattr(_state, "serial", False):
        return 1
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _MOST_THREADS)
