"""Set everything up, then run lint, types and tests. Any arguments go to pytest."""

import sys

from environment import (
    PROGRAMS,
    PYTHON,
    finish,
    install_python_packages,
    install_system_packages,
    run,
    start,
)

if __name__ == "__main__":
    install_system_packages(xvfb=True)
    install_python_packages("all,test")
    # Compile once, not in each test process, and on the core that the checks leave idle.
    with start(PYTHON, "-m", "napari_landmark_reg.plugin.support.warmup") as compiling:
        run(PYTHON, "-m", "ruff", "check", ".")
        run(PYTHON, "-m", "ruff", "format", "--check", ".")
        run(PYTHON, "-m", "mypy")
        run(PROGRAMS / "lint-imports")
        run(PROGRAMS / "npe2", "validate", "napari-landmark-reg")
        run(PYTHON, "-m", "pytest", "--collect-only", "-qqq", "--no-summary")  # caches bytecode
        finish(compiling)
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
