"""Keep work that is not saved: the current pairs on disk, and earlier ones to be restored."""

import datetime
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from ...formats.landmarks import lmreg
from ...project import Project
from ...support.errors import LandmarkError, counted
from ..model.autosave import AutosaveFile, abandoned
from ..model.editor import State
from ..support.background import BackgroundWorker, debounced
from .inputs import Inputs

_DELAY = 300  # ms


@dataclass(frozen=True, eq=False)
class SetAside:
    """Work that can be restored.

    It has a `file` if it is unsaved, and a `project` if it is recent.
    """

    label: str
    file: Path | None
    project: Project | None = None


class Autosaver:
    """Writes a copy shortly after each edit, and removes it once the work is saved.

    `set_aside` holds earlier work, the latest last.
    """

    def __init__(self, inputs: Inputs, fail: Callable[[str], None]) -> None:
        self._inputs, self._file, self._fail = inputs, AutosaveFile(), fail
        self._saved: State | None = None
        self._restored: list[Path] = []
        self.set_aside = [work for file in reversed(abandoned()) if (work := _left_behind(file))]
        self.worker = BackgroundWorker()
        self.worker.failed.connect(fail)
        self._timer = debounced(self._write, _DELAY)

    @property
    def path(self) -> Path:
        return self._file.path

    def touch(self) -> None:
        if not self._timer.isActive():  # a stream of edits must not put it off for ever
            self._timer.start()

    def mark_saved(self, state: State | None = None) -> None:
        self._saved = state or self._inputs.editor.state
        self.touch()

    def put_aside(self) -> None:
        """Other pairs are about to take the place of the current ones."""
        project, file = self._inputs.project, None
        if not len(project.landmarks):
            return
        if self._unsaved() is not None:
            copy = AutosaveFile()
            copy.release()
            try:
                copy.write(project)
                file = copy.path
            except LandmarkError as error:
                self._fail(str(error))
        images = f"{project.moving.name!r} and {project.fixed.name!r}"
        label = f"Set aside: {counted(len(project.landmarks), 'pair')}"
        label += f" of {images}" if project.moving.name else ""
        self.set_aside.append(SetAside(label, file, project))
        self._saved = None

    def restore(self, work: SetAside, *, keep_images: bool = False) -> None:
        """The old copy goes only once the new one is written."""
        project = work.project or lmreg.load(str(work.file))
        if keep_images:
            self._inputs.keep(project)
        else:
            self._inputs.load(project, waits=True)
        self.set_aside.remove(work)
        self._restored += [work.file] if work.file else []
        self.touch()

    def discard(self, work: SetAside) -> None:
        self.set_aside.remove(work)
        _delete([work.file] if work.file else [])

    def close(self) -> None:
        self.worker.close(wait=True)
        with suppress(LandmarkError):  # there is no status line left to tell
            self._file.write(self._unsaved())
            _delete(self._restored)
        self._file.release()
        self._timer.stop()

    def _unsaved(self) -> Project | None:
        state = self._inputs.editor.state
        is_saved = self._saved is not None and state.holds_same(self._saved)
        return self._inputs.project if len(state.table) and not is_saved else None

    def _write(self) -> None:
        project, restored = self._unsaved(), list(self._restored)
        self.worker.submit(lambda _: self._file.write(project), lambda _: _delete(restored))


def _left_behind(file: Path) -> SetAside | None:
    try:
        when = datetime.datetime.fromtimestamp(file.stat().st_mtime)
    except OSError:  # another window has restored it
        return None
    return SetAside(f"Unsaved pairs from {when:%d %b, %H:%M}", file)


def _delete(files: list[Path]) -> None:
    for file in files:
        with suppress(OSError):
            file.unlink()
