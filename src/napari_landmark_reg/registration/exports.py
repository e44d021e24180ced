"""Export a registration for ITK, ANTs and Slicer: as a displacement field, or as a matrix."""

import numbers
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from ..data.conventions import Convention
from ..data.geometry import (
    FILE,
    ITK,
    Geometry,
    apply_matrix,
    as_grid,
    check_geometry,
    homogeneous,
    in_unit_of,
    known_elsewhere,
    last_axes,
)
from ..data.units import PIXELS, is_length, unit_factor
from ..formats.fields import affine
from ..formats.fields.itk import write_field
from ..project import SIDES, Project
from ..support.arrays import Floats
from ..support.atomic import PathLike
from ..support.errors import LandmarkError, collect_warnings, counted, warn
from ..support.progress import Progress
from ..transforms.maps.pairs import span
from ..transforms.maps.point_map import evaluated_or_affine
from .maps import TwoWayMap

DIRECTIONS = ("fixed_to_moving", "moving_to_fixed")
FIELD_UNITS = ("mm", "image", PIXELS)


def best_affine(maps: TwoWayMap) -> Floats:
    """From moving to fixed: a linear map's own matrix, or else the least-squares fit."""
    if maps.linear is not None:
        return maps.linear.copy() if maps.direct_side == "moving" else np.linalg.inv(maps.linear)
    pairs = maps.to_fixed.pairs
    real = pairs.subset(~pairs.quasi)
    return (real if len(real) and span(real.source) == pairs.ndim else pairs).affine.copy()


def export_affine(project: Project, maps: TwoWayMap, path: PathLike) -> None:
    project.refuse_section("A square matrix")
    suffix, matrix = Path(path).suffix.lower(), best_affine(maps)
    if suffix not in affine.SUFFIXES:
        raise LandmarkError(f"A matrix must end in .tfm, .txt or .csv, not {Path(path).name!r}.")
    if suffix != ".tfm":
        affine.write_text_matrix(path, matrix, (project.moving.unit, project.fixed.unit))
        return
    project = _with_itk_views(project)
    moving, fixed = (_to_exported(project, side, "mm") for side in SIDES)
    affine.write_itk_matrix(path, moving @ np.linalg.inv(fixed @ matrix))


def export_field(
    project: Project,
    maps: TwoWayMap,
    path: PathLike,
    grid: Geometry | Sequence[int] | None,
    direction: str,
    step: int,
    unit: str,
    progress: Progress,
) -> None:
    project.refuse_section("A displacement field")
    for name, value, known in (("direction", direction, DIRECTIONS), ("unit", unit, FIELD_UNITS)):
        if value not in known:
            raise LandmarkError(f"{name} must be {' or '.join(map(repr, known))}, not {value!r}.")
    if not isinstance(step, numbers.Integral) or step < 1:
        raise LandmarkError(f"step must be a whole number from 1 up, not {step!r}.")
    project = _with_itk_views(project) if unit == "mm" else project
    if direction == "moving_to_fixed":
        project, maps = project.swapped(), maps.swapped()
    if isinstance(grid, Geometry):
        check_geometry(grid, project.landmarks.ndim, "grid")
    else:
        grid = as_grid(grid, project.fixed.geometry, project.landmarks.ndim, "grid")
    grid = in_unit_of(grid, project.fixed.unit)
    if project.fixed.geometry is None:
        project = project.with_grids({"fixed": grid})
    moving, fixed = (_to_exported(project, side, unit) for side in SIDES)
    failures = 0

    def to_moving(points: Floats) -> Floats:
        nonlocal failures
        landed, failed = evaluated_or_affine(
            maps.to_moving, apply_matrix(np.linalg.inv(fixed), points)
        )
        failures += failed
        return apply_matrix(moving, landed)

    shape = [-(-(size - 1) // step) + 1 for size in grid.shape]
    written = Geometry(
        shape, scale=step, affine=fixed @ grid.matrix, unit=_unit_written(project, unit)
    )
    write_field(path, to_moving, written, progress)
    if failures:
        warn(
            f"The inverse failed at {counted(failures, 'point')} of the field, where the map "
            "folds; the best affine map stands in there."
        )


def _with_itk_views(project: Project) -> Project:
    """Earlier releases saved none, so the images' files are asked, if they are still there."""
    from ..formats.images.registry import read_image  # tifffile and Pillow are slow to load

    for side in SIDES:
        image = getattr(project, side)
        if (grid := image.geometry) is None or ITK in grid.elsewhere or not image.files:
            continue
        with suppress(LandmarkError), collect_warnings():
            own = last_axes(
                read_image(image.files[0].path, image.files[0].series).geometry, grid.ndim
            )
            if own.shape == grid.shape and ITK in own.elsewhere:
                views = {**grid.elsewhere, ITK: own.elsewhere[ITK]}
                project = project.with_side(side, geometry=known_elsewhere(grid, views))
    return project


def _to_exported(project: Project, side: str, unit: str) -> Floats:
    """From one side's world to the one that is written."""
    image, identity = getattr(project, side), np.eye(project.landmarks.ndim)
    if unit == "image":
        return homogeneous(identity * unit_factor(image.unit, project.fixed.unit), 0)
    if image.geometry is not None and unit == "mm" and ITK in image.geometry.elsewhere:
        return np.asarray(
            image.geometry.elsewhere[ITK].matrix @ np.linalg.inv(image.geometry.matrix)
        )
    if image.geometry is not None:
        return np.linalg.inv(Convention(unit).matrix(image.geometry))
    if unit == PIXELS and is_length(image.unit):
        raise LandmarkError(f"A field in pixels needs the {side} image.")
    # A side of which nothing is known is taken to share the other's unit.
    own = image.unit if is_length(image.unit) or image.convention else project.fixed.unit
    return homogeneous(identity * unit_factor(own, unit), 0)


def _unit_written(project: Project, unit: str) -> str:
    if unit == "image":
        return project.fixed.unit
    grid = project.fixed.geometry
    if grid and ITK in grid.elsewhere:
        return PIXELS  # which states none: ITK's numbers for this image are not really mm
    return unit if is_length(project.fixed.unit) or (grid and FILE in grid.elsewhere) else PIXELS
