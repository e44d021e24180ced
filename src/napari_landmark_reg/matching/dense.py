"""Bend an affine start onto the images, from coarse to fine, and pick pairs from the result."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..data.geometry import pixel_centres
from ..support.arrays import Floats
from ..support.progress import Progress, part_of
from .deformation import Deformation
from .settings import SETTINGS
from .stages import Comparison, Stage

_LEAST_CORRELATION = 0.05  # round a pair, at its best level
_REPEATED_UP_TO = 400_000  # pixels; on a larger level a second pass gains too little for its time


@dataclass(frozen=True, eq=False)
class Matches:
    """Pairs in world coordinates. `uncertainty` is a length in the moving world."""

    moving: Floats
    fixed: Floats
    confidence: Floats
    uncertainty: Floats


@dataclass(frozen=True, eq=False)
class DenseMatch:
    deformation: Deformation
    unfitted: list[Comparison]  # each level as it was first seen, under the map of the one before
    weights: np.ndarray  # of the last level's cells

    def matches(self, most: int, proof: Comparison) -> tuple[Matches, float]:
        """The best cell of each block, and the share of the common structure that matched."""
        last = self.unfitted[-1]
        centres = pixel_centres(last.cells)
        levels = self.unfitted[1:]
        correlation = np.max([_at(level, level.correlation(), centres) for level in levels], axis=0)
        uncertainty = np.min([_at(level, level.uncertainty(), centres) for level in levels], axis=0)
        is_shared = last.overlap.ravel() > 0.6
        unbiased = _at(proof, proof.correlation(), centres)
        is_matched = (unbiased > _LEAST_CORRELATION) | (correlation > 4 * _LEAST_CORRELATION)
        cells = np.flatnonzero(is_shared & is_matched)
        coverage = last.energy.ravel()[cells].sum() / (last.energy.ravel()[is_shared].sum() + 1e-9)
        cells = cells[np.argsort(-self.weights.ravel()[cells], kind="stable")]
        places = np.transpose(np.unravel_index(cells, last.cells.shape))
        cells = np.sort(cells[spread_out(places, most)])
        fixed = centres[cells]
        found = Matches(
            self.deformation(fixed), fixed, np.sqrt(correlation[cells]), uncertainty[cells]
        )
        return found, float(coverage)


def match_densely(stages: list[Stage], start: Floats, progress: Progress) -> DenseMatch:
    ndim = stages[0].fixed.ndim
    deformation, unfitted, weights = Deformation(start), [], np.empty(0)
    for index, stage in enumerate(stages):
        step, radii = part_of(progress, index, len(stages)), [SETTINGS[ndim].radius]
        if ndim == 3 or math.prod(stage.fixed.geometry.shape) < _REPEATED_UP_TO:
            radii.append(radii[0] // 2)
        for number, radius in enumerate(radii):
            step(number / len(radii))
            comparison = stage.compare(deformation, radius)
            unfitted += [] if number else [comparison]
            deformation, weights = comparison.bent()
    return DenseMatch(deformation, unfitted, weights)


def spread_out(points: np.ndarray, most: int) -> np.ndarray:
    """The indices of the first point in each block, for the smallest blocks that leave `most`."""
    if len(points) <= most:
        return np.arange(len(points))
    side = max(float(np.ptp(points, axis=0).max()), 1e-9) / most
    while True:
        blocks = ((points - points.min(axis=0)) // side).astype(np.int64)
        keys = np.ravel_multi_index(tuple(blocks.T), blocks.max(axis=0) + 1)
        first = np.unique(keys, return_index=True)[1]
        if len(first) <= most:
            return np.sort(first)
        side *= max(1.03, (len(first) / most) ** (1 / points.shape[1]))


def _at(level: Comparison, values: np.ndarray, points: Floats) -> Floats:
    return ndimage.map_coordinates(values, level.cells.to_pixels(points).T, order=1, mode="nearest")
