"""The hidden folder beside a target in which its new content grows."""

import glob
import hashlib
import shutil
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

_UNIQUE = 8  # characters that tell one target's drafts apart


def new_folder(target: Path) -> Path:
    folder = target.with_name(_prefix(target) + uuid.uuid4().hex[:_UNIQUE])
    folder.mkdir()
    return folder


def folders_of(target: Path) -> list[Path]:
    return sorted(target.parent.glob(glob.escape(_prefix(target)) + "?" * _UNIQUE))


@contextmanager
def in_use(folder: Path) -> Iterator[None]:
    """Holds a lock, which ends with the process however that ends."""
    with ExitStack() as stack:
        with suppress(NotImplementedError):  # some network file systems have no locks
            stack.enter_context(_lock(folder))
        yield


def is_abandoned(folder: Path) -> bool:
    try:
        with _lock(folder):
            return True
    except (OSError, NotImplementedError):
        return False


def remove(folder: Path) -> None:
    shutil.rmtree(folder / "done", ignore_errors=True)  # first, which tells any workers to stop
    shutil.rmtree(folder, ignore_errors=True)


def _prefix(target: Path) -> str:
    """Short enough for any file system, and yet one target's alone."""
    name = target.name.encode("utf-8", "surrogateescape")
    return f".partial-{target.name[:40]}-{hashlib.sha256(name).hexdigest()[:8]}-"


def _lock(folder: Path) -> Any:
    from filelock import FileLock  # slow to load

    return FileLock(folder / ".lock", timeout=0)
