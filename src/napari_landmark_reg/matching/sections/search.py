"""The order in which a volume is searched, within what the user has said."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from ...data.geometry import apply_matrix
from ...support.arrays import Floats
from ...support.progress import Progress, part_of
from ...transforms.maps.pairs import span
from ..initial_poses import Guide
from . import judging
from .placing import Outcome, Placer
from .plane_search import Cuts, Slab, cuts_of, likely_planes
from .specimens import Specimen
from .surface_fit import Surface

ANY_SCALE = (0.0, np.inf)
NEAR = 0.3  # of the volume's radius: how far a rough click, or the plane in view, may be off
_CARRIED_OVER = 8  # surfaces, so that rivals stay rivals


@dataclass(frozen=True, eq=False)
class Plane:
    """In the volume's world."""

    point: Floats
    normal: Floats


class Search:
    """The guide's points are those of the specimens."""

    def __init__(self, guide: Guide, near: int | Plane | None, mirror: bool | None) -> None:
        self._guide, self._near, self._mirror = guide, near, mirror
        self._clicked = None
        if len(guide) > 2 and span(guide.fixed) == 2 and span(guide.moving) >= 2:
            design = np.column_stack([guide.fixed, np.ones(len(guide))])
            self._clicked = np.linalg.lstsq(design, guide.moving)[0].T

    def run(self, placers: list[Placer], progress: Progress) -> Outcome:
        """As a whole section first, then as part of one, and last without its pixel size."""
        least = 1 if self._clicked is None else judging.GUIDED

        @cache
        def cuts_in(volume: Specimen) -> Cuts:
            return cuts_of(volume, self._slabs(volume), lambda _: progress(0))

        def tried(
            placer: Placer, first: list[Surface], is_partial: bool, step: Progress
        ) -> Outcome:
            section, cuts = placer.section, cuts_in(placer.volume)
            planes = likely_planes(section, cuts, placer.scales, is_partial, part_of(step, 0, 3))
            allowed = (each for each in planes if self._allows(placer, Surface.flat(section, each)))
            outcome = placer.fitted(first + placer.starts(allowed), part_of(step, 1, 3))
            return self._allowed(placer.polished(self._allowed(outcome), part_of(step, 2, 3)))

        outcomes = []
        for number, placer in enumerate(placers):
            step = part_of(part_of(progress, 0, 2), number, len(placers))
            outcomes.append(tried(placer, self._from_clicks(placer), False, step))
            if judging.strength(outcomes[-1]) >= judging.CLEAR:
                return outcomes[-1]
        best = max(outcomes, key=judging.strength)
        earlier = list(map(best.placer.flattened, best.surfaces[:_CARRIED_OVER]))
        best = tried(best.placer, earlier, True, part_of(progress, 2, 4))
        if judging.strength(best) < least and best.placer.scales != ANY_SCALE:
            placer = replace(best.placer, scales=ANY_SCALE)
            best = tried(placer, self._from_clicks(placer), False, part_of(progress, 3, 4))
        if judging.strength(best) < least:
            raise judging.refusal(is_guided=self._clicked is not None)
        return best

    def _slabs(self, volume: Specimen) -> list[Slab]:
        if self._clicked is not None:
            point, normal = self._guide.moving.mean(axis=0), np.cross(*self._clicked.T[:2])
        elif isinstance(self._near, Plane):
            point = apply_matrix(np.linalg.inv(volume.to_world), self._near.point)
            normal = self._near.normal @ volume.to_world[:-1, :-1]
        else:
            across = range(3) if self._near is None else [self._near]
            return [Slab(np.roll(np.eye(3), -axis, axis=0)) for axis in across]
        axes = np.linalg.svd(normal[None])[2]
        depth, reach = float(point @ axes[0]), NEAR * volume.radius
        return [Slab(axes, (depth - reach, depth + reach))]

    def _from_clicks(self, placer: Placer) -> list[Surface]:
        return [] if self._clicked is None else [Surface.flat(placer.section, self._clicked)]

    def _allows(self, placer: Placer, surface: Surface) -> bool:
        if len(self._guide):
            misses = np.linalg.norm(surface(self._guide.fixed) - self._guide.moving, axis=1)
            if np.median(misses) > NEAR * placer.volume.radius:
                return False
        return self._mirror is None or self._mirror == judging.is_mirrored(placer, surface)

    def _allowed(self, outcome: Outcome) -> Outcome:
        surfaces = [each for each in outcome.surfaces if self._allows(outcome.placer, each)]
        return replace(outcome, surfaces=surfaces)
