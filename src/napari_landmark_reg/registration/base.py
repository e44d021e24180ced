"""What a registration and a chain of them share: carrying points and images, and exports."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Self

from numpy.typing import ArrayLike

from ..data.geometry import Geometry
from ..data.image import Image
from ..formats.annotations import geojson
from ..project import Project
from ..resampling.warping import DEFAULT_TOLERANCE, Sampling
from ..support.arrays import Floats
from ..support.atomic import PathLike
from ..support.errors import LandmarkError
from ..support.progress import Progress, no_progress
from ..transforms.base.transform import map_points
from .annotations import mapped_geojson, number_map
from .exports import best_affine, export_affine, export_field
from .maps import TwoWayMap
from .warps.arguments import Resolution, WarpArguments
from .warps.output_grid import covering_grid
from .warps.steps import plan_warp

if TYPE_CHECKING:
    from .chain import Chain


class BaseRegistration:
    project: Project
    maps: TwoWayMap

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
        self.project.refuse_section("GeoJSON, which is flat,")
        numbers = number_map(self.project, self.maps, to, geojson.CONVENTION, geojson.CONVENTION)
        return mapped_geojson(content, numbers, tolerance)

    def swapped(self) -> Self:
        """The same map with moving and fixed exchanged, to warp the other way."""
        twin = copy.copy(self)
        twin.project, twin.maps = self.project.swapped(), self.maps.swapped()
        return twin

    def then(self, second: BaseRegistration) -> Chain:
        """From this moving image to the fixed one of `second`, resampling only once.

        This fixed image must be the moving one of `second`.
        """
        from .chain import Chain

        return Chain(self, second)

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
        self.project.refuse_section("A grid that covers all")
        moving = moving_geometry or self.moving_geometry
        if moving is None:
            raise LandmarkError("The moving image's size is not known: give moving_geometry.")
        return covering_grid(self.maps, moving, self.fixed_geometry or Geometry(moving.shape))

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
