"""Find sections in volumes: python benchmarks/sections.py [DATA] [--only PART ...]"""

import argparse
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import skimage.data
from common import heading, machine, row
from cuts import slanted

import napari_landmark_reg as lr


def placed(section: Any, volume: lr.Image) -> tuple[lr.Registration | None, bool, float]:
    """Also whether it was called weak, and the seconds."""
    began = time.perf_counter()
    with warnings.catch_warnings(record=True) as notes:
        warnings.simplefilter("always")
        try:
            found = lr.register(lr.find_landmarks(section, volume), method="auto")
        except lr.LandmarkError:
            found = None
    return found, any("weak" in str(note.message) for note in notes), time.perf_counter() - began


def mr(data: Path) -> None:
    t1, t2 = (lr.read_image(data / f"volumes/brain-mr/{name}.nii.gz") for name in ("t1", "t2"))
    random = np.random.default_rng(0)
    heading("T2 in T1, across", "Placed", "Median (mm)", "Worst section (mm)", "Longest (s)")
    for axis, name in enumerate("zyx"):
        errors, times = [], []
        for _ in range(6):
            section, truth = slanted(np.asarray(t2.data), axis, random)
            found, _, seconds = placed(section, t1)
            times.append(seconds)
            if found is not None:
                points = np.argwhere(section > 0)[::50]
                misses = found.to_fixed(points) - t1.geometry.to_world(truth(points))
                errors.append(np.median(np.linalg.norm(misses, axis=1)))
        figures = f"{np.median(errors):.2f}", f"{max(errors):.2f}", f"{max(times):.1f}"
        row(name, f"{len(errors)} of {len(times)}", *figures)


def nissl(data: Path) -> None:
    atlas = lr.read_image(data / "volumes/mouse-atlas/nissl.nrrd")
    files = sorted((data / "series/mouse-nissl").glob("*.jpg"))
    heading(
        "Pixel size", "Placed", "Weak", "From the line, median (mm)", "Most (mm)", "Mean time (s)"
    )
    for name, grid in (("given", {"scale": 58.88, "unit": "um"}), ("not given", {})):
        depths, weak, seconds = {}, 0, 0.0
        for file in files:
            image = lr.read_image(file)
            section = lr.Image(image.data, image.axes, lr.Geometry(image.geometry.shape, **grid))
            found, is_weak, own = placed(section, atlas)
            weak, seconds = weak + is_weak, seconds + own
            if found is not None:
                middle = atlas.geometry.to_pixels(found.landmarks.fixed).mean(axis=0)
                depths[int(file.stem.split("_")[1])] = middle[0] * atlas.geometry.spacing[0]
        numbers, values = list(depths), np.array(list(depths.values()))
        misses = np.abs(values - np.polyval(np.polyfit(numbers, values, 1), numbers))
        figures = f"{np.median(misses):.2f}", f"{misses.max():.2f}", f"{seconds / len(files):.1f}"
        row(name, f"{len(depths)} of {len(files)}", weak, *figures)


def unrelated(data: Path) -> None:
    paths = "brain-mr/t1.nii.gz", "mouse-atlas/nissl.nrrd", "lung-ct/fixed.mha"
    volumes = [lr.read_image(data / "volumes" / path) for path in paths]
    names = "astronaut", "cell", "coins", "immunohistochemistry", "moon", "shepp_logan_phantom"
    pictures = [getattr(skimage.data, name)() for name in names]
    heading("Volume", "Unrelated images refused")
    for path, volume in zip(paths, volumes, strict=True):
        others = [np.asarray(each.data) for each in volumes if each is not volume]
        images = pictures + [
            each.take(each.shape[at] // 2, at) for each in others for at in range(3)
        ]
        row(path, f"{sum(placed(image, volume)[0] is None for image in images)} of {len(images)}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (mr, nissl, unrelated)}
    parser = argparse.ArgumentParser()
    parser.add_argument(
        "data", nargs="?", type=Path, default=Path(__file__).parents[2] / "shared/data"
    )
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    options = parser.parse_args()
    print(machine())
    for chosen in options.only:
        parts[chosen](options.data)
