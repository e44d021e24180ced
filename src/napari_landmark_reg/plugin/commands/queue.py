"""Run the commands that take time: off the GUI thread, with progress, and open to cancelling."""

from collections.abc import Callable
from typing import Any

from ...registration.registration import Registration
from ...support.errors import LandmarkError, counted, warn
from ...support.progress import Progress
from ..job.inputs import Inputs
from ..model.analysis import Drafts
from ..model.messages import Messages
from ..support.background import BackgroundWorker


class CommandQueue:
    """One at a time; `doing` names it."""

    def __init__(self, inputs: Inputs, drafts: Drafts, messages: Messages) -> None:
        self._inputs, self._drafts, self._messages = inputs, drafts, messages
        self.worker, self.doing = BackgroundWorker(), ""
        self.worker.warned.connect(messages.warn)

    @property
    def is_writing(self) -> bool:
        return self.worker.busy and self.doing in ("Saving", "Exporting")

    def cancel(self) -> None:
        self.worker.cancel()
        self._messages.say("Cancelled.")

    def cancel_unless_writing(self) -> None:
        if not self.is_writing:
            self.worker.cancel()

    def run(self, doing: str, work: Callable[[Progress], Any], done: Callable[[Any], None]) -> None:
        # A second Apply replaces the first, but nothing may cut a file's writing short unasked.
        if self.is_writing:
            raise LandmarkError(f"{self.doing} is not finished yet. Wait for it, or cancel it.")
        self.doing = doing
        self._messages.clear()
        self.worker.submit(work, done)

    def with_fit(
        self, doing: str, work: Callable[[Registration, Progress], Any], done: Callable[[Any], None]
    ) -> None:
        """Run on the chosen method's fit, never on the preview's simpler stand-in."""
        project = self._inputs.project

        def fitting_first(progress: Progress) -> Any:
            draft = self._drafts.get(project, progress)
            if draft.registration is None or draft.shortfall:
                raise LandmarkError(
                    draft.shortfall
                    or "Too few pairs: there are none yet. Press Start and place some."
                )
            table = project.landmarks
            if waiting := int((table.active & ~table.complete).sum()):
                warn(f"Unequal counts: {counted(waiting, 'half-placed pair')} left out.")
            return work(draft.registration, progress)

        self.run(doing, fitting_first, done)
