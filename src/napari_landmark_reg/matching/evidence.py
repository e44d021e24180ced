"""Decide whether a start is right, before fine bending can make a wrong one look so.

Each level is compared under a map that was fitted to the level before. A supple map fits chance
too, and some of that carries over; so a stiff one is tried first, and a supple one must do better.
"""

import itertools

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


def stages_for(moving: Raster, fixed: Raster, start: Floats) -> list[Stage]:
    """From coarse to fine, each with twice the detail of the one before."""
    scale = scale_of(start)
    size = min(fixed.size, moving.size / scale)
    spacings = [max(fixed.spacing, moving.spacing / scale / 1.5)]
    while size / spacings[0] > 1.5 * SETTINGS[fixed.ndim].first_size or len(spacings) < 2:
        spacings.insert(0, 2 * spacings[0])
    return [Stage(moving, fixed.at_spacing(spacing)) for spacing in spacings]


def proving_level(stages: list[Stage], start: Floats, least: float) -> Comparison | None:
    """A level whose evidence reaches `least`. Not the first, since the start was chosen on it."""
    radius = SETTINGS[stages[0].fixed.ndim].radius
    first = level = stages[0].compare(Deformation(start), radius)
    for stage in stages[1:_LEVELS]:
        level = stage.compare(level.bent(_STIFFNESS)[0], radius)
        if _reaches(level, least):
            return level
    level = first
    for stage, finer in itertools.pairwise(stages[:_LEVELS]):
        level = stage.compare(level.bent()[0], radius)
        level = finer.compare(level.bent()[0], radius)
        if _reaches(level, _SUPPLE_FACTOR * least):
            return level
    return None


def _reaches(level: Comparison, least: float) -> bool:
    """Noise can scrape past the count of windows, and one outline past the correlation."""
    evidence = level.evidence()
    return evidence >= 1.7 * least or (
        evidence >= least and level.significance >= _SIGNIFICANCE * least
    )
