"""Set everything up, then open napari on a registered sample; with no display, write the result."""

import os
import sys

from environment import PYTHON, install_python_packages, install_system_packages, run

if __name__ == "__main__":
    if (
        os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    ) and "--headless" not in sys.argv:
        install_system_packages(xvfb=False)
    install_python_packages("all")
    run(PYTHON, "-m", "napari_landmark_reg.cli", "demo", "--overwrite", *sys.argv[1:])
