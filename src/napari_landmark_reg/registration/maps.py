"""A recipe once it is fitted: its maps in both directions, and the measures of its quality."""

from __future__ import annotations

import copy
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from ..data.geometry import Geometry, coarsened, pixel_centres, subgrid, unit_factor
from ..data.landmarks import is_placed
from ..methods import fit_pairs
from ..project import Recipe, other_side
from ..quality.expected_error import ErrorModel
from ..quality.folding import bounding_grid, find_folds
from ..quality.leave_one_out import source_errors, target_errors
from ..quality.suspects import suspect_pairs
from ..support.arrays import Bools, Floats
from ..support.errors import listing, rounded, warn
from ..support.progress import Progress, no_progress
from ..transforms.maps.inverse_map import InverseMap, RescaledMap
from ..transforms.maps.pairs import Pairs, checked_pairs
from ..transforms.maps.point_map import PointMap, in_chunks


def pairs_of(recipe: Recipe) -> tuple[Pairs, float]:
    """The pairs to fit, both sides in the source's unit, and the factor applied to the targets."""
    source, target = recipe.fit_from, other_side(recipe.fit_from)
    table = recipe.landmarks
    factor = unit_factor(getattr(recipe, target).unit, getattr(recipe, source).unit)
    pairs = checked_pairs(
        getattr(table, source),
        getattr(table, target) * factor,
        roles=(source, target),
        names=table.names,
        used=table.usable,
        quasi=table.quasi,
    )
    return pairs, factor


class Fitted:
    """Shared by the API, the widget and the command line."""

    def __init__(self, recipe: Recipe, progress: Progress = no_progress) -> None:
        self.pairs, self._factor = pairs_of(recipe)
        self.plain, self.method = fit_pairs(self.pairs, recipe.chosen or recipe.method, progress)
        self.recipe = replace(recipe, chosen=self.method)
        # From the side named by `fit_from` to the other, each in its own unit.
        self.direct = self.plain if self._factor == 1 else RescaledMap(self.plain, self._factor)
        self._inverse = InverseMap(self.direct)
        self._errors: Floats | None = None

    @property
    def to_moving(self) -> PointMap:
        return self.direct if self.recipe.fit_from == "fixed" else self._inverse

    @property
    def to_fixed(self) -> PointMap:
        return self._inverse if self.recipe.fit_from == "fixed" else self.direct

    def swapped(self) -> Fitted:
        """The same map with moving and fixed exchanged."""
        twin = copy.copy(self)
        twin.recipe, twin._errors = self.recipe.swapped(), None
        twin.__dict__.pop("error_model", None)
        return twin

    def leave_one_out(self, progress: Progress = no_progress) -> Floats:
        """One distance in moving units, or NaN, for each row of the table."""
        if self._errors is None:
            if self.recipe.fit_from == "fixed":
                errors = target_errors(self.method, self.pairs, progress) / self._factor
            else:
                errors = source_errors(self.method, self.pairs, self.plain, progress)
            self._errors = self._by_row(errors, np.nan)
        return self._errors

    def suspects(self) -> Bools:
        """Which rows of the table are probably wrong."""
        return self._by_row(suspect_pairs(self.to_moving.pairs), False)

    @cached_property
    def error_model(self) -> ErrorModel:
        return ErrorModel(self.to_moving.pairs, self.leave_one_out()[self.pairs.rows])

    def next_spot(self, among: Floats | None = None) -> Floats:
        """Where in the fixed image, or `among` some of its points, a pair would help most."""
        if among is None or not len(among):
            among = pixel_centres(
                coarsened(self.recipe.fixed.geometry or bounding_grid(self.to_moving.pairs), 900)
            )
        return self.error_model.best_next(among)

    def folds(self) -> Floats:
        """A fixed position in each folded region, with a warning that lists them."""
        places = find_folds(self.direct, getattr(self.recipe, self.recipe.fit_from).geometry)
        if len(places):
            nearest = np.unique(self.direct.pairs.tree.query(places[:3])[1])
            places = places if self.recipe.fit_from == "fixed" else self.direct.evaluate(places)
            positions = [f"({'; '.join(map(rounded, place))})" for place in places]
            warn(
                f"The map folds over itself at {listing(positions, 3)} in the fixed image, near "
                f"{self.pairs.named(nearest)}. Check the pairs there, add smoothing, or "
                "prevent folds."
            )
        return places

    def covering_grid(self, moving: Geometry, fixed: Geometry) -> Geometry:
        """The fixed grid, shifted and resized by whole pixels to hold all of the warped image."""
        side = 65 if moving.ndim == 2 else 13
        lattice = subgrid(
            moving,
            (side,) * moving.ndim,
            0,
            np.maximum(np.subtract(moving.shape, 1), 1e-9) / (side - 1),
        )
        landed = fixed.to_pixels(in_chunks(self.to_fixed.evaluate, pixel_centres(lattice)))
        landed = landed[is_placed(landed)]
        if not len(landed):
            return fixed
        low, high = np.floor(landed.min(axis=0) + 1e-6), np.ceil(landed.max(axis=0) - 1e-6)
        return subgrid(fixed, (high - low + 1).astype(int).tolist(), low)

    def _by_row(self, values: np.ndarray, missing: float) -> np.ndarray:
        """Spread values over the table; a merged repeat shares the value of the pair it repeats."""
        table = self.recipe.landmarks
        rows = np.full(len(table), missing, values.dtype)
        if table.usable.sum() == len(self.pairs):
            rows[self.pairs.rows] = values
        else:
            points = getattr(table, self.recipe.fit_from)[table.usable]
            rows[table.usable] = values[KDTree(self.pairs.source).query(points)[1]]
        return rows
