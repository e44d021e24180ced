"""Progress reports, which double as the points at which long work can be cancelled."""

from collections.abc import Callable

# Called with the finished fraction, on the thread that started the work. To cancel, it raises.
Progress = Callable[[float], None]


def no_progress(fraction: float) -> None:
    """Ignore a report."""


def part_of(progress: Progress, index: int, count: int) -> Progress:
    """Report on step `index` of `count` equal steps."""
    return lambda fraction: progress((index + fraction) / count)
