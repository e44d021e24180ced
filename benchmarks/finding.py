"""Measure finding pairs: python benchmarks/finding.py [DATA] [--only PART ...] [--no-peers]

On real pairs, errors are medians at the data sets' own landmarks, which no method sees.
"""

import argparse
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
from common import heading, machine, resident_memory, row
from finding_cases import Case, multimodal, read_case, stains, turned, unrelated
from finding_hard_cases import HARD_CASES, in_piece, slid_piece, unrelated_pairs
from PIL import Image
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
            error = case.error(fit)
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


def hard(data: Path, seeds: list[int]) -> None:
    heading(
        "Case", "Right", "Wrong, warned", "Wrong, silent", "Refused", "95 % within (px)", "Time"
    )
    errors, expected, total = [], [], np.zeros(4, int)
    for name, make in HARD_CASES.items():
        counts, highs, times = np.zeros(4, int), [], []
        for seed in seeds:
            case, began = make(np.random.default_rng(seed), data), time.perf_counter()
            try:
                with warnings.catch_warnings(record=True, action="always") as notes:
                    pairs = lr.find_landmarks(case.moving, case.fixed)
            except lr.LandmarkError:
                counts[3] += 1
                continue
            times.append(time.perf_counter() - began)
            fit = lr.register(pairs, method="auto")
            misses = np.linalg.norm(fit.to_moving(case.fixed_points) - case.moving_points, axis=1)
            highs.append(np.quantile(misses, 0.95))
            counts[0 if highs[-1] <= case.limit else 1 if notes else 2] += 1
            errors.append(misses)
            expected.append(fit.expected_error(case.fixed_points))
        total += counts
        row(
            name,
            *counts,
            ", ".join(f"{high:.2f}" for high in highs),
            f"{max(times, default=0):.0f} s",
        )
    row("all", *total, "", "")
    actual, told = np.concatenate(errors), np.concatenate(expected)
    not_low, not_high = (told >= actual / 3)[actual > 5].mean(), (told < 1.5)[actual < 0.3].mean()
    print(
        f"\nExpected error: at least a third of the real one at {not_low:.0%} of the points over "
        f"5 px off; under 1.5 px at {not_high:.0%} of those within 0.3 px."
    )


def clicks(data: Path, seeds: list[int]) -> None:
    """Five true pairs on a slid piece, beside found pairs that wrongly take it to be in place."""
    heading("Five clicks on a slid piece", "Median error there (px)", "Suspects among them")
    spots = np.array([260.0, 560]) + 105 * np.array([[-1, -1], [-1, 1], [1, -1], [1, 1], [0, 0]])
    results: dict[str, list[tuple[float, int]]] = {}
    for seed in seeds:
        case = slid_piece(np.random.default_rng(seed), data)
        on_piece = in_piece(case.fixed_points)
        points, partners = case.fixed_points[on_piece], case.moving_points[on_piece]
        rows = np.linalg.norm(points[:, None] - spots, axis=2).argmin(axis=0)
        own = lr.Landmarks(partners[rows], points[rows])
        found = lr.find_landmarks(case.moving, case.fixed)
        outside = ~in_piece(found.fixed)
        rest = lr.register(found.moving[outside], found.fixed[outside], smoothing=0.01)
        wrong = rest.to_moving(found.fixed)
        tables = {
            "as the guide": lr.find_landmarks(case.moving, case.fixed, own),
            "added afterwards": _added(own, found, found.moving),
            "added to wrong found pairs": _added(own, found, wrong),
        }
        for name, table in tables.items():
            fit = lr.register(table, method="auto")
            error = np.median(np.linalg.norm(fit.to_moving(points) - partners, axis=1))
            results.setdefault(name, []).append((error, fit.suspects().sum()))
    for name, values in results.items():
        row(name, f"{max(error for error, _ in values):.2f}", sum(count for _, count in values))


def _added(own: lr.Landmarks, found: lr.Landmarks, moving: np.ndarray) -> lr.Landmarks:
    blank = [np.nan] * len(own)
    return lr.Landmarks(
        [*moving, *own.moving],
        [*found.fixed, *own.fixed],
        confidence=[*found.confidence, *blank],
        uncertainty=[*found.uncertainty, *blank],
    )


def strangers(data: Path) -> None:
    public = [(case.name, case.moving, case.fixed) for case in unrelated(data)]
    accepted = []
    for name, moving, fixed in [*public, *unrelated_pairs(data, 200 - len(public))]:
        with suppress(lr.LandmarkError):
            lr.find_landmarks(moving, fixed)
            accepted.append(name)
    print(f"\nUnrelated pairs accepted, of 200: {len(accepted)}", *accepted)


def neighbours(data: Path) -> None:
    files = sorted((data / "series" / "mouse-nissl").glob("*.jpg"))
    images = [np.asarray(Image.open(file)) for file in files]
    heading("Brain sections", "Pairs", "Matched", "Mirrored")
    for step in (3, 6):
        signs = []
        for fixed, moving in zip(images, images[step:], strict=False):
            with suppress(lr.LandmarkError):
                fit = lr.register(lr.find_landmarks(moving, fixed), method="auto")
                signs.append(np.linalg.det(fit.affine()))
        row(f"{step} files apart", len(images) - step, len(signs), sum(sign < 0 for sign in signs))


def real(data: Path, has_peers: bool) -> None:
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
        rivals = [sift] if has_peers and name in ("12 stain pairs", "21 multimodal pairs") else []
        for method in [ours, *rivals]:
            errors, seconds, reported = measured(method, cases)
            shares = errors / [case.diagonal for case in cases]
            ratios = errors / [case.zoom * clicks.get(case.name, np.nan) for case in cases]
            ratio = f"{gmean(ratios):.2f}" if np.isfinite(ratios).all() else ""
            ratio += f" ({errors[0]:.2f} mm)" if name == "lung CT" else ""
            counts = (shares < 0.01, np.isinf(shares), np.isfinite(shares) & (shares > 0.03))
            row(name, method.__name__, ratio, *map(np.sum, counts), f"{np.median(seconds):.1f} s")
            reports += list(zip(reported, errors, strict=True))
    reported, actual = np.array([pair for pair in reports if np.isfinite(pair).all()]).T
    low, middle, high = np.quantile(actual / reported, [0, 0.5, 1])
    print(
        f"\nReal over reported error: {middle:.2f} ({low:.2f} to {high:.2f}); rank correlation "
        f"{spearmanr(reported, actual)[0]:.2f}"
    )


def main() -> None:
    parts: dict[str, Callable[[], None]] = {
        "real": lambda: real(options.data, not options.no_peers),
        "slide": slide,
        "hard": lambda: hard(options.data, options.seeds),
        "clicks": lambda: clicks(options.data, options.seeds),
        "sections": lambda: neighbours(options.data),
        "unrelated": lambda: strangers(options.data),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "data", nargs="?", type=Path, default=Path(__file__).parents[2] / "shared" / "data"
    )
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--seeds", nargs="+", type=int, default=[0, 1, 2])
    parser.add_argument("--no-peers", action="store_true")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    print(machine())
    for name in options.only:
        parts[name]()


if __name__ == "__main__":
    main()
