"""From a section and a volume to pairs. Here the section is always the fixed side."""

from dataclasses import replace

import numpy as np

from ...data.geometry import Geometry, apply_matrix, contains
from ...data.units import is_length, unit_factor
from ...data.unmatched import Unmatched
from ...support import blas
from ...support.arrays import Floats
from ...support.errors import rounded, warn
from ...support.progress import Progress, part_of
from ..initial_poses import Guide
from ..matches import Matches
from ..pyramids import Pyramid
from ..selection import spread_out
from ..trust import unmatched_regions
from . import judging
from .placing import Placer
from .search import ANY_SCALE, NEAR, Plane, Search
from .specimens import sections_of, volumes_of
from .surface_fit import Surface, SurfaceFit

_SHRINKAGE = 1.5  # at most, either way, against what the pixel sizes say
_PAIRS = 300
_WEAK = 0.15  # of the typical agreement: below it, nothing matched
_LEAST_PART = 0.08  # of the section; a smaller part that differs is a lesion or a stain
_NEARLY_BEST = 0.95  # of the merit: how far such surfaces lie apart is part of the error
_PRESUMED_ERROR = 0.1  # of the section's radius, where nothing matched


def find_in_volume(
    section: Pyramid,
    volume: Pyramid,
    guide: Guide,
    *,
    near: int | Plane | None,
    mirror: bool | None,
    progress: Progress,
) -> Matches:
    """`near` is an axis of the volume that the section lies across, or a plane beside it."""
    with blas.sized_for(1):
        sections = sections_of(section, part_of(progress, 0, 12))
        volumes = volumes_of(volume, part_of(progress, 1, 12))
        clicks = [
            apply_matrix(np.linalg.inv(specimens[0].to_world), points)
            for specimens, points in ((sections, guide.fixed), (volumes, guide.moving))
        ]
        scales = _scales(section.geometry, volume.geometry)
        placers = [Placer(one, other, scales) for other in volumes for one in sections]
        search = Search(Guide(clicks[0], clicks[1], guide.is_own), near, mirror)
        outcome = search.run(placers, lambda fraction: progress(0.17 + 0.75 * fraction))
        placer, best = outcome.placer, judging.chosen(outcome)
        if not scales[0] <= (scale := placer.scale(best)) <= scales[1]:
            ratio = rounded(scale / scales[1] * _SHRINKAGE)
            warn(f"The section matches at {ratio} times the size that its pixel size says.")
        best, finest = placer.finished(best, outcome.fit)
        matches = _pairs(placer, best, finest, outcome.surfaces, volume.geometry)
    progress(1)
    misses = np.linalg.norm(best(clicks[0]) - clicks[1], axis=1)
    return replace(matches, borne_out=misses < NEAR * placer.volume.radius)


def _scales(section: Geometry, volume: Geometry) -> tuple[float, float]:
    if not (is_length(section.unit) and is_length(volume.unit)):
        return ANY_SCALE
    factor = unit_factor(section.unit, volume.unit)
    return factor / _SHRINKAGE, factor * _SHRINKAGE


def _pairs(
    placer: Placer, best: Surface, fit: SurfaceFit, others: list[Surface], extent: Geometry
) -> Matches:
    """On an even grid over the parts of the section that match."""
    section, volume, scale = placer.section, placer.volume, placer.scale(best)
    agreement = fit.agreement(best)
    typical = float(np.quantile(agreement[fit.is_inside], 0.75))
    is_specimen = fit.is_inner & (fit.structure > 0.3)
    parts = unmatched_regions(
        is_specimen, agreement > _WEAK * typical, _LEAST_PART * is_specimen.sum()
    )
    is_lost = (np.any(parts, axis=0) & fit.is_inside).ravel()
    is_in_volume = contains(extent, apply_matrix(volume.to_world, best(fit.points)))
    rows = np.flatnonzero(fit.is_inside.ravel() & is_in_volume & ~is_lost)
    rows = rows[spread_out(fit.points[rows], _PAIRS)]
    points, squares = fit.points[rows], np.clip(agreement.ravel()[rows], 0.02, 0.98)
    places = best(points)
    distances = [
        np.square(other(points) - places).sum(axis=1)
        for other in others
        if other.merit > _NEARLY_BEST * best.merit and placer.apart(best, other) < NEAR
    ]
    own = (0.4 * fit.spacing * scale) ** 2 * (1 - squares) / squares
    errors = np.sqrt(own + (np.mean(distances, axis=0) if len(distances) > 1 else 0))

    def in_worlds(points: Floats) -> tuple[Floats, Floats]:
        return apply_matrix(volume.to_world, best(points)), apply_matrix(section.to_world, points)

    matches = Matches(*in_worlds(points), np.sqrt(squares), errors)
    if not parts:
        return matches
    warn(
        f"{is_lost.sum() / fit.is_inside.sum():.0%} of the section was not matched. There are no "
        "pairs there, and the error is not known. Click a few pairs there."
    )
    lost = fit.points[is_lost]
    centres = lost[spread_out(lost, _PAIRS // 2)]
    radii = np.full(len(centres), fit.spacing * np.sqrt(len(lost) / len(centres)))
    presumed = np.full(len(centres), _PRESUMED_ERROR * section.radius * scale)
    return replace(matches, unmatched=Unmatched(*in_worlds(centres), radii, presumed))
