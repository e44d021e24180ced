"""Decide whether a start is right, before fine bending can make a wrong one look so.

Each level is compared under a map that was fitted to the level before. A supple map fits chance
too, and some of that carries over; so a stiff one is tried first, and a supple one must do better.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

from ..support.arrays import Floats
from .deformation import Deformation
from .rasters import Raster
from .search import scale_of
from .settings import SETTINGS
from .stages import Comparison, Stage

_STIFFNESS = 4  # times the usual
_LEVELS = 3
_SIGNIFICANCE = 3.3  # times the evidence that is asked for
_SUPPLE_FACTOR = 1.2


@dataclass(frozen=True, eq=False)
class Evidence:
    strength: float  # in standard deviations
    level: Comparison


def stages_for(moving: Raster, fixed: Raster, start: Floats) -> list[Stage]:
    """From coarse to fine, each with twice the detail of the one before."""
    scale = scale_of(start)
    size = min(fixed.size, moving.size / scale)
    spacings = [max(fixed.spacing, moving.spacing / scale / 1.5)]
    while size / spacings[0] > 1.5 * SETTINGS[fixed.ndim].first_size or len(spacings) < 2:
        spacings.insert(0, 2 * spacings[0])
    return [Stage(moving, fixed.at_spacing(spacing)) for spacing in spacings]


def evidence_for(stages: list[Stage], start: Floats, enough: float) -> Evidence:
    """That of the best level, or of the first that has `enough`."""
    best = None
    for evidence in _levels(stages[:_LEVELS], start):
        if best is None or evidence.strength > best.strength:
            best = evidence
        if best.strength >= enough:
            break
    assert best is not None
    return best


def _levels(stages: list[Stage], start: Floats) -> Iterator[Evidence]:
    """The coarsest does not count, since the start was chosen on it."""
    radius = SETTINGS[stages[0].fixed.ndim].radius
    first = level = stages[0].compare(Deformation(start), radius)
    for stage in stages[1:]:
        level = stage.compare(level.bent(_STIFFNESS)[0], radius)
        yield Evidence(_strength(level), level)
    level = first
    for stage, finer in itertools.pairwise(stages):
        level = stage.compare(level.bent()[0], radius)
        level = finer.compare(level.bent()[0], radius)
        yield Evidence(_strength(level) / _SUPPLE_FACTOR, level)


def _strength(level: Comparison) -> float:
    """Noise can scrape past the count of windows, and one outline past the correlation."""
    windows = level.evidence()
    return max(windows / 1.7, min(windows, level.significance / _SIGNIFICANCE))
