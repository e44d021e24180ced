"""Relate images' own grids to those that a registration remembers."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..data.conventions import Convention
from ..data.geometry import (
    Geometry,
    check_geometry,
    contains,
    corners,
    in_unit_of,
    last_axes,
    resized,
    subgrid,
    with_file_grid,
)
from ..data.image import Image
from ..data.units import is_length, unit_symbol
from ..project import Project
from ..support.errors import LandmarkError, warn


def grid_in_world(image: Image, project: Project, side: str, rescale: bool = False) -> Geometry:
    """Where the pixels of one side's image lie in the world that its landmarks are in."""
    ndim, saved = project.landmarks.ndim, getattr(project, side).geometry
    own = last_axes(image.geometry, ndim)
    if saved is None and rescale:
        raise LandmarkError(
            f"rescale needs the size of the {side} image that the landmarks were placed on: "
            f"register with {side}_geometry."
        )
    if saved is not None and rescale:
        ratios = np.divide(own.shape, saved.shape)
        if np.ptp(ratios) > 1.5 * (np.maximum(ratios, 1) / saved.shape).sum():
            warn(
                f"The {side} image, {own.shape}, has other proportions than the saved "
                f"{saved.shape}."
            )
        return with_file_grid(resized(saved, own.shape), own)
    if saved is None and (convention := getattr(project, side).convention) is not None:
        return in_file_numbers(own, convention, getattr(project, side).unit)
    if saved is None:
        _warn_if_misplaced(image, own, project, side)
        return own
    both_calibrated = is_length(saved.unit) and is_length(own.unit)
    stored, own = own, in_unit_of(own, saved.unit)
    if both_calibrated and (image.provenance.anatomical or own.shape != saved.shape):
        _warn_if_misplaced(image, own, project, side)
        return own
    if own.shape != saved.shape:
        warn(
            f"This was saved for a {side} image of shape {saved.shape}, not {own.shape}. It was "
            "given the same pixel size and origin; if it shows the same region, use rescale."
        )
        return subgrid(saved, own.shape)
    apart = np.abs(saved.to_pixels(corners(own)) - saved.to_pixels(corners(saved)))
    if both_calibrated and apart.max() > 0.1:
        warn(
            f"The {side} image is placed differently than when this was saved; its points kept "
            "their pixels."
        )
    return with_file_grid(saved, stored)


def in_file_numbers(grid: Geometry, convention: Convention, unit: str) -> Geometry:
    """Where an image's pixels lie among landmarks that still have a file's numbers."""
    return Geometry(
        grid.shape, affine=np.linalg.solve(convention.matrix(grid), grid.matrix), unit=unit
    )


def with_units_settled(project: Project, grids: Mapping[str, Geometry]) -> Project:
    """The same numbers, with no doubt left about their convention on these images."""
    for side, convention in project.settled_conventions(grids).items():
        image: Any = replace(getattr(project, side), convention=convention)
        project = replace(project, **{side: image})
    return project


def z_step_note(side: str) -> str:
    return f"The {side} image does not give its slice step, so its pixel size stands in for it."


def _warn_if_misplaced(image: Image, grid: Geometry, project: Project, side: str) -> None:
    """The image's own calibration is about to be trusted."""
    if image.provenance.z_step_assumed and grid.ndim == 3:
        warn(z_step_note(side))
    points = getattr(project.landmarks, side)[project.landmarks.usable]
    if not len(points) or grid == Geometry(grid.shape):
        return
    inside = contains(grid, points).mean()
    as_pixels = contains(Geometry(grid.shape), points).mean()
    is_bunched = np.ptp(points, axis=0).max() > 1.2 * np.ptp(grid.to_pixels(points), axis=0).max()
    could_be_pixels = as_pixels > inside + 0.05 or (as_pixels >= inside and is_bunched)
    if getattr(project, side).geometry is None and could_be_pixels:
        warn(
            f"The {side} landmarks were taken to be in the image's {unit_symbol(grid.unit)}, but "
            f"they look like pixels. Register with {side}_geometry to say which."
        )
    elif inside < 0.5:
        warn(f"Most {side} landmarks lie outside this image. Check that it is the right one.")


def as_grid(
    shape: Sequence[int] | None, known: Geometry | None, ndim: int, argument: str
) -> Geometry:
    """A known geometry, with another shape if one is given; or plain pixels of that shape."""
    if shape is None:
        if known is None:
            raise LandmarkError(f"The image's size is not known: give its shape as {argument}.")
        return known
    plain = Geometry(shape)
    check_geometry(plain, ndim, argument)
    return Geometry(shape, affine=known.matrix, unit=known.unit) if known else plain
