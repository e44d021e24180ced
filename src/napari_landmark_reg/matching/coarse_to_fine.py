"""Bend a pose onto the images level by level, and say of each cell whether it is matched."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..data.geometry import Geometry, contains, pixel_centres
from ..support.arrays import Bools, Floats, read_only
from ..support.progress import Progress, part_of
from .correlation import LevelPair
from .deformation import Deformation
from .filters import values_at
from .propagation import propagated
from .settings import SETTINGS
from .trust import ALIKE, SHARED, Trust, share_of_area, trust_in, uncertainty

_REPEATED_UP_TO = 400_000  # pixels; on a larger level a second pass gains too little for its time
_ROUNDS = {2: (8, 2), 3: (3, 0)}  # of propagation, on levels up to that size and beyond it
# A level decides what is matched if its typical correlation is this high, or nearly the highest.
# Two stains share their coarse structure only.
_DECISIVE, _NEARLY = 0.5, 0.8
_LEAST_TYPICAL = 0.25  # for a level to have any say: twice what chance reaches


@dataclass(frozen=True, eq=False)
class CellMatches:
    """The partner of each cell of a grid in the fixed world. The arrays are flat, in C order."""

    cells: Geometry
    pose: Floats
    moving: Floats
    is_shared: Bools
    is_specimen: Bools
    is_matched: Bools
    is_usable: Bools  # matched on its own, and not by its surroundings alone
    correlation: Floats
    own_correlation: Floats
    uncertainty: Floats  # in the moving world
    weights: Floats  # how clearly each cell's shift stood out
    typical: float  # correlation
    window: float  # in the fixed world: the sigma within which cells were judged

    @cached_property
    def fixed(self) -> Floats:
        return read_only(pixel_centres(self.cells))

    @property
    def matched_share(self) -> float:
        masks = self.is_matched, self.is_specimen, self.is_shared
        return share_of_area(*(mask.reshape(self.cells.shape) for mask in masks))

    @property
    def spacing(self) -> float:
        """Of the finest level that was matched, in the fixed world."""
        return float(self.cells.spacing.mean()) / SETTINGS[self.cells.ndim].cell


@dataclass(frozen=True, eq=False)
class DenseMatch:
    deformation: Deformation
    trusts: list[Trust]  # of each level but the coarsest, on which the pose was chosen
    weights: np.ndarray  # of the last level's cells

    @property
    def decisive(self) -> Trust:
        """That of the finest level at which the images have enough in common."""
        return [trust for trust in self.trusts if _is_decisive(trust, self.trusts)][-1]

    def on(self, cells: Geometry | None = None) -> CellMatches:
        """By default, on its own finest cells."""
        last, trust = self.trusts[-1].volume, self.decisive
        cells = cells or last.cells
        points, ndim = pixel_centres(cells), cells.ndim

        def sampled(values: np.ndarray, grid: Geometry = trust.volume.cells) -> Floats:
            return values_at(values.astype(float), grid, points)

        errors = [
            sampled(uncertainty(volume.correlation(6 / ndim), volume.pixel, ndim), volume.cells)
            for volume in (each.volume for each in self.trusts)
        ]
        is_shared = contains(last.cells, points) & (sampled(last.overlap, last.cells) > SHARED)
        judges = [trust]
        if trust.typical < ALIKE:  # what two stains share is of another size in each tissue
            judges += [other for other in self.trusts if other.typical > _LEAST_TYPICAL]
        votes = [sampled(judge.is_matched, judge.volume.cells) for judge in judges]
        is_matched = is_shared & (np.max(votes, axis=0) > 0.5)
        own = sampled(trust.own_correlation)
        return CellMatches(
            cells=cells,
            pose=self.deformation.affine,
            moving=self.deformation(points),
            is_shared=is_shared,
            is_specimen=is_shared & (sampled(trust.is_specimen) > 0.5),
            is_matched=is_matched,
            is_usable=is_matched & (own > trust.limit),
            correlation=sampled(trust.correlation),
            own_correlation=own,
            uncertainty=np.min(errors, axis=0),
            weights=sampled(self.weights, last.cells),
            typical=trust.typical,
            window=trust.window * float(trust.volume.cells.spacing.mean()),
        )


def match_densely(levels: list[LevelPair], pose: Floats, progress: Progress) -> DenseMatch:
    ndim = levels[0].fixed.ndim
    radius = SETTINGS[ndim].radius
    deformation, trusts, weights = Deformation(pose), list[Trust](), np.empty(0)
    for index, level in enumerate(levels):
        step = part_of(progress, index, len(levels))
        step(0)
        is_large = math.prod(level.fixed.geometry.shape) > _REPEATED_UP_TO
        volume = level.compare(deformation, radius)
        if ndim == 3 or not is_large:
            volume = level.compare(volume.bent()[0], radius // 2)
        if index:
            trust = trust_in(volume)
            if _is_decisive(trust, trusts):
                grown = propagated(level, trust, _ROUNDS[ndim][is_large], step)
                if grown is not trust:
                    volume = level.compare(grown.volume.deformation, radius // 2)
                    trust = trust_in(volume)
            trusts.append(trust)
        deformation, weights = volume.bent()
    return DenseMatch(deformation, trusts, weights)


def _is_decisive(trust: Trust, others: list[Trust]) -> bool:
    highest = max((other.typical for other in others), default=0)
    return trust.typical >= min(_DECISIVE, _NEARLY * highest)
