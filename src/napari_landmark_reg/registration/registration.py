"""The object that users hold."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..data.geometry import coarsened, pixel_centres
from ..data.landmarks import Landmarks, as_points
from ..data.precedence import FEWEST_FOUND
from ..formats.landmarks import lmreg
from ..methods import describe
from ..project import Project
from ..quality.expected_error import ErrorModel
from ..quality.folding import bounding_grid
from ..quality.found_error import FoundErrorModel
from ..quality.tuning import tune
from ..support.arrays import Bools, Floats
from ..support.atomic import PathLike
from ..support.errors import counted
from ..support.progress import Progress, no_progress
from ..transforms.base.transform import at_points
from ..transforms.maps.folds import jacobian_determinants
from .assessment import rests_on_found, row_errors, suspect_rows, warn_of_folds
from .base import BaseRegistration
from .maps import Maps


class Registration(BaseRegistration):
    """Landmarks, a method and the map between two images, made by `register` or `load`.

    Points are world coordinates, each side in its own image's unit. With bare arrays they are
    pixels. Wherever a method takes `progress`, that is a function which is called with the
    finished fraction, and which cancels the work by raising.

    The constructor, `project` and `maps` serve the rest of the package, and may change.
    """

    maps: Maps

    def __init__(self, project: Project, progress: Progress = no_progress) -> None:
        self.maps = Maps(project, progress)
        self.project = replace(project, chosen=self.maps.method)
        self._errors: Floats | None = None
        self._error_model: ErrorModel | FoundErrorModel | None = None

    def __repr__(self) -> str:
        pairs = counted(len(self.maps.pairs), "pair")
        return f"<Registration: {describe(self.maps.method)}; {pairs}>"

    @property
    def landmarks(self) -> Landmarks:
        """Every pair, the unused ones and any border pins included."""
        return self.project.stated_landmarks()

    @property
    def method(self) -> str:
        """The method's name; after ``"auto"``, the name of the one it picked."""
        return self.maps.method.name

    @property
    def parameters(self) -> dict[str, Any]:
        """Every parameter in force, those derived from the landmarks included."""
        return self.maps.method.parameters

    @property
    def fit_from(self) -> str:
        """The side that the fitted map starts from; the other direction is its inverse."""
        return self.project.fit_from

    def swapped(self) -> Self:
        """The same map with moving and fixed exchanged, to warp the other way."""
        twin = super().swapped()
        twin._errors = twin._error_model = None
        return twin

    def tuned(self) -> Registration:
        """The same method, with the radius and smoothing that suit the landmarks best."""
        method = tune(self.maps.method, self.maps.pairs)
        return Registration(replace(self.project, method=method, chosen=None))

    def leave_one_out(self, *, progress: Progress = no_progress) -> Floats:
        """How far each pair is missed by a fit to all the others, in moving units.

        The refits keep `parameters`. The value is NaN for a pair that is unused, a quasi-landmark,
        or one that the method cannot do without.
        """
        if self._errors is None:
            self._errors = row_errors(self.project, self.maps, progress)
        return self._errors.copy()

    def suspects(self) -> Bools:
        """Which pairs are probably mis-clicked or swapped."""
        return suspect_rows(self.project, self.maps)

    def expected_error(self, points: ArrayLike) -> Floats:
        """The mean error to expect at points of the fixed image, in moving units."""
        return at_points(self._fitted_error_model().at, points, self.landmarks.ndim)

    def next_landmark(self, among: ArrayLike | None = None) -> Floats:
        """The point of the fixed image, or `among` some, at which another pair would help most."""
        if among is None or not np.size(among):
            grid = self.fixed_geometry or bounding_grid(self.maps.to_moving.pairs)
            among = pixel_centres(coarsened(grid, 900))
        return self._fitted_error_model().best_next(as_points(among, "among"))

    def jacobian_determinant(self, points: ArrayLike) -> Floats:
        """Moving area or volume per unit of fixed, at fixed points; a fold changes its sign."""
        determinants = partial(jacobian_determinants, self.maps.to_moving)
        return at_points(determinants, points, self.landmarks.ndim)

    def folds(self) -> Floats:
        """A point of the fixed image in each region where the map folds; warns if there is any."""
        return warn_of_folds(self.project, self.maps)

    def save(self, path: PathLike) -> None:
        """Write a ``*.lmreg.json`` file, from which `load` gives the same map."""
        lmreg.write(Path(path), self.project)

    def _fitted_error_model(self) -> ErrorModel | FoundErrorModel:
        if self._error_model is None:
            errors, table = self.leave_one_out(), self.project.landmarks
            if rests_on_found(table) and np.isfinite(errors).sum() >= FEWEST_FOUND:
                self._error_model = FoundErrorModel(table, errors)
            else:
                held_out = errors[self.maps.to_moving.pairs.rows]
                self._error_model = ErrorModel(self.maps.to_moving.pairs, held_out)
        return self._error_model
