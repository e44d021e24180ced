"""The map that is refined while matching: an affine part and a smooth rest."""

from dataclasses import dataclass

import numpy as np

from ..data.geometry import Geometry, apply_matrix, homogeneous, pixel_centres
from ..support.arrays import Floats
from .filters import gaussian, interpolated, values_at
from .masked_images import mapped_pixels
from .settings import SETTINGS


@dataclass(frozen=True, eq=False)
class Deformation:
    """From the fixed world to the moving one. `rest` lies on `grid`, with its coordinates first."""

    affine: Floats
    rest: np.ndarray | None = None
    grid: Geometry | None = None

    def __call__(self, points: Floats) -> Floats:
        landed = apply_matrix(self.affine, points)
        if self.rest is None or self.grid is None:
            return landed
        return landed + np.transpose([values_at(part, self.grid, points) for part in self.rest])

    def on(self, grid: Geometry) -> np.ndarray:
        """Where a grid's pixels land, with the coordinates first."""
        return self(pixel_centres(grid)).T.reshape(grid.ndim, *grid.shape)

    def pixels(self, fixed: Geometry, moving: Geometry) -> np.ndarray:
        """Where each pixel of a grid, which lies along the axes of this one's, falls in another."""
        to_pixels = np.linalg.inv(moving.matrix)
        places = mapped_pixels(to_pixels @ self.affine @ fixed.matrix, fixed.shape)
        if self.rest is not None and self.grid is not None:
            matrix = np.linalg.solve(self.grid.matrix, fixed.matrix)
            lines = [
                matrix[at, at] * np.arange(size) + matrix[at, -1]
                for at, size in enumerate(fixed.shape)
            ]
            rest = np.tensordot(to_pixels[:-1, :-1], self.rest, 1).astype(np.float32)
            places += interpolated(rest, lines)
        return places


def scale_of(matrix: Floats) -> float:
    return float(abs(np.linalg.det(matrix[:-1, :-1])) ** (1 / (len(matrix) - 1)))


def is_mirror(matrix: Floats) -> bool:
    return bool(np.linalg.det(matrix) < 0)


def through(affine: Floats, landed: np.ndarray, grid: Geometry) -> Deformation:
    """The map that takes a grid's pixels to `landed`, which has its coordinates first."""
    straight = apply_matrix(affine, pixel_centres(grid)).T.reshape(landed.shape)
    return Deformation(affine, (landed - straight).astype(np.float32), grid)


def fit_affine(
    source: Floats, target: Floats, weights: Floats, start: Floats, doubt: float
) -> Floats:
    """Reweighted against matches that are more than about `doubt` off, and held near `start`."""
    centre = source.mean(axis=0)
    scale = float(source.std(axis=0).mean()) + 1e-12
    terms = np.column_stack([(source - centre) / scale, np.ones(len(source))])
    misses = target - apply_matrix(start, source)
    change, trusted = np.zeros((terms.shape[1], source.shape[1])), weights
    for width in (4, 2, 1, 1):
        squares = np.square(misses - terms @ change).sum(axis=1)
        trusted = weights / (1 + squares / (width * doubt) ** 2) ** 2
        normal = terms.T @ (terms * trusted[:, None])
        normal += (0.003 * trusted.sum() + 1e-12) * np.eye(len(normal))
        change = np.linalg.solve(normal, terms.T @ (misses * trusted[:, None]))
    linear = change[:-1].T / scale
    return homogeneous(start[:-1, :-1] + linear, start[:-1, -1] + change[-1] - linear @ centre)


def smooth_field(
    values: np.ndarray, start: np.ndarray, weights: np.ndarray, finest: float, doubt: float
) -> tuple[np.ndarray, np.ndarray]:
    """A field that goes from `start` towards noisy vectors, and each vector's weight in the end.

    Wide kernels go first and narrower ones fit what is left, so that it bends sharply only where
    the weights are high. Vectors more than about `doubt` from it count less.
    """
    ndim, field, trusted = len(values), start, weights
    caution = SETTINGS[ndim].caution
    typical = float(np.sum(weights**2) / (np.sum(weights) + 1e-12)) + 1e-12
    widths = finest * 2.0 ** np.arange(max(1, int(np.log2(max(weights.shape) / finest))))[::-1]
    for tolerance in (2, 1):
        squares = np.square(values - field).sum(axis=0)
        trusted = (weights / typical / (1 + squares / (tolerance * doubt) ** 2)).astype(np.float32)
        field = start.copy()
        for width in widths:
            sums = gaussian(
                np.concatenate([(values - field) * trusted, trusted[None]]), width, ndim
            )
            field += sums[:-1] / (sums[-1] + np.float32(caution * (finest / width) ** ndim))
    return field, trusted
