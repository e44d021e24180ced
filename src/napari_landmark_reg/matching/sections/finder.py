"""From a section and a volume to pairs. Here the section is always the fixed side."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...data.geometry import Geometry, apply_matrix
from ...data.units import is_length, unit_factor
from ...data.unmatched import Unmatched
from ...support import blas
from ...support.arrays import Floats
from ...support.errors import rounded, warn
from ...support.progress import Progress, part_of
from ...transforms.maps.pairs import span
from ..initial_poses import Guide
from ..matches import Matches
from ..pyramids import Pyramid
from ..selection import spread_out
from ..trust import unmatched_regions
from . import judging
from .placing import Outcome, Placer
from .plane_search import Slab, cuts_of, likely_planes
from .specimens import Specimen, specimens_of
from .surface_fit import Surface, SurfaceFit

_ANY_SCALE = (0.0, np.inf)
_SHRINKAGE = 1.5  # at most, either way, against what the pixel sizes say
_NEAR = 0.3  # of the volume's radius: how far a rough click, or the plane in view, may be off
_CARRIED_OVER = 8  # surfaces, so that rivals stay rivals
_PAIRS = 300
_WEAK = 0.15  # of the typical agreement: below it, nothing matched
_LEAST_PART = 0.08  # of the section; a smaller part that differs is a lesion or a stain
_NEARLY_BEST = 0.95  # of the merit: how far such surfaces lie apart is part of the error
_PRESUMED_ERROR = 0.1  # of the section's radius, where nothing matched


@dataclass(frozen=True, eq=False)
class Plane:
    """In the volume's world."""

    point: Floats
    normal: Floats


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
        sections = specimens_of(section, part_of(progress, 0, 12))
        specimens = sections[0], specimens_of(volume, part_of(progress, 1, 12))[0]
        clicks = [
            apply_matrix(np.linalg.inv(specimen.to_world), points)
            for specimen, points in zip(specimens, (guide.fixed, guide.moving), strict=True)
        ]
        scales = _scales(section.geometry, volume.geometry)
        search = _Search(
            Placer(*specimens, scales), Guide(clicks[0], clicks[1], guide.is_own), near, mirror
        )
        outcome = search.run(sections, lambda fraction: progress(0.17 + 0.75 * fraction))
        placer, best = outcome.placer, judging.chosen(outcome)
        if not scales[0] <= (scale := placer.scale(best)) <= scales[1]:
            ratio = rounded(scale / scales[1] * _SHRINKAGE)
            warn(f"The section matches at {ratio} times the size that its pixel size says.")
        best, finest = placer.finished(best, outcome.fit)
        matches = _pairs(placer, best, finest, outcome.surfaces)
    progress(1)
    misses = np.linalg.norm(best(clicks[0]) - clicks[1], axis=1)
    return replace(matches, borne_out=misses < _NEAR * placer.volume.radius)


def _scales(section: Geometry, volume: Geometry) -> tuple[float, float]:
    if not (is_length(section.unit) and is_length(volume.unit)):
        return _ANY_SCALE
    factor = unit_factor(section.unit, volume.unit)
    return factor / _SHRINKAGE, factor * _SHRINKAGE


