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
from ..support.errors import LandmarkError, counted
from ..support.progress import Progress, no_progress
from ..transforms.base.transform import at_points
from ..transforms.maps.folds import jacobian_determinants
from .assessment import moving_per_fixed, rests_on_found, row_errors, suspect_rows, warn_of_folds
from .base import BaseRegistration
from .label_lookup import label_lookup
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
        self._swapped: Registration | None = None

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
        return self.project.source_side

    def swapped(self) -> Self:
        """The same map with moving and fixed exchanged, to warp the other way."""
        twin = super().swapped()
        twin._errors = twin._error_model = twin._swapped = None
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
        if self.project.section_side == "moving":
            errors = self._onto_section.expected_error(self.to_moving(points))
            return errors * moving_per_fixed(self.maps)
        return at_points(self._fitted_error_model().at, points, self.maps.to_moving.pairs.ndim)

    def next_landmark(self, among: ArrayLike | None = None) -> Floats:
        """The point of the fixed image, or `among` some, at which another pair would help most."""
        if self.project.section_side == "moving":
            on_section = None if among is None else self.to_moving(among)
            return self.to_fixed(self._onto_section.next_landmark(on_section))
        if among is None or not np.size(among):
            grid = self.fixed_geometry or bounding_grid(self.maps.to_moving.pairs)
            among = pixel_centres(coarsened(grid, 900))
        return self._fitted_error_model().best_next(as_points(among, "among"))

    def jacobian_determinant(self, points: ArrayLike) -> Floats:
        """Moving area or volume per unit of fixed, at fixed points; a fold changes its sign."""
        if self.project.section_side == "fixed":
            areas = at_points(partial(jacobian_determinants, self.maps.direct), points, 2)
            return areas / self.project.target_factor**2
        self.project.refuse_section("The determinant at the volume's points")
        determinants = partial(jacobian_determinants, self.maps.to_moving)
        return at_points(determinants, points, self.landmarks.ndim)

    def labels_at(self, points: ArrayLike, labels: Any) -> np.ndarray:
        """For points of a section, the label of the volume that each lies in; 0 outside it.

        `labels` is an `Image`, or an array on the volume's grid.
        """
        if self.project.section_side is None:
            raise LandmarkError("labels_at is for a section in a volume. Warp the labels instead.")
        is_fixed = self.project.section_side == "fixed"
        return label_lookup(self.project, labels)(
            (self.to_moving if is_fixed else self.to_fixed)(points)
        )

    def folds(self) -> Floats:
        """A point of the fixed image in each region where the map folds; warns if there is any."""
        return warn_of_folds(self.project, self.maps)

    def save(self, path: PathLike) -> None:
        """Write a ``*.lmreg.json`` file, from which `load` gives the same map."""
        lmreg.write(Path(path), self.project)

    @property
    def _onto_section(self) -> Registration:
        if self._swapped is None:
            self._swapped = self.swapped()
        return self._swapped

    def _fitted_error_model(self) -> ErrorModel | FoundErrorModel:
        if self._error_model is None:
            errors, table = self.leave_one_out(), self.project.landmarks
            if rests_on_found(table) and np.isfinite(errors).sum() >= FEWEST_FOUND:
                self._error_model = FoundErrorModel(table, errors)
            else:
                pairs = self.maps.pairs if self.project.section_side else self.maps.to_moving.pairs
                self._error_model = ErrorModel(pairs, errors[pairs.rows])
        return self._error_model
