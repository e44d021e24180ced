"""The workload, and timing."""

import platform
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
import psutil


def landmarks(size: float, ndim: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Uniform fixed points, moved by 0.02 sin(6x) of the size plus noise of 0.001."""
    random = np.random.default_rng(0)
    fixed = random.uniform(0, 1, (count, ndim))
    moving = fixed + 0.02 * np.sin(6 * fixed[:, ::-1]) + random.normal(0, 0.001, fixed.shape)
    return fixed * size, moving * size


def best_time(work: Callable[[], object], budget: float = 2.0) -> float:
    """The least of as many runs as fit in `budget` seconds; one run if it takes longer."""
    times: list[float] = []
    while sum(times) < budget:
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return min(times)


@contextmanager
def resident_memory() -> Iterator[list[float]]:
    """Yields a list that fills with the process's resident memory in MB, sampled every ms."""
    process, done = psutil.Process(), threading.Event()
    samples = [process.memory_info().rss / 1e6]

    def watch() -> None:
        while not done.wait(0.001):
            samples.append(process.memory_info().rss / 1e6)

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield samples
    finally:
        samples.append(process.memory_info().rss / 1e6)
        done.set()
        watcher.join()


def machine() -> str:
    return f"{platform.machine()}, {psutil.cpu_count()} cores, Python {platform.python_version()}"


def row(*cells: object) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def heading(*cells: str) -> None:
    print()
    row(*cells)
    print("|---" * len(cells) + "|")
