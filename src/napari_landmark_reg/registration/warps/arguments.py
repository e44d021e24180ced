"""Step 1: a warp's arguments become two images."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...data.geometry import Geometry, check_geometry, last_axes
from ...data.image import Image, Provenance, changed, space_axes, unnamed_image
from ...data.landmarks import dims_of, ndim_of
from ...data.lazy_arrays import as_levels, finest
from ...project import Project
from ...resampling.axes import spatial_axes
from ...support.errors import LandmarkError, warn

Resolution = str | float | Sequence[float]


@dataclass(frozen=True)
class WarpArguments:
    """The arguments of `Registration.warp` that say where pixels lie."""

    shape: Sequence[int] | None = None
    channel_axes: int | Sequence[int] | None = None
    moving_geometry: Geometry | None = None
    fixed_geometry: Geometry | None = None
    onto: Image | None = None
    resolution: Resolution = "fixed"
    rescale: bool = False
    extent: str = "fixed"


@dataclass(frozen=True)
class GivenImage:
    """An image, and what the caller says of its place."""

    image: Image
    stated: Geometry | None = None
    rescale: bool = False
    is_bare: bool = False  # made from an array or a shape, so its own geometry means nothing
    is_pyramid: bool = False


def given_images(
    image: Any, arguments: WarpArguments, project: Project
) -> tuple[GivenImage, GivenImage]:
    """The moving image and the fixed one."""
    if project.section_side == "moving":
        raise LandmarkError(
            "A section is too thin to be warped into a volume. Cut the volume along it instead, "
            "with swapped().warp(volume); on the command line, with the volume as --moving."
        )
    if arguments.extent == "all":
        project.refuse_section("An extent that holds all")
    dims = dims_of(project.landmarks)
    check_geometry(arguments.moving_geometry, dims[0], "moving_geometry")
    check_geometry(arguments.fixed_geometry, dims[1], "fixed_geometry")
    moving = _moving_image(image, arguments, project)
    return moving, _fixed_image(moving.image, arguments, project)


def _moving_image(image: Any, arguments: WarpArguments, project: Project) -> GivenImage:
    ndim, stated = ndim_of(project.landmarks, "moving"), arguments.moving_geometry
    rescale = arguments.rescale and stated is None
    if not isinstance(image, Image):
        data = as_levels(image)
        known = stated or project.moving.geometry
        expected = known.shape if known else None
        axes = spatial_axes(finest(data).shape, ndim, arguments.channel_axes, expected)
        bare, is_pyramid = unnamed_image(data, axes), isinstance(data, list)
        return GivenImage(bare, stated, rescale, is_bare=True, is_pyramid=is_pyramid)
    shape = last_axes(image.geometry, ndim).shape
    if arguments.channel_axes is not None:
        raise LandmarkError("An Image names its own axes, so leave channel_axes out.")
    if stated is not None and stated.shape != shape:
        raise LandmarkError(f"moving_geometry must have the image's shape, {shape}.")
    if image.provenance.left_out:
        warn(f"The moving image was warped without {image.provenance.left_out}.")
    return GivenImage(image, stated, rescale, is_pyramid=len(image.levels) > 1)


def _fixed_image(moving: Image, arguments: WarpArguments, project: Project) -> GivenImage:
    """Without `onto`, a blank image: only its grid is ever used."""
    ndim, stated = ndim_of(project.landmarks, "fixed"), arguments.fixed_geometry
    if arguments.onto is not None:
        if not isinstance(arguments.onto, Image) or arguments.shape is not None or stated:
            raise LandmarkError("onto must be an Image, given without shape or fixed_geometry.")
        return GivenImage(arguments.onto, rescale=arguments.rescale)
    if arguments.shape is None:
        if project.section_side and not (stated or project.fixed.geometry):
            raise LandmarkError("The section's size is not known: give its shape, or it as onto.")
        grid = stated or project.fixed.geometry or last_axes(moving.geometry, ndim)
    else:
        grid = Geometry(
            _without_channels(arguments.shape, moving, ndim, bool(project.section_side))
        )
        check_geometry(grid, ndim, "shape")
    blank = Image(np.broadcast_to(np.uint8(0), grid.shape), "ZYX"[-ndim:])
    blank = changed(blank, provenance=Provenance(anatomical=moving.provenance.anatomical))
    rescale = arguments.rescale and arguments.shape is not None
    return GivenImage(blank, stated, rescale, is_bare=True)


def _without_channels(shape: Any, moving: Image, ndim: int, is_section: bool) -> Any:
    if np.ndim(shape) != 1 or len(shape) <= ndim:
        return shape
    if len(shape) == len(moving.axes) and not is_section:
        return [shape[axis] for axis in space_axes(moving.axes)[-ndim:]]
    return [shape[axis] for axis in spatial_axes(shape, ndim, None)]
