"""The object that users hold."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..data.border_pins import with_border_pins
from ..data.geometry import Geometry
from ..data.landmarks import Landmarks, PointSet
from ..data.pairing import paired
from ..formats.landmarks import lmreg
from ..formats.landmarks.registry import writer_for
from ..methods import describe, make_method
from ..project import ImageRef, Recipe
from ..quality.tuning import tune
from ..resampling.warping import DEFAULT_TOLERANCE, Sampling
from ..support.arrays import Bools, Floats
from ..support.atomic import PathLike
from ..support.errors import LandmarkError, counted
from ..support.progress import Progress, no_progress
from ..transforms.base.transform import at_points, carry
from ..transforms.maps.folds import jacobian_determinants
from ..transforms.maps.pairs import checked_pairs
from .maps import Fitted, pairs_of
from .warps import WarpJob, as_grid, export_field


class Registration:
    """Landmarks, a method and the map between two images, made by `register` or `load`.

    Points are world coordinates, each side in its own image's unit. With bare arrays they are
    pixels. Wherever a method takes `progress`, that is a function which is called with the
    finished fraction, and which cancels the work by raising.
    """

    def __init__(self, fitted: Fitted) -> None:
        self._fitted = fitted

    def __repr__(self) -> str:
        return (
            f"<Registration: {describe(self._fitted.method)}; "
            f"{counted(len(self._fitted.pairs), 'pair')}>"
        )

    @property
    def landmarks(self) -> Landmarks:
        """Every pair, the unused ones and any border pins included."""
        return self._fitted.recipe.landmarks

    @property
    def method(self) -> str:
        """The method's name; after ``"auto"``, the name of the one it picked."""
        return self._fitted.method.name

    @property
    def parameters(self) -> dict[str, Any]:
        """Every parameter in force, those derived from the landmarks included."""
        return self._fitted.method.parameters

    @property
    def fit_from(self) -> str:
        """The side that the fitted map starts from; the other direction is its inverse."""
        return self._fitted.recipe.fit_from

    @property
    def moving_geometry(self) -> Geometry | None:
        """The moving image's grid, if it is known."""
        return self._fitted.recipe.moving.geometry

    @property
    def fixed_geometry(self) -> Geometry | None:
        """The fixed image's grid, if it is known."""
        return self._fitted.recipe.fixed.geometry

    def to_moving(self, points: ArrayLike) -> Floats:
        """Map points of the fixed image into the moving image."""
        return carry(self._fitted.to_moving, points)

    def to_fixed(self, points: ArrayLike) -> Floats:
        """Map points of the moving image to where they land in the warped image."""
        return carry(self._fitted.to_fixed, points)

    def swapped(self) -> Registration:
        """The same map with moving and fixed exchanged, to warp the other way."""
        return Registration(self._fitted.swapped())

    def tuned(self) -> Registration:
        """The same method, with the radius and smoothing that suit the landmarks best."""
        recipe = self._fitted.recipe
        method = tune(self._fitted.method, pairs_of(recipe)[0])
        return Registration(Fitted(replace(recipe, method=method, chosen=None)))

    def warp(
        self,
        image: Any,
        shape: Sequence[int] | None = None,
        *,
        order: int = 1,
        tolerance: float = DEFAULT_TOLERANCE,
        fill: float = 0,
        labels: bool = False,
        channel_axes: int | Sequence[int] | None = None,
        moving_geometry: Geometry | None = None,
        fixed_geometry: Geometry | None = None,
        progress: Progress = no_progress,
    ) -> Any:
        """Resample a moving image on the fixed image's grid, keeping its type.

        Parameters
        ----------
        image
            An array gives an array. A dask or zarr array gives a lazy dask array, and a list of
            pyramid levels a list of those.
        shape
            The fixed image's shape; if left out, that of the fixed geometry, or else of `image`.
        order
            0 for nearest, 1 for linear, 3 for cubic.
        tolerance
            The most that any pixel's position may be off, in moving pixels. 0 evaluates the map
            exactly at every pixel.
        fill
            The value outside the moving image.
        labels
            Never blend values, whatever `order` says.
        channel_axes
            The axes that ride along. If left out: all but the last spatial ones, and a last axis
            of 3 or 4 counts as colour.
        moving_geometry, fixed_geometry
            The two grids, where they are not those that the registration remembers.
        """
        sampling = Sampling(0 if labels else order, tolerance, fill)
        job = WarpJob.of(
            self._fitted, image, sampling, shape, channel_axes, moving_geometry, fixed_geometry
        )
        return job.run(progress)

    def covering_geometry(self, moving_geometry: Geometry | None = None) -> Geometry:
        """The fixed grid, grown or shrunk to hold all of the warped image; for `fixed_geometry`."""
        moving = moving_geometry or self.moving_geometry
        if moving is None:
            raise LandmarkError("The moving image's size is not known: give moving_geometry.")
        return self._fitted.covering_grid(moving, self.fixed_geometry or Geometry(moving.shape))

    def leave_one_out(self, *, progress: Progress = no_progress) -> Floats:
        """How far each pair is missed by a fit to all the others, in moving units.

        The refits keep `parameters`. The value is NaN for a pair that is unused, a quasi-landmark,
        or one that the method cannot do without.
        """
        return self._fitted.leave_one_out(progress).copy()

    def suspects(self) -> Bools:
        """Which pairs are probably mis-clicked or swapped."""
        return self._fitted.suspects()

    def expected_error(self, points: ArrayLike) -> Floats:
        """The mean error to expect at points of the fixed image, in moving units."""
        return at_points(self._fitted.error_model.at, points, self.landmarks.ndim)

    def next_landmark(self) -> Floats:
        """The point of the fixed image at which another pair would help most."""
        return self._fitted.next_spot()

    def jacobian_determinant(self, points: ArrayLike) -> Floats:
        """Moving area or volume per unit of fixed, at fixed points; a fold changes its sign."""
        to_moving = self._fitted.to_moving
        return at_points(
            lambda flat: jacobian_determinants(to_moving, flat), points, self.landmarks.ndim
        )

    def folds(self) -> Floats:
        """A point of the fixed image in each region where the map folds; warns if there is any."""
        return self._fitted.folds()

    def save(self, path: PathLike) -> None:
        """Write a ``*.lmreg.json`` file, from which `load` gives the same map."""
        lmreg.write(Path(path), self._fitted.recipe)

    def export_image(
        self,
        path: PathLike,
        image: Any,
        shape: Sequence[int] | None = None,
        *,
        order: int = 1,
        tolerance: float = DEFAULT_TOLERANCE,
        fill: float = 0,
        labels: bool = False,
        channel_axes: int | Sequence[int] | None = None,
        moving_geometry: Geometry | None = None,
        fixed_geometry: Geometry | None = None,
        progress: Progress = no_progress,
    ) -> None:
        """`warp` straight into ``.ome.tif`` or a multiscale ``.ome.zarr``, in bounded memory."""
        sampling = Sampling(0 if labels else order, tolerance, fill)
        job = WarpJob.of(
            self._fitted, image, sampling, shape, channel_axes, moving_geometry, fixed_geometry
        )
        job.export(path, progress=progress)

    def export_field(
        self,
        path: PathLike,
        grid: Geometry | Sequence[int] | None = None,
        *,
        direction: str = "fixed_to_moving",
        step: int = 1,
        progress: Progress = no_progress,
    ) -> None:
        """Write the displacement field for ITK, ANTs and Slicer, as ``.nrrd`` or ``.mha``.

        Parameters
        ----------
        grid
            The geometry or shape of the image that the field starts from, if it is not known.
        direction
            ``"fixed_to_moving"`` resamples the moving image onto the fixed one.
            ``"moving_to_fixed"`` does the reverse, and carries moving points.
        step
            Write a vector for every so many pixels.
        """
        export_field(self._fitted, path, grid, direction, step, progress)


