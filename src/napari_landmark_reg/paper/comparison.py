"""Run the paper's ten schemes, each over its range of shapes, on one set of landmarks."""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..data.geometry import Geometry
from ..formats.text.cells import as_text, write_csv
from ..methods import make_method
from ..project import Recipe
from ..quality.folding import bounding_grid
from ..quality.leave_one_out import mean_error, source_errors
from ..registration.maps import Fitted, pairs_of
from ..registration.registration import Registration, fitted_of
from ..support.atomic import PathLike
from ..support.errors import LandmarkError, collect_warnings
from ..support.progress import Progress, no_progress, part_of
from ..transforms.maps.pairs import Pairs
from .measures import GridMeasures, longest_side, measure
from .schemes import SCHEMES, Scheme

PRESETS = ("practical", "paper")
_RADIUS_FACTORS = 2 ** np.linspace(-2, 1.5, 8)


@dataclass(frozen=True)
class Row:
    """One scheme at its best shape. If it failed, the numbers are NaN and `note` says why."""

    scheme: str
    leave_one_out: float = math.nan
    rmse: float = math.nan
    bending: float = math.nan
    least_jacobian: float = math.nan
    condition: float = math.nan
    seconds: float = math.nan
    setting: str = ""
    note: str = ""
    curve: tuple[tuple[float, float], ...] = ()  # the shape parameter, and the error it gave
    recipe: Recipe | None = field(default=None, repr=False)
    grid: np.ndarray | None = field(default=None, repr=False)


COLUMNS = (
    "scheme",
    "leave_one_out",
    "rmse",
    "bending",
    "least_jacobian",
    "condition",
    "seconds",
    "setting",
    "note",
)


@dataclass(frozen=True)
class Comparison:
    rows: list[Row]
    preset: str
    unit: str

    def write_csv(self, path: PathLike) -> None:
        def cell(value: str | float) -> str | float:
            return as_text(value) if isinstance(value, str) else "" if math.isnan(value) else value

        write_csv(
            path, [COLUMNS, *([cell(getattr(row, name)) for name in COLUMNS] for row in self.rows)]
        )


def compare(
    registration: Registration, preset: str = "practical", *, progress: Progress = no_progress
) -> list[dict[str, Any]]:
    """Run the paper's ten schemes on a registration's landmarks.

    Parameters
    ----------
    preset
        ``"practical"`` uses an affine trend and smooth Shepard weights, and gives each scheme the
        radius with the least leave-one-out error. ``"paper"`` uses the paper's literal settings,
        and its shape parameter with the least grid RMSE.

    Returns
    -------
    list of dict
        One a scheme, with the keys ``scheme``, ``leave_one_out``, ``rmse``, ``bending``,
        ``least_jacobian``, ``condition``, ``seconds``, ``setting``, ``note``, and ``arguments``:
        the keywords that make `register` fit it, or None if it failed.
    """

    def arguments(recipe: Recipe | None) -> dict[str, Any] | None:
        if recipe is None:
            return None
        return {
            "method": recipe.method.name,
            "fit_from": recipe.fit_from,
            **recipe.method.parameters,
        }

    rows = run_schemes(fitted_of(registration).recipe, preset, progress).rows
    return [
        {name: getattr(row, name) for name in COLUMNS} | {"arguments": arguments(row.recipe)}
        for row in rows
    ]


def run_schemes(recipe: Recipe, preset: str, progress: Progress = no_progress) -> Comparison:
    if preset not in PRESETS:
        raise LandmarkError(f"preset must be 'practical' or 'paper', not {preset!r}.")
    literal = preset == "paper"
    recipe = replace(recipe, fit_from="moving" if literal else "fixed", chosen=None)
    pairs = pairs_of(recipe)[0]
    if not len(pairs):
        raise LandmarkError("There are no pairs to compare the methods on. Place some first.")
    domain = getattr(recipe, recipe.fit_from).geometry or bounding_grid(pairs)
    rows = [
        best_of(scheme, recipe, pairs, domain, literal, part_of(progress, index, len(SCHEMES)))
        for index, scheme in enumerate(SCHEMES.values())
    ]
    return Comparison(rows, preset, recipe.moving.unit)


def best_of(
    scheme: Scheme,
    recipe: Recipe,
    pairs: Pairs,
    domain: Geometry,
    literal: bool,
    progress: Progress,
) -> Row:
    """Sweep one scheme's shape parameter."""
    curve, trials, failure = [], [], ""
    settings = list(_settings(scheme, pairs, domain, literal))
    for index, (shape, parameters) in enumerate(settings):
        step = part_of(progress, index, len(settings))
        step(0.0)
        attempt = replace(recipe, method=make_method(scheme.method, parameters))
        try:
            with collect_warnings() as notes:
                began = time.perf_counter()
                fitted = Fitted(attempt)
                seconds = time.perf_counter() - began
            score = (
                measure(fitted.direct, domain).rmse
                if literal
                else mean_error(fitted.leave_one_out(step))
            )
        except (LandmarkError, np.linalg.LinAlgError, MemoryError) as error:
            failure = str(error) or "There is not enough memory."
            continue
        curve += [] if shape is None else [(shape, score)]
        trials.append((score, shape, fitted, seconds, " ".join(notes)))
    if not trials:
        return Row(scheme.label, note=failure)
    scores = np.array([trial[0] for trial in trials])
    best = int(np.nanargmin(scores)) if np.isfinite(scores).any() else len(trials) // 2
    _, shape, fitted, seconds, note = trials[best]
    grid: GridMeasures = measure(fitted.direct, domain)
    if literal:  # refitting and inverting for each pair would take longer than all the sweeps
        errors = source_errors(fitted.method, fitted.pairs, fitted.plain, no_progress, exact=False)
    else:
        errors = fitted.leave_one_out()
    setting = (
        ""
        if shape is None
        else f"{scheme.symbol} = {shape:g}"
        if literal
        else f"radius {shape:.4g}"
    )
    return Row(
        scheme.label,
        mean_error(errors),
        grid.rmse,
        grid.bending,
        grid.least_jacobian,
        fitted.direct.condition,
        seconds,
        setting,
        note,
        tuple(curve),
        fitted.recipe,
        grid.grid,
    )


def _settings(
    scheme: Scheme, pairs: Pairs, domain: Geometry, literal: bool
) -> Iterator[tuple[float | None, dict[str, Any]]]:
    if literal:
        yield from ((shape, scheme.literal(shape, longest_side(domain))) for shape in scheme.sweep)
    elif not scheme.symbol:
        yield None, dict(scheme.variant)
    else:
        usual = make_method(scheme.method, scheme.variant).resolved(pairs).parameters["radius"]
        yield from (
            (radius, {**scheme.variant, "radius": radius})
            for radius in (usual * _RADIUS_FACTORS).tolist()
        )
