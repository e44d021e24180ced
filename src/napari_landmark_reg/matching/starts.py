"""Settle on the affine map to start from: from the user's pairs, or from the search."""

import numpy as np

from ..data.geometry import apply_matrix, corners, homogeneous
from ..support.arrays import Floats
from ..support.progress import Progress, part_of
from ..transforms.maps.pairs import span, spread
from .deformation import Deformation
from .rasters import Raster
from .search import Start, distinct, scale_of, search
from .settings import SETTINGS
from .stages import Stage

Guide = tuple[Floats, Floats]  # fixed points, and their moving partners
_SIZE_FACTORS = {2: (1, 1.5), 3: (1, 1.3)}
_RIVAL = 0.6  # of the best start's significance
ROUGHNESS = 0.12  # of the image's size: how far off a guiding pair may be


def guided_starts(guide: Guide, near: Floats | None = None) -> list[Floats]:
    """Similarities either way round, and the affine map; weighted towards `near`."""
    fixed, moving = guide
    ndim = fixed.shape[1]
    if len(fixed) < ndim or span(fixed) < ndim - 1:
        return []
    weights = np.ones(len(fixed))
    if near is not None:
        squares = np.square(fixed - near).sum(axis=1)
        weights = (squares + np.sort(squares)[min(len(fixed) - 1, 3 * ndim)]) ** -2.0
    weights = (weights / weights.sum())[:, None]
    centre, middle = (weights * fixed).sum(axis=0), (weights * moving).sum(axis=0)
    here, there = np.sqrt(weights) * (fixed - centre), np.sqrt(weights) * (moving - middle)
    left, sizes, right = np.linalg.svd(there.T @ here)
    signs = [np.append(np.ones(ndim - 1), sign) for sign in (1, -1)]
    linears = [left * sign @ right * (sizes @ sign) / np.square(here).sum() for sign in signs]
    if len(fixed) > ndim + 1 and span(fixed) == span(moving) == ndim:
        linears.append(np.linalg.lstsq(here, there, rcond=None)[0].T)
    usual = spread(moving) / spread(fixed)
    starts = [homogeneous(linear, middle - linear @ centre) for linear in linears]
    if len(fixed) > ndim:  # the pairs may tell which way round it is
        misses = [guide_miss(Deformation(start), guide) for start in starts]
        limit = 3 * min(misses) + 0.05 * spread(moving)
        starts = [start for start, miss in zip(starts, misses, strict=True) if miss <= limit]
    return [start for start in starts if 0.3 * usual < scale_of(start) < 3 * usual]


def searched_starts(
    moving: Raster,
    fixed: Raster,
    unit_scale: float,
    is_thorough: bool,
    guide: Guide,
    progress: Progress,
) -> list[Floats]:
    starts = search(moving, fixed, unit_scale, is_thorough, progress)
    if len(guide[0]):
        starts = [
            s for s in starts if guide_miss(Deformation(s.matrix), guide) < ROUGHNESS * moving.size
        ]
    # Most pairs are nearly upright, so the best such start is tried whatever its score.
    usual = unit_scale * np.eye(fixed.ndim)
    upright = [s for s in starts if np.abs(s.matrix[:-1, :-1] - usual).max() < 0.15 * unit_scale]
    starts = [*starts[:1], *upright[:1], *starts[1:]]
    return [start.matrix for start in distinct(starts, fixed, SETTINGS[fixed.ndim].starts, 0.08)]


def guide_miss(deformation: Deformation, guide: Guide) -> float:
    return float(np.median(np.linalg.norm(deformation(guide[0]) - guide[1], axis=1)))


def best_starts(
    moving: Raster, fixed: Raster, starts: list[Floats], progress: Progress
) -> list[Floats]:
    """Improve each on small copies, and the best few again on larger ones. The best comes first."""
    size = SETTINGS[fixed.ndim].first_size
    for index, factor in enumerate(_SIZE_FACTORS[fixed.ndim]):
        step, scored = part_of(progress, index, 2), []
        for number, start in enumerate(starts):
            step(number / len(starts))
            spacing = min(fixed.size, moving.size / scale_of(start)) / (factor * size)
            stage = Stage(moving, fixed.at_spacing(spacing).cropped(reach_of(moving, start)))
            better = stage.compare(Deformation(start), SETTINGS[fixed.ndim].radius).affine()
            if 0.5 < scale_of(better.affine) / scale_of(start) < 2:
                scored.append(Start(better.affine, stage.compare(better, 0).significance))
        scored.sort(key=lambda start: -start.score)
        best = distinct(scored, fixed, 3, 0.06 * (1 + index))
        starts = [start.matrix for start in best]
    # One that is far behind is no rival.
    return [start.matrix for start in best if start.score >= _RIVAL * best[0].score]


def reach_of(raster: Raster, onto_it: Floats) -> Floats:
    """A raster's corners, with a margin, in the world that a matrix starts from."""
    points = corners(raster.geometry)
    return apply_matrix(np.linalg.inv(onto_it), points + 0.2 * (points - points.mean(axis=0)))
