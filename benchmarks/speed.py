"""Time, error and memory of warping beside other libraries: python benchmarks/speed.py [PART...]

Each measurement runs in a process of its own, so that none warms or fills memory for another.
"""

import contextlib
import itertools
import math
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import peers
from common import best_time, heading, landmarks, machine, resident_memory, row

import napari_landmark_reg as lr
from napari_landmark_reg.registration import precompile
from napari_landmark_reg.support import engine
from napari_landmark_reg.transforms import kernels

_START = """
import numpy as np
size, ndim, count, method = {!r}
random = np.random.default_rng(0)
shape = (size,) * ndim
image = random.integers(0, 255, (*shape, 3), np.uint8) if ndim == 2 else random.random(shape, "f4")
fixed = random.uniform(0, 1, (count, ndim))
moving = fixed + 0.02 * np.sin(6 * fixed[:, ::-1]) + random.normal(0, 0.001, fixed.shape)
"""
OURS = """
import napari_landmark_reg as lr
lr.register(size * moving, size * fixed, method).warp(image)
"""
FIND = """
import napari_landmark_reg as lr
from scipy import ndimage
coarse = ndimage.gaussian_filter(random.random((size // 4,) * ndim, "f4"), 2)
for axis in range(ndim):
    coarse = coarse.repeat(4, axis)
image = np.stack([255 * coarse] * 3, -1).astype("u1") if ndim == 2 else coarse
lr.register(lr.find_landmarks(np.roll(image, 9, 0), image), method="auto")
"""
SCIPY = """
from scipy import ndimage
where = 0.99 * np.indices(shape) + 1.3
for plane in np.moveaxis(image, -1, 0) if ndim == 2 else [image]:
    ndimage.map_coordinates(plane, where, order=1)
"""


