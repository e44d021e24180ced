"""The automatic method, suspects and expected error on real landmarks.

    python benchmarks/accuracy.py [DATA]

DATA, by default ../shared/data, holds ``histology/<tissue>/<section>.csv`` and ``pairs3d/``;
docs/choosing-a-method.md says where they come from.
"""

import itertools
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from common import heading, row

import napari_landmark_reg as lr

Pair = tuple[np.ndarray, np.ndarray]
SPLITS = 10


def data_sets(data: Path) -> Iterator[tuple[str, list[Pair]]]:
    for tissue in sorted((data / "histology").iterdir()):
        sections = [lr.read_landmarks(file).points for file in sorted(tissue.glob("*.csv"))]
        yield (
            tissue.name,
            [(a[: len(b)], b[: len(a)]) for a, b in itertools.combinations(sections, 2)],
        )
    for folder in sorted((data / "pairs3d").iterdir()):
        table = lr.read_landmarks(*sorted(folder.iterdir(), reverse=True))
        yield f"3D {folder.name}", [(table.fixed[table.usable], table.moving[table.usable])]


def trials(pairs: list[Pair], count: int) -> np.ndarray:
    """A row a split: log(auto's error / TPS's), actual / expected error, found, false alarms."""
    results = []
    for (index, (fixed, moving)), seed in itertools.product(enumerate(pairs), range(SPLITS)):
        random = np.random.default_rng([seed, index])
        fit, rest = np.split(random.permutation(len(fixed)), [count])
        auto, exact = (lr.register(moving[fit], fixed[fit], method) for method in ("auto", "tps"))
        errors = [
            np.linalg.norm(reg.to_moving(fixed[rest]) - moving[rest], axis=1).mean()
            for reg in (auto, exact)
        ]
        clicked, directions = moving[fit], random.normal(size=(2, fixed.shape[1]))
        clicked[:2] += (
            0.1
            * np.ptp(moving, axis=0).mean()
            * directions
            / np.linalg.norm(directions, axis=1, keepdims=True)
        )
        flagged = lr.register(clicked, fixed[fit]).suspects()
        results.append(
            (
                np.log(errors[0] / errors[1]),
                errors[1] / exact.expected_error(fixed[rest]).mean(),
                flagged[:2].mean(),
                flagged[2:].mean(),
            )
        )
    return np.array(results)


def report(name: str, few: np.ndarray, many: np.ndarray) -> None:
    ratios = (f"{np.exp(results[:, 0].mean()):.3f}" for results in (few, many))
    row(
        name,
        *ratios,
        f"{np.median(many[:, 1]):.2f}",
        f"{many[:, 2].mean():.1%}",
        f"{many[:, 3].mean():.1%}",
    )


def main() -> None:
    data = (
        Path(sys.argv[1])
        if len(sys.argv) > 1
        else Path(__file__).resolve().parents[2] / "shared" / "data"
    )
    if not data.is_dir():
        print(f"Skipped: the real landmarks are not in {data}.")
        return
    warnings.simplefilter("ignore", lr.RegistrationWarning)
    results = {
        name: [trials(pairs, count) for count in (12, 40)] for name, pairs in data_sets(data)
    }
    heading(
        "Landmarks",
        "auto / TPS, 12 pairs",
        "40 pairs",
        "Actual / expected error",
        "Displaced pairs found",
        "Others flagged",
    )
    flat = [both for name, both in results.items() if not name.startswith("3D")]
    report("**all histology**", *(np.concatenate(column) for column in zip(*flat, strict=True)))
    for name, both in results.items():
        report(name, *both)


if __name__ == "__main__":
    main()
