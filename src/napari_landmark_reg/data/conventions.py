"""What a file's numbers mean, and where that puts them on an image."""

from dataclasses import dataclass, replace

import numpy as np

from ..support.arrays import Floats
from ..support.errors import LandmarkError, listing
from .geometry import BIGWARP, FILE, IMAGEJ, Geometry, apply_matrix, in_unit_of
from .units import PIXELS, is_length, unit_symbol

WORLD = "world"
UNITS = {
    WORLD: "the image's own units",
    PIXELS: "pixels",
    "mm": "mm",
    "um": "µm",
    "nm": "nm",
    IMAGEJ: "the units that ImageJ gives the image",
    BIGWARP: "the units that BigWarp gives the image",
}
FRAMES = {
    "as is": "as in the file",
    "ras": "x and y negated (RAS ↔ LPS)",
    "y up": "y counted from the bottom",
    "transposed": "x and y exchanged",
}

# How far a convention's unit can be relied on.
STATED = "stated"  # by the file, its format or the user
USUAL = "usual"  # the format has no unit, but this one is the rule
LIKELY = "likely"  # better than any other, if the points fit
OPEN = "open"


@dataclass(frozen=True)
class Convention:
    """A key of `UNITS` or another length, and a key of `FRAMES`."""

    unit: str = WORLD
    frame: str = "as is"
    certainty: str = STATED
    corner_origin: bool = False  # pixels count from the first one's corner, not its centre
    slice_index: bool = False  # z counts slices, whatever the unit of y and x

    def matrix(self, image: Geometry) -> Floats:
        """From the file's numbers, in array order, to the image's world."""
        ndim = image.ndim
        turn = np.eye(ndim + 1)
        if self.frame == "ras":
            turn[[ndim - 2, ndim - 1]] *= -1
        if self.frame == "transposed":
            turn[[ndim - 2, ndim - 1]] = turn[[ndim - 1, ndim - 2]]
        grid = self._grid(image)
        if grid == image and self.frame != "y up" and not self.slice_index:
            return turn  # to the bit
        to_pixels = np.linalg.inv(grid.matrix) @ turn
        if self.slice_index and ndim == 3:
            to_pixels[0] = np.eye(4)[0]
        if self.frame == "y up":
            to_pixels[ndim - 2] = image.shape[-2] * to_pixels[-1] - to_pixels[ndim - 2]
        return image.matrix @ to_pixels

    def to_world(self, points: Floats, image: Geometry) -> Floats:
        return apply_matrix(self.matrix(image), with_ndim(points, image.ndim))

    def from_world(self, points: Floats, image: Geometry) -> Floats:
        return apply_matrix(np.linalg.inv(self.matrix(image)), points)

    def needs_calibration(self, image: Geometry) -> bool:
        """Whether it is a length, and the image has no pixel size to go with it."""
        is_calibrated = is_length(image.unit) or FILE in image.elsewhere
        return names_length(self.unit) and not is_calibrated

    def overridden(self, unit: str | None, frame: str | None) -> "Convention":
        """With what the user has said."""
        if unit is not None and unit not in UNITS and not is_length(unit):
            raise LandmarkError(f"units must be one of {listing(list(UNITS), 9)}, not {unit!r}.")
        if frame is not None and frame.replace("-", " ") not in FRAMES:
            raise LandmarkError(f"frame must be one of {listing(list(FRAMES))}, not {frame!r}.")
        stated = self if unit is None else replace(self, unit=unit, certainty=STATED)
        return stated if frame is None else replace(stated, frame=frame.replace("-", " "))

    def _grid(self, image: Geometry) -> Geometry:
        """The image's pixels in this unit."""
        if self.unit == PIXELS:
            return Geometry(image.shape, translate=0.5 if self.corner_origin else 0)
        if not names_length(self.unit):
            return image.elsewhere.get(self.unit, image)
        calibrated = image if is_length(image.unit) else image.elsewhere.get(FILE, image)
        return in_unit_of(calibrated, self.unit)


def names_length(unit: str) -> bool:
    return unit not in (WORLD, IMAGEJ, BIGWARP) and is_length(unit)


def convention_of(grid: Geometry) -> Convention:
    """That of world coordinates on a grid, said so that it holds without the grid."""
    if is_length(grid.unit):
        return Convention(grid.unit)
    return Convention(PIXELS if np.array_equal(grid.matrix, np.eye(grid.ndim + 1)) else WORLD)


def unit_phrase(unit: str, image: Geometry) -> str:
    if unit == WORLD and is_length(image.unit):
        return unit_symbol(image.unit)
    return UNITS.get(unit) or unit_symbol(unit)


def with_ndim(points: Floats, ndim: int) -> Floats:
    """Drop the constant z that 3D formats give to 2D points."""
    if points.shape[1] == ndim:
        return points
    if ndim == 2 and len(np.unique(points[np.isfinite(points[:, 0]), 0])) <= 1:
        return points[:, 1:]
    raise LandmarkError(
        f"Mixed dimensions: the file's points are {points.shape[1]}D and the registration is "
        f"{ndim}D."
    )
