"""Fit whatever the pairs so far allow, and assess it."""

import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace

import numpy as np

from ...project import Project
from ...registration.assessment import checking_errors, rests_on_found
from ...registration.registration import Registration
from ...support import blas
from ...support.arrays import Bools, Floats
from ...support.errors import LandmarkError, collect_warnings
from ...support.parallel import serially, thread_count
from ...support.progress import Progress, no_progress
from ...transforms.linear import Affine, Similarity, Translation
from .worst_places import Place, worst_places

# Says whether the images match round the pair in a row, as it was placed.
Witness = Callable[[Registration, int], bool]
_MOST_ASKED = 10
_MANY = 1200  # pairs; with fewer, the work is soon over


@dataclass(frozen=True)
class Draft:
    """The map to show. It is a simpler one if the chosen method has a `shortfall`."""

    project: Project
    registration: Registration | None
    shortfall: str = ""
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Assessment:
    draft: Draft
    errors: Floats
    suspects: Bools
    notes: tuple[str, ...]
    checks: Floats = field(default_factory=lambda: np.empty(0))  # see `checking_errors`
    fold_count: int = 0
    worst: tuple[Place, ...] = ()


def draft_of(project: Project, progress: Progress = no_progress) -> Draft:
    if not project.landmarks.usable.any():
        return Draft(project, None)
    try:
        pairs = project.pairs
        shortfall = ""
        for method in (project.method, Affine(), Similarity(), Translation()):
            try:
                method.check(pairs)
            except LandmarkError as error:
                shortfall = shortfall or str(error)
                continue
            with collect_warnings() as notes, sparing_a_core(project):
                registration = Registration(
                    replace(project, method=method, chosen=None) if shortfall else project, progress
                )
            return Draft(project, registration, shortfall, tuple(notes))
    except LandmarkError as error:
        shortfall = str(error)
    return Draft(project, None, shortfall)


def assess(
    draft: Draft, progress: Progress = no_progress, witness: Witness | None = None
) -> Assessment:
    """A suspect that the `witness` confirms is a correction, and no slip."""
    count = len(draft.project.landmarks)
    if draft.registration is None or draft.shortfall:
        return Assessment(draft, np.full(count, np.nan), np.zeros(count, bool), draft.notes)
    with collect_warnings() as notes, sparing_a_core(draft.project):
        errors = draft.registration.leave_one_out(progress=progress)
        progress(1.0)
        suspects = draft.registration.suspects()
        if witness is not None and rests_on_found(draft.project.landmarks):
            for row in np.flatnonzero(suspects)[:_MOST_ASKED]:
                progress(1.0)
                suspects[row] = not witness(draft.registration, int(row))
        progress(1.0)
        with collect_warnings():  # the verdict says it
            folds = draft.registration.folds()
        checks = checking_errors(draft.registration.project, progress)
    worst = tuple(worst_places(draft.project, errors, suspects, folds))
    return Assessment(draft, errors, suspects, (*draft.notes, *notes), checks, len(folds), worst)


@contextmanager
def sparing_a_core(project: Project) -> Iterator[None]:
    """With both of two cores busy, the window can wait a tenth of a second for its turn."""
    with ExitStack() as stack:
        if thread_count() == 2 and len(project.landmarks) > _MANY:
            stack.enter_context(blas.sized_for(1))
            stack.enter_context(serially())
        yield


class Drafts:
    """Remembers the last fit, so that the preview and the assessment share it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._last: Draft | None = None

    def get(self, project: Project, progress: Progress = no_progress) -> Draft:
        with self._lock:
            if self._last is None or self._last.project is not project:
                self._last = draft_of(project, progress)
            return self._last

    def has(self, project: Project) -> bool:
        last = self._last
        return last is not None and last.project is project

    def quick(self, project: Project) -> Draft:
        """For the frames of a drag: the last fit's settings, with no search and no unfolding."""
        last = self._last
        method = project.method
        if (
            last
            and last.registration
            and not last.shortfall
            and last.project.method == method
            and len(last.project.landmarks) == len(project.landmarks)
        ):
            method = last.registration.maps.method
        if method.parameters.get("fold_free"):
            method = replace(method, fold_free=False)  # type: ignore[call-arg]
        return draft_of(replace(project, method=method, chosen=None))
