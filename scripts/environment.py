"""Set up all that the project needs, on a machine that has only Python. Standard library only."""

import ctypes.util
import hashlib
import os
import shutil
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
FOLDER = ROOT / ".venv"
PROGRAMS = FOLDER / ("Scripts" if os.name == "nt" else "bin")
PYTHON = PROGRAMS / ("python.exe" if os.name == "nt" else "python")

# What Qt and OpenGL load, and the Debian or Ubuntu package that has it.
_LIBRARIES = {
    "GL": "libgl1",
    "GLX_mesa": "libglx-mesa0 libgl1-mesa-dri",
    "EGL": "libegl1",
    "glib-2.0": "libglib2.0-0",
    "dbus-1": "libdbus-1-3",
    "fontconfig": "libfontconfig1 fonts-dejavu-core",
    "xkbcommon-x11": "libxkbcommon-x11-0",
    "xcb-cursor": "libxcb-cursor0",
    "xcb-icccm": "libxcb-icccm4",
    "xcb-image": "libxcb-image0",
    "xcb-keysyms": "libxcb-keysyms1",
    "xcb-randr": "libxcb-randr0",
    "xcb-render-util": "libxcb-render-util0",
    "xcb-shape": "libxcb-shape0",
    "xcb-xinerama": "libxcb-xinerama0",
}
_XVFB = {"xvfb-run": "xvfb", "xauth": "xauth"}


def run(*command: str | Path, **variables: str) -> None:
    """Run in the project's folder, and stop at the first failure."""
    finish(start(*command, **variables))


def start(*command: str | Path, **variables: str) -> subprocess.Popen[bytes]:
    print("$", *command, flush=True)
    environment = os.environ | variables
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # or each process would parse napari anew
    return subprocess.Popen(command, cwd=ROOT, env=environment)


def finish(process: subprocess.Popen[bytes]) -> None:
    if status := process.wait():
        sys.exit(status)


def install_python_packages(extras: str) -> None:
    """Into .venv, unless it has them from this very pyproject.toml."""
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("Python 3.11 or later is needed.")
    stamp = FOLDER / f"installed-{extras}"
    wanted = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + bytes(ROOT)).hexdigest()
    if stamp.exists() and stamp.read_text() == wanted:
        return
    if not (PYTHON.exists() and shutil.which("pip", path=PROGRAMS)):
        venv.create(FOLDER, with_pip=True, symlinks=os.name != "nt")
    run(PYTHON, "-m", "pip", "install", "--quiet", "--no-compile", "--editable", f".[{extras}]")
    stamp.write_text(wanted)


def install_system_packages(*, xvfb: bool) -> None:
    """On Linux, install what is missing, or print the line that would."""
    if sys.platform != "linux":
        return
    missing = [
        package for name, package in _LIBRARIES.items() if not ctypes.util.find_library(name)
    ]
    missing += [package for name, package in _XVFB.items() if xvfb and not shutil.which(name)]
    if not missing:
        return
    install = ["apt-get", "install", "--yes", "--no-install-recommends", *" ".join(missing).split()]
    prefix = [] if os.geteuid() == 0 else ["sudo", "--non-interactive"]
    allowed = not prefix or (
        shutil.which("sudo")
        and subprocess.run([*prefix, "true"], capture_output=True, check=False).returncode == 0
    )
    if not (allowed and shutil.which("apt-get")):
        sys.exit(
            "System packages are missing. Install them, or their equivalents, and run this "
            f"again:\n  sudo apt-get update && sudo {' '.join(install)}"
        )
    run(*prefix, "apt-get", "update", "-qq")
    run(*prefix, *install, "-qq", DEBIAN_FRONTEND="noninteractive")
