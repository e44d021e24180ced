"""Found pairs beside clicks, SIFT and elastix: python benchmarks/finding.py [DATA] [--no-peers]

Errors are medians at the data sets' own landmarks, which no method sees.
"""

import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import dask.array as da
import numpy as np
from common import heading, machine, resident_memory, row
from finding_cases import Case, multimodal, read_case, stains, turned, unrelated
from scipy.stats import gmean, spearmanr

import napari_landmark_reg as lr


def ours(case: Case) -> Any:
    return lr.register(lr.find_landmarks(case.moving, case.fixed), method="auto")


def grey(image: np.ndarray) -> np.ndarray:
    return np.atleast_3d(image)[..., :3].mean(axis=-1, dtype=np.float32)


def sift(case: Case) -> Any:
    """With the ratio test, RANSAC, and a smoothing spline."""
    import cv2

    (here, first), (there, second) = (
        cv2.SIFT_create().detectAndCompute(grey(image).astype(np.uint8), None)
        for image in (case.fixed, case.moving)
    )
    nearest = cv2.BFMatcher().knnMatch(first, second, k=2)
    good = [two[0] for two in nearest if len(two) == 2 and two[0].distance < 0.8 * two[1].distance]
    fixed = np.array([here[match.queryIdx].pt[::-1] for match in good]).reshape(-1, 2)
    moving = np.array([there[match.trainIdx].pt[::-1] for match in good]).reshape(-1, 2)
    if len(good) < 4:
        raise lr.LandmarkError("too few matches")
    kept = (
        cv2.estimateAffine2D(fixed, moving, ransacReprojThreshold=0.01 * case.diagonal)[1][:, 0] > 0
    )
    for side in (fixed, moving):
        kept &= np.isin(np.arange(len(good)), np.unique(side, axis=0, return_index=True)[1])
    return lr.register(moving[kept], fixed[kept], smoothing=0.1)


def elastix(case: Case) -> Any:
    """Its default rigid, affine and B-spline maps, on inverted grey images, from their centres."""
    import itk

    def as_itk(image: Any) -> Any:
        if not isinstance(image, lr.Image):
            return itk.image_from_array(255 - grey(image))
        made = itk.image_from_array(np.asarray(image.data, np.float32))
        made.SetSpacing(image.geometry.spacing[::-1].tolist())
        made.SetOrigin(image.geometry.matrix[-2::-1, -1].tolist())
        return made

    maps = itk.ParameterObject.New()
    for name in ("rigid", "affine", "bspline"):
        maps.AddParameterMap(maps.GetDefaultParameterMap(name))
    maps.SetParameter(0, "AutomaticTransformInitialization", "true")
    if not isinstance(case.fixed, lr.Image):
        maps.SetParameter(0, "AutomaticTransformInitializationMethod", "CenterOfGravity")
    method = itk.ElastixRegistrationMethod.New(as_itk(case.fixed), as_itk(case.moving))
    method.SetParameterObject(maps)
    method.SetLogToConsole(False)
    method.Update()
    transform = method.GetCombinationTransform()
    return SimpleNamespace(
        owner=method,
        to_moving=lambda points: np.array(
            [list(transform.TransformPoint(point[::-1].tolist()))[::-1] for point in points]
        ),
    )


def measured(method: Callable[[Case], Any], cases: list[Case]) -> np.ndarray:
    """For each case the error, infinite if it gave up; the seconds; and the error it reported."""
    results = []
    for case in cases:
        began, error, reported = time.perf_counter(), np.inf, np.nan
        try:
            fit = method(case)
        except Exception:  # each library gives up in its own way
            fit = None
        seconds = time.perf_counter() - began
        if fit is not None:
            error = case.error(fit) if len(case.fixed_points) else np.nan
            reported = np.nanmean(fit.leave_one_out()) if method is ours else np.nan
        results.append((error, seconds, reported))
    return np.array(results).T


