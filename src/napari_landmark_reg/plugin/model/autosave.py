"""Keep a copy of unsaved work in the user's data folder, and find copies that were left behind."""

import os
import uuid
from pathlib import Path

import platformdirs
import psutil

from ...formats.landmarks import lmreg
from ...project import Project
from ...support.errors import LandmarkError

_open_here: set[Path] = set()


def folder() -> Path:
    home = os.environ.get("NAPARI_LANDMARK_REG_HOME")
    return Path(home or platformdirs.user_data_path("napari-landmark-reg", False)) / "autosave"


class AutosaveFile:
    """One workbench's file. Its name tells other processes whether its owner still runs."""

    def __init__(self) -> None:
        self.path = folder() / f"{_process_key(os.getpid())}-{uuid.uuid4().hex[:8]}{lmreg.SUFFIX}"
        _open_here.add(self.path)

    def write(self, project: Project | None) -> None:
        """None, when nothing is unsaved, removes the file."""
        try:
            if project is None:
                self.path.unlink(missing_ok=True)
            else:
                self.path.parent.mkdir(parents=True, exist_ok=True)
                lmreg.write(self.path, project)
        except (OSError, LandmarkError) as error:
            raise LandmarkError(f"Autosave failed, so save your pairs yourself. {error}") from error

    def release(self) -> None:
        """Leave the file for the next workbench to offer."""
        _open_here.discard(self.path)


def abandoned() -> list[Path]:
    """Files whose workbench has closed or crashed, the newest first."""
    try:
        files = [path for path in folder().glob(f"*{lmreg.SUFFIX}") if not _is_in_use(path)]
        return sorted(files, key=lambda path: path.stat().st_mtime, reverse=True)
    except OSError:
        return []


def _is_in_use(path: Path) -> bool:
    pid = path.name.partition("-")[0]
    if pid == str(os.getpid()):
        return path in _open_here
    return pid.isdecimal() and path.name.startswith(f"{_process_key(int(pid))}-")


def _process_key(pid: int) -> str:
    """With the start time, because process numbers are used again."""
    try:
        process = psutil.Process(pid)
        if process.status() == psutil.STATUS_ZOMBIE:
            return ""
        return f"{pid}-{int(process.create_time())}"
    except (psutil.Error, OverflowError):
        return ""
