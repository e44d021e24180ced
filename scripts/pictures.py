"""Make the manual's pictures from the bundled samples. It needs a display of 1440×900 or more."""

import os
import shutil
import tempfile
import warnings
from pathlib import Path

import napari
import numpy as np
from matplotlib.figure import Figure
from PIL import Image
from qtpy.QtTest import QTest

import napari_landmark_reg as lr
from napari_landmark_reg.paper.reproduction import reproduce
from napari_landmark_reg.plugin.dock.demo import open_demo

DOCS = Path(__file__).resolve().parents[1] / "docs"
IMAGES = DOCS / "images"
PANELS = {
    "affine": {"method": "affine"},
    "tps": {},
    "tps, smoothing=0.5": {"smoothing": 0.5},
    "multiquadric": {"method": "multiquadric"},
    "gaussian": {"method": "gaussian"},
    "wendland, trend=identity": {"method": "wendland", "trend": "identity", "radius": 35},
    "lobachevsky, trend=identity": {"method": "lobachevsky", "trend": "identity", "radius": 35},
    "shepard": {"method": "shepard", "n_local": 6, "n_weights": 5},
}


def screenshot() -> None:
    os.environ["NAPARI_LANDMARK_REG_HOME"] = tempfile.mkdtemp()  # so that nothing is offered back
    viewer = napari.Viewer()
    viewer.window.set_geometry(0, 0, 1440, 860)
    QTest.qWait(500)
    widget = open_demo(viewer)
    bench = widget.workbench

    def settle() -> None:
        QTest.qWait(300)
        while bench.busy:
            QTest.qWait(100)

    settle()
    settle()
    widget.workspace.previewing.setChecked(False)
    settle()
    widget.screen().grabWindow(0, 0, 0, 1440, 860).save(str(IMAGES / "workbench.jpg"), quality=88)
    viewer.close()


def draw_grids(name: str, source: np.ndarray, target: np.ndarray, panels: dict[str, dict]) -> None:
    columns = min(4, len(panels))
    figure = Figure((2.7 * columns, 2.8 * len(panels) / columns), 90, layout="constrained")
    along, across = np.meshgrid(np.linspace(0, 100, 200), np.linspace(0, 100, 21))
    lines = np.concatenate([np.dstack([along, across]), np.dstack([across, along])])
    for axes, (title, settings) in zip(
        figure.subplots(len(panels) // columns, columns).flat, panels.items(), strict=True
    ):
        bent = lr.fit(source, target, **settings)(lines)
        axes.plot(bent[..., 1].T, bent[..., 0].T, color="#1f4e79", linewidth=0.5)
        axes.plot(target[:, 1], target[:, 0], "o", color="#d1495b", markersize=3)
        axes.set(title=title, aspect="equal", xlim=(-12, 112), ylim=(112, -12))
        axes.set_axis_off()
    figure.savefig(IMAGES / name)


def methods() -> None:
    source = np.array(
        [
            [8, 8],
            [8, 92],
            [92, 8],
            [92, 92],
            [10, 50],
            [90, 52],
            [55, 9],
            [48, 90],
            [35, 38],
            [68, 62.0],
        ]
    )
    target = source + np.vstack([np.zeros((8, 2)), [[-3, 8], [6, -4]]])
    draw_grids("methods.png", source, target, PANELS)
    inner, outer = np.radians(np.arange(0, 360, 30)), np.radians(np.arange(0, 360, 15))
    rings = [
        50
        + np.vstack(
            [
                radius * np.column_stack([np.cos(angles), np.sin(angles)])
                for radius, angles in ((18, inner + twist), (43, outer))
            ]
        )
        for twist in (0, np.radians(110))
    ]
    draw_grids("fold-free.png", *rings, {"tps": {}, "tps, fold_free=True": {"fold_free": True}})


def paper(scratch: Path) -> None:
    """The figures, and the table at the end of docs/paper.md."""
    table, page = reproduce(scratch), DOCS / "paper.md"
    for figure in scratch.glob("*.png"):
        Image.open(figure).convert("RGB").quantize(64).save(
            IMAGES / f"paper-{figure.name}", optimize=True
        )
    page.write_text(page.read_text("utf-8").partition("| Case | Scheme |")[0] + table, "utf-8")


if __name__ == "__main__":
    warnings.simplefilter("error", lr.RegistrationWarning)
    IMAGES.mkdir(exist_ok=True)
    scratch = Path(tempfile.mkdtemp())
    os.environ["NAPARI_LANDMARK_REG_HOME"] = str(scratch)
    methods()
    paper(scratch)
    screenshot()
    shutil.rmtree(scratch)
