"""The object that users hold."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..data.geometry import Geometry, coarsened, pixel_centres
from ..data.image import Image
from ..data.landmarks import Landmarks, as_points
from ..data.precedence import FEWEST_FOUND
from ..formats.annotations import geojson
from ..formats.landmarks import lmreg
from ..methods import describe
from ..project import Project
from ..quality.expected_error import ErrorModel
from ..quality.folding import bounding_grid
from ..quality.found_error import FoundErrorModel
from ..quality.tuning import tune
from ..resampling.warping import DEFAULT_TOLERANCE, Sampling
from ..support.arrays import Bools, Floats
from ..support.atomic import PathLike
from ..support.errors import LandmarkError, counted
from ..support.progress import Progress, no_progress
from ..transforms.base.transform import at_points, map_points
from ..transforms.maps.folds import jacobian_determinants
from .annotations import mapped_geojson, number_map
from .assessment import rests_on_found, row_errors, suspect_rows, warn_of_folds
from .exports import best_affine, export_affine, export_field
from .maps import Maps
from .warps.arguments import Resolution, WarpArguments
from .warps.output_grid import covering_grid
from .warps.steps import plan_warp


class Registration:
    """Landmarks, a method and the map between two images, made by `register` or `load`.

    Points are world coordinates, each side in its own image's unit. With bare arrays they are
    pixels. Wherever a method takes `progress`, that is a function which is called with the
    finished fraction, and which cancels the work by raising.

    The constructor, `project` and `maps` serve the rest of the package, and may change.
    """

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

    @property
    def moving_geometry(self) -> Geometry | None:
        """The moving image's grid, if it is known."""
        return self.project.moving.geometry

    @property
    def fixed_geometry(self) -> Geometry | None:
        """The fixed image's grid, if it is known."""
        return self.project.fixed.geometry

    def to_moving(self, points: ArrayLike) -> Floats:
        """Map points of the fixed image into the moving image."""
        return map_points(self.maps.to_moving, points)

    def to_fixed(self, points: ArrayLike) -> Floats:
        """Map points of the moving image to where they land in the warped image."""
        return map_points(self.maps.to_fixed, points)

    def affine(self) -> Floats:
        """The homogeneous matrix from the moving world to the fixed one, in array order.

        It is exact for the linear methods, and otherwise the least-squares fit to the pairs.
        """
        return best_affine(self.maps)

    def warp_geojson(
        self, content: Any, to: str = "fixed", *, tolerance: float = DEFAULT_TOLERANCE
    ) -> Any:
        """Carry QuPath's annotations, as `json.load` gives them, to the other image.

        They are in pixels, before and after. Ids and properties are kept, and edges get the
        vertices that they need to follow the map within `tolerance` pixels.
        """
        numbers = number_map(self.project, self.maps, to, geojson.CONVENTION, geojson.CONVENTION)
        return mapped_geojson(content, numbers, tolerance)

    def swapped(self) -> Registration:
        """The same map with moving and fixed exchanged, to warp the other way."""
        twin = copy.copy(self)
        twin.project, twin.maps = self.project.swapped(), self.maps.swapped()
        twin._errors = twin._error_model = None
        return twin

    def tuned(self) -> Registration:
        """The same method, with the radius and smoothing that suit the landmarks best."""
        method = tune(self.maps.method, self.maps.pairs)
        return Registration(replace(self.project, method=method, chosen=None))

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
        onto: Image | None = None,
        resolution: Resolution = "fixed",
        antialias: bool = False,
        rescale: bool = False,
        progress: Progress = no_progress,
    ) -> Any:
        """Resample a moving image on the fixed image's grid, keeping its type.

        Parameters
        ----------
        image
            An `Image` gives an `Image`, and an array an array. A dask, zarr, TensorStore or
            file-backed xarray array gives a lazy dask array, and a list of pyramid levels a list.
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
        onto
            The fixed `Image`. The result gets its grid and its calibration.
        resolution
            The result's pixel size: that of the ``"fixed"`` or the ``"moving"`` image, or a
            length in the fixed image's unit, one for all axes or one for each.
        antialias
            Smooth an image that is shrunk, so that its fine detail does not turn into moiré.
        rescale
            The images show the same regions as those that the landmarks were placed on, with
            more or fewer pixels; as a slide does beside its thumbnail.
        """
        sampling = Sampling(order, tolerance, fill, antialias, labels)
        arguments = WarpArguments(
            shape, channel_axes, moving_geometry, fixed_geometry, onto, resolution, rescale
        )
        return plan_warp(self.project, self.maps, image, arguments, sampling).run(progress)

    def covering_geometry(self, moving_geometry: Geometry | None = None) -> Geometry:
        """The fixed grid, grown or shrunk to hold all of the warped image; for `fixed_geometry`."""
        moving = moving_geometry or self.moving_geometry
        if moving is None:
            raise LandmarkError("The moving image's size is not known: give moving_geometry.")
        return covering_grid(self.maps, moving, self.fixed_geometry or Geometry(moving.shape))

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
        onto: Image | None = None,
        resolution: Resolution = "fixed",
        antialias: bool = False,
        rescale: bool = False,
        progress: Progress = no_progress,
    ) -> None:
        """`warp` straight into a file: OME-TIFF, OME-Zarr, NIfTI, NRRD, MHA, PNG or JPEG."""
        sampling = Sampling(order, tolerance, fill, antialias, labels)
        arguments = WarpArguments(
            shape, channel_axes, moving_geometry, fixed_geometry, onto, resolution, rescale
        )
        planned = plan_warp(self.project, self.maps, image, arguments, sampling)
        planned.export(path, progress=progress)

    def export_field(
        self,
        path: PathLike,
        grid: Geometry | Sequence[int] | None = None,
        *,
        direction: str = "fixed_to_moving",
        step: int = 1,
        unit: str = "mm",
        progress: Progress = no_progress,
    ) -> None:
        """Write the displacement field for ITK, ANTs and Slicer, as NRRD, MHA or NIfTI.

        Parameters
        ----------
        grid
            The geometry or shape of the image that the field starts from, if it is not known.
        direction
            ``"fixed_to_moving"`` resamples the moving image onto the fixed one.
            ``"moving_to_fixed"`` does the reverse, and carries moving points.
        step
            Write a vector for every so many pixels.
        unit
            ``"mm"`` is what those programs expect of a calibrated image. ``"image"`` keeps the
            image's own unit, and ``"pixel"`` suits an image that they read without its size.
        """
        export_field(self.project, self.maps, path, grid, direction, step, unit, progress)

    def export_affine(self, path: PathLike) -> None:
        """Write `affine` as ``.txt`` or ``.csv``; or its inverse, in mm, as ITK's ``.tfm``."""
        export_affine(self.project, self.maps, path)

    def _fitted_error_model(self) -> ErrorModel | FoundErrorModel:
        if self._error_model is None:
            errors, table = self.leave_one_out(), self.project.landmarks
            if rests_on_found(table) and np.isfinite(errors).sum() >= FEWEST_FOUND:
                self._error_model = FoundErrorModel(table, errors)
            else:
                held_out = errors[self.maps.to_moving.pairs.rows]
                self._error_model = ErrorModel(self.maps.to_moving.pairs, held_out)
        return self._error_model
