"""The measures of `quality`, for each row of a project's table and in its images' units."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..data.geometry import apply_matrix
from ..data.landmarks import altered
from ..project import Project
from ..quality.folding import find_folds
from ..quality.leave_one_out import misses_left_out, source_errors, target_errors
from ..quality.suspects import suspect_pairs
from ..support.arrays import Bools, Floats
from ..support.errors import LandmarkError, collect_warnings, listing, rounded, warn
from ..support.progress import Progress, no_progress
from ..transforms.linear import affine_left_out
from ..transforms.maps.masked_map import MaskedMap
from ..transforms.maps.pairs import Pairs
from .maps import Maps


def row_errors(project: Project, maps: Maps, progress: Progress) -> Floats:
    """One leave-one-out distance in moving units, or NaN, for each row."""
    table = project.landmarks
    if (table.predicted & table.usable).any():
        # Such a pair agrees with its neighbours by construction, and would vouch for them too.
        rest = replace(project, landmarks=altered(table, active=table.active & ~table.predicted))
        try:
            with collect_warnings():
                refitted = Maps(rest, progress)
        except LandmarkError:
            return np.full(len(table), np.nan)
        return row_errors(rest, refitted, progress)
    if isinstance(maps.direct, MaskedMap):
        errors = _masked_errors(project, maps, maps.direct, progress)
    elif project.fit_from == "fixed":
        errors = target_errors(maps.method, maps.pairs, progress) / project.target_factor
    else:
        errors = source_errors(maps.method, maps.pairs, maps.plain, progress)
    return _by_row(project, maps.pairs, errors, np.nan)


def suspect_rows(project: Project, maps: Maps) -> Bools:
    return _by_row(project, maps.pairs, suspect_pairs(maps.to_moving.pairs), False)


def warn_of_folds(project: Project, maps: Maps) -> Floats:
    """A fixed position in each folded region, with a warning that lists them."""
    if maps.linear is not None:
        return maps.pairs.source[:0]
    places = find_folds(maps.direct, getattr(project, maps.direct_side).geometry)
    if not len(places):
        return places
    nearest = np.unique(maps.direct.pairs.tree.query(places[:3])[1])
    if maps.direct_side == "moving":
        places = maps.direct.evaluate(places)
    positions = [f"({'; '.join(map(rounded, place))})" for place in places]
    warn(
        f"The map folds over itself at {listing(positions, 3)} in the fixed image, near "
        f"{maps.pairs.named(nearest)}. Check the pairs there, add smoothing, or prevent folds."
    )
    return places


def _masked_errors(project: Project, maps: Maps, masked: MaskedMap, progress: Progress) -> Floats:
    pairs = maps.pairs
    if maps.direct_side == project.fit_from == "fixed":
        bent = misses_left_out(maps.method, pairs, progress) / project.target_factor
        outside = apply_matrix(masked.outside, pairs.source)
        if masked.mask.outside is None:
            outside = affine_left_out(masked.pairs)
        weights = masked.mask.weights(pairs.source)[:, None]
        return np.linalg.norm(
            weights * bent + (1 - weights) * (outside - masked.pairs.target), axis=1
        )
    table, errors = project.landmarks, np.full(len(pairs), np.nan)
    for index in np.flatnonzero(~pairs.quasi):
        progress(index / len(pairs))
        row = pairs.rows[index]
        rest = altered(table, active=table.active & (np.arange(len(table)) != row))
        with suppress(LandmarkError), collect_warnings():
            predicted = Maps(replace(project, landmarks=rest), no_progress).to_moving.evaluate(
                table.fixed[[row]]
            )
            errors[index] = np.linalg.norm(predicted - table.moving[row])
    return errors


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
