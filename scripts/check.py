"""Set everything up, then run lint, types and tests. Any arguments go to pytest."""

import sys

from environment import PROGRAMS, PYTHON, install_python_packages, install_system_packages, run

if __name__ == "__main__":
    install_system_packages(xvfb=True)
    install_python_packages("all,test")
    run(PYTHON, "-m", "ruff", "check", ".")
    run(PYTHON, "-m", "ruff", "format", "--check", ".")
    run(PYTHON, "-m", "mypy")
    run(PROGRAMS / "lint-imports")
    run(PROGRAMS / "npe2", "validate", "napari-landmark-reg")
    run(PYTHON, "-m", "napari_landmark_reg.plugin.warmup")  # compile once, not in each test process
    screen = (
        ["xvfb-run", "--auto-servernum", "--server-args=-screen 0 1440x900x24"]
        if sys.platform == "linux"
        else []
    )
    run(
        *screen,
        PYTHON,
        "-m",
        "pytest",
        "--quiet",
        "--numprocesses=2",
        "--dist=worksteal",
        *sys.argv[1:],
    )
