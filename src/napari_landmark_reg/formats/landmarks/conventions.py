"""Put a file's numbers on an image, where the file leaves units or frame open."""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from ...data.geometry import Geometry, contains
from ...data.landmarks import is_placed
from ...data.units import PIXELS, unit_factor, unit_symbol
from ...support.arrays import Floats
from ...support.errors import LandmarkError, counted
from .contents import FileContents

WORLD = "world"
UNITS = {WORLD: "the image's own units", PIXELS: "pixels", "mm": "mm", "um": "µm", "nm": "nm"}
FRAMES = {
    "as is": "as in the file",
    "ras": "x and y negated (RAS ↔ LPS)",
    "y up": "y counted from the bottom",
    "transposed": "x and y exchanged",
}


@dataclass(frozen=True)
class Convention:
    """How to read one side's numbers: a key of `UNITS` or another unit, and a key of `FRAMES`."""

    unit: str = WORLD
    frame: str = "as is"

    def to_world(self, points: Floats, image: Geometry) -> Floats:
        points = with_ndim(points, image.ndim).copy()
        if self.frame == "ras":
            points[:, -2:] *= -1
        if self.frame == "transposed":
            points[:, -2:] = points[:, [-1, -2]]
        if self.unit == PIXELS:
            points = image.to_world(points)
        elif self.unit != WORLD:
            points *= unit_factor(self.unit, image.unit)
        if self.frame == "y up":
            pixels = image.to_pixels(points)
            pixels[:, -2] = image.shape[-2] - pixels[:, -2]
            points = image.to_world(pixels)
        return points


def stated_convention(contents: FileContents, side: str) -> Convention:
    """What the file itself says, or its format implies."""
    unit = contents.unit
    if contents.project is not None and getattr(contents.project, side).unit != PIXELS:
        unit = getattr(contents.project, side).unit
    return Convention(
        PIXELS if contents.in_pixels else unit or WORLD, "y up" if contents.y_up else "as is"
    )


def guess_convention(
    contents: FileContents, side: str, points: Floats, image: Geometry
) -> Convention:
    """`stated_convention`; where pixels or world units are left open, whichever fits."""
    stated = stated_convention(contents, side)
    if contents.in_pixels is not None:
        return stated

    def fitness(convention: Convention) -> tuple[float, float]:
        world = convention.to_world(points, image)[is_placed(points)]
        spanned = np.ptp(image.to_pixels(world), axis=0).max() if len(world) else 0.0
        return round(_share_inside(world, image), 1), spanned

    return max((stated, replace(stated, unit=PIXELS)), key=fitness)


def outside_note(side: str, points: Floats, convention: Convention, image: Geometry) -> str | None:
    """A warning with the likely cause if points fall outside their image."""
    points = points[is_placed(points)]
    world = convention.to_world(points, image)
    outside = int((~contains(image, world)).sum())
    if not outside:
        return None
    cause = _likely_cause(points, convention, image) if 10 * outside > len(points) else None
    cause = cause or "The image may be cropped or shifted, or the moving and fixed sides swapped."
    return (
        f"{outside:,} of {counted(len(points), f'{side} point')} fall outside the {side} image. "
        f"{cause}"
    )


def with_ndim(points: Floats, ndim: int) -> Floats:
    """Drop the constant z that 3D formats give to 2D points."""
    if points.shape[1] == ndim:
        return points
    if ndim == 2 and len(np.unique(points[is_placed(points), 0])) <= 1:
        return points[:, 1:]
    raise LandmarkError(
        f"Mixed dimensions: the file's points are {points.shape[1]}D and the registration is "
        f"{ndim}D."
    )


def _share_inside(world: Floats, image: Geometry) -> float:
    return float(contains(image, world).mean()) if len(world) else 1.0


def _likely_cause(points: Floats, convention: Convention, image: Geometry) -> str | None:
    options = [
        Convention(unit, frame)
        for frame, unit in itertools.product((convention.frame, *FRAMES), (convention.unit, *UNITS))
    ]
    for option in options:
        world = option.to_world(points, image)
        # A tiny unit packs any points into one corner, which explains nothing.
        spanned = (np.ptp(image.to_pixels(world), axis=0) / image.shape).max()
        if _share_inside(world, image) >= 0.95 and (spanned > 0.05 or len(points) == 1):
            changes = []
            if option.unit != convention.unit:
                changes.append(f"in {UNITS.get(option.unit) or unit_symbol(option.unit)}")
            if option.frame != convention.frame:
                changes.append(f"with {FRAMES[option.frame]}")
            return f"They fit if read {' and '.join(changes)}."
    pixels = image.to_pixels(convention.to_world(points, image))
    excess = (pixels.max(axis=0) / image.shape).max()
    if pixels.min() >= -0.5 and excess > 1.3:
        return f"They may belong to a version of the image about {excess:.2g} times as large."
    return None
