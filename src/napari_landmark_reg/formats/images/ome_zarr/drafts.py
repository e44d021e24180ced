"""Continue an interrupted OME-Zarr export, from a record of the tiles that are done."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ....support import drafts
from ....support.atomic import PathLike, replacing, resolved
from ....support.errors import LandmarkError
from ....support.extras import require
from ....support.parallel import Runner
from ..writing import CREATOR
from .store import ome_attributes


@dataclass(frozen=True)
class Resumption:
    """`fingerprint` stands for the inputs and the map. With `is_asked`, a draft is continued."""

    fingerprint: str = ""
    is_asked: bool = False
    is_compiled: bool = False


def with_engine(resumption: Resumption, path: PathLike, *, is_compiled: bool) -> Resumption:
    """That of the draft that will be continued, if there is one."""
    for folder in drafts.folders_of(resolved(path)) if resumption.is_asked else ():
        with suppress(OSError):
            if (folder / "fingerprint").read_text() == resumption.fingerprint:
                is_compiled = (folder / "engine").read_text() == "compiled"
                break
    return replace(resumption, is_compiled=is_compiled)


def finished_fingerprint(path: PathLike) -> str | None:
    """That of the export which made a store."""
    with suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
        return str(ome_attributes(resolved(path))[CREATOR]["fingerprint"])
    return None


@contextmanager
def drafting(
    path: PathLike,
    run: Runner,
    resumption: Resumption,
    confirm: Callable[[Path], bool] | None = None,
) -> Iterator[tuple[Path, Runner]]:
    """`replacing`, with a runner that skips what is done.

    A failure removes the draft, unless resuming was asked for. A kill leaves it.
    """
    target = resolved(path)
    earlier = drafts.folders_of(target)
    if not all(map(drafts.is_abandoned, earlier)):
        raise LandmarkError(f"Another export is writing {target.name} right now.")
    kept = _continued(target, earlier, resumption) if resumption.is_asked else None
    with replacing(path, confirm, kept) as draft:
        (draft.parent / "done").mkdir(exist_ok=True)
        (draft.parent / "engine").write_text("compiled" if resumption.is_compiled else "numpy")
        (draft.parent / "fingerprint").write_text(resumption.fingerprint)
        yield draft, _RecordingRunner(draft.parent / "done", run)
        if resumption.is_asked:
            for stray in draft.rglob("*.partial"):
                stray.unlink()  # a chunk that the kill cut short
        if resumption.fingerprint:
            attributes = require("zarr", "OME-Zarr").open_group(draft, mode="r+").attrs
            stamp = {"fingerprint": resumption.fingerprint}
            attributes[CREATOR] = attributes.get(CREATOR, {}) | stamp


def _continued(target: Path, earlier: list[Path], resumption: Resumption) -> Path:
    stamps = [stamp for folder in earlier if (stamp := folder / "fingerprint").exists()]
    for stamp in stamps:
        if stamp.read_text() == resumption.fingerprint:
            return stamp.parent
    if stamps:
        raise LandmarkError(
            f"The interrupted export of {target.name} had other inputs, settings or landmarks, so "
            "it cannot be continued. Leave out --resume to start again."
        )
    return drafts.new_folder(target)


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
            drafts.remove(self.records.parent)
            raise
