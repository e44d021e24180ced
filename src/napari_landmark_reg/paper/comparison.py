"""Run the paper's ten schemes, each over its range of shapes, on one set of landmarks."""

import math
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from ..data.geometry import Geometry
from ..formats.text.cells import as_text, write_csv
from ..methods import make_method
from ..project import Project
from ..quality.folding import bounding_grid
from ..quality.leave_one_out import mean_error, source_errors
from ..registration.registration import Registration
from ..support.atomic import PathLike
from ..support.errors import LandmarkError, collect_warnings
from ..support.progress import Progress, no_progress, part_of
from ..transforms.maps.pairs import Pairs
from .measures import GridMeasures, longest_side, measure
from .schemes import SCHEMES, Scheme

PRESETS = ("practical", "paper")
_NOT_IN_TABLE = ("curve", "project", "grid")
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
    project: Project | None = field(default=None, repr=False)
    grid: np.ndarray | None = field(default=None, repr=False)


COLUMNS = tuple(column.name for column in fields(Row) if column.name not in _NOT_IN_TABLE)


@dataclass(frozen=True)
class Comparison:
    rows: list[Row]
    preset: str
    unit: str

    def write_csv(self, path: PathLike) -> None:
        def cell(value: str | float) -> str | float:
            if isinstance(value, str):
                return as_text(value)
            return "" if math.isnan(value) else value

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

    def arguments(project: Project | None) -> dict[str, Any] | None:
        if project is None:
            return None
        return {
            "method": project.method.name,
            "fit_from": project.fit_from,
            **project.method.parameters,
        }

    rows = run_schemes(registration.project, preset, progress).rows
    return [
        {name: getattr(row, name) for name in COLUMNS} | {"arguments": arguments(row.project)}
        for row in rows
    ]


def run_schemes(
    project: Project,
    preset: str,
    progress: Progress = no_progress,
    schemes: Mapping[str, Scheme] = SCHEMES,
) -> Comparison:
    if preset not in PRESETS:
        raise LandmarkError(f"preset must be 'practical' or 'paper', not {preset!r}.")
    literal = preset == "paper"
    project = replace(project, fit_from="moving" if literal else "fixed", chosen=None, mask=None)
    project.refuse_section("The paper's comparison")
    pairs = project.pairs
    if not len(pairs):
        raise LandmarkError("There are no pairs to compare the methods on. Place some first.")
    domain = getattr(project, project.fit_from).geometry or bounding_grid(pairs)
    rows = [
        best_of(scheme, project, pairs, domain, literal, part_of(progress, index, len(schemes)))
        for index, scheme in enumerate(schemes.values())
    ]
    return Comparison(rows, preset, project.moving.unit)


def best_of(
    scheme: Scheme,
    project: Project,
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
        attempt = replace(project, method=make_method(scheme.method, parameters))
        try:
            with collect_warnings() as notes:
                began = time.perf_counter()
                registration = Registration(attempt)
                seconds = time.perf_counter() - began
            if literal:
                score = measure(registration.maps.direct, domain).rmse
            else:
                score = mean_error(registration.leave_one_out(progress=step))
        except (LandmarkError, np.linalg.LinAlgError, MemoryError) as error:
            failure = str(error) or "There is not enough memory."
            continue
        if shape is not None:
            curve.append((shape, score))
        trials.append((score, shape, registration, seconds, " ".join(notes)))
    if not trials:
        return Row(scheme.label, note=failure)
    scores = np.array([trial[0] for trial in trials])
    best = int(np.nanargmin(scores)) if np.isfinite(scores).any() else len(trials) // 2
    _, shape, registration, seconds, note = trials[best]
    grid: GridMeasures = measure(registration.maps.direct, domain)
    if literal:  # refitting and inverting for each pair would take longer than all the sweeps
        errors = source_errors(
            registration.maps.method,
            registration.maps.pairs,
            registration.maps.plain,
            no_progress,
            exact=False,
        )
    else:
        errors = registration.leave_one_out()
    setting = ""
    if shape is not None:
        setting = f"{scheme.symbol} = {shape:g}" if literal else f"radius {shape:.4g}"
    return Row(
        scheme.label,
        mean_error(errors),
        grid.rmse,
        grid.bending,
        grid.least_jacobian,
        registration.maps.direct.condition,
        seconds,
        setting,
        note,
        tuple(curve),
        registration.project,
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
        for radius in (usual * _RADIUS_FACTORS).tolist():
            yield radius, {**scheme.variant, "radius": radius}
