"""From a mouse move to new preview data, in a real window: python benchmarks/preview.py [--stalls]

On a machine with no display, put ``xvfb-run -a -s "-screen 0 1440x900x24"`` in front.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import dask.array as da
import napari
import numpy as np
from common import heading, landmarks, machine, row
from qtpy.QtCore import QTimer
from qtpy.QtGui import QImage
from skimage import data

import napari_landmark_reg as lr
from napari_landmark_reg.methods import make_method
from napari_landmark_reg.plugin.support import warmup

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "plugin"))
from driver import KEY, MODIFIER, Driver


def opened(image: Any, size: int, count: int) -> Driver:
    viewer = napari.Viewer()
    viewer.window.set_geometry(0, 0, 1440, 860)
    for name in ("fixed", "moving"):
        viewer.add_image(image, name=name, contrast_limits=(0, 255))
    driver = Driver(viewer)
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


def stalls(count: int = 5000) -> None:
    """The longest that the event loop waits, from each action until all its work is done."""
    names = ("half a pair", "its partner", "undo", "sort the table")
    heading(f"{count:,} pairs", *names)
    for ndim, size, is_found in (
        (2, 2048, True),
        (3, 128, True),
        (2, 2048, False),
        (3, 128, False),
    ):
        viewer, random = napari.Viewer(), np.random.default_rng(0)
        viewer.window.set_geometry(0, 0, 1440, 860)
        for name in ("fixed", "moving"):
            viewer.add_image(random.random((size,) * ndim, np.float32), name=name)
        driver, (fixed, moving) = Driver(viewer), landmarks(size, ndim, count)
        measures = np.full(count, 0.5 if is_found else np.nan)
        table = lr.Landmarks(moving, fixed, confidence=measures, uncertainty=measures)
        driver.editor.load(table, make_method("auto" if is_found else "tps", {}))
        driver.start().key(KEY.Key_P)
        for window in (driver.window, driver.space):
            window.setUpdatesEnabled(False)
        actions = (
            partial(click_in_the_middle, driver, "moving"),
            partial(click_in_the_middle, driver, "fixed"),
            partial(driver.bench.attempt, driver.editor.undo),
            partial(driver.widget.table.pairs.sort, 4),
        )
        times = [f"{1e3 * longest_stall(driver, action):.0f} ms" for action in actions]
        row(f"{'found' if is_found else 'loaded'}, {ndim}D", *times)
        viewer.close()


def click_in_the_middle(driver: Driver, side: str) -> None:
    position = driver.pixel(side, driver.canvas(side).view.centre)
    for kind in ("press", "release"):
        driver.mouse(side, kind, position, MODIFIER.ControlModifier)
    overlay = driver.space.panes[side].overlay
    overlay.render(QImage(overlay.size(), QImage.Format.Format_ARGB32_Premultiplied))


def longest_stall(driver: Driver, action: Callable[[], object]) -> float:
    ticks = [time.perf_counter()]
    clock = QTimer(interval=2, timeout=lambda: ticks.append(time.perf_counter()))
    clock.start()
    action()
    driver.settle()
    driver.wait(lambda: ticks[-1] > ticks[0] + 1)  # for the autosave
    clock.stop()
    return float(np.diff(ticks).max())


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
    stalls()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as home:
        os.environ["NAPARI_LANDMARK_REG_HOME"] = home
        if "--cold" in sys.argv:
            first_minute()
        elif "--stalls" in sys.argv:
            warmup.wait()
            stalls()
        else:
            main()
