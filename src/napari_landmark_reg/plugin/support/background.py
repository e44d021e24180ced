"""Run work off the GUI thread, one task at a time, and bring its result back."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from typing import Any

from qtpy.QtCore import QObject, Qt, QTimer, Signal

from ...support.errors import LandmarkError, collect_warnings
from ...support.progress import Progress


def debounced(action: Callable[[], None], milliseconds: int) -> QTimer:
    """A timer whose `start` puts the action off until things have been quiet for a moment."""
    timer = QTimer()
    timer.setSingleShot(True)
    timer.setInterval(milliseconds)
    timer.timeout.connect(action)
    return timer


class CancelledError(Exception):
    """Raised through a task's progress reports to stop it."""


@dataclass(eq=False)
class _Task:
    work: Callable[[Progress], Any]
    done: Callable[[Any], None]
    cancelled: threading.Event = field(default_factory=threading.Event)


class BackgroundWorker(QObject):
    """At most one task runs and one waits; a newer task takes the waiting one's place.

    napari's own workers are not used: each adds an entry to the activity panel and makes the
    window ask before closing, which does not suit a preview frame.
    """

    progressed = Signal(float)
    warned = Signal(list)
    failed = Signal(str)
    busy_changed = Signal(bool)
    _finished = Signal(object, object, object, list)

    def __init__(self, context: Callable[[], AbstractContextManager[Any]] = nullcontext) -> None:
        """Each task runs within a `context`."""
        super().__init__()
        self._context = context
        self._pool = ThreadPoolExecutor(1, thread_name_prefix="landmark-reg")
        self._running: _Task | None = None
        self._waiting: _Task | None = None
        self._closed = False
        self._finished.connect(self._deliver, Qt.ConnectionType.QueuedConnection)

    @property
    def busy(self) -> bool:
        return self._running is not None

    def submit(
        self,
        work: Callable[[Progress], Any],
        done: Callable[[Any], None],
        *,
        interrupt: bool = True,
    ) -> None:
        """Without `interrupt`, the running task finishes and is delivered first."""
        if self._closed:
            return
        if interrupt:
            self.cancel()
        self._waiting = _Task(work, done)
        if not self.busy:
            self._start_next()
            self.busy_changed.emit(True)

    def cancel(self) -> None:
        """Nothing that was submitted so far will be delivered."""
        self._waiting = None
        if self._running is not None:
            self._running.cancelled.set()

    def close(self, *, wait: bool = False) -> None:
        self.cancel()
        self._closed = True
        self._pool.shutdown(wait=wait)

    def _start_next(self) -> None:
        self._running, self._waiting = self._waiting, None
        if self._running is not None:
            self._pool.submit(self._run, self._running)

    def _run(self, task: _Task) -> None:
        reported = 0.0

        def progress(fraction: float) -> None:
            nonlocal reported
            if task.cancelled.is_set() or not threading.main_thread().is_alive():
                raise CancelledError
            if time.monotonic() > reported + 0.05:
                reported = time.monotonic()
                self.progressed.emit(fraction)

        result = failure = None
        with collect_warnings() as notes:
            try:
                with self._context():
                    result = task.work(progress)
            except Exception as error:  # shown, or raised again, on the GUI thread
                failure = error
        if not self._closed:
            self._finished.emit(task, result, failure, notes)

    def _deliver(
        self, task: _Task, result: Any, failure: Exception | None, notes: list[str]
    ) -> None:
        if self._closed:
            return
        self._start_next()
        try:
            if task.cancelled.is_set():
                return
            if failure is not None:
                raise failure
            with collect_warnings() as later:
                task.done(result)
            if notes or later:
                self.warned.emit([*notes, *later])
        except LandmarkError as error:
            self.failed.emit(str(error))
        except Exception as error:
            # Not the user's doing: say so, and let napari show the traceback.
            self.failed.emit(f"{type(error).__name__}: {error}")
            raise
        finally:
            if not self.busy and not self._closed:
                self.busy_changed.emit(False)
