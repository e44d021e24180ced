"""From many planes to the few surfaces that fit a section best."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ...support.arrays import Floats
from ...support.progress import Progress, part_of
from ..selection import spread_out
from .specimens import Specimen
from .surface_fit import Surface, SurfaceFit

# Pixels across the section, half waves, and how many surfaces are fitted so.
_LEVELS = ((40, 0, 60), (64, 3, 24), (110, 5, 10))
_FINEST = (200, 9)
_STEPS = 8
_RESTARTS, _GAIN = 4, 1.02  # at most so many, for as long as each gains that much
_DEPTHS = (-3, -1.5, 0, 1.5, 3)  # pixels, from the best surface
_VOXELS = 1.5  # to a pixel, at least; finer detail is often a volume's noise
_SAME_START, _SAME_END = 0.12, 0.04  # of the volume's radius
_STRETCH = 1.45  # at most, in one direction against the other
_KEPT_DETAIL = 0.75  # of the score: if less is left at the finest level, that level misleads
_FEWEST_VOXELS = 36  # across the section; anything smaller matches somewhere by chance


@dataclass(frozen=True, eq=False)
class Placer:
    """`scales` bound a length in the volume over the same in the section."""

    section: Specimen
    volume: Specimen
    scales: tuple[float, float]

    @cached_property
    def probes(self) -> Floats:
        return self.section.points[spread_out(self.section.points, 40)]

    @cached_property
    def side(self) -> float:
        return (
            float(np.sqrt(np.prod(self.section.image.geometry.shape))) * self.section.image.spacing
        )

    def apart(self, first: Surface, second: Surface) -> float:
        """In the volume's radii."""
        distances = np.linalg.norm(first(self.probes) - second(self.probes), axis=1)
        return float(distances.mean()) / self.volume.radius

    def linear(self, surface: Surface) -> Floats:
        """The ``(3, 2)`` matrix of the best flat map."""
        probes = self.probes - self.probes.mean(axis=0)
        return np.asarray(np.linalg.lstsq(probes, surface(self.probes))[0].T)

    def scale(self, surface: Surface) -> float:
        return float(np.sqrt(np.linalg.norm(np.cross(*self.linear(surface).T))))

    def flattened(self, surface: Surface) -> Surface:
        linear = self.linear(surface)
        offset = (surface(self.probes) - self.probes @ linear.T).mean(axis=0)
        return Surface.flat(self.section, np.column_stack([linear, offset]))

    def starts(self, planes: Iterable[Floats]) -> list[Surface]:
        surfaces = (Surface.flat(self.section, plane) for plane in planes)
        return self._distinct(surfaces, _LEVELS[0][2], _SAME_START)

    def fitted(self, surfaces: list[Surface], progress: Progress) -> "Outcome":
        voxel = scale = 0.0
        for number, (pixels, waves, count) in enumerate(_LEVELS):
            spacing = max(self.side / pixels, _VOXELS * voxel)
            fit = SurfaceFit(self.section, self.volume, spacing, waves, scale)
            step, improved = part_of(progress, number, len(_LEVELS)), []
            for index, surface in enumerate(surfaces[:count]):
                step(index / count)
                improved.append(fit.improved(surface, _STEPS))
            ranked = sorted(improved, key=lambda surface: -surface.merit)
            surfaces = self._distinct(ranked, count, _SAME_END)
            if surfaces:
                scale = self.scale(surfaces[0])
                voxel = self.volume.image.spacing / scale
        return Outcome(self, surfaces, fit)

    def polished(self, outcome: "Outcome", progress: Progress) -> "Outcome":
        """With new starts beside the best surface, and then at its mirror images.

        A surface may have stopped short of the best place; and a twin must be fitted as well as
        the best one is, or it would seem worse.
        """
        surfaces, fit = outcome.surfaces, outcome.fit
        if not surfaces:
            return outcome
        scale = self.scale(surfaces[0])
        coarse = SurfaceFit(
            self.section,
            self.volume,
            max(fit.spacing, self.side / _LEVELS[1][0]),
            _LEVELS[1][1],
            scale,
        )

        def joined(starts: list[Surface]) -> list[Surface]:
            every = [*surfaces, *(fit.improved(start, _STEPS) for start in starts)]
            return self._distinct(
                sorted(every, key=lambda each: -each.merit), 2 * _LEVELS[-1][2], _SAME_END
            )

        for number in range(_RESTARTS):
            progress(number / _RESTARTS)
            best, normal = surfaces[0], np.cross(*self.linear(surfaces[0]).T) / scale
            beside = [
                self.flattened(best).shifted(depth * coarse.spacing * normal) for depth in _DEPTHS
            ]
            starts = sorted(
                (coarse.improved(each, 2 * _STEPS) for each in beside), key=lambda each: -each.merit
            )
            surfaces = joined([best, *self._distinct(starts, 2, _SAME_END / 2)])
            if surfaces[0].merit < _GAIN * best.merit:
                break
        for _ in range(2):
            best = surfaces[0]
            normals = [*np.eye(3), *np.linalg.eigh(np.cov(self.volume.points.T))[1].T]
            images = [fit.improved(best.reflected(each, self.volume.centre), 2) for each in normals]
            surfaces = joined([max(images, key=lambda each: each.merit)])
            if surfaces[0] is best:
                break
        return Outcome(self, surfaces, fit)

    def finished(self, surface: Surface, fit: SurfaceFit) -> tuple[Surface, SurfaceFit]:
        """With all the detail that the two have in common."""
        voxel = self.volume.image.spacing / self.scale(surface)
        make = partial(
            SurfaceFit, self.section, self.volume, waves=_FINEST[1], scale=self.scale(surface)
        )
        finest = make(spacing=max(self.side / _FINEST[0], voxel))
        better = finest.improved(surface, 2 * _STEPS)
        if better.score < _KEPT_DETAIL * surface.score:
            finest = make(spacing=fit.spacing)
            better = finest.improved(surface, _STEPS)
        return replace(surface, weights=better.weights), finest

    def _is_plausible(self, surface: Surface) -> bool:
        longer, shorter = np.linalg.svd(self.linear(surface))[1]
        scale = float(np.sqrt(longer * shorter))
        is_large = self.side * scale >= _FEWEST_VOXELS * self.volume.image.spacing
        return bool(
            is_large and longer < _STRETCH * shorter and self.scales[0] <= scale <= self.scales[1]
        )

    def _distinct(self, surfaces: Iterable[Surface], count: int, least: float) -> list[Surface]:
        kept: list[Surface] = []
        places = np.empty((0, len(self.probes), 3))
        for surface in surfaces:
            own = surface(self.probes)
            distances = np.linalg.norm(places - own, axis=2).mean(axis=1)
            is_new = distances.min(initial=np.inf) > least * self.volume.radius
            if is_new and self._is_plausible(surface):
                kept.append(surface)
                places = np.concatenate([places, own[None]])
                if len(kept) == count:
                    break
        return kept


@dataclass(frozen=True, eq=False)
class Outcome:
    """Surfaces, best first, and the level at which they were compared. There may be none."""

    placer: Placer
    surfaces: list[Surface]
    fit: SurfaceFit
