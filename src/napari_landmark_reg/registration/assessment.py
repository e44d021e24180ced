"""The measures of `quality`, for each row of a project's table and in its images' units."""

import numpy as np

from ..project import Project
from ..quality.folding import find_folds
from ..quality.leave_one_out import source_errors, target_errors
from ..quality.suspects import suspect_pairs
from ..support.arrays import Bools, Floats
from ..support.errors import listing, rounded, warn
from ..support.progress import Progress
from ..transforms.maps.pairs import Pairs
from .maps import Maps


def row_errors(project: Project, maps: Maps, progress: Progress) -> Floats:
    """One leave-one-out distance in moving units, or NaN, for each row."""
    if project.fit_from == "fixed":
        errors = target_errors(maps.method, maps.pairs, progress) / project.target_factor
    else:
        errors = source_errors(maps.method, maps.pairs, maps.plain, progress)
    return _by_row(project, maps.pairs, errors, np.nan)


def suspect_rows(project: Project, maps: Maps) -> Bools:
    return _by_row(project, maps.pairs, suspect_pairs(maps.to_moving.pairs), False)


def warn_of_folds(project: Project, maps: Maps) -> Floats:
    """A fixed position in each folded region, with a warning that lists them."""
    places = find_folds(maps.direct, getattr(project, project.fit_from).geometry)
    if not len(places):
        return places
    nearest = np.unique(maps.pairs.tree.query(places[:3])[1])
    if project.fit_from == "moving":
        places = maps.direct.evaluate(places)
    positions = [f"({'; '.join(map(rounded, place))})" for place in places]
    warn(
        f"The map folds over itself at {listing(positions, 3)} in the fixed image, near "
        f"{maps.pairs.named(nearest)}. Check the pairs there, add smoothing, or prevent folds."
    )
    return places


def _by_row(project: Project, pairs: Pairs, values: np.ndarray, missing: float) -> np.ndarray:
    """Spread values over the table; a merged repeat shares the value of the pair it repeats."""
    table = project.landmarks
    rows = np.full(len(table), missing, values.dtype)
    if table.usable.sum() == len(pairs):
        rows[pairs.rows] = values
    else:
        points = getattr(table, project.fit_from)[table.usable]
        rows[table.usable] = values[pairs.tree.query(points)[1]]
    return rows
