"""From a mouse move to new preview data, in a real window: python benchmarks/preview.py

On a machine with no display, put ``xvfb-run -a -s "-screen 0 1440x900x24"`` in front.
"""

import os
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import dask.array as da
import napari
import numpy as np
from common import heading, landmarks, machine, row
from qtpy.QtCore import QTimer
from qtpy.QtGui import QImage
from qtpy.QtWidgets import QApplication
from skimage import data

import napari_landmark_reg as lr
from napari_landmark_reg.plugin.support import warmup

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "plugin"))
from driver import KEY, MODIFIER, Driver


def opened(image: Any, size: int, count: int, method: str = "Thin plate spline") -> Driver:
    viewer = napari.Viewer()
    viewer.window.set_geometry(0, 0, 1440, 860)
    for name in ("fixed", "moving"):
        viewer.add_image(image, name=name, contrast_limits=(0, 255))
    driver = Driver(viewer)
    driver.choose(driver.widget.method.choice.native, method)
    fixed, moving = landmarks(size, 2, count)
    fixed[0] = moving[0] = size / 2
    driver.editor.load(lr.Landmarks(moving, fixed))
    driver.start().key(KEY.Key_P)
    # Without a graphics card, drawing the window in software would swamp what is measured.
    for window in (driver.window, driver.space):
        window.setUpdatesEnabled(False)
    return driver


def drag_latencies(driver: Driver) -> np.ndarray:
    start, arrivals, latencies = driver.editor.table.fixed[0], [], []
    driver.space.preview.drawn.connect(lambda _: arrivals.append(time.perf_counter()))
    step = 1 / driver.canvas("fixed").view.zoom
    driver.mouse("fixed", "press", driver.pixel("fixed", start))
    for move in range(1, 61):
        position = driver.pixel("fixed", start + (5 + move % 7) * step)
        time.sleep(0.03)
        arrivals.clear()
        began = time.perf_counter()
        driver.mouse("fixed", "move", position)
        driver.wait(lambda: arrivals, pause=0.0002)
        latencies.append(arrivals[0] - began)
        driver.settle()
    driver.mouse("fixed", "release", position)
    return 1e3 * np.array(latencies)


def first_minute() -> None:
    """In a process that has nothing compiled, until the compiled loops have been loaded."""
    viewer = napari.Viewer()
    viewer.window.set_geometry(0, 0, 1440, 860)
    for name in ("fixed", "moving"):
        viewer.add_image(data.immunohistochemistry(), name=name)
    opened_at = time.perf_counter()
    driver = Driver(viewer).start()
    driver.key(KEY.Key_P)
    ticks: list[float] = []
    clock = QTimer(interval=5, timeout=lambda: ticks.append(time.perf_counter()))
    clock.start()
    for point in ((100, 100), (100, 400)):
        for side in ("moving", "fixed"):
            driver.click(side, point)
    driver.click("moving", (400, 120))
    began, frame = time.perf_counter(), driver.frame
    driver.click("fixed", (405, 125))
    driver.wait(lambda: driver.frame is not frame)
    previewed = time.perf_counter()
    driver.click("moving", (300, 300))
    driver.wait(lambda: driver.bench.prediction() is not None)
    ringed = time.perf_counter()
    driver.wait(warmup.is_ready, seconds=300)
    heading("Nothing compiled", "Time")
    row("third pair to its preview", f"{previewed - began:.2f} s")
    row("the next click to its ring", f"{ringed - previewed:.2f} s")
    row("longest stall of the window", f"{np.diff(ticks).max():.2f} s")
    row("until the compiled loops take over", f"{time.perf_counter() - opened_at:.0f} s")
    viewer.close()


def main() -> None:
    print(machine(), flush=True)
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        subprocess.run([sys.executable, __file__, "--cold"], env=environment, check=True)
    warmup.wait()
    random = np.random.default_rng(0)
    plain = 255 * random.random((2048, 2048), np.float32)
    slide = [
        da.random.default_rng(0).integers(0, 255, (100_000 >> level,) * 2, np.uint8, chunks=1024)
        for level in range(8)
    ]
    heading("Drag, 100 pairs", "Preview pixels", "Median", "95th percentile")
    for name, image, size, zoom in (
        ("2048²", plain, 2048, 1),
        ("100,000² pyramid", slide, 100_000, 1),
        ("the same, zoomed to 1:1", slide, 100_000, 0),
    ):
        driver = opened(image, size, 100)
        if not zoom:
            canvas = driver.canvas("fixed")
            canvas.steer(replace(canvas.view, zoom=1.0))
            driver.settle()
        times = drag_latencies(driver)
        shape = "×".join(map(str, driver.frame.pixels.shape[:2]))
        row(name, shape, f"{np.median(times):.0f} ms", f"{np.quantile(times, 0.95):.0f} ms")
        driver.viewer.close()
    heading("2,000 pairs", "Time on the GUI thread")
    driver = opened(plain, 2048, 2000, "Modified Shepard")
    driver.key(KEY.Key_P)
    spots = iter(random.uniform(100, 1900, (100, 2)))

    def click() -> None:
        side = driver.editor.next_click()[0]
        position = driver.pixel(side, next(spots))
        for kind in ("press", "release"):
            driver.mouse(side, kind, position, MODIFIER.ControlModifier)
        overlay = driver.space.panes[side].overlay
        overlay.render(QImage(overlay.size(), QImage.Format.Format_ARGB32_Premultiplied))

    table = driver.widget.table
    for name, action in {
        "sort by error": lambda: table.pairs.sort(4),
        "select a row": lambda: table.selectRow(1000),
        "scroll and repaint": lambda: (table.scrollToBottom(), table.grab()),
        "untick a pair": lambda: driver.editor.set_active([7], False),
        "click a point, and draw the markers": click,
    }.items():
        times = []
        repeats = 9 if action is click else 1
        for _ in range(repeats):
            began = time.thread_time()
            action()
            QApplication.processEvents()
            times.append(time.thread_time() - began)
            driver.settle()
        row(name, f"{1e3 * np.median(times):.0f} ms")
    driver.viewer.close()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as home:
        os.environ["NAPARI_LANDMARK_REG_HOME"] = home
        if "--cold" in sys.argv:
            first_minute()
        else:
            main()