class _Search:
    """The guide's points are those of the specimens."""

    def __init__(
        self, placer: Placer, guide: Guide, near: int | Plane | None, mirror: bool | None
    ) -> None:
        self._placer, self._guide, self._near, self._mirror = placer, guide, near, mirror
        self._reach = _NEAR * placer.volume.radius
        self._clicked = None
        if len(guide) > 2 and span(guide.fixed) == 2 and span(guide.moving) >= 2:
            design = np.column_stack([guide.fixed, np.ones(len(guide))])
            self._clicked = np.linalg.lstsq(design, guide.moving)[0].T

    def run(self, sections: list[Specimen], progress: Progress) -> Outcome:
        """As a whole section first, then as part of one, and last without its pixel size."""
        least = 1 if self._clicked is None else judging.GUIDED
        cuts = cuts_of(self._placer.volume, self._slabs(), part_of(progress, 0, 5))

        def tried(
            placer: Placer, first: list[Surface], is_partial: bool, step: Progress
        ) -> Outcome:
            planes = likely_planes(
                placer.section, cuts, placer.scales, is_partial, part_of(step, 0, 2)
            )
            starts = first + placer.starts(self._allowed(placer, planes))
            outcome = placer.fitted(starts, part_of(step, 1, 2))
            return replace(
                outcome, surfaces=[each for each in outcome.surfaces if self._allows(placer, each)]
            )

        outcomes = []
        for number, section in enumerate(sections):
            placer, step = replace(self._placer, section=section), part_of(progress, 1, 5)
            outcomes.append(
                tried(
                    placer, self._from_clicks(section), False, part_of(step, number, len(sections))
                )
            )
            if judging.strength(outcomes[-1]) >= judging.CLEAR:
                return outcomes[-1]
        best = max(outcomes, key=judging.strength)
        earlier = list(map(best.placer.flattened, best.surfaces[:_CARRIED_OVER]))
        best = tried(best.placer, earlier, True, lambda fraction: progress(0.4 + 0.4 * fraction))
        if judging.strength(best) < least and best.placer.scales != _ANY_SCALE:
            placer = replace(best.placer, scales=_ANY_SCALE)
            best = tried(placer, self._from_clicks(placer.section), False, part_of(progress, 4, 5))
        if judging.strength(best) < least:
            raise judging.refusal(is_guided=self._clicked is not None)
        return best

    def _slabs(self) -> list[Slab]:
        if self._clicked is not None:
            return [self._slab(self._guide.moving.mean(axis=0), np.cross(*self._clicked.T[:2]))]
        if isinstance(self._near, Plane):
            to_world = self._placer.volume.to_world
            point = apply_matrix(np.linalg.inv(to_world), self._near.point)
            return [self._slab(point, self._near.normal @ to_world[:-1, :-1])]
        axes = range(3) if self._near is None else [self._near]
        return [Slab(np.roll(np.eye(3), -axis, axis=0)) for axis in axes]

    def _slab(self, point: Floats, normal: Floats) -> Slab:
        axes = np.linalg.svd(normal[None])[2]
        depth = float(point @ axes[0])
        return Slab(axes, (depth - self._reach, depth + self._reach))

    def _from_clicks(self, section: Specimen) -> list[Surface]:
        """Their own plane, and two beside it."""
        if self._clicked is None:
            return []
        normal = np.cross(*self._clicked.T[:2])
        step = np.outer(normal / np.linalg.norm(normal), (0, 0, self._reach / 5))
        return [Surface.flat(section, self._clicked + way * step) for way in (0, 1, -1)]

    def _allowed(self, placer: Placer, planes: Iterator[Floats]) -> Iterator[Floats]:
        return (each for each in planes if self._allows(placer, Surface.flat(placer.section, each)))

    def _allows(self, placer: Placer, surface: Surface) -> bool:
        if len(self._guide):
            misses = np.linalg.norm(surface(self._guide.fixed) - self._guide.moving, axis=1)
            if np.median(misses) > self._reach:
                return False
        return self._mirror is None or self._mirror == judging.is_mirrored(placer, surface)


def _pairs(placer: Placer, best: Surface, fit: SurfaceFit, others: list[Surface]) -> Matches:
    """On an even grid over the parts of the section that match."""
    section, volume, scale = placer.section, placer.volume, placer.scale(best)
    agreement = fit.agreement(best)
    typical = float(np.quantile(agreement[fit.is_inside], 0.75))
    is_specimen = fit.is_inner & (fit.structure > 0.3)
    parts = unmatched_regions(
        is_specimen, agreement > _WEAK * typical, _LEAST_PART * is_specimen.sum()
    )
    is_lost = (np.any(parts, axis=0) & fit.is_inside).ravel()
    rows = np.flatnonzero(fit.is_inside.ravel() & ~is_lost)
    rows = rows[spread_out(fit.points[rows], _PAIRS)]
    points, squares = fit.points[rows], np.clip(agreement.ravel()[rows], 0.02, 0.98)
    places = best(points)
    distances = [
        np.square(other(points) - places).sum(axis=1)
        for other in others
        if other.merit > _NEARLY_BEST * best.merit and placer.apart(best, other) < _NEAR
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
