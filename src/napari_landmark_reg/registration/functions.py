"""Make a registration, open a saved one, and write its landmarks."""

from collections.abc import Sequence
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
from ..methods import make_method
from ..project import ImageRef, Project
from ..support.atomic import PathLike
from ..support.errors import LandmarkError
from ..transforms.maps.pairs import checked_pairs
from .grids import as_grid
from .registration import Registration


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
    images = ImageRef(moving_geometry), ImageRef(fixed_geometry)
    project = Project(_as_table(moving, fixed), asked, fit_from, *images)
    if pin_border is not False:
        shape = None if pin_border is True else pin_border
        frame = as_grid(shape, fixed_geometry, project.landmarks.ndim, "pin_border")
        project = project.with_landmarks(
            with_border_pins(project.landmarks, frame, moving_geometry)
        )
    return Registration(project)


def load(path: PathLike) -> Registration:
    """Open a saved ``*.lmreg.json`` file."""
    return Registration(lmreg.load(path))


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
    return writer.write(Path(path), Project(landmarks), None)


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
