"""Step 2: place an image in the world that a registration's landmarks are in.

Every rule that reconciles an image with a remembered grid is here. Later steps see no `Project`.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...data.geometry import (
    ITK,
    Geometry,
    contains,
    in_unit_of,
    is_same_grid,
    last_axes,
    resized,
    subgrid,
    with_file_grid,
)
from ...data.image import Image
from ...data.landmarks import ndim_of
from ...data.units import is_length, unit_symbol
from ...project import Project
from ...support.errors import LandmarkError, warn
from .arguments import GivenImage


@dataclass(frozen=True)
class PlacedImage:
    image: Image
    in_world: Geometry
    own: Geometry | None  # the same pixels as an `Image` places them; None for an array
    in_file_numbers: bool = False  # the world is a landmark file's
    is_pyramid: bool = False

    @property
    def calibrated(self) -> Geometry:
        """The image's own grid if that has a physical size, and else the registration's."""
        if self.own and (is_length(self.own.unit) or self.in_file_numbers):
            return self.own
        return self.in_world


def place_both(
    given_moving: GivenImage, given_fixed: GivenImage, project: Project
) -> tuple[PlacedImage, PlacedImage]:
    """A fixed image of which nothing is known is taken to lie as the moving `Image` does."""
    own_grids = {
        side: last_axes(given.image.geometry, ndim_of(project.landmarks, side))
        for side, given in (("moving", given_moving), ("fixed", given_fixed))
        if not given.is_bare and given.stated is None
    }
    for side, convention in project.settled_conventions(own_grids).items():
        project = project.with_side(side, convention=convention)
    moving = place(given_moving, project, "moving")
    is_unknown = given_fixed.is_bare and project.fixed.geometry is None and not project.section_side
    if is_unknown and given_fixed.stated is None and not given_moving.is_bare:
        given_fixed = replace(given_fixed, stated=moving.in_world)
    fixed = place(given_fixed, project, "fixed")
    if is_unknown and fixed.in_world == moving.in_world:
        fixed = replace(fixed, own=moving.own)
    return moving, fixed


def place(given: GivenImage, project: Project, side: str) -> PlacedImage:
    remembered = getattr(project, side)
    saved, convention = remembered.geometry, remembered.convention
    own = last_axes(given.image.geometry, ndim_of(project.landmarks, side))
    if given.rescale:
        grid = _over_saved_region(own, saved, side)
    elif given.is_bare:
        grid = _with_shape(given.stated or saved or own, own.shape, side)
    elif given.stated is not None:
        grid = given.stated
    elif saved is None and convention is not None:
        matrix = np.linalg.solve(convention.matrix(own), own.matrix)
        grid = Geometry(own.shape, affine=matrix, unit=remembered.unit)
    elif saved is None or _overrules(given.image, own, saved):
        grid = in_unit_of(own, remembered.unit)
        _warn_if_misplaced(given.image, grid, project, side)
    else:
        grid = _on_saved_pixels(own, saved, side)
    return PlacedImage(
        given.image,
        in_world=in_unit_of(grid, remembered.unit),
        own=None if given.is_bare else own,
        in_file_numbers=convention is not None,
        is_pyramid=given.is_pyramid,
    )


def z_step_note(side: str) -> str:
    return f"The {side} image does not give its slice step, so its pixel size stands in for it."


def _over_saved_region(own: Geometry, saved: Geometry | None, side: str) -> Geometry:
    """As a slide lies over its thumbnail."""
    if saved is None:
        raise LandmarkError(
            f"rescale needs the size of the {side} image that the landmarks were placed on: "
            f"register with {side}_geometry."
        )
    ratios = np.divide(own.shape, saved.shape)
    rounding = (np.maximum(ratios, 1) / saved.shape).sum()  # of a side to whole pixels
    if np.ptp(ratios) > 1.5 * rounding:
        warn(f"The {side} image, {own.shape}, has other proportions than the saved {saved.shape}.")
    return with_file_grid(resized(saved, own.shape), own)


def _with_shape(known: Geometry, shape: tuple[int, ...], side: str) -> Geometry:
    if known.shape == shape:
        return known
    if side == "moving":  # another shape for the fixed side is what the caller asked for
        warn(
            f"The image has {shape} pixels where the moving geometry has {known.shape}. It was "
            "given the same pixel size and origin; pass moving_geometry or rescale if that is "
            "wrong."
        )
    return subgrid(known, shape)


def _overrules(image: Image, own: Geometry, saved: Geometry) -> bool:
    """Whether this may be another image of the same specimen, which knows its own place."""
    if is_same_grid(saved, own.elsewhere.get(ITK, own)) and not is_same_grid(saved, own):
        return False  # it was saved when such files were read as ITK reads them
    both_calibrated = is_length(saved.unit) and is_length(own.unit)
    return both_calibrated and (image.provenance.anatomical or own.shape != saved.shape)


def _on_saved_pixels(own: Geometry, saved: Geometry, side: str) -> Geometry:
    if own.shape != saved.shape:
        warn(
            f"This was saved for a {side} image of shape {saved.shape}, not {own.shape}. It was "
            "given the same pixel size and origin; if it shows the same region, use rescale."
        )
        return subgrid(saved, own.shape)
    if is_length(saved.unit) and is_length(own.unit) and not is_same_grid(saved, own):
        warn(
            f"The {side} image is placed differently than when this was saved; its points kept "
            "their pixels."
        )
    return with_file_grid(saved, own)


def _warn_if_misplaced(image: Image, grid: Geometry, project: Project, side: str) -> None:
    """The image's own calibration is about to be trusted."""
    if image.provenance.z_step_assumed and grid.ndim == 3:
        warn(z_step_note(side))
    points = getattr(project.landmarks, side)[project.landmarks.usable]
    plain = Geometry(grid.shape)
    if not len(points) or grid == plain:
        return
    inside = contains(grid, points).mean()
    as_pixels = contains(plain, points).mean()
    is_bunched = np.ptp(points, axis=0).max() > 1.2 * np.ptp(grid.to_pixels(points), axis=0).max()
    could_be_pixels = as_pixels > inside + 0.05 or (as_pixels >= inside and is_bunched)
    if getattr(project, side).geometry is None and could_be_pixels:
        warn(
            f"The {side} landmarks were taken to be in the image's {unit_symbol(grid.unit)}, but "
            f"they look like pixels. Register with {side}_geometry to say which."
        )
    elif inside < 0.5:
        warn(f"Most {side} landmarks lie outside this image. Check that it is the right one.")
