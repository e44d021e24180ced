"""Where a registration most needs a look."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ...project import Project
from ...support.arrays import Bools, Floats

_MOST = 6
_MOST_CANDIDATES = 300
_APART, _NARROWEST, _WIDEST = 0.12, 0.07, 0.15  # of the image's diagonal


@dataclass(frozen=True, eq=False)
class Place:
    point: Floats  # in the fixed world
    radius: float  # of what there is to see
    why: str
    row: int | None = None  # of the person's pair that is in doubt


def worst_places(project: Project, errors: Floats, suspects: Bools, folds: Floats) -> list[Place]:
    """Suspect pairs, then unmatched parts, folds and the largest errors; each well apart."""
    table, size = project.landmarks, diagonal(project, "fixed")
    near, known = _NARROWEST * size, np.flatnonzero(np.isfinite(errors))
    # A found pair of little confidence lies where there is little to see, or to click.
    by_error = known[np.argsort(-(errors * np.nan_to_num(table.confidence, nan=1))[known])]
    places = [
        Place(table.fixed[row], near, f"Pair {table.names[row]} is probably mis-clicked", row)
        for row in by_error[suspects[by_error]].tolist()
    ]
    others = [*_unmatched_places(project, size)]
    others += [Place(point, near, "The map folds here") for point in folds]
    for row in by_error[:_MOST_CANDIDATES].tolist():
        why = (
            "The error is high here" if table.found[row] else f"Pair {table.names[row]} fits badly"
        )
        others.append(Place(table.fixed[row], near, why, None if table.found[row] else row))
    for place in others:
        if len(places) >= _MOST:
            break
        if all(
            np.linalg.norm(place.point - kept.point) > max(_APART * size, 1.5 * kept.radius)
            for kept in places
        ):
            places.append(place)
    return places[:_MOST]


def diagonal(project: Project, side: str) -> float:
    """Of that side's image, or else of its points."""
    grid, table = getattr(project, side).geometry, project.landmarks
    points = getattr(table, side)[table.usable]
    return float(np.linalg.norm(grid.shape * grid.spacing if grid else np.ptp(points, axis=0)))


def _unmatched_places(project: Project, size: float) -> list[Place]:
    """The middles of the largest first. A person's pair there has dealt with its surroundings."""
    table = project.landmarks
    if table.unmatched is None:
        return []
    points = table.unmatched.fixed
    gaps = KDTree(table.fixed[table.usable]).query(points)[0]
    crowds = KDTree(points).query_ball_point(points, _APART * size, return_length=True)
    radii = np.clip(1.5 * gaps, _NARROWEST * size, _WIDEST * size)
    rows = np.argsort(-crowds * gaps)[:_MOST_CANDIDATES]
    return [Place(points[row], radii[row], "Nothing matched here") for row in rows]
