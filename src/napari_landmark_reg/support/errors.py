"""The one error and the one warning that users meet."""

import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

_PACKAGE = __name__.partition(".")[0]


class LandmarkError(ValueError):
    """Bad input. The message names the cause, the pairs or the file and line, and the remedy."""


class RegistrationWarning(UserWarning):
    """A result was produced, but there is reason to doubt it."""


_collected: ContextVar[list[str] | None] = ContextVar("collected_warnings", default=None)


def warn(message: str) -> None:
    """Issue a `RegistrationWarning` at the caller's line, or hand it to `collect_warnings`."""
    collected = _collected.get()
    if collected is None:
        warnings.warn(message, RegistrationWarning, stacklevel=_frames_inside_package())
    elif message not in collected:
        collected.append(message)


@contextmanager
def collect_warnings() -> Iterator[list[str]]:
    """Gather this thread's warnings in a list; `warnings.catch_warnings` is not thread-safe."""
    messages: list[str] = []
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)


def listing(items: Sequence[object], limit: int = 6) -> str:
    """Join items for a message: "1, 2 and 3", or "1, 2, 3, 4, 5, 6 and 94 more"."""
    words = [str(item) for item in items[:limit]]
    if len(items) > limit:
        words.append(f"{len(items) - limit} more")
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def counted(count: int, noun: str) -> str:
    """Give "1 pair" or "2,000 pairs"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def rounded(value: float) -> str:
    """Three significant digits, without an exponent for large values."""
    return f"{value:,.0f}" if 100 <= abs(value) < 1e12 else f"{value:.3g}"


def _frames_inside_package() -> int:
    depth = 1
    frame: FrameType | None = sys._getframe(1)
    while frame is not None and frame.f_globals.get("__name__", "").startswith(_PACKAGE):
        depth, frame = depth + 1, frame.f_back
    return depth
