"""Measure series beside pystackreg: python benchmarks/series.py [DATA] [--only PART ...]"""

import argparse
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import PIL.Image
from common import heading, machine, resident_memory, row
from cuts import Map, on_slide, sampled, stack_errors, turn, waves
from scipy import ndimage

import napari_landmark_reg as lr
from napari_landmark_reg import samples
from napari_landmark_reg.registration.precompile import exercise


def stackreg(images: list[np.ndarray], reference: str) -> list[Map]:
    from pystackreg import StackReg

    matrices = StackReg(StackReg.RIGID_BODY).register_stack(np.array(images), reference=reference)
    backs = np.linalg.inv(matrices)  # its matrices take (x, y) from the frame to each image
    return [lambda at, m=m: (at[:, ::-1] @ m[:2, :2].T + m[:2, 2])[:, ::-1] for m in backs]


def mirrored(series: lr.Series) -> int:
    return sum(np.linalg.det(each.affine()) < 0 for each in series if each)


def sections(data: Path) -> None:
    fly = [
        lr.read_image(file).data + 1.0 for file in sorted((data / "series/fly-em").glob("*.png"))
    ]
    brain = np.asarray(lr.read_image(data / "volumes/brain-mr/t1.nii.gz").data)
    heading("Specimen", "Method", "Step (px)", "Shape (px)", "Links", "Mirrored", "Time")
    for name, planes in (("fly EM", fly), ("brain MR", list(brain.swapaxes(0, 1)[60:180:3]))):
        random = np.random.default_rng(1)
        images, truths = zip(*(on_slide(plane, random) for plane in planes), strict=True)
        began = time.perf_counter()
        series = lr.register_series(images, "sections")
        seconds = f"{time.perf_counter() - began:.0f} s"
        errors = stack_errors(planes, truths, [each.to_fixed for each in series])
        links = f"{sum(link.landmarks is not None for link in series.links)} of {len(series.links)}"
        row(name, "ours", *np.round(errors, 2), links, mirrored(series), seconds)
        began = time.perf_counter()
        errors = stack_errors(planes, truths, stackreg(images, "previous"))
        row(
            name, "pystackreg", *np.round(errors, 2), "", "", f"{time.perf_counter() - began:.0f} s"
        )


def real(data: Path) -> None:
    from skimage.data import immunohistochemistry

    heading("Real series", "Result", "Left out", "Mirrored")
    files = sorted((data / "series/mouse-nissl").glob("*.jpg"))
    stranger = immunohistochemistry()[:360:3, :500:3]
    for name, images, kind in (
        ("mouse Nissl", files, "sections"),
        ("with an unrelated image at 20", [*files[:20], stranger, *files[20:]], "sections"),
        ("CyCIF", data / "series/cycif", "rounds"),
    ):
        series = lr.register_series(images, kind)
        row(name, series, list(series.left_out), mirrored(series))


def drift(random: np.random.Generator, side: int) -> Map:
    matrix, offset = turn(random.uniform(-3, 3)), random.uniform(-25, 25, 2)
    bend = waves(random, side, 0.002)
    return lambda points: points @ matrix + offset + bend(points)


def rounds(_: Path) -> None:
    """Each round is turned, shifted and bent, and has lost a twentieth of its nuclei."""
    random, side = np.random.default_rng(0), 768
    centres = random.integers(8, side - 8, (1200, 2))
    glow, images, truths = random.uniform(2e4, 6e4, len(centres)), [], []
    for index in range(6):
        scene = np.zeros((side, side))
        scene[tuple(centres.T)] = glow * (random.random(len(glow)) > 0.05)
        truth = drift(random, side) if index else np.asarray
        images.append(
            random.poisson(20 + sampled(ndimage.gaussian_filter(scene, 3.5), scene.shape, truth))
        )
        truths.append(truth)
    places = random.uniform(0.1, 0.9, (500, 2)) * side
    heading("Six rounds of nuclei", "Median (px)", "Time")
    for name, register in (
        ("ours", lambda: [each.to_fixed for each in lr.register_series(images, "rounds")]),
        ("pystackreg", lambda: stackreg(images, "first")),
    ):
        began, maps = time.perf_counter(), register()
        misses = [found(places) - truth(places) for found, truth in zip(maps, truths, strict=True)]
        median = np.median(np.linalg.norm(misses[1:], axis=-1))
        row(name, f"{median:.2f}", f"{time.perf_counter() - began:.1f} s")


def cost(kind: str, count: int) -> tuple[float, float, float]:
    """From a folder of files to one file: seconds, cores in use, and peak MB."""
    warnings.simplefilter("ignore", lr.RegistrationWarning)
    random, plane = np.random.default_rng(0), samples.sections(1, 160)[0]
    exercise()  # the compiled loops take 100 MB, and only the longer job would load them
    with tempfile.TemporaryDirectory() as folder:
        for index in range(count):
            bend = waves(random, 160, 0.01)
            image = sampled(plane, plane.shape, lambda at, bend=bend: at + bend(at))
            PIL.Image.fromarray(image.astype("u1")).save(f"{folder}/{index}.png")
        with resident_memory() as memory:
            began, used = time.perf_counter(), time.process_time()
            lr.register_series(folder, kind).export_image(f"{folder}/all.ome.tif")
            seconds = time.perf_counter() - began
    return seconds, (time.process_time() - used) / seconds, max(memory)


def growth(_: Path) -> None:
    heading("Kind", "Members", "Time", "Cores in use", "Peak memory (MB)")
    for kind in ("sections", "time"):
        for count in (20, 200):
            with ProcessPoolExecutor(1, get_context("spawn")) as pool:
                seconds, cores, memory = pool.submit(cost, kind, count).result()
            row(kind, count, f"{seconds:.0f} s", f"{cores:.1f}", f"{memory:.0f}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (sections, real, rounds, growth)}
    parser = argparse.ArgumentParser()
    parser.add_argument(
        "data", nargs="?", type=Path, default=Path(__file__).parents[2] / "shared/data"
    )
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    options = parser.parse_args()
    warnings.simplefilter("ignore", lr.RegistrationWarning)
    print(machine())
    for chosen in options.only:
        parts[chosen](options.data)
