"""Make a registration, open a saved one, and write its landmarks."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..data.border_pins import with_border_pins
from ..data.conventions import LIKELY, OPEN
from ..data.geometry import Geometry, as_grid, check_geometry, last_axes
from ..data.image import Image
from ..data.landmarks import Landmarks, PointSet, ndim_of
from ..data.masks import region_mask
from ..data.pairing import paired
from ..formats.landmarks import bigwarp, lmreg
from ..formats.landmarks.contents import ReadOptions
from ..formats.landmarks.registry import writer_for
from ..formats.text.source import Source
from ..methods import make_method
from ..project import Project, project_for
from ..support.atomic import PathLike
from ..support.errors import LandmarkError
from ..transforms.maps.pairs import checked_pairs
from .registration import Registration
from .warps.arguments import GivenImage
from .warps.placement import place


def register(
    moving: ArrayLike | Landmarks | PointSet,
    fixed: ArrayLike | PointSet | None = None,
    method: str = "tps",
    *,
    fit_from: str = "fixed",
    moving_geometry: Geometry | None = None,
    fixed_geometry: Geometry | None = None,
    pin_border: bool | Sequence[int] = False,
    mask: Any = None,
    mask_falloff: float | None = None,
    **parameters: Any,
) -> Registration:
    """Register two images by their landmarks.

    Parameters
    ----------
    moving, fixed
        Points paired by row, or two `PointSet`; or one `Landmarks` table, whose usable pairs are
        fitted. 2D points on one side and 3D points on the other place a section in a volume.
    method, **parameters
        As for `fit`. Lengths are in the unit of the side that `fit_from` names.
    fit_from
        ``"fixed"`` fits the map that resampling needs, as BigWarp does. ``"moving"`` fits the
        paper's map, and images then go through its inverse.
    moving_geometry, fixed_geometry
        The images' grids. They are remembered for `Registration.warp`, and saved. Landmarks from
        `read_landmarks` are converted to their world from the file's unit.
    pin_border
        Add quasi-landmarks that hold the fixed image's border: its shape, or True if
        `fixed_geometry` is given.
    mask, mask_falloff
        An array on the fixed image's grid, or an `Image`. The image bends only where that is not
        zero, and goes over into the affine fit within `mask_falloff` of there: a length in the
        fixed unit, by default a third of the region's size.

    Examples
    --------
    >>> reg = register(moving=[[50, 60]], fixed=[[50, 50]], pin_border=(101, 101))
    >>> reg.to_fixed([[50, 60], [100, 100]]).round(6)
    array([[ 50.,  50.],
           [100., 100.]])
    """
    asked = make_method(method, parameters)
    project = replace(project_for(_as_table(moving, fixed)), method=asked, fit_from=fit_from)
    project = _on_given_grids(project, {"moving": moving_geometry, "fixed": fixed_geometry})
    project = with_mask(project, mask, mask_falloff)
    if pin_border is not False:
        project.refuse_section("A pinned border")
        shape = None if pin_border is True else pin_border
        frame = as_grid(shape, project.fixed.geometry, project.landmarks.ndim, "pin_border")
        project = project.with_landmarks(
            with_border_pins(project.landmarks, frame, project.moving.geometry)
        )
    return Registration(project)


def load(path: PathLike) -> Registration:
    """Open a saved ``*.lmreg.json`` file, or a BigWarp project with its model and mask."""
    source = Source.open(path)
    if bigwarp.is_json(source):
        return Registration(bigwarp.read_json(source, ReadOptions()).as_project())
    return Registration(lmreg.project_in(source))


def write_landmarks(
    path: PathLike, landmarks: Landmarks | Registration, format: str | None = None
) -> list[Path]:
    """Write pairs for another tool, and return the files written.

    `format` is ``"bigwarp"``, ``"slicer"``, ``"elastix"``, ``"csv"`` or ``"lmreg"``; if left out
    it follows from the suffix. A `Registration` also fills the error column of ``"csv"``.
    """
    writer = writer_for(path, format)
    if isinstance(landmarks, Registration):
        errors = landmarks.leave_one_out() if writer.has_errors else None
        return writer.write(Path(path), landmarks.project, errors)
    if not isinstance(landmarks, Landmarks):
        raise LandmarkError("write_landmarks takes Landmarks or a Registration.")
    return writer.write(Path(path), project_for(landmarks), None)


def with_mask(project: Project, region: Any, falloff: float | None) -> Project:
    """Confine the bending to an array on the fixed grid, or to an `Image`; None changes nothing."""
    if region is None:
        if falloff is not None:
            raise LandmarkError("mask_falloff needs a mask.")
        return project
    project.refuse_section("A mask")
    grid = project.fixed.geometry
    if isinstance(region, Image):
        if region.axes not in ("YX", "ZYX") or region.geometry.ndim != project.landmarks.ndim:
            raise LandmarkError(f"The mask must have just the landmarks' axes, not {region.axes}.")
        small = next(
            (at for at, level in enumerate(region.levels) if math.prod(level.shape) <= 2**26), -1
        )
        grid = place(GivenImage(region), project, "fixed").in_world
        level = region.level_grids[small]
        grid = Geometry(level.shape, affine=grid.matrix @ level.matrix, unit=grid.unit)
        region = region.levels[small]
    return replace(project, mask=region_mask(region, grid, falloff))


def _on_given_grids(project: Project, grids: Mapping[str, Geometry | None]) -> Project:
    given = {side: grid for side, grid in grids.items() if grid is not None}
    if all(isinstance(grid, Geometry) for grid in given.values()):
        project = project.flattened(given) if project.moving.convention else project
        if (side := project.section_side) in given and given[side].shape[0] == 1:
            given[side] = last_axes(given[side], 2)
    for side, grid in given.items():
        check_geometry(grid, ndim_of(project.landmarks, side), f"{side}_geometry")
        convention = getattr(project, side).convention
        # Numbers are world coordinates here unless there is reason to think otherwise.
        if convention is not None and convention.certainty == OPEN:
            project = project.with_side(side, convention=replace(convention, certainty=LIKELY))
    return project.placed_on(given).with_slice_as_section()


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
