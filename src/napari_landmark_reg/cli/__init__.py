"""The ``landmark-reg`` command: a thin layer over the API. Internal; its flags are public."""

import io
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from ..support.atomic import keeping_claims
from ..support.errors import LandmarkError, collect_warnings


def main(arguments: Sequence[str] | None = None) -> int:
    """Exit 0, 1 for bad input, 2 for bad usage, 130 if interrupted and 143 if terminated."""
    from .parser import build_parser
    from .terminal import PartlyDoneError

    for stream in (sys.stdout, sys.stderr):  # a pipe on Windows has no α
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    options = build_parser().parse_args(arguments)
    notes: list[str] = []
    try:
        with _terminating_cleanly(), keeping_claims(), collect_warnings() as notes:
            options.run(options)
    except (LandmarkError, OSError, MemoryError) as error:
        if isinstance(error, PartlyDoneError):
            for note in notes:
                _tell("warning", note)
        _tell("error", str(error) or "There is not enough memory.")
        return 1
    except KeyboardInterrupt as stop:
        is_kept = getattr(options, "resume", False)
        left = "Run it again to continue." if is_kept else "No file was left half written."
        _tell("error", f"Interrupted. {left}")
        return 143 if isinstance(stop, _Terminated) else 130
    for note in notes:
        _tell("warning", note)
    return 0


class _Terminated(KeyboardInterrupt):
    """SIGTERM, as a batch system sends at its time limit."""


@contextmanager
def _terminating_cleanly() -> Iterator[None]:
    def terminate(*_: object) -> None:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)  # a second one must not stop the clean-up
        raise _Terminated

    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, terminate)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before or signal.SIG_DFL)


def _tell(kind: str, message: str) -> None:
    print(f"landmark-reg: {kind}: {' '.join(message.split())}", file=sys.stderr)
