"""Whether the registration worked, in plain words."""

import itertools
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ...methods import describe
from ...project import SIDES, Project
from ...quality.leave_one_out import mean_error
from ...registration.assessment import error_summary, rests_on_found
from ...support.errors import counted, listing
from .analysis import Assessment
from .worst_places import diagonal

_GOOD = 0.01  # of the image's diagonal
_LITTLE = 0.2  # of the image's area


@dataclass(frozen=True)
class Verdict:
    grade: Literal["good", "doubtful", "open"]
    headline: str
    error: str = ""
    details: tuple[str, ...] = ()
    method: str = ""


def verdict_of(assessment: Assessment) -> Verdict:
    draft, table = assessment.draft, assessment.draft.project.landmarks
    if (registration := draft.registration) is None:
        return Verdict("open", "No fit yet" if len(table) else "No pairs yet")
    method = describe(registration.maps.method)
    if draft.shortfall:
        preview = f"previewing {registration.maps.method.label.lower()} for now"
        return Verdict("open", "More pairs are needed", "", (preview,), method)
    method = (
        f"The automatic method picked: {method}" if draft.project.method.name == "auto" else method
    )
    details = ("within a mask",) if draft.project.mask is not None else ()
    if not np.isfinite(assessment.errors).any():
        return Verdict("open", "Too few pairs to tell the error", "", details, method)
    error, *more = error_summary(registration.project, assessment.errors, assessment.checks)
    if assessment.fold_count:
        more.append(f"the map folds over itself in {counted(assessment.fold_count, 'place')}")
    if (share := _spanned_share(draft.project)) < _LITTLE:
        more.append(f"the pairs span only {max(share, 0.01):.0%} of the image")
    return replace(
        _judged(assessment, share), error=error, details=(*details, *more), method=method
    )


def doubts(assessment: Assessment) -> list[str]:
    names = list(itertools.compress(assessment.draft.project.landmarks.names, assessment.suspects))
    lines = [assessment.draft.shortfall] if assessment.draft.shortfall else []
    if names:
        noun = "pairs" if len(names) > 1 else "pair"
        lines.append(f"Probably mis-clicked or swapped: {noun} {listing(names)}.")
    return [*lines, *assessment.notes]


def _judged(assessment: Assessment, spanned_share: float) -> Verdict:
    project = assessment.draft.project
    is_found = rests_on_found(project.landmarks)
    noun = "match" if is_found else "fit"
    error = np.nanmax([mean_error(assessment.errors), mean_error(assessment.checks)])
    if is_found and project.landmarks.unmatched is not None:
        return Verdict("doubtful", "Partly matched")
    if assessment.suspects.any():
        return Verdict("doubtful", "Check your pairs")
    if error > _GOOD * diagonal(project, "moving"):
        return Verdict("doubtful", f"Rough {noun}")
    if spanned_share < _LITTLE:
        return Verdict("doubtful", f"Good {noun}, but only in one part")
    if assessment.fold_count:
        return Verdict("doubtful", f"Good {noun}, but folded")
    return Verdict("good", f"Good {noun}")


def _spanned_share(project: Project) -> float:
    """By the box round the pairs, in the image that they fill more of; a volume's as an area."""
    table, shares = project.landmarks, []
    for side in SIDES:
        if (grid := getattr(project, side).geometry) is not None:
            pixels = grid.to_pixels(getattr(table, side)[table.usable & ~table.quasi])
            shares.append(np.prod((np.ptp(pixels, axis=0) + 1) / grid.shape) ** (2 / grid.ndim))
    return float(max(shares, default=1))
