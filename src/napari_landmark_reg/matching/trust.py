"""Which cells are matched, judged against the rest of their own pair of images."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..support.arrays import Bools
from .correlation import CorrelationVolume
from .filters import gaussian
from .settings import SETTINGS

# The typical correlation from which two images show the very same things. Two stains or
# modalities mostly stay below it, and two pictures of one thing exceed 0.8.
ALIKE = 0.65
SHARED = 0.6  # of a cell's pixels must count in both images
_STRUCTURE = 0.15  # of the way from the background's edge strength to that of the strongest cells
_NOT_NOISE = 0.6  # the smooth share of white noise is 0.14, and up to 0.4 once it is resampled
_PALEST = 0.15  # of the edge strength of tissue that matched; smudges on glass are fainter
_TYPICAL_QUANTILE = 0.85  # so that one matched piece in five sets the standard
# Of the typical correlation. A match that is two or three pixels off falls below it.
_MATCHED = 0.45
_LEAST_CORRELATION = 0.12  # what bending reaches by chance in tissue
_MAJORITY = 0.45  # of the structure round a cell; at a straight border it is a half
_OWN_WINDOW = 0.6  # cells
_REGION_REACH = 4  # cells: structure this far apart still forms one region


@dataclass(frozen=True, eq=False)
class Trust:
    """Of each cell of one level."""

    volume: CorrelationVolume
    typical: float  # the correlation of the cells that match well
    window: float  # in cells: the sigma within which `correlation` was measured
    correlation: np.ndarray
    own_correlation: np.ndarray  # with next to nothing of the neighbours
    is_specimen: np.ndarray  # the fixed image shows structure, and the moving one reaches there
    is_matched: np.ndarray

    @property
    def limit(self) -> float:
        return _limit(self.typical)


def trust_in(volume: CorrelationVolume, typical: float | None = None) -> Trust:
    ndim, is_shared = volume.cells.ndim, volume.overlap > SHARED
    is_specimen = has_structure(volume, 0)
    narrowest = SETTINGS[ndim].trust_window
    if typical is None:
        known = volume.correlation(narrowest)[is_specimen]
        typical = float(np.quantile(known, _TYPICAL_QUANTILE)) if len(known) else 0.0
    # A weak correlation takes more pixels to tell from chance.
    window = narrowest * float(np.clip(0.7 / max(typical, 0.01), 1, 2.5))
    correlation = volume.correlation(window)
    agrees = is_shared & (correlation > _limit(typical))
    if typical >= ALIKE:
        is_specimen = is_specimen | _is_textured(volume, agrees)
    votes = gaussian(
        np.stack([agrees & is_specimen, is_specimen]).astype(np.float32), 2 * window, ndim
    )
    is_matched = agrees & (votes[0] >= _MAJORITY * votes[1])
    own = volume.correlation(_OWN_WINDOW * window / narrowest)
    return Trust(volume, typical, window, correlation, own, is_specimen, is_matched)


def has_structure(volume: CorrelationVolume, side: int) -> np.ndarray:
    """The shared cells in which the fixed image (0) or the moving one (1) is not background."""
    is_shared = volume.overlap > SHARED
    if not is_shared.any():
        return is_shared
    strength = volume.strengths[side] / np.maximum(volume.overlap, SHARED)
    ordered = np.sort(strength[is_shared])
    background = ordered[len(ordered) // 10]
    strongest = ordered[-max(5, len(ordered) // 300) :].mean()
    return is_shared & (strength > background + _STRUCTURE * (strongest - background))


def _is_textured(volume: CorrelationVolume, agrees: np.ndarray) -> np.ndarray:
    """Pale or blurred tissue too, beside bright spots. Between alike images it ought to match."""
    is_smooth = (volume.overlap > SHARED) & (volume.smooth_share > _NOT_NOISE)
    strengths = volume.strengths[0]
    if not (is_smooth & agrees).any():
        return np.zeros_like(agrees)
    return is_smooth & (strengths > _PALEST * np.quantile(strengths[is_smooth & agrees], 0.75))


def uncertainty(correlation: np.ndarray, pixel: float, ndim: int) -> np.ndarray:
    """The error to expect of a match: a pixel, over the root of signal to noise."""
    return SETTINGS[ndim].error_factor * pixel * np.sqrt((1 - correlation) / correlation)


def unmatched_regions(is_specimen: Bools, is_matched: Bools, fewest_cells: float) -> list[Bools]:
    """Largest first. A region takes in the background between its objects.

    Smaller ones are single objects that one image lacks, as a cell that was washed off.
    """
    if not (is_specimen & ~is_matched).any():
        return []
    distances, nearest = ndimage.distance_transform_edt(~is_specimen, return_indices=True)
    labels, _ = ndimage.label(~is_matched[tuple(nearest)] & (distances <= _REGION_REACH))
    counts = np.bincount(labels[is_specimen])[1:]
    order = np.argsort(-counts, kind="stable")
    return [labels == label + 1 for label in order if counts[label] >= fewest_cells]


def share_of_area(agrees: Bools, is_structure: Bools, is_shared: Bools) -> float:
    """Each cell goes with the nearest structure, so a bold caption outweighs no faint cells."""
    if not is_structure.any():
        return 0.0
    nearest = ndimage.distance_transform_edt(~is_structure, return_indices=True)[1]
    return float(agrees[tuple(nearest)][is_shared].mean())


def _limit(typical: float) -> float:
    return max(_MATCHED * typical, _LEAST_CORRELATION)
