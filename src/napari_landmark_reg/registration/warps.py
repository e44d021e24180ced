"""Settle the grids and axes of a warp from a user's arguments, and describe its result."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..data.geometry import Geometry, check_geometry, has_level_slices, in_unit_of, last_axes
from ..data.image import Image, Provenance, changed, with_pixels
from ..data.lazy_arrays import as_levels, finest
from ..data.units import is_length, unit_factor, unit_symbol
from ..formats.images.ome_zarr.drafts import Resumption
from ..formats.images.replacement import files_behind
from ..project import ImageRef, Project
from ..resampling.axes import axis_letters, spatial_axes
from ..resampling.warping import Sampling, Warp
from ..support.atomic import PathLike
from ..support.errors import LandmarkError, rounded, warn
from ..support.parallel import Runner, map_threads
from ..support.progress import Progress, no_progress
from .grids import as_grid, grid_in_world, with_units_settled
from .maps import Maps
from .output_grid import BoundGrid, Resolution, Sides, output_grid


@dataclass(frozen=True)
class WarpLayout:
    """The arguments of `Registration.warp` that say where pixels lie."""

    shape: Sequence[int] | None = None
    channel_axes: int | Sequence[int] | None = None
    moving: Geometry | None = None
    fixed: Geometry | None = None
    onto: Image | None = None
    resolution: Resolution = "fixed"
    rescale: bool = False
    extent: str = "fixed"


class PlannedWarp:
    """A `warp` in the registration's world, and the `grid` that its result is said to lie on.

    The two differ where the landmarks were clicked in pixels and the images are calibrated.
    """

    def __init__(
        self, project: Project, maps: Maps, image: Any, sampling: Sampling, layout: WarpLayout
    ) -> None:
        ndim = maps.pairs.ndim
        check_geometry(layout.moving, ndim, "moving_geometry")
        check_geometry(layout.fixed, ndim, "fixed_geometry")
        self._image, self._onto = image if isinstance(image, Image) else None, layout.onto
        given = {"moving": (self._image, layout.moving), "fixed": (self._onto, layout.fixed)}
        own = {
            side: last_axes(known.geometry, ndim)
            for side, (known, stated) in given.items()
            if isinstance(known, Image) and stated is None
        }
        project = with_units_settled(project, own)
        if self._image is None:
            data, level_grids = as_levels(image), []
            axes, moving = _array_grid(finest(data).shape, project, layout)
        else:
            data = list(image.levels) if len(image.levels) > 1 else image.data
            level_grids = [last_axes(grid, ndim) for grid in image.level_grids]
            axes, moving = _image_grid(image, project, layout)
            sampling = replace(sampling, labels=sampling.labels or image.labels)
        moving = in_unit_of(moving, project.moving.unit)
        layout = replace(layout, shape=_spatial_part(layout.shape, finest(data).shape, axes))
        fixed = _fixed_grid(project, layout, moving, self._image is not None)
        like = self._image if fixed == moving and project.fixed.geometry is None else None
        sides = Sides(
            maps,
            _bound(self._image, moving, project.moving),
            _bound(self._onto or like, fixed, project.fixed),
        )
        output = output_grid(sides, layout.extent, layout.resolution)
        self.warp = Warp(data, maps.to_moving, moving, output.in_world, axes, sampling, level_grids)
        self.grid = output.own or output.in_world

    def run(self, progress: Progress = no_progress) -> Any:
        """An `Image` for an `Image`; otherwise as `Warp.run`."""
        data = self.warp.run(progress)
        return data if self._image is None else self._described(data, self._image)

    def export(
        self,
        path: PathLike,
        inputs: Sequence[PathLike] = (),
        run: Runner = map_threads,
        progress: Progress = no_progress,
        resumption: Resumption | None = None,
    ) -> None:
        """Stream the result to a file, which must not replace any of the `inputs`."""
        from ..formats.images.registry import write_image  # tifffile and Pillow are slow to load

        warp = self.warp.at_best_level() if self.warp.sampling.antialias else self.warp
        view = warp.view()
        if self._image is None:
            named = Image(view, axis_letters(view.shape, warp.axes))
            result = self._described(named.data, named)
        else:
            result = self._described(view, self._image)
        paths = [image.provenance.path for image in (self._image, self._onto) if image]
        inputs = [*inputs, *files_behind([self.warp.image, *paths])]
        write_image(path, result, inputs, run, progress, resumption)

    def _described(self, data: Any, like: Image) -> Image:
        grid, assumed = self.grid, self._onto is not None and self._onto.provenance.z_step_assumed
        if like.geometry.ndim > grid.ndim:
            grid = _stacked(grid, like.geometry)
            assumed = like.provenance.z_step_assumed or not is_length(like.geometry.unit)
        provenance = Provenance(
            anatomical=(self._onto or like).provenance.anatomical,
            z_step_assumed=assumed and grid.ndim == 3 and is_length(grid.unit),
        )
        labels = self.warp.sampling.labels
        return changed(with_pixels(like, data, grid), provenance=provenance, labels=labels)


def _array_grid(
    full: Sequence[int], project: Project, layout: WarpLayout
) -> tuple[list[int], Geometry]:
    ndim, known = project.landmarks.ndim, layout.moving or project.moving.geometry
    axes = spatial_axes(full, ndim, layout.channel_axes, known.shape if known else None)
    own = tuple(full[axis] for axis in axes)
    if layout.rescale and layout.moving is None:
        return axes, grid_in_world(_blank(own), project, "moving", rescale=True)
    if known is not None and known.shape != own:
        warn(
            f"The image has {own} pixels where the moving geometry has {known.shape}. It was "
            "given the same pixel size and origin; pass moving_geometry or rescale if that is "
            "wrong."
        )
    return axes, as_grid(own, known, ndim, "image")


def _image_grid(image: Image, project: Project, layout: WarpLayout) -> tuple[list[int], Geometry]:
    ndim = project.landmarks.ndim
    shape = last_axes(image.geometry, ndim).shape
    if layout.channel_axes is not None:
        raise LandmarkError("An Image names its own axes, so leave channel_axes out.")
    if layout.moving is not None and layout.moving.shape != shape:
        raise LandmarkError(f"moving_geometry must have the image's shape, {shape}.")
    if image.provenance.left_out:
        warn(f"The moving image was warped without {image.provenance.left_out}.")
    axes = [image.axes.index(axis) for axis in "ZYX"[-ndim:]]
    return axes, layout.moving or grid_in_world(image, project, "moving", layout.rescale)


def _spatial_part(shape: Any, full: Sequence[int], axes: list[int]) -> Any:
    """Of a fixed image's shape that was given with its channels."""
    if shape is None or np.ndim(shape) != 1 or len(shape) <= len(axes):
        return shape
    kept = axes if len(shape) == len(full) else spatial_axes(shape, len(axes), None)
    return [shape[axis] for axis in kept]


