"""The hidden folder that an OME-Zarr store grows in, with a record of the tiles that are done."""

import glob
import shutil
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ....support.atomic import PathLike, install
from ....support.errors import LandmarkError
from ....support.parallel import Runner


@dataclass(frozen=True)
class Resumption:
    """`fingerprint` stands for the inputs and the map. With `is_asked`, a draft is continued."""

    fingerprint: str = ""
    is_asked: bool = False


@contextmanager
def drafting(path: PathLike, run: Runner, resumption: Resumption) -> Iterator[tuple[Path, Runner]]:
    """Yield the store's scratch path, and a runner that skips what is done; then move it to `path`.

    A failure removes the draft, unless resuming was asked for. A kill leaves it.
    """
    target = Path(path).expanduser().resolve()
    try:
        folder = _earlier_draft(target, resumption) or _new_draft(target, resumption)
        is_finished = False
        try:
            with _lock(folder):
                yield folder / target.name, _RecordingRunner(folder / "done", run)
                if resumption.is_asked:
                    for stray in (folder / target.name).rglob("*.partial"):
                        stray.unlink()  # a chunk that the kill cut short
                install(folder / target.name, target)
            is_finished = True
        finally:
            if is_finished or not resumption.is_asked:
                _remove(folder)
    except OSError as error:
        raise LandmarkError(f"Cannot write {path}: {error.strerror or error}.") from error


def _prefix(target: Path) -> str:
    return f".partial-{target.name[:100]}-"


def _lock(folder: Path) -> Any:
    from filelock import FileLock  # slow to load

    return FileLock(folder / "lock", timeout=0)


def _earlier_draft(target: Path, resumption: Resumption) -> Path | None:
    """The draft to continue. If none is asked for, those that a kill left are removed."""
    found = []
    for folder in target.parent.glob(glob.escape(_prefix(target)) + "?" * 12):
        try:
            with _lock(folder):
                found.append(folder)
        except TimeoutError:
            raise LandmarkError(f"Another export is writing {target.name} right now.") from None
    if not resumption.is_asked:
        for folder in found:
            _remove(folder)
        return None
    for folder in found:
        with suppress(OSError):
            if (folder / "fingerprint").read_text() == resumption.fingerprint:
                return folder
    if found:
        raise LandmarkError(
            f"The interrupted export of {target.name} had other inputs, settings or landmarks, so "
            "it cannot be continued. Leave out --resume to start again."
        )
    return None


def _new_draft(target: Path, resumption: Resumption) -> Path:
    folder = target.with_name(_prefix(target) + uuid.uuid4().hex[:12])
    folder.mkdir()
    (folder / "done").mkdir()
    (folder / "fingerprint").write_text(resumption.fingerprint)
    return folder


def _remove(folder: Path) -> None:
    shutil.rmtree(folder / "done", ignore_errors=True)  # first, which tells the workers to stop
    shutil.rmtree(folder, ignore_errors=True)


def _names_in(folder: Path) -> set[str]:
    return {file.name for file in folder.iterdir()}


class _RecordingRunner:
    """A writer asks for the same batches in the same order each time, so they go by number."""

    def __init__(self, records: Path, run: Runner) -> None:
        self._records, self._run, self._batch = records, run, 0
        self._step: _RecordedStep | None = None
        self._done = _names_in(records)

    def __call__(self, function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        self._batch += 1
        if str(self._batch) in self._done:
            return []
        if self._step is None or self._step.function is not function:
            self._step = _RecordedStep(function, self._records)
        named = {f"{self._batch}-{index}": item for index, item in enumerate(items)}
        self._run(self._step, [entry for entry in named.items() if entry[0] not in self._done])
        if not set(named) <= _names_in(self._records):
            raise LandmarkError(_UNSEEN)
        (self._records / str(self._batch)).touch()
        for name in named:
            (self._records / name).unlink()
        return []


_UNSEEN = "A worker cannot see the output folder. Write to one that all share under the same path."


@dataclass(frozen=True)
class _RecordedStep:
    function: Callable[[Any], Any]
    records: Path

    @property
    def needed_paths(self) -> list[Path]:
        return [self.records]

    def __call__(self, entry: tuple[str, Any]) -> None:
        if not self.records.is_dir():  # zarr would make the folders anew, on the worker's own disk
            raise LandmarkError(_UNSEEN)
        self.function(entry[1])
        try:
            (self.records / entry[0]).touch()
        except FileNotFoundError:  # the export was stopped meanwhile
            _remove(self.records.parent)
            raise
