"""Export a registration as a displacement field."""

import numbers
from collections.abc import Sequence

from ..data.geometry import Geometry, check_geometry, subgrid
from ..data.units import unit_factor
from ..formats.fields.itk import write_field
from ..project import Project
from ..support.atomic import PathLike
from ..support.errors import LandmarkError
from ..support.progress import Progress
from .grids import as_grid, in_unit_of
from .maps import Maps

DIRECTIONS = ("fixed_to_moving", "moving_to_fixed")


def export_field(
    project: Project,
    maps: Maps,
    path: PathLike,
    grid: Geometry | Sequence[int] | None,
    direction: str,
    step: int,
    progress: Progress,
) -> None:
    if direction not in DIRECTIONS:
        known = " or ".join(map(repr, DIRECTIONS))
        raise LandmarkError(f"direction must be {known}, not {direction!r}.")
    if not isinstance(step, numbers.Integral) or step < 1:
        raise LandmarkError(f"step must be a whole number from 1 up, not {step!r}.")
    if direction == "moving_to_fixed":
        project, maps = project.swapped(), maps.swapped()
    if isinstance(grid, Geometry):
        check_geometry(grid, maps.pairs.ndim, "grid")
    else:
        grid = as_grid(grid, project.fixed.geometry, maps.pairs.ndim, "grid")
    grid = in_unit_of(grid, project.fixed.unit)
    grid = subgrid(grid, [-(-(size - 1) // step) + 1 for size in grid.shape], 0, step)
    factor = unit_factor(project.moving.unit, project.fixed.unit)
    write_field(path, maps.to_moving, grid, factor, progress)
