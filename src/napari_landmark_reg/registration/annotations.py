"""Carry annotations from one image to the other, in their own convention."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..data.conventions import Convention
from ..data.geometry import Geometry, apply_matrix
from ..data.landmarks import ndim_of
from ..data.units import PIXELS, is_length, unit_symbol
from ..formats.annotations import geojson
from ..project import SIDES, Project, other_side
from ..resampling.outlines import mapped_outlines
from ..support.arrays import Floats
from ..support.errors import LandmarkError, warn
from ..transforms.base.transform import at_points
from ..transforms.maps.point_map import PointMap, evaluated_or_affine
from .maps import TwoWayMap


@dataclass(frozen=True)
class NumberMap:
    """A map between two files' numbers: a matrix into the world, the map, and a matrix out."""

    before: Floats
    point_map: PointMap
    after: Floats

    def __call__(self, points: Floats) -> Floats:
        """NaN where an inverse fails."""
        world = apply_matrix(self.before, points)
        return apply_matrix(
            self.after, at_points(self.point_map.evaluate, world, len(self.before) - 1)
        )


def number_map(
    project: Project, maps: TwoWayMap, to: str, given: Convention, wanted: Convention
) -> NumberMap:
    if to not in SIDES:
        raise LandmarkError(f"to must be 'fixed' or 'moving', not {to!r}.")
    before, after = _to_world(project, other_side(to), given), _to_world(project, to, wanted)
    return NumberMap(
        before, maps.to_fixed if to == "fixed" else maps.to_moving, np.linalg.inv(after)
    )


def mapped_geojson(content: Any, numbers: NumberMap, tolerance: float) -> Any:
    """`tolerance` is in the result's unit."""
    if len(numbers.before) != 3 or len(numbers.after) != 3:
        raise LandmarkError("Mixed dimensions: GeoJSON is 2D and the registration is 3D.")
    if not isinstance(tolerance, int | float) or not 0 < tolerance < math.inf:
        raise LandmarkError(f"tolerance must be a number of pixels above 0, not {tolerance!r}.")
    failures = 0

    def function(points: Floats) -> Floats:
        nonlocal failures
        landed, failed = evaluated_or_affine(
            numbers.point_map, apply_matrix(numbers.before, points)
        )
        failures += failed
        return apply_matrix(numbers.after, landed)

    finest = numbers.point_map.detail.spacing.min(initial=np.inf) / np.linalg.norm(
        numbers.before[:-1, :-1], 2
    )
    spacing = max(finest / 2, 10 * tolerance)
    result = geojson.mapped(
        content, partial(mapped_outlines, function, spacing=spacing, tolerance=tolerance)
    )
    if failures:
        warn(
            "The inverse failed for some vertices, where the map folds; the best affine map "
            "placed them."
        )
    return result


def _to_world(project: Project, side: str, convention: Convention) -> Floats:
    image, ndim = getattr(project, side), ndim_of(project.landmarks, side)
    if image.geometry is not None:
        if convention.needs_calibration(image.geometry) and convention.unit != "mm":
            warn(
                f"The points are in {unit_symbol(convention.unit)}, but the {side} image has no "
                "pixel size, so the numbers were taken as they are."
            )
        return convention.matrix(image.geometry)
    if convention.unit == PIXELS and is_length(image.unit):
        raise LandmarkError(
            f"The landmarks are in {unit_symbol(image.unit)}, so pixels need the {side} image."
        )
    if convention.frame == "y up":
        warn(f"y counts from the bottom, and was not flipped: that needs the {side} image.")
        convention = replace(convention, frame="as is")
    # Landmarks that count from the corner themselves need no shift.
    first_pixel = 0.5 if image.convention and image.convention.corner_origin else 0
    return convention.matrix(Geometry((1,) * ndim, translate=first_pixel, unit=image.unit))
