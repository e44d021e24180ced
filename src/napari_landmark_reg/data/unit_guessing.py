"""Settle the unit that a file leaves open, and notice points that do not suit their image."""

import itertools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..support.arrays import Floats
from ..support.errors import counted, rounded, warn
from .conventions import FRAMES, OPEN, STATED, UNITS, USUAL, WORLD, Convention, unit_phrase
from .geometry import IMAGEJ, Geometry, contains, corners
from .landmarks import is_placed
from .units import PIXELS, is_length, unit_symbol

_HOW_TO_SAY = "Say which with --units, or `units` in a script."
_BUNCHED = 0.01  # of the image


class PointsOnImage(NamedTuple):
    points: Floats  # as in the file
    convention: Convention
    image: Geometry

    def in_pixels(self) -> Floats:
        placed = self.points[is_placed(self.points)]
        return self.image.to_pixels(self.convention.to_world(placed, self.image))

    def read_in(self, unit: str, frame: str | None = None) -> "PointsOnImage":
        return self._replace(convention=self.convention.overridden(unit, frame))


def settled(sides: Mapping[str, PointsOnImage]) -> dict[str, Convention]:
    """A stated convention for each side.

    Those that are in doubt share one guess and one warning.
    """
    doubtful = {name: side for name, side in sides.items() if side.convention.certainty != STATED}
    conventions = {name: side.convention for name, side in sides.items()}
    if doubtful:
        unit = _guessed_unit(list(doubtful.values()))
        conventions |= {name: side.read_in(unit).convention for name, side in doubtful.items()}
    return conventions


def settled_unseen(convention: Convention, image: Geometry, subject: str) -> Convention:
    """For a table whose rows must not depend on each other: the reading with the wider range."""
    if convention.certainty in (STATED, USUAL):
        return convention
    pixels, world = (convention.overridden(unit, None) for unit in (PIXELS, WORLD))
    if np.allclose(pixels.matrix(image), world.matrix(image)):
        return world
    is_within_pixels = contains(Geometry(image.shape), corners(image)).all()
    chosen, other = (pixels, world) if is_within_pixels else (world, pixels)
    warn(
        f"{subject} does not say its unit, so it was taken to be in "
        f"{unit_phrase(chosen.unit, image)} and not {unit_phrase(other.unit, image)}. "
        f"{_HOW_TO_SAY}"
    )
    return chosen


def warn_of_misfit(name: str, side: PointsOnImage) -> None:
    """With the likely cause, if points fall outside their image or all in one spot of it."""
    pixels, unit = side.in_pixels(), side.convention.unit
    # ITK and Slicer give an image with no pixel size one of 1 mm.
    if side.convention.needs_calibration(side.image) and unit != "mm":
        warn(
            f"The {name} points are in {unit_symbol(unit)}, but the {name} image has no pixel "
            "size, so the numbers were taken as they are."
        )
    outside = int((~contains(Geometry(side.image.shape), pixels)).sum())
    if outside:
        cause = _likely_cause(side) if 10 * outside > len(pixels) else None
        cause = (
            cause or "The image may be cropped or shifted, or the moving and fixed sides swapped."
        )
        total = counted(len(pixels), f"{name} point")
        warn(f"{outside:,} of {total} fall outside the {name} image. {cause}")
    elif _is_bunched(side):
        span = rounded(np.ptp(pixels, axis=0).max())
        warn(
            f"The {name} points were read in {unit_phrase(unit, side.image)}, which puts them all "
            f"within {span} pixels. {_likely_cause(side) or 'Check their unit.'}"
        )


def _guessed_unit(sides: list[PointsOnImage]) -> str:
    first = sides[0]
    expected, certainty = first.convention.unit, first.convention.certainty
    readings = {
        unit: [side.read_in(unit) for side in sides] for unit in (expected, WORLD, PIXELS, IMAGEJ)
    }
    fits = {
        unit: round(float(np.mean([_fit(side) for side in read])), 1)
        for unit, read in readings.items()
    }
    best = [unit for unit in readings if fits[unit] == max(fits.values())]
    if certainty == USUAL and (expected in best or max(fits.values()) < 0.9):
        return expected
    chosen = best[0]
    if certainty == OPEN and PIXELS in best and WORLD in best:
        spans = {unit: sum(map(_span, readings[unit])) for unit in (WORLD, PIXELS)}
        is_whole = all(map(_on_centres, readings[PIXELS])) and not all(
            map(_on_centres, readings[WORLD])
        )
        chosen = PIXELS if is_whole or spans[PIXELS] > spans[WORLD] else WORLD
    others = [
        unit for unit in (expected, WORLD, PIXELS) if _differ(readings[unit], readings[chosen])
    ]
    if others:
        image = max((side.image for side in sides), key=lambda grid: is_length(grid.unit))
        warn(
            "The landmarks do not say their unit, so they were taken to be in "
            f"{unit_phrase(chosen, image)} and not {unit_phrase(others[0], image)}. {_HOW_TO_SAY}"
        )
    return chosen


def _differ(first: list[PointsOnImage], second: list[PointsOnImage]) -> bool:
    pairs = zip(first, second, strict=True)
    return not all(
        np.allclose(one.in_pixels(), other.in_pixels(), atol=1e-3) for one, other in pairs
    )


def _on_centres(side: PointsOnImage) -> bool:
    """As clicks are in many programs."""
    pixels = side.in_pixels()[:, -2:]
    return bool(np.allclose(pixels, np.round(pixels)))


def _span(side: PointsOnImage) -> float:
    """The most of the image that the points cover along any axis; a slice index tells nothing."""
    pixels = side.in_pixels()
    shares = np.ptp(pixels, axis=0) / side.image.shape if len(pixels) else np.zeros(3)
    return float(shares[-2:].max() if side.convention.slice_index else shares.max())


def _is_bunched(side: PointsOnImage) -> bool:
    """A unit that is far too small packs any points into one corner."""
    pixels = side.in_pixels()
    in_corner = (
        len(pixels) > 2
        and (np.abs(pixels) < _BUNCHED * np.array(side.image.shape) + 1)[:, -2:].all()
    )
    return bool(in_corner) or (len(pixels) > 2 and np.ptp(pixels, axis=0).max() < 1)


def _fit(side: PointsOnImage) -> float:
    pixels = side.in_pixels()
    if not len(pixels):
        return 1.0
    return 0.0 if _is_bunched(side) else float(contains(Geometry(side.image.shape), pixels).mean())


def _likely_cause(side: PointsOnImage) -> str | None:
    given = side.convention
    for frame, unit in itertools.product(
        (given.frame, *FRAMES), (given.unit, PIXELS, "mm", "um", "nm", *UNITS)
    ):
        option = side.read_in(unit, frame)
        if _fit(option) >= 0.95 and (_span(option) > 0.05 or len(side.points) == 1):
            changes = []
            if unit != given.unit:
                changes.append(f"in {unit_phrase(unit, side.image)}")
            if frame != given.frame:
                changes.append(f"with {FRAMES[frame]}")
            return f"They fit if read {' and '.join(changes)}."
    pixels = side.in_pixels()
    excess = (pixels.max(axis=0) / side.image.shape).max()
    if pixels.min() >= -0.5 and excess > 1.3:
        return f"They may belong to a version of the image about {excess:.2g} times as large."
    return None