def alone(function: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def ours(method: str, image: np.ndarray, fixed: np.ndarray, moving: np.ndarray) -> np.ndarray:
    return lr.register(moving, fixed, method).warp(image)


def measure(
    warp: peers.Peer,
    size: int,
    ndim: int,
    count: int,
    colour: bool = False,
    method: str | None = "tps",
) -> tuple[float, float, float, float]:
    """Seconds, the worst error against `method`'s exact map, peak extra MB, and output MB."""
    fixed, moving = landmarks(size, ndim, count)
    shape = (size,) * ndim
    random = np.random.default_rng(0)
    image = (
        random.integers(0, 255, (*shape, 3), np.uint8)
        if colour
        else random.random(shape, np.float32)
    )
    with engine.using(True):  # load and compile
        warp(image[(slice(32),) * ndim].copy(), fixed * 32 / size, moving * 32 / size)
    with resident_memory() as memory:
        seconds, error = best_time(partial(warp, image, fixed, moving), 1e-9), np.nan
    if seconds < 3.5:
        seconds = best_time(partial(warp, image, fixed, moving), 6)
    if method is not None:
        ramps, exact = np.indices(shape, np.float32), exact_map(method, shape, fixed, moving)
        inside = ((exact > 2) & (exact < size - 3)).all(axis=0)
        error = np.linalg.norm([warp(ramp, fixed, moving) for ramp in ramps] - exact, axis=0)[
            inside
        ].max()
    return seconds, error, max(memory) - memory[0], image.nbytes / 1e6


def exact_map(
    method: str, shape: tuple[int, ...], fixed: np.ndarray, moving: np.ndarray
) -> np.ndarray:
    return np.moveaxis(lr.fit(fixed, moving, method)(np.moveaxis(np.indices(shape), 0, -1)), -1, 0)


def remap_time() -> float:
    import cv2

    y, x = exact_map("tps", (2048, 2048), *landmarks(2048, 2, 100)).astype(np.float32, order="C")
    image = np.random.default_rng(0).random((2048, 2048), np.float32)
    return best_time(lambda: cv2.remap(image, x, y, cv2.INTER_LINEAR))


def side_by_side(title: str, contenders: dict[str, tuple[Any, ...]]) -> float:
    heading(title, "Time", "× ours", "Worst error (px)", "Peak extra memory (MB)")
    base = 0.0
    for name, arguments in contenders.items():
        seconds, error, extra, _ = alone(measure, *arguments)
        base = base or seconds
        row(
            name,
            f"{seconds * 1e3:,.0f} ms",
            f"{seconds / base:,.1f}",
            "" if np.isnan(error) else f"{error:.3f}",
            f"{extra:,.0f}",
        )
    return base


def plane() -> None:
    work = (2048, 2, 100)
    base = side_by_side(
        "2048², 100 pairs",
        {
            "ours, TPS": (partial(ours, "tps"), *work),
            **{
                f"ours, {name}": (partial(ours, name), *work, False, name)
                for name in ("wendland", "lobachevsky", "shepard")
            },
            "ours, TPS on uint8 RGB": (partial(ours, "tps"), *work, True, None),
            "GDAL": (peers.gdal_warp, *work),
            "VTK": (peers.vtk_warp, *work),
            "SciPy": (peers.scipy_warp, *work),
            "scikit-image": (peers.skimage_warp, *work),
        },
    )
    floor = alone(remap_time)
    row("cv2.remap on a ready map", f"{floor * 1e3:.0f} ms", f"{floor / base:.2f}", "", "")


def volume() -> None:
    work = (192, 3, 200)
    side_by_side(
        "192³, 200 pairs",
        {
            "ours": (partial(ours, "tps"), *work),
            "VTK": (peers.vtk_warp, *work),
            "SciPy": (peers.scipy_warp, *work),
        },
    )


def pixels() -> None:
    heading("TPS, 100 pairs", "Time", "× the first", "Output (MB)", "Peak extra memory (MB)")
    base = 0.0
    for size in (2048, 6477, 20480):
        seconds, _, extra, output = alone(measure, partial(ours, "tps"), size, 2, 100, False, None)
        base = base or seconds
        row(
            f"{size}²",
            f"{seconds * 1e3:,.0f} ms",
            f"{seconds / base:.1f}",
            f"{output:,.0f}",
            f"{extra:,.0f}",
        )


def many_pairs(method: str, count: int) -> tuple[float, float, float]:
    """Seconds to fit, seconds to fit and warp 2048², and the process's peak MB."""
    fixed, moving = landmarks(2048, 2, count)
    radius = {"radius": 2048 * np.sqrt(50 / np.pi / count)} if method == "wendland" else {}
    with engine.using(True):  # load and compile
        ours(method, np.zeros((32, 32), np.float32), fixed[:50], moving[:50])
        kernels.thin_plate().at(np.zeros((5000, 2)))
    with resident_memory() as memory:
        began = time.perf_counter()
        registration = lr.register(moving, fixed, method, **radius)
        fitted = time.perf_counter()
        registration.warp(np.zeros((2048, 2048), np.float32))
    return fitted - began, time.perf_counter() - began, max(memory)


def pairs() -> None:
    heading("Pairs", "Fit", "× 10,000", "Fit and warp 2048²", "× 10,000", "Process peak (MB)")
    for method, counts in (
        ("wendland", (10_000, 100_000)),
        ("shepard", (10_000, 100_000)),
        ("tps", (10_000,)),
    ):
        results = [alone(many_pairs, method, count) for count in counts]
        for count, (fit, both, peak) in zip(counts, results, strict=True):
            row(
                f"{method}, {count:,}",
                f"{fit:.2f} s",
                f"{fit / results[0][0]:.1f}",
                f"{both:.2f} s",
                f"{both / results[0][1]:.1f}",
                f"{peak:,.0f}",
            )


def found_times(size: int, ndim: int, count: int) -> tuple[str, list[float]]:
    """Pairs lie as finding leaves them: evenly, and right to a fraction of a pixel."""
    random, side = np.random.default_rng(0), math.ceil(count ** (1 / ndim))
    sites = random.permutation(np.indices((side,) * ndim).reshape(ndim, -1).T)[:count]
    fixed = (sites + random.uniform(0.2, 0.8, sites.shape)) / side
    moving = size * (fixed + 0.02 * np.sin(6 * fixed[:, ::-1])) + random.normal(0, 0.2, fixed.shape)
    table = lr.Landmarks(moving, size * fixed, confidence=random.uniform(0.4, 1, count))
    image, runs = np.zeros((size,) * ndim, np.float32), []
    engine.load()
    precompile.exercise()
    for _ in range(2 if ndim == 3 else 4):
        times = [time.perf_counter()]
        registration = lr.register(table, method="auto")
        for step in (int, registration.leave_one_out, partial(registration.warp, image)):
            step()
            times.append(time.perf_counter())
        runs.append(np.diff(times))
    return registration.method, np.min(runs, axis=0).tolist()


def found() -> None:
    precompile.fill_cache(waits=True)
    for size, ndim in ((2048, 2), (192, 3)):
        title, base = f"Found pairs, {size}{'²' if ndim == 2 else '³'}", 0.0
        heading(title, "`auto` picks", "Fit", "Leave-one-out", "Warp", "× 900")
        for count in (900, 1000, 1200, 2500, 4000, 4500, 10_000, 18_000):
            method, times = alone(found_times, size, ndim, count)
            base = base or sum(times)
            cells = (f"{seconds:.2f} s" for seconds in times)
            row(f"{count:,}", method, *cells, f"{sum(times) / base:.1f}")


def slide_tiles() -> tuple[float, float]:
    import dask.array as da

    source = da.random.default_rng(0).integers(0, 255, (100_000, 100_000), np.uint8, chunks=2048)
    fixed, moving = landmarks(100_000, 2, 100)
    with resident_memory() as memory:
        lazy = lr.register(moving, fixed).warp(source)
        corners = np.random.default_rng(0).integers(0, 97_000, (10, 2))
        times = [best_time(lazy[y : y + 2048, x : x + 2048].compute, 1e-9) for y, x in corners]
    return float(np.median(times)), max(memory)


def exported(name: str) -> tuple[float, float]:
    import dask.array as da

    fixed, moving = landmarks(30_000, 2, 100)
    source = da.ones((30_000, 30_000), dtype=np.uint8, chunks=2048)
    with tempfile.TemporaryDirectory() as folder, resident_memory() as memory:
        seconds = best_time(
            lambda: lr.register(moving, fixed).export_image(Path(folder, name), source), 1e-9
        )
    return seconds, max(memory)


def slide() -> None:
    heading("Lazy uint8", "Time", "Process peak (MB)")
    results = {"a 2048² tile of 100,000², median of 10": alone(slide_tiles)}
    results |= {
        f"30,000² to {suffix}": alone(exported, f"out{suffix}")
        for suffix in (".ome.tif", ".ome.zarr")
    }
    for name, (seconds, peak) in results.items():
        row(name, f"{seconds:.2f} s", f"{peak:,.0f}")


def auto_time() -> float:
    fixed, moving = landmarks(2048, 2, 100)
    return best_time(lambda: lr.fit(fixed, moving, "auto"), 4)


def auto() -> None:
    seconds, vtk = alone(auto_time), alone(measure, peers.vtk_warp, 2048, 2, 100, False, None)[0]
    heading("100 pairs", "Time", "Share of one VTK warp")
    row('method="auto"', f"{seconds * 1e3:.0f} ms", f"{seconds / vtk:.3f}")


def read_time(path: Path) -> tuple[float, float]:
    reader = lr.read_landmarks
    with resident_memory() as memory:
        seconds = best_time(lambda: reader(path), 1e-9)
    return seconds, max(memory) - memory[0]


def reading() -> None:
    heading("Reading", "100,000 pairs", "1,000,000 pairs", "Ratio", "Extra memory (MB)")
    with tempfile.TemporaryDirectory() as folder:
        for suffix in (".bigwarp.csv", ".csv", ".mrk.json", ".txt", ".lmreg.json"):
            (few, small), (many, large) = (
                alone(
                    read_time,
                    lr.write_landmarks(
                        Path(folder, f"a{suffix}"), lr.Landmarks(*landmarks(2048, 3, count))
                    )[0],
                )
                for count in (10**5, 10**6)
            )
            row(
                suffix,
                f"{few:.1f} s",
                f"{many:.1f} s",
                f"{many / few:.1f}",
                f"{small:,.0f}, {large:,.0f}",
            )


def table_time(count: int, suffix: str) -> tuple[float, float, float]:
    """Also that of pyarrow, when it only reads and writes the table."""
    import pyarrow as pa
    import pyarrow.csv
    import pyarrow.parquet as pq

    from napari_landmark_reg.cli import main

    fixed, moving = landmarks(2048, 2, 100)
    x, y = np.random.default_rng(0).uniform(0, 2048, (2, 100_000)).round(3)
    names = [f"cell-{at:06}" for at in range(len(x))]
    block = pa.table({"id": names, "x": x, "y": y, "area": x + y, "kind": ["T"] * len(x)})
    is_text = suffix == ".csv"
    writer = pyarrow.csv.CSVWriter if is_text else pq.ParquetWriter

    def copy() -> None:
        source = f"in{suffix}"
        batches = pyarrow.csv.open_csv(source) if is_text else pq.ParquetFile(source).iter_batches()
        with writer(f"copy{suffix}", block.schema) as out:
            for batch in batches:
                out.write_batch(batch)

    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        lr.register(moving, fixed).save("r.lmreg.json")
        with writer(f"in{suffix}", block.schema) as out:
            for _ in range(count // len(block)):
                out.write_table(block)
        command = f"points in{suffix} --registration r.lmreg.json -o out{suffix} -q".split()
        with resident_memory() as memory:
            seconds = best_time(lambda: main(command), 1e-9)
        return seconds, best_time(copy, 1e-9), max(memory)


def table() -> None:
    heading("`points`, 100 pairs", "Time", "× a copy by pyarrow", "Process peak (MB)")
    for suffix in (".csv", ".parquet"):
        for count in (10**6, 10**7):
            seconds, copying, peak = alone(table_time, count, suffix)
            cells = f"{seconds:.1f} s", f"{seconds / copying:.1f}", f"{peak:,.0f}"
            row(f"{count:,} rows, {suffix}", *cells)


def new_process(code: str, case: tuple[Any, ...], **variables: str) -> float:
    command = [sys.executable, "-c", _START.format(case) + code]
    return best_time(partial(subprocess.run, command, env=os.environ | variables, check=True), 1e-9)


def cold() -> None:
    """Whole processes, beside one that only resamples with SciPy."""
    precompile.fill_cache(waits=True)
    heading("Import, fit and warp", "Nothing compiled", "Later processes", "`map_coordinates`")
    for case in itertools.product([(2048, 2, 100), (192, 3, 200)], ["tps", "shepard", "find"]):
        (size, ndim, count), method = case
        settings, firsts, work = (size, ndim, count, method), [], FIND if method == "find" else OURS
        for _ in range(3):
            with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as cache:
                firsts.append(new_process(work, settings, NUMBA_CACHE_DIR=cache))
            time.sleep(2)  # for the compiler that it started to see that its folder has gone
        later, peer = (min(new_process(code, settings) for _ in range(3)) for code in (work, SCIPY))
        times = (f"{seconds:.1f} s ({seconds / peer:.1f}×)" for seconds in (min(firsts), later))
        row(
            f"{size}{'² RGB' if ndim == 2 else '³'}, {method}",
            *times,
            f"{peer:.1f} s",
        )


def terabyte() -> None:
    """One tile of a volume that is given as zarr, as dask, and as a dask expression."""
    import dask.array as da
    import zarr

    shape, chunks = (8192, 8192, 7680), (128,) * 3
    stored = zarr.create_array({}, shape=shape, chunks=chunks, dtype="u2")
    two = zarr.create_array({}, shape=(2, *shape), chunks=(1, *chunks), dtype="u2")
    fixed, moving = landmarks(7680, 3, 30)
    registration, times = lr.register(moving, fixed), []
    heading("A tile of 1 TB", "Time", "× zarr")
    for name, volume in (
        ("zarr", stored),
        ("dask", da.from_zarr(stored)),
        ("dask, plus 1", da.from_zarr(stored) + 1),
        ("dask, one of two channels", da.from_zarr(two)[1]),
    ):
        tiles = registration.warp(volume)[4096:4224, 4096:4224, 4096:5120]
        tiles.compute(scheduler="synchronous")  # load and compile
        times.append(best_time(partial(tiles.compute, scheduler="synchronous")) / 8)
        row(name, f"{1e3 * times[-1]:.0f} ms", f"{times[-1] / times[0]:.1f}")


PARTS = {
    part.__name__: part
    for part in (plane, volume, pixels, pairs, found, slide, terabyte, auto, reading, table, cold)
}

if __name__ == "__main__":
    print(machine())
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