def register(
    moving: ArrayLike | Landmarks | PointSet,
    fixed: ArrayLike | PointSet | None = None,
    method: str = "tps",
    *,
    fit_from: str = "fixed",
    moving_geometry: Geometry | None = None,
    fixed_geometry: Geometry | None = None,
    pin_border: bool | Sequence[int] = False,
    **parameters: Any,
) -> Registration:
    """Register two images by their landmarks.

    Parameters
    ----------
    moving, fixed
        Points paired by row, or two `PointSet`; or one `Landmarks` table, whose usable pairs are
        fitted.
    method, **parameters
        As for `fit`. Lengths are in the unit of the side that `fit_from` names.
    fit_from
        ``"fixed"`` fits the map that resampling needs, as BigWarp does. ``"moving"`` fits the
        paper's map, and images then go through its inverse.
    moving_geometry, fixed_geometry
        The images' grids. They are remembered for `Registration.warp`, and saved.
    pin_border
        Add quasi-landmarks that hold the fixed image's border: its shape, or True if
        `fixed_geometry` is given.

    Examples
    --------
    >>> reg = register(moving=[[50, 60]], fixed=[[50, 50]], pin_border=(101, 101))
    >>> reg.to_fixed([[50, 60], [100, 100]]).round(6)
    array([[ 50.,  50.],
           [100., 100.]])
    """
    asked = make_method(method, parameters)
    recipe = Recipe(
        _as_table(moving, fixed),
        asked,
        fit_from,
        ImageRef(moving_geometry),
        ImageRef(fixed_geometry),
    )
    if pin_border is not False:
        shape = None if pin_border is True else pin_border
        frame = as_grid(shape, fixed_geometry, recipe.landmarks.ndim, "pin_border")
        recipe = recipe.with_landmarks(with_border_pins(recipe.landmarks, frame, moving_geometry))
    return Registration(Fitted(recipe))


