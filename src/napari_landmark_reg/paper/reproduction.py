"""Recompute the paper's tables and figures."""

from dataclasses import dataclass, replace
from pathlib import Path

from ..data.geometry import Geometry
from ..methods import make_method
from ..project import ImageRef, Project
from ..registration.registration import Registration
from ..support.atomic import write_text
from ..support.errors import collect_warnings
from ..support.progress import Progress, no_progress, part_of
from .cases import CASES
from .comparison import Comparison, run_schemes
from .figures import save_summary
from .measures import measure
from .printed import PRINTED, Printed
from .schemes import SCHEMES

UNIT_SQUARE = Geometry((2, 2))


@dataclass(frozen=True)
class Check:
    """A printed RMSE, ours at the same settings, and the optimum of our own sweep."""

    printed: Printed
    rmse: float
    best: str
    best_rmse: float

    @property
    def difference(self) -> float:
        return self.rmse / self.printed.rmse - 1

    @property
    def reproduces(self) -> bool:
        # Ties between equidistant neighbours, which the paper does not settle, move Shepard more.
        return abs(self.difference) <= (5e-3 if self.printed.scheme == "Shep-TPS" else 1e-3)


def reproduce(folder: Path, progress: Progress = no_progress) -> str:
    """Write a figure for each case and the table of results, and return that table."""
    checks = []
    for index, (key, case) in enumerate(CASES.items()):
        square = ImageRef(UNIT_SQUARE)
        project = Project(case.landmarks, fit_from="moving", moving=square, fixed=square)
        comparison = run_schemes(project, "paper", part_of(progress, index, len(CASES)))
        checks += [
            _check(printed, project, comparison) for printed in PRINTED if printed.case == key
        ]
        save_summary(comparison, folder / f"{key}.png", case.title)
    table = _as_markdown(checks)
    write_text(folder / "results.md", table)
    return table


def _check(printed: Printed, project: Project, comparison: Comparison) -> Check:
    scheme = SCHEMES[printed.scheme]
    method = make_method(scheme.method, {**scheme.literal(printed.shape), **printed.settings})
    with collect_warnings():  # that the paper's Gaussians are ill-conditioned is known
        result = measure(Registration(replace(project, method=method)).maps.direct, UNIT_SQUARE)
    index = list(SCHEMES).index(printed.scheme)
    if printed.settings:  # the figure, too, shows the neighbourhoods that the paper used here
        setting = f"N_L = {printed.settings['n_local']}, N_W = {printed.settings['n_weights']}"
        comparison.rows[index] = replace(
            comparison.rows[index], rmse=result.rmse, grid=result.grid, setting=setting
        )
    return Check(printed, result.rmse, comparison.rows[index].setting, comparison.rows[index].rmse)


def _as_markdown(checks: list[Check]) -> str:
    lines = [
        "| Case | Scheme | Printed RMSE | at | Ours there | Difference | Reproduces | Our "
        "sweep's best | at |",
        "|---|---|---|---|---|---|---|---|---|",
    ]
    for check in checks:
        printed = check.printed
        shape = f"{SCHEMES[printed.scheme].symbol} = {printed.shape:g}" if printed.shape else ""
        cells = [
            printed.case,
            printed.scheme,
            f"{printed.rmse:.5f}",
            shape,
            f"{check.rmse:.5f}",
            f"{check.difference:+.2%}",
        ]
        cells += ["yes" if check.reproduces else "**no**", f"{check.best_rmse:.5f}", check.best]
        lines.append(f"| {' | '.join(cells)} |")
    return "\n".join(lines) + "\n"
