"""The commands that need no input: paper and demo."""

import argparse
import os
import signal
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from .. import samples
from ..paper.cases import CASES
from ..paper.reproduction import reproduce
from ..quality.leave_one_out import mean_error
from ..registration.finding import find_landmarks
from ..registration.functions import register
from ..registration.registration import Registration
from ..support.atomic import replacing
from ..support.errors import rounded
from .terminal import claim, progress_bar, report


def paper(options: argparse.Namespace) -> None:
    folder = Path(options.output)
    folder.mkdir(parents=True, exist_ok=True)
    claim(options, folder / "results.md", *(folder / f"{key}.png" for key in CASES))
    with progress_bar(options, "Sweeping") as progress:
        table = reproduce(folder, progress)
    report(options, f"{table}\nThis table and a figure for each case are in {folder}")


def demo(options: argparse.Namespace) -> None:
    has_display = (
        sys.platform != "linux" or os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
    )
    if has_display and not options.headless:
        from ..plugin.dock.demo import run_demo

        signal.signal(signal.SIGTERM, signal.SIG_DFL)  # Qt would swallow the command's own handler
        run_demo()
        return
    folder = Path(options.output)
    folder.mkdir(parents=True, exist_ok=True)
    files = [folder / name for name in ("warped.png", "sample.lmreg.json", "before-after.png")]
    claim(options, *files)
    sample = samples.microscopy()
    registration = register(find_landmarks(sample.moving, sample.fixed), method="auto")
    registration.export_image(files[0], sample.moving, fill=255)
    registration.save(files[1])
    _draw_before_and_after(files[2], sample, registration)
    error = rounded(mean_error(registration.leave_one_out()))
    names = ", ".join(map(str, files))
    report(
        options,
        f"Found {len(registration.landmarks)} pairs, with an estimated error of {error} px. Wrote "
        f"{names}",
    )


def _draw_before_and_after(path: Path, sample: samples.Sample, registration: Registration) -> None:
    def overlay(moving: np.ndarray) -> np.ndarray:
        greys = [image.mean(axis=-1) for image in (moving, sample.fixed, moving)]
        return np.stack(greys, axis=-1) / 255

    panels = {
        "Moving": sample.moving,
        "Fixed": sample.fixed,
        "Before: moving magenta, fixed green": overlay(sample.moving),
        "After: what matches is grey": overlay(registration.warp(sample.moving, fill=255)),
    }
    figure = Figure((13, 3.6), 100, layout="constrained")
    for axes, (title, image) in zip(figure.subplots(1, 4), panels.items(), strict=True):
        axes.imshow(image)
        axes.set_title(title, fontsize=11)
        axes.set_axis_off()
    table = registration.landmarks
    for axes, points in zip(figure.axes, (table.moving, table.fixed), strict=False):
        axes.plot(
            points[:, 1],
            points[:, 0],
            "o",
            color="yellow",
            markeredgecolor="black",
            markersize=2,
            markeredgewidth=0.3,
        )
    with replacing(path) as draft:
        figure.savefig(draft)