def load(path: PathLike) -> Registration:
    """Open a saved ``*.lmreg.json`` file."""
    return Registration(Fitted(lmreg.load(path)))


def write_landmarks(
    path: PathLike, landmarks: Landmarks | Registration, format: str | None = None
) -> list[Path]:
    """Write pairs for another tool, and return the files written.

    `format` is ``"bigwarp"``, ``"slicer"``, ``"elastix"``, ``"csv"`` or ``"lmreg"``; if left out
    it follows from the suffix. A `Registration` also fills the error column of ``"csv"``.
    """
    writer = writer_for(path, format)
    if isinstance(landmarks, Registration):
        fitted = fitted_of(landmarks)
        return writer.write(
            Path(path), fitted.recipe, fitted.leave_one_out() if writer.has_errors else None
        )
    if not isinstance(landmarks, Landmarks):
        raise LandmarkError("write_landmarks takes Landmarks or a Registration.")
    return writer.write(Path(path), Recipe(landmarks), None)


def fitted_of(registration: Registration) -> Fitted:
    """The package's own view of a registration."""
    return registration._fitted


def _as_table(moving: Any, fixed: Any) -> Landmarks:
    if isinstance(moving, Landmarks) != (fixed is None):
        raise LandmarkError("Give the moving and the fixed points, or one Landmarks table alone.")
    if isinstance(moving, Landmarks):
        return moving
    if isinstance(moving, PointSet) and isinstance(fixed, PointSet):
        return paired(moving, fixed)
    sides = [side.points if isinstance(side, PointSet) else side for side in (moving, fixed)]
    # In bare arrays NaN is a fault, not a half-placed pair.
    table = Landmarks(sides[0], sides[1])
    if not np.all(table.complete):
        checked_pairs(table.moving, table.fixed)
    return table
