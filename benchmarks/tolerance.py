"""The worst pixel of many hard cases, over the tolerance: python benchmarks/tolerance.py"""

import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from common import heading, row

from napari_landmark_reg.support import engine

TESTS = Path(__file__).parents[1] / "tests"
sys.path[:0] = [str(TESTS), str(TESTS / "resampling")]
from test_tolerance import hard_case, worst_error  # noqa: E402

CASES = 5000


def trial(seed: int) -> tuple[str, float, int]:
    ndim, tolerance = 3 if seed % 3 == 0 else 2, (0.05, 0.05, 0.01, 0.3)[seed % 4]
    registration, grid = hard_case(seed, ndim)
    inverted = ndim == 2 and seed % 7 == 0 and registration.parameters.get("weights") != "paper"
    with engine.using(seed % 5 > 0):  # one case in five goes to the NumPy references
        error = worst_error(registration.swapped() if inverted else registration, grid, tolerance)
    return "2D, through the inverse" if inverted else f"{ndim}D", error / tolerance, seed


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        results = list(pool.map(trial, range(CASES), chunksize=20))
    heading("Maps", "Cases", "Worst share of the tolerance", "Its seed")
    for kind in sorted({result[0] for result in results}):
        shares = [result[1:] for result in results if result[0] == kind]
        row(kind, len(shares), f"{max(shares)[0]:.2f}", max(shares)[1])
