"""Match the two images at one level of detail, and improve the map by what is found."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..data.geometry import Geometry, apply_matrix, pixel_centres, subgrid
from ..support.arrays import Floats
from .block_matching import cell_scores, peaks_of
from .deformation import Deformation, fit_affine, scale_of, smooth_field
from .features import Features, comparable, describe
from .filters import blurred, gaussian
from .masked_images import MaskedImage
from .settings import SETTINGS

_EMPTY = 0.02  # of the mean energy: a cell with less than this has nothing to correlate
_PERFECT = 0.9999  # a correlation that no shift can better


@dataclass(frozen=True, eq=False)
class CorrelationVolume:
    """How well each cell agrees at each shift, under one map."""

    deformation: Deformation
    scores: np.ndarray  # the shifts' axes, and then the cells'
    cells: Geometry
    cell: int  # pixels
    overlap: np.ndarray  # the share of each cell that counts in both images
    energy: np.ndarray  # each cell's score if the two agreed entirely
    strengths: np.ndarray  # of each cell's edges, in the fixed image and in the moving one
    smooth_share: np.ndarray  # of the fixed image's variation in each cell: what outlasts a blur
    significance: float  # the correlation with no shift, over what white noise would give

    @property
    def pixel(self) -> float:
        """The length of one pixel in the moving world."""
        return float(self.cells.spacing.mean()) / self.cell * scale_of(self.deformation.affine)

    def within(self, radius: int) -> np.ndarray:
        """The scores of the smaller shifts."""
        middle = len(self.scores) // 2
        return self.scores[(slice(middle - radius, middle + radius + 1),) * self.cells.ndim]

    def correlation(self, window: float) -> np.ndarray:
        """Round each cell, at the best shift of at most a pixel. `window` is a sigma in cells."""
        ndim = self.cells.ndim
        agreement = gaussian(self.within(1), window, ndim).max(axis=tuple(range(ndim)))
        energy = gaussian(self.energy, window, ndim) + _EMPTY * self.energy.mean() + 1e-9
        return np.clip(agreement / energy, 1e-3, 0.99)

    def affine(self) -> Deformation:
        partners, weights = self._matches(1.0, 0.5)
        centres, start = pixel_centres(self.cells), self.deformation.affine
        return Deformation(fit_affine(centres, partners, weights.ravel(), start, self.pixel))

    def bent(self) -> tuple[Deformation, np.ndarray]:
        """The next map, and how much each cell's match counted."""
        settings = SETTINGS[self.cells.ndim]
        partners, weights = self._matches(settings.window, 0.2)
        centres, pixel = pixel_centres(self.cells), self.pixel
        affine = fit_affine(centres, partners, weights.ravel(), self.deformation.affine, 8 * pixel)
        values, start = (
            (points - apply_matrix(affine, centres))
            .T.reshape(-1, *self.cells.shape)
            .astype(np.float32)
            for points in (partners, self.deformation(centres))
        )
        rest, trusted = smooth_field(values, start, weights, settings.stiffness, 2 * pixel)
        return Deformation(affine, rest, self.cells), trusted

    def _matches(self, window: float, context: float) -> tuple[Floats, np.ndarray]:
        """Each cell's partner in the moving world, and its weight.

        A wider window, with the weight `context`, helps to choose among the peaks.
        """
        ndim = self.cells.ndim
        scores = gaussian(self.scores, window, ndim)
        scores += np.float32(context) * gaussian(self.scores, 3 * window, ndim)
        peaks = peaks_of(scores, ndim)
        is_perfect = self.within(0)[(0,) * ndim] >= _PERFECT * self.energy
        shifts = np.where(is_perfect, 0, peaks.shifts)
        places = (np.indices(self.cells.shape) + shifts / self.cell).reshape(ndim, -1).T
        weights = np.maximum(peaks.margins + 0.3 * peaks.heights, 0) * np.sqrt(self.overlap)
        return self.deformation(self.cells.to_world(places)), weights


@dataclass(frozen=True, eq=False)
class LevelPair:
    """`fixed` has the level's detail already."""

    moving: MaskedImage
    fixed: MaskedImage

    @cached_property
    def features(self) -> Features:
        return describe(self.fixed.values, self.fixed.ndim)

    @cached_property
    def _smooth_share(self) -> np.ndarray:
        ndim, shades = self.fixed.ndim, self.features.shades
        smooth, whole = (
            cell_scores(values, values, SETTINGS[ndim].cell, 0)[(0,) * ndim]
            for values in (blurred(shades, ndim), shades)
        )
        return np.asarray(smooth / (whole + 1e-12))

    def compare(self, deformation: Deformation, radius: int) -> CorrelationVolume:
        grid, ndim = self.fixed.geometry, self.fixed.ndim
        cell = SETTINGS[ndim].cell
        moving = self.moving.at_spacing(self.fixed.spacing * scale_of(deformation.affine))
        warped = describe(moving.sample(deformation.pixels(grid, moving.geometry)), ndim)
        first, second = comparable(self.features, warped)
        scores = cell_scores(first, second, cell, radius)
        both = (self.features.valid & warped.valid).astype(np.float32)
        energies = [np.einsum("c...,c...->...", side, side) * both for side in (first, second)]
        overlap, *means = (
            cell_scores(part[None], both[None], cell, 0)[(0,) * ndim]
            for part in (both, *energies, self.features.strength, warped.strength)
        )
        agreement = float(scores[(radius,) * ndim].sum()) * cell**ndim
        significance = agreement / (np.sqrt(float(np.vdot(*energies))) + 1e-9)
        cells = subgrid(grid, overlap.shape, (cell - 1) / 2, cell)
        energy, strengths = np.sqrt(means[0] * means[1]), np.stack(means[2:])
        return CorrelationVolume(
            deformation,
            scores,
            cells,
            cell,
            overlap,
            energy,
            strengths,
            self._smooth_share,
            significance,
        )


def level_pairs(moving: MaskedImage, fixed: MaskedImage, pose: Floats) -> list[LevelPair]:
    """From coarse to fine, each with twice the detail of the one before."""
    scale = scale_of(pose)
    size = min(fixed.size, moving.size / scale)
    spacings = [max(fixed.spacing, moving.spacing / scale / 1.5)]
    while size / spacings[0] > 1.5 * SETTINGS[fixed.ndim].first_size or len(spacings) < 2:
        spacings.insert(0, 2 * spacings[0])
    return [LevelPair(moving, fixed.at_spacing(spacing)) for spacing in spacings]