def slide(size: int = 50_000, chunk: int = 512) -> None:
    """Noise at every scale, computed chunk by chunk; the moving copy is shifted."""
    shift, read = np.array([768.0, -1280.0]), [0, 0]
    tables = np.random.default_rng(0).random((7, 509, 503), np.float32)

    def level(step: int, side: int) -> Any:
        def block(block_info: Any) -> np.ndarray:
            lines = [
                (np.arange(*span) + 0.5) * step - side * offset
                for span, offset in zip(block_info[None]["array-location"], shift, strict=True)
            ]
            read[side] += len(lines[0]) * len(lines[1])
            values = np.zeros((len(lines[0]), len(lines[1])), np.float32)
            for octave, table in enumerate(tables):
                if (width := 4 * 3**octave) >= 2 * step:
                    y, x = ((line // width).astype(int) for line in lines)
                    values += table[np.ix_(y % 509, x % 503)]
            return (36 * values).astype(np.uint8)

        chunks = da.core.normalize_chunks(chunk, (size // step,) * 2)
        return da.map_blocks(block, chunks=chunks, meta=np.empty((0, 0), np.uint8))

    fixed, moving = ([level(step, side) for step in (1, 2, 4, 8, 16, 32, 64)] for side in (0, 1))
    began = time.perf_counter()
    with resident_memory() as memory:
        registration = lr.register(lr.find_landmarks(moving, fixed), method="auto")
    points = np.random.default_rng(1).uniform(0.1 * size, 0.9 * size, (200, 2))
    error = np.median(np.linalg.norm(registration.to_moving(points) - points - shift, axis=1))
    heading("A lazy pair", "Time", "Pixels read", "Process peak (MB)", "Error (px)")
    seconds, share = time.perf_counter() - began, max(read) / size**2
    row(f"{size:,}²", f"{seconds:.0f} s", f"{share:.1%}", f"{max(memory):,.0f}", f"{error:.1f}")


def main(data: Path, has_peers: bool) -> None:
    print(machine())
    slide()
    sections = list(stains(data))
    sets = {
        "12 stain pairs": sections,
        "the same, turned": [turned(case, seed) for seed, case in enumerate(sections, 100)],
        "21 multimodal pairs": list(multimodal(data)),
        "lung CT": [read_case(data / "volumes" / "lung-ct")],
    }
    clicks = {case.name: case.clicked_error(40) for case in [*sections, *sets["lung CT"]]}
    heading("Work", "Method", "Over 40 clicks", "Within 1 %", "Refused", "Over 3 % off", "Time")
    reports = []
    for name, cases in sets.items():
        peers = {
            "12 stain pairs": [sift, elastix],
            "21 multimodal pairs": [sift],
            "lung CT": [elastix],
        }
        rivals = peers.get(name, []) if has_peers else []
        for method in [ours, *rivals]:
            errors, seconds, reported = measured(method, cases)
            shares = errors / [case.diagonal for case in cases]
            ratios = errors / [case.zoom * clicks.get(case.name, np.nan) for case in cases]
            ratio = f"{gmean(ratios):.2f}" if np.isfinite(ratios).all() else ""
            ratio += f" ({errors[0]:.2f} mm)" if name == "lung CT" else ""
            counts = (shares < 0.01, np.isinf(shares), np.isfinite(shares) & (shares > 0.03))
            row(name, method.__name__, ratio, *map(np.sum, counts), f"{np.median(seconds):.1f} s")
            reports += list(zip(reported, errors, strict=True))
    strangers = measured(ours, list(unrelated(data)))[0]
    print(f"\nUnrelated pairs refused: {np.isinf(strangers).sum()} of {len(strangers)}")
    reported, real = np.array([pair for pair in reports if np.isfinite(pair).all()]).T
    low, middle, high = np.quantile(real / reported, [0, 0.5, 1])
    print(
        f"Real over reported error: {middle:.2f} ({low:.2f} to {high:.2f}); rank correlation "
        f"{spearmanr(reported, real)[0]:.2f}"
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    folders = [argument for argument in sys.argv[1:] if not argument.startswith("-")]
    default = Path(__file__).parents[2] / "shared" / "data"
    main(Path(folders[0]) if folders else default, "--no-peers" not in sys.argv)
