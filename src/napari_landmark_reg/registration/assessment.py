"""The measures of `quality`, for each row of a project's table and in its images' units."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..data.geometry import apply_matrix
from ..data.landmarks import Landmarks, altered, dispute_in, firm_rows
from ..data.precedence import FEWEST_FOUND
from ..data.units import unit_symbol
from ..project import Project
from ..quality.folding import find_folds
from ..quality.leave_one_out import mean_error, misses_left_out, source_errors, target_errors
from ..quality.suspects import suspect_pairs
from ..support.arrays import Bools, Floats, spread
from ..support.errors import LandmarkError, collect_warnings, counted, listing, rounded, warn
from ..support.progress import Progress, no_progress, part_of
from ..transforms.linear import affine_left_out
from ..transforms.maps.masked_map import MaskedMap
from ..transforms.maps.pairs import Pairs
from .maps import Maps, depth_method

_SLIP = 2  # times the miss that counts as agreement; less is ordinary clicking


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
    if project.section_side is not None:
        errors = _section_errors(project, maps, progress)
    elif isinstance(maps.direct, MaskedMap):
        errors = _masked_errors(project, maps, maps.direct, progress)
    elif project.fit_from == "fixed":
        errors = target_errors(maps.method, maps.pairs, progress) / project.target_factor
    else:
        errors = source_errors(maps.method, maps.pairs, maps.plain, progress)
    # Found pairs share pixels with their neighbours, so leaving one out shows only part of its
    # error.
    return np.hypot(_by_row(project, maps.pairs, errors, np.nan), np.nan_to_num(table.uncertainty))


def checking_errors(project: Project, progress: Progress = no_progress) -> Floats:
    """The misses, by a fit to the found pairs, at the user's own that did not guide the search.

    Those are the ones that were placed afterwards, and the ones that are unticked.
    """
    table = project.landmarks
    if not (table.found & table.usable).any():
        return np.empty(0)
    is_later = np.arange(len(table)) > np.flatnonzero(table.found).max()
    is_own = table.complete & ~table.found & ~table.quasi & ~table.predicted
    checks = is_own & (is_later | ~table.active)
    if not checks.any():
        return np.empty(0)
    rest = altered(table, active=table.active & ~checks & ~table.predicted)
    with suppress(LandmarkError), collect_warnings():
        maps = Maps(replace(project, landmarks=rest), progress)
        if project.section_side == "moving":  # the nearest point would hide a miss in depth
            misses = maps.to_fixed.evaluate(table.moving[checks]) - table.fixed[checks]
            return np.asarray(np.linalg.norm(misses, axis=1) * moving_per_fixed(maps))
        return np.linalg.norm(
            maps.to_moving.evaluate(table.fixed[checks]) - table.moving[checks], axis=1
        )
    return np.empty(0)


def moving_per_fixed(maps: Maps) -> float:
    """A length on one side over the same on the other."""
    return spread(maps.to_moving.pairs.target) / spread(maps.to_moving.pairs.source)


def error_summary(project: Project, errors: Floats, checks: Floats) -> list[str]:
    """The words for `row_errors` and `checking_errors`."""
    table, unit = project.landmarks, unit_symbol(project.moving.unit)
    mean, worst = (
        rounded(round(value, 9)) for value in (mean_error(errors), float(np.nanmax(errors)))
    )
    kind = "estimated" if (table.found & table.usable).any() else "leave-one-out"
    parts = [f"{kind} error {mean} {unit} (worst {worst})"]
    if table.unmatched is not None and rests_on_found(table):
        parts[0] += ", but unknown where nothing matched"
    if len(checks):
        parts.append(
            f"{rounded(float(checks.mean()))} {unit} at your {counted(len(checks), 'check pair')}"
        )
    if note := precedence_note(table):
        parts.append(note)
    return parts


def suspect_rows(project: Project, maps: Maps) -> Bools:
    """Found pairs were checked against the images, and sharp bends among them are real.

    So they speak for the images: a pair that they contradict, and no two others back, is suspect.
    """
    table = project.landmarks
    suspects = np.zeros(len(table), bool)
    if rests_on_found(table):
        if (dispute := dispute_in(table)) is not None:
            is_alone = ~np.any(dispute.groups, axis=0) & ~dispute.is_unmatched
            suspects[firm_rows(table)] = is_alone & (dispute.severity > _SLIP)
    elif (table.usable & ~table.found).any():
        judged = [maps.to_moving.pairs]
        if project.section_side is not None:
            judged = [project.section_pairs.in_plane, project.section_pairs.depths]
        suspects = _by_row(project, maps.pairs, np.any(list(map(suspect_pairs, judged)), 0), False)
    return suspects & ~table.found & ~table.rough


def rests_on_found(table: Landmarks) -> bool:
    return bool((table.found & table.usable).sum() >= FEWEST_FOUND)


def precedence_note(table: Landmarks) -> str:
    """Empty unless found pairs give way."""
    dispute = dispute_in(table) if table.overruled.any() else None
    if dispute is None:
        return ""
    own = np.array(table.names, object)[firm_rows(table)]
    names = own[(dispute.severity > 1) & ~dispute.is_unmatched].tolist()
    noun = "pair" if len(names) == 1 else "pairs"
    return (
        f"{counted(int(table.overruled.sum()), 'found pair')} gave way to {noun} {listing(names)}"
    )


def warn_of_folds(project: Project, maps: Maps) -> Floats:
    """A fixed position in each folded region, with a warning that lists them."""
    if maps.linear is not None:
        return project.landmarks.fixed[:0]
    places = find_folds(maps.direct, getattr(project, maps.direct_side).geometry)
    if not len(places):
        return project.landmarks.fixed[:0]
    nearest = np.unique(maps.direct.pairs.tree.query(places[:3])[1])
    if maps.direct_side == "moving":
        places = maps.to_fixed.evaluate(places)
    positions = [f"({'; '.join(map(rounded, place))})" for place in places]
    advice = "Check the pairs there, add smoothing, or prevent folds."
    if rests_on_found(project.landmarks):
        advice = "That is usual at the edge of a piece that moved; elsewhere, check the pairs."
    warn(
        f"The map folds over itself at {listing(positions, 3)} in the fixed image, near "
        f"{maps.direct.pairs.named(nearest)}. {advice}"
    )
    return places


def _section_errors(project: Project, maps: Maps, progress: Progress) -> Floats:
    """The miss within the plane and that out of it, together."""
    pairs = project.section_pairs
    errors = np.hypot(
        target_errors(maps.method, pairs.in_plane, part_of(progress, 0, 2)),
        target_errors(depth_method(maps.method), pairs.depths, part_of(progress, 1, 2)),
    )
    if project.section_side == "fixed":
        return errors / project.target_factor
    return errors * pairs.whole.scale / spread(pairs.whole.target)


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
        points = getattr(table, project.source_side)[table.usable]
        rows[table.usable] = values[pairs.tree.query(points)[1]]
    return rows