def _fixed_grid(
    project: Project, layout: WarpLayout, moving: Geometry, has_geometry: bool
) -> Geometry:
    """If nothing is known of it: the moving grid, or for a bare array plain pixels."""
    shape, known = layout.shape, layout.fixed or project.fixed.geometry
    if layout.onto is not None:
        if not isinstance(layout.onto, Image) or shape is not None or layout.fixed:
            raise LandmarkError("onto must be an Image, given without shape or fixed_geometry.")
        return grid_in_world(layout.onto, project, "fixed", layout.rescale)
    if layout.rescale and shape is not None:
        return grid_in_world(_blank(shape), project, "fixed", rescale=True)
    known = known or (moving if has_geometry else Geometry(moving.shape))
    return in_unit_of(as_grid(shape, known, moving.ndim, "shape"), project.fixed.unit)


def _bound(image: Image | None, grid: Geometry, saved: ImageRef) -> BoundGrid:
    own = None if image is None else last_axes(image.geometry, grid.ndim)
    return BoundGrid(grid, own, saved.convention is not None)


def _blank(shape: Sequence[int]) -> Image:
    plain = Geometry(shape)
    return Image(np.broadcast_to(np.uint8(0), plain.shape), "ZYX"[-plain.ndim :])


def _stacked(plane: Geometry, volume: Geometry) -> Geometry:
    """A stack that was warped slice by slice keeps its slice step."""
    if is_length(volume.unit) and not is_length(plane.unit):
        step = f"{rounded(volume.spacing[0])} {unit_symbol(volume.unit)}"
        warn(f"The fixed image has no pixel size, so the slice step of {step} lost its unit.")
    matrix, factor = np.eye(4), unit_factor(volume.unit, plane.unit)
    matrix[1:, 1:] = plane.matrix
    if has_level_slices(volume):
        matrix[0, [0, 3]] = volume.matrix[0, [0, 3]] * factor
    else:
        matrix[0, 0] = volume.spacing[0] * factor
        warn(
            "The volume was warped slice by slice, so the result has lost its tilt in the patient."
        )
    if is_length(plane.unit) and not is_length(volume.unit):
        matrix[0] *= plane.spacing[-1]
    return Geometry((volume.shape[0], *plane.shape), affine=matrix, unit=plane.unit)
