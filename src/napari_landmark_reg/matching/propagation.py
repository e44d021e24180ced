"""Grow the matched parts of a level into the rest, each along its own map.

A smooth map bridges a tear, and loses its way in a strong bend. The map of the nearest matched
cell, carried on, is then the better guess. Cells take it where it turns out to correlate better.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from ..support.progress import Progress
from .correlation import CorrelationVolume, LevelPair
from .deformation import Deformation, through
from .filters import along, eroded, gaussian
from .settings import SETTINGS
from .trust import Trust, trust_in, unmatched_regions

_FEWEST_CELLS = 8
_LEAST_GAIN = 0.08  # of what is unmatched, for another round
_BETTER = 0.15  # of the typical correlation; less than that is the noise of fitting anew
_JUMP = 0.4  # of a step between two cells: tissue does not stretch that much
_SLOPE_WINDOW = 2.5  # cells


def propagated(level: LevelPair, trust: Trust, rounds: int, progress: Progress) -> Trust:
    """The very same `trust` if nothing was gained."""
    radius = SETTINGS[level.fixed.ndim].radius
    for number in range(rounds):
        progress(number / rounds)
        is_sure = trust.is_matched & (trust.own_correlation > trust.limit)
        regions = unmatched_regions(trust.is_specimen, is_sure, _FEWEST_CELLS)
        sources = is_sure & trust.is_specimen
        if not regions or not sources.any():
            break
        is_open = np.any(regions, axis=0)
        near = ~eroded(~is_open, 2, is_open.ndim)
        if not (sources & ~near).any():
            break
        guess = _extrapolated(trust.volume, sources & ~near, near)
        bent = level.compare(guess, radius).bent()[0]
        other = trust_in(level.compare(bent, 1), trust.typical)
        is_better = near & (other.correlation > trust.limit)
        is_better &= other.own_correlation > trust.own_correlation + _BETTER * trust.typical
        gained = is_better & is_open & trust.is_specimen & (other.own_correlation > trust.limit)
        if gained.sum() < max(3, _LEAST_GAIN * (is_open & trust.is_specimen).sum()) / 2:
            break
        is_better = near & (other.own_correlation > trust.own_correlation)
        trust = trust_in(_fused(trust.volume, other.volume, is_better), trust.typical)
    return trust


def _extrapolated(volume: CorrelationVolume, sources: np.ndarray, where: np.ndarray) -> Deformation:
    """The volume's map, but `where` each cell follows the nearest source, with its slopes."""
    cells, ndim, affine = volume.cells, volume.cells.ndim, volume.deformation.affine
    landed = volume.deformation.on(cells)
    nearest = ndimage.distance_transform_edt(~sources, return_indices=True)[1]
    usual = affine[:-1, :-1] @ cells.matrix[:-1, :-1]
    guess = landed[(slice(None), *nearest)]
    for axis, index in enumerate(np.indices(cells.shape)):
        slopes = _slopes(landed, sources, axis - ndim, usual[:, axis])
        guess += slopes[(slice(None), *nearest)] * (index - nearest[axis])
    return through(affine, np.where(where, guess, landed), cells)


def _slopes(landed: np.ndarray, sources: np.ndarray, axis: int, usual: np.ndarray) -> np.ndarray:
    """The smoothed step of the map from cell to cell, without the steps that cross a jump."""
    ndim = len(landed)
    usual = usual.reshape(-1, *[1] * ndim)
    ahead, behind = along(axis, slice(1, None)), along(axis, slice(-1))
    changes, counts = np.zeros_like(landed), np.zeros(sources.shape)
    changes[behind] = landed[ahead] - landed[behind] - usual
    counts[behind] = sources[ahead] & sources[behind]
    mean = np.zeros_like(changes)
    for most in (2 * _JUMP, _JUMP):
        kept = counts * (np.linalg.norm(changes - mean, axis=0) < most * np.linalg.norm(usual))
        sums = gaussian(np.concatenate([changes * kept, kept[None]]), _SLOPE_WINDOW, ndim)
        mean = sums[:-1] / (sums[-1] + 0.01)
    return np.asarray(usual + mean)


def _fused(
    own: CorrelationVolume, other: CorrelationVolume, takes: np.ndarray
) -> CorrelationVolume:
    landed = np.where(takes, other.deformation.on(own.cells), own.deformation.on(own.cells))
    return replace(
        own,
        deformation=through(own.deformation.affine, landed, own.cells),
        scores=np.where(takes, other.within(1), own.within(1)),
        overlap=np.where(takes, other.overlap, own.overlap),
        energy=np.where(takes, other.energy, own.energy),
        strengths=np.where(takes, other.strengths, own.strengths),
    )
