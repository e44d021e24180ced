"""Writing that leaves the old file or the new one, never half of either."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .errors import LandmarkError

PathLike = str | os.PathLike[str]


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path for a file or folder, and move it to `path` if the block succeeds."""
    target = Path(path).expanduser().resolve()
    try:
        workshop = Path(tempfile.mkdtemp(prefix=".partial-", dir=target.parent))
        try:
            draft = workshop / target.name
            yield draft
            install(draft, target)
        finally:
            shutil.rmtree(workshop, ignore_errors=True)
    except OSError as error:
        raise LandmarkError(f"Cannot write {path}: {error.strerror or error}.") from error


def write_text(path: PathLike, text: str) -> None:
    """Write UTF-8 text atomically, with its line ends as they are."""
    with replacing(path) as draft:
        draft.write_bytes(text.encode("utf-8"))


def install(draft: Path, target: Path) -> None:
    """Move a finished file or folder into place."""
    if draft.is_file():
        with draft.open("rb+") as stream:
            os.fsync(stream.fileno())
        if target.is_file():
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
