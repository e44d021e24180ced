"""Match the two images at one level of detail, and improve the map by what is found."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..data.geometry import Geometry, apply_matrix, pixel_centres, subgrid
from ..resampling.antialiasing import block_means
from ..support.arrays import Floats
from .deformation import Deformation, fit_affine, smooth_field
from .features import Features, comparable, describe
from .filters import gaussian
from .rasters import Raster
from .search import scale_of
from .settings import SETTINGS
from .shifts import cell_scores, peaks_of

_BLOCK = 3  # cells along the side of a window that shares no pixel with the next


@dataclass(frozen=True, eq=False)
class Comparison:
    """The cells' scores under one map."""

    deformation: Deformation
    scores: np.ndarray
    cells: Geometry
    cell: int  # pixels
    overlap: np.ndarray  # the share of each cell that counts in both images
    energy: np.ndarray  # each cell's score if the two agreed entirely
    significance: float  # the correlation with no shift, over what chance would give

    @property
    def pixel(self) -> float:
        """The length of one pixel in the moving world."""
        return float(self.cells.spacing.mean()) / self.cell * scale_of(self.deformation.affine)

    def evidence(self) -> float:
        """How far no shift stands out from the others, in standard deviations.

        Each window has a bounded say, so one strong outline cannot carry it. It means something
        only if the map was not fitted to this level.
        """
        ndim = self.cells.ndim
        scores = block_means(self.scores.reshape(-1, *self.cells.shape), [1, *[_BLOCK] * ndim])
        shared = scores[:, block_means(self.overlap, [_BLOCK] * ndim) > 0.5]
        stand_out = (shared[len(shared) // 2] - shared.mean(axis=0)) / (shared.std(axis=0) + 1e-9)
        return float(stand_out.sum() / np.sqrt(max(len(stand_out), 1)))

    def correlation(self) -> np.ndarray:
        """Round each cell, with no shift."""
        ndim = self.cells.ndim
        agreement = self.scores[(len(self.scores) // 2,) * ndim]
        sums = gaussian(np.stack([agreement, self.energy]), 6 / ndim, ndim)
        return np.clip(sums[0] / (sums[1] + 0.05 * self.energy.mean() + 1e-9), 1e-3, 0.99)

    def uncertainty(self) -> np.ndarray:
        """The error to expect round each cell: a pixel, over the root of signal to noise."""
        correlation, factor = self.correlation(), SETTINGS[self.cells.ndim].error_factor
        return factor * self.pixel * np.sqrt((1 - correlation) / correlation)

    def affine(self) -> Deformation:
        partners, weights = self._matches(1.0, 0.5)
        centres, start = pixel_centres(self.cells), self.deformation.affine
        return Deformation(fit_affine(centres, partners, weights.ravel(), start, self.pixel))

    def bent(self, stiffness: float = 1.0) -> tuple[Deformation, np.ndarray]:
        """The next map, and how much each cell's match counted."""
        settings = SETTINGS[self.cells.ndim]
        partners, weights = self._matches(stiffness**0.5 * settings.window, 0.2)
        centres, pixel = pixel_centres(self.cells), self.pixel
        affine = fit_affine(centres, partners, weights.ravel(), self.deformation.affine, 8 * pixel)
        values, start = (
            (points - apply_matrix(affine, centres))
            .T.reshape(-1, *self.cells.shape)
            .astype(np.float32)
            for points in (partners, self.deformation(centres))
        )
        rest, trusted = smooth_field(
            values, start, weights, stiffness * settings.stiffness, 2 * pixel
        )
        return Deformation(affine, rest, self.cells), trusted

    def _matches(self, window: float, context: float) -> tuple[Floats, np.ndarray]:
        """Each cell's partner in the moving world, and its weight.

        A wider window, with the weight `context`, helps to choose among the peaks.
        """
        ndim = self.cells.ndim
        scores = gaussian(self.scores, window, ndim)
        scores += np.float32(context) * gaussian(self.scores, 3 * window, ndim)
        peaks = peaks_of(scores, ndim)
        places = (np.indices(self.cells.shape) + peaks.shifts / self.cell).reshape(ndim, -1).T
        weights = np.maximum(peaks.margins + 0.3 * peaks.heights, 0) * np.sqrt(self.overlap)
        return self.deformation(self.cells.to_world(places)), weights


@dataclass(frozen=True, eq=False)
class Stage:
    """`fixed` has the level's detail already."""

    moving: Raster
    fixed: Raster

    @cached_property
    def features(self) -> Features:
        return describe(self.fixed.values, self.fixed.ndim)

    def compare(self, deformation: Deformation, radius: int) -> Comparison:
        grid, ndim = self.fixed.geometry, self.fixed.ndim
        cell = SETTINGS[ndim].cell
        moving = self.moving.at_spacing(self.fixed.spacing * scale_of(deformation.affine))
        warped = describe(moving.sample(deformation.pixels(grid, moving.geometry)), ndim)
        first, second = comparable(self.features, warped)
        scores = cell_scores(first, second, cell, radius)
        both = (self.features.valid & warped.valid).astype(np.float32)
        energies = [np.einsum("c...,c...->...", side, side) * both for side in (first, second)]
        overlap, *energy = (
            cell_scores(part[None], both[None], cell, 0)[(0,) * ndim] for part in (both, *energies)
        )
        agreement = float(scores[(radius,) * ndim].sum()) * cell**ndim
        significance = agreement / (np.sqrt(float(np.vdot(*energies))) + 1e-9)
        cells = subgrid(grid, overlap.shape, (cell - 1) / 2, cell)
        return Comparison(
            deformation, scores, cells, cell, overlap, np.sqrt(energy[0] * energy[1]), significance
        )
