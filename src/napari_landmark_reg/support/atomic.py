"""Writing that leaves the old file or the new one, never half of either."""

import itertools
import os
import shutil
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path

from . import drafts
from .errors import LandmarkError

PathLike = str | os.PathLike[str]


@dataclass
class Claims:
    """What a command has settled before its work, for the writes that come at its end."""

    may_replace: dict[Path, bool] = field(default_factory=dict)
    inputs: set[Path] = field(default_factory=set)


_claims: ContextVar[Claims | None] = ContextVar("claims", default=None)


@contextmanager
def keeping_claims() -> Iterator[None]:
    token = _claims.set(Claims())
    try:
        yield
    finally:
        _claims.reset(token)


def claims() -> Claims:
    """Those of the running command. Outside one, what is put here is forgotten."""
    return _claims.get() or Claims()


def resolved(path: PathLike) -> Path:
    return Path(path).expanduser().resolve()


def refuse_inputs(path: PathLike, inputs: Iterable[PathLike]) -> None:
    """A folder counts with all that is in it."""
    target = resolved(path)
    for given in inputs:
        source = resolved(given)
        is_inside = source.is_dir() and target.is_relative_to(source) and target.exists()
        if source.is_relative_to(target) or is_inside:
            raise LandmarkError(f"The output would replace an input, {given}. Choose another name.")


@contextmanager
def replacing(
    path: PathLike,
    confirm: Callable[[Path], bool] | None = None,
    kept_folder: Path | None = None,
) -> Iterator[Path]:
    """Yield a scratch path for a file or folder, and move it to `path` if the block succeeds.

    `confirm` raises unless the draft is whole, and tells whether the target may still be replaced.
    Python's own writes raise by themselves, and need none.
    A `kept_folder` of drafts is used in place of a new one, and outlasts a failure.
    """
    target = resolved(path)
    refuse_inputs(target, claims().inputs)
    may_replace = claims().may_replace.get(target, target.exists())
    try:
        for earlier in drafts.folders_of(target):
            if earlier != kept_folder and drafts.is_abandoned(earlier):
                drafts.remove(earlier)
        folder, is_done = kept_folder or drafts.new_folder(target), False
        try:
            with drafts.in_use(folder):
                yield folder / target.name
                if confirm is not None:
                    may_replace &= confirm(folder / target.name)
                written = _install(folder / target.name, target, may_replace)
            is_done = True
        finally:
            if is_done or kept_folder is None:
                drafts.remove(folder)
    except OSError as error:
        raise LandmarkError(f"Cannot write {path}: {error.strerror or error}.") from error
    if written != target:
        raise LandmarkError(
            f"Something else has made {target.name} meanwhile, so the result is {written.name}."
        )


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text atomically, with its line ends as they are."""
    with replacing(path) as draft:
        draft.write_bytes(text.encode("utf-8"))


def _install(draft: Path, target: Path, may_replace: bool) -> Path:
    """Move a finished file or folder into place; or beside it, if the place must not be taken."""
    if draft.is_file():
        with draft.open("rb+") as stream:
            os.fsync(stream.fileno())
    if may_replace:
        _replace(draft, target)
        return target
    others = (target.with_name(f"new{number}-{target.name}") for number in itertools.count(1))
    return next(place for place in itertools.chain([target], others) if _add(draft, place))


def _add(draft: Path, target: Path) -> bool:
    """False if the name is taken. A link fails on that by itself, so no rival can slip between."""
    with suppress(OSError):  # a folder has no links, and nor have some file systems
        os.link(draft, target)
        return True
    if os.path.lexists(target):
        return False
    draft.rename(target)
    return True


def _replace(draft: Path, target: Path) -> None:
    if draft.is_file() and target.is_file():
        shutil.copymode(target, draft)
    if not (draft.is_dir() and target.is_dir()):
        draft.replace(target)
        return
    # No rename replaces a full folder, so the old one steps aside and returns on failure.
    previous = target.rename(draft.with_name(f"{draft.name}.previous"))
    try:
        draft.rename(target)
    except BaseException:
        previous.rename(target)
        raise
