"""Decide when there is unsaved work, and autosave it."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from ..formats.landmarks import lmreg
from ..project import Project
from ..support.errors import LandmarkError
from .background import BackgroundWorker, debounced
from .inputs import Inputs
from .model.autosave import AutosaveFile
from .model.editor import State

_DELAY = 300  # ms


class Autosaver:
    """Writes a copy shortly after each edit, and removes it once the work is saved."""

    def __init__(self, inputs: Inputs, say: Callable[[str, bool], None]) -> None:
        self._inputs, self._file = inputs, AutosaveFile()
        self._saved: State | None = None
        self._restored: Path | None = None
        self.worker = BackgroundWorker()
        self.worker.failed.connect(lambda message: say(message, True))
        self._timer = debounced(self._write, _DELAY)

    def touch(self) -> None:
        if not self._timer.isActive():  # a stream of edits must not put it off for ever
            self._timer.start()

    def mark_saved(self, state: State | None = None) -> None:
        self._saved = state or self._inputs.editor.state
        self.touch()

    def set_aside(self) -> None:
        """Other pairs are about to be opened. Unsaved ones stay on disk, to be offered again."""
        if (project := self._unsaved()) is not None:
            copy = AutosaveFile()
            copy.release()
            copy.write(project)

    def restore(self, path: Path) -> None:
        """The old copy goes only once the new one is written."""
        project = lmreg.load(path)
        self.set_aside()
        self._inputs.load(project)
        self._restored = path
        self.touch()

    def close(self) -> None:
        self.worker.close(wait=True)
        with suppress(LandmarkError):  # there is no status line left to tell
            self._file.write(self._unsaved())
            self._drop_restored()
        self._file.release()
        self._timer.stop()

    def _unsaved(self) -> Project | None:
        state = self._inputs.editor.state
        return self._inputs.project if len(state.table) and state is not self._saved else None

    def _write(self) -> None:
        project = self._unsaved()
        self.worker.submit(lambda _: self._file.write(project), lambda _: self._drop_restored())

    def _drop_restored(self) -> None:
        if self._restored is not None:
            with suppress(OSError):
                self._restored.unlink()
            self._restored = None
