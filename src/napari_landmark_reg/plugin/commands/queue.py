"""Run the commands that take time: off the GUI thread, in turn, and open to cancelling."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from ...project import Project
from ...registration.registration import Registration
from ...support.errors import LandmarkError, counted, warn
from ...support.progress import Progress
from ..job.inputs import Inputs
from ..model.analysis import Drafts
from ..model.messages import Messages
from ..support.background import BackgroundWorker

Work = Callable[[Progress], Any]
_WRITING = ("Saving", "Exporting")


@dataclass(frozen=True, eq=False)
class _Command:
    doing: str
    start: Callable[[], Work]  # called on the GUI thread, when its turn has come
    done: Callable[[Any], object]
    needs_job: bool


class CommandQueue:
    """One command runs at a time, and the others wait."""

    def __init__(self, inputs: Inputs, drafts: Drafts, messages: Messages) -> None:
        self._inputs, self._drafts, self._messages = inputs, drafts, messages
        self.worker = BackgroundWorker()
        self._running: _Command | None = None
        self._waiting: list[_Command] = []
        self.worker.warned.connect(messages.warn)
        self.worker.failed.connect(self._on_failure)
        self.worker.busy_changed.connect(lambda _: self._start_next())

    @property
    def doing(self) -> str:
        """For the progress bar."""
        now = self._running.doing if self._running else "Cancelling"
        return f"{now} ({len(self._waiting)} waiting)" if self._waiting else now

    def cancel(self) -> None:
        names = [command.doing.lower() for command in (self._running, *self._waiting) if command]
        self._running, self._waiting = None, []
        self.worker.cancel()
        self._messages.say(f"Cancelled {' and '.join(dict.fromkeys(names)) or 'it'}.")

    def leave_job(self) -> list[str]:
        """Stop what could only serve the pairs that are leaving, and say what that was."""
        stopped = [each for each in (self._running, *self._waiting) if each and each.needs_job]
        self._waiting = [command for command in self._waiting if command not in stopped]
        if self._running in stopped:
            self._running = None
            self.worker.cancel()
        return [command.doing for command in stopped]

    def run(
        self, doing: str, work: Work, done: Callable[[Any], object], *, needs_job: bool = False
    ) -> None:
        self._add(_Command(doing, lambda: work, done, needs_job))

    def with_project(
        self,
        doing: str,
        work: Callable[[Project, Progress], Any],
        done: Callable[[Any], object],
        *,
        needs_job: bool = False,
    ) -> None:
        """On the pairs as the commands ahead leave them, unless the images have changed by then."""
        inputs = self._inputs
        asked_for, placement = inputs.project, inputs.placement

        def start() -> Work:
            project = inputs.project if inputs.placement == placement else asked_for
            return lambda progress: work(project, progress)

        self._add(_Command(doing, start, done, needs_job))

    def with_fit(
        self,
        doing: str,
        work: Callable[[Registration, Progress], Any],
        done: Callable[[Any], object],
        *,
        needs_job: bool = False,
    ) -> None:
        """Run on the chosen method's fit, never on the preview's simpler stand-in."""

        def fitting_first(project: Project, progress: Progress) -> Any:
            draft = self._drafts.get(project, progress)
            if draft.registration is None or draft.shortfall:
                raise LandmarkError(
                    draft.shortfall
                    or "Too few pairs: there are none yet. Press Find pairs, or Start."
                )
            table = project.landmarks
            if waiting := int((table.active & ~table.complete).sum()):
                warn(f"Unequal counts: {counted(waiting, 'half-placed pair')} left out.")
            return work(draft.registration, progress)

        self.with_project(doing, fitting_first, done, needs_job=needs_job)

    def _add(self, command: _Command) -> None:
        if not self.worker.busy:
            self._messages.clear()
        self._waiting.append(command)
        self._start_next()

    def _start_next(self) -> None:
        if self.worker.busy:
            return
        self._running = command = self._waiting.pop(0) if self._waiting else None
        if command is not None:
            self.worker.submit(command.start(), partial(self._finish, command))

    def _finish(self, command: _Command, result: Any) -> None:
        self._running = None  # its `done` may itself change the job
        if command.doing in _WRITING:
            self._messages.unwritten = ""
        command.done(result)

    def _on_failure(self, failure: str) -> None:
        if self._running and self._running.doing in _WRITING:
            self._messages.unwritten = failure
