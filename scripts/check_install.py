"""Install the committed project in new environments outside the checkout, and try each one.

    python scripts/check_install.py OLDEST_PYTHON NEWEST_PYTHON

It needs uv on the PATH, and a display.
"""

import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

from environment import ROOT, run

NAME = "napari-landmark-reg"
LOOK = f"""
import napari, npe2, qtpy
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication, QMainWindow, QMenu
from napari_landmark_reg.plugin.dock.demo import open_demo

viewer = napari.Viewer()
QTest.qWait(500)
window = next(w for w in QApplication.topLevelWidgets() if isinstance(w, QMainWindow))
entries = []
for menu in window.menuBar().findChildren(QMenu):
    menu.aboutToShow.emit()
for menu in window.findChildren(QMenu):
    entries += [f"{{menu.title()}} > {{action.text()}}" for action in menu.actions()]
for wanted in ("Register > Landmark registration", "> Compare methods", "> Microscopy pair"):
    assert any(wanted in entry for entry in entries), wanted
widget = open_demo(viewer)
QTest.qWait(300)
while not widget.workbench.messages.failure and "moving tissue warped" not in viewer.layers:
    QTest.qWait(100)
assert "moving tissue warped" in viewer.layers, widget.status.text()
viewer.layers.selection = [viewer.layers[side + " landmarks"] for side in ("moving", "fixed")]
(saved,) = viewer.layers.save("a.lmreg.json", selected=True)
assert list(npe2.PluginManager.instance().iter_compatible_readers(saved))
assert len(viewer.open(saved, plugin="{NAME}")) == 2
viewer.close()
print("works with", qtpy.API_NAME)
"""


def lowest_versions() -> list[str]:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    extras = project["optional-dependencies"]
    return [
        need.replace(">=", "==")
        for need in project["dependencies"] + extras["io"] + extras["medical"] + extras["cluster"]
    ]


def try_install(folder: Path, python: str, *requirements: str) -> Path:
    programs = folder / "bin"
    run("uv", "venv", "--quiet", "--python", python, folder)
    run("uv", "pip", "install", "--quiet", "--python", programs / "python", *requirements)
    for command in (["landmark-reg", "demo", "--headless"], ["python", "-c", LOOK]):
        subprocess.run([programs / command[0], *command[1:]], cwd=folder, check=True)
    return programs / "python"


if __name__ == "__main__":
    oldest, newest = sys.argv[1:]
    with tempfile.TemporaryDirectory() as scratch:
        work = Path(scratch)
        run("uv", "build", "--quiet", "--out-dir", work)
        wheel, sdist = (next(work.glob(pattern)) for pattern in ("*.whl", "*.tar.gz"))
        try_install(work / "wheel", newest, f"{wheel}[all]")
        try_install(work / "sdist", oldest, f"{sdist}[io]", "napari[pyside6]")
        try_install(work / "git", newest, f"{NAME} @ git+{ROOT.as_uri()}", "napari[pyside6]")
        lowest = try_install(work / "lowest", oldest, f"{wheel}[all,test]", *lowest_versions())
        run(lowest, "-m", "pytest", "--quiet", "--numprocesses=2", "--dist=worksteal")
