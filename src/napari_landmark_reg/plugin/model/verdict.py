"""Whether the registration worked, in plain words."""

import itertools
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ...methods import describe
from ...quality.leave_one_out import mean_error
from ...registration.assessment import error_summary, rests_on_found
from ...support.errors import counted, listing
from .analysis import Assessment
from .worst_places import diagonal

_GOOD = 0.01  # of the image's diagonal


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
    return replace(_judged(assessment), error=error, details=(*details, *more), method=method)


def doubts(assessment: Assessment) -> list[str]:
    names = list(itertools.compress(assessment.draft.project.landmarks.names, assessment.suspects))
    lines = [assessment.draft.shortfall] if assessment.draft.shortfall else []
    if names:
        noun = "pairs" if len(names) > 1 else "pair"
        lines.append(f"Probably mis-clicked or swapped: {noun} {listing(names)}.")
    return [*lines, *assessment.notes]


def _judged(assessment: Assessment) -> Verdict:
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
    if assessment.fold_count:
        return Verdict("doubtful", f"Good {noun}, but folded")
    return Verdict("good", f"Good {noun}")
