"""Give outlines the vertices that they need to follow a map."""

from collections.abc import Callable

import numpy as np

from ..support.arrays import Floats, Ints

_FEWEST_PROBES, _MOST_PROBES = 3, 2000  # on an edge
_ALLOWANCE = 0.7  # of the tolerance, since the probes can miss the worst spot
_MOST_SPLITS = 24
_BATCH = 200_000  # probes


def mapped_outlines(
    function: Callable[[Floats], Floats],
    runs: list[Floats],
    is_outline: list[bool],
    spacing: float,
    tolerance: float,
) -> list[tuple[Floats, Ints]]:
    """Each run's images, and for each the old vertex that it is or follows.

    An edge is halved until its image is within `tolerance` of a straight line, judged by probes
    that are `spacing` apart.
    """
    if not runs:
        return []
    points = np.concatenate(runs)
    owner = np.repeat(np.arange(len(runs)), [len(run) for run in runs])
    origins = np.concatenate([np.arange(len(run)) for run in runs])
    landed = function(points)
    untested = np.append((np.diff(owner) == 0) & np.array(is_outline)[owner[1:]], False)
    for _ in range(_MOST_SPLITS):
        edges = np.flatnonzero(untested)
        edges = edges[_strays(function, points, landed, edges, spacing) > _ALLOWANCE * tolerance]
        if not len(edges):
            break
        middles = (points[edges] + points[edges + 1]) / 2
        untested[:] = False
        untested[edges] = True
        added = (middles, function(middles), owner[edges], origins[edges], untested[edges])
        points, landed, owner, origins, untested = (
            np.insert(column, edges + 1, new, axis=0)
            for column, new in zip((points, landed, owner, origins, untested), added, strict=True)
        )
    cuts = np.flatnonzero(np.diff(owner)) + 1
    return list(zip(np.split(landed, cuts), np.split(origins, cuts), strict=True))


def _strays(
    function: Callable[[Floats], Floats],
    points: Floats,
    landed: Floats,
    edges: Ints,
    spacing: float,
) -> Floats:
    """How far each edge's image is from the straight line between its ends' images."""
    lengths = np.linalg.norm(points[edges + 1] - points[edges], axis=1)
    counts = np.clip(lengths / spacing, _FEWEST_PROBES, _MOST_PROBES).astype(int)
    worst = np.zeros(len(edges))
    for part in np.split(
        np.arange(len(edges)), np.flatnonzero(np.diff(np.cumsum(counts) // _BATCH)) + 1
    ):
        which = np.repeat(part, counts[part])
        rank = np.arange(len(which)) - np.searchsorted(which, which)
        share, start = ((rank + 1) / (counts[which] + 1))[:, None], edges[which]
        exact = function(points[start] + share * (points[start + 1] - points[start]))
        straight = landed[start] + share * (landed[start + 1] - landed[start])
        np.maximum.at(worst, which, np.linalg.norm(exact - straight, axis=1))
    return worst
