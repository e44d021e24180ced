"""Fit whatever the pairs so far allow, and assess it."""

import threading
from dataclasses import dataclass, replace

import numpy as np

from ...project import Recipe
from ...registration.maps import Fitted, pairs_of
from ...support.arrays import Bools, Floats
from ...support.errors import LandmarkError, collect_warnings
from ...support.progress import Progress, no_progress
from ...transforms.linear import Affine, Shift, Similarity


@dataclass(frozen=True)
class Draft:
    """The map to show. It is a simpler one if the chosen method has a `shortfall`."""

    recipe: Recipe
    fitted: Fitted | None
    shortfall: str = ""
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Assessment:
    draft: Draft
    errors: Floats
    suspects: Bools
    notes: tuple[str, ...]


def draft_of(recipe: Recipe, progress: Progress = no_progress) -> Draft:
    if not recipe.landmarks.usable.any():
        return Draft(recipe, None)
    try:
        pairs = pairs_of(recipe)[0]
        shortfall = ""
        for method in (recipe.method, Affine(), Similarity(), Shift()):
            try:
                method.check(pairs)
            except LandmarkError as error:
                shortfall = shortfall or str(error)
                continue
            with collect_warnings() as notes:
                fitted = Fitted(
                    replace(recipe, method=method, chosen=None) if shortfall else recipe, progress
                )
            return Draft(recipe, fitted, shortfall, tuple(notes))
    except LandmarkError as error:
        shortfall = str(error)
    return Draft(recipe, None, shortfall)


def assess(draft: Draft, progress: Progress = no_progress) -> Assessment:
    count = len(draft.recipe.landmarks)
    if draft.fitted is None or draft.shortfall:
        return Assessment(draft, np.full(count, np.nan), np.zeros(count, bool), draft.notes)
    with collect_warnings() as notes:
        errors = draft.fitted.leave_one_out(progress)
        progress(1.0)
        suspects = draft.fitted.suspects()
        progress(1.0)
        draft.fitted.folds()
    return Assessment(draft, errors, suspects, (*draft.notes, *notes))


class Drafts:
    """Remembers the last fit, so that the preview and the assessment share it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._last: Draft | None = None

    def get(self, recipe: Recipe, progress: Progress = no_progress) -> Draft:
        with self._lock:
            if self._last is None or self._last.recipe is not recipe:
                self._last = draft_of(recipe, progress)
            return self._last

    def quick(self, recipe: Recipe) -> Draft:
        """For the frames of a drag: the last fit's settings, with no search and no unfolding."""
        last = self._last
        method = recipe.method
        if (
            last
            and last.fitted
            and not last.shortfall
            and last.recipe.method == method
            and len(last.recipe.landmarks) == len(recipe.landmarks)
        ):
            method = last.fitted.method
        if method.parameters.get("fold_free"):
            method = replace(method, fold_free=False)  # type: ignore[call-arg]
        return draft_of(replace(recipe, method=method, chosen=None))
