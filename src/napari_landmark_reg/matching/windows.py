"""Match many small windows at once, on a level that is too large to read whole."""

import math

import numpy as np

from ..data.geometry import Geometry, apply_matrix
from ..support.arrays import Floats
from ..support.parallel import map_threads
from ..support.progress import Progress
from .block_matching import cell_scores, peaks_of
from .features import comparable, describe
from .masked_images import MaskedImage
from .matches import Matches
from .preparation import PreparedImage
from .settings import SETTINGS
from .trust import uncertainty

_BATCH_PIXELS = 2**18
_LEAST_CORRELATION = 0.2  # twice what the best of a window's shifts reaches by chance in tissue
_LEAST_MARGIN = 0.15  # of the peak's height, over the best shift that is not next to it


def match_windows(
    moving: PreparedImage,
    fixed: PreparedImage,
    guesses: Matches,
    jacobians: Floats,
    spacing: float,
    progress: Progress,
) -> Matches:
    """The same fixed points with better partners; those are NaN where no peak stands out."""
    ndim, grid = fixed.pyramid.geometry.ndim, fixed.pyramid.geometry
    side = SETTINGS[ndim].fine_window
    # Neighbours go together, since they share a file's chunks.
    tiles = (grid.to_pixels(guesses.fixed) * grid.spacing // (16 * side * spacing)).astype(int)
    order = np.lexsort(tiles.T[::-1])
    batches = np.array_split(order, math.ceil(len(order) * side**ndim / _BATCH_PIXELS))
    steps = spacing * grid.matrix[:-1, :-1] / grid.spacing

    def match(rows: np.ndarray) -> Floats:
        return _matched(moving, fixed, guesses.take(rows), jacobians[rows] @ steps, steps)

    results = np.empty((len(order), ndim + 2))
    results[order] = np.concatenate(map_threads(match, batches, progress))
    return Matches(results[:, :ndim], guesses.fixed, results[:, ndim], results[:, ndim + 1])


def _matched(
    moving: PreparedImage,
    fixed: PreparedImage,
    guesses: Matches,
    moving_steps: Floats,
    fixed_steps: Floats,
) -> Floats:
    """For each window: the partner, its confidence and its uncertainty."""
    ndim, count = len(fixed_steps), len(guesses)
    side, radius = SETTINGS[ndim].fine_window, SETTINGS[ndim].fine_radius
    # A window lies on whole pixels of the fixed image, so that this is not blurred.
    level = fixed.pyramid.level_for(float(np.linalg.norm(fixed_steps[:, 0]))).geometry
    offsets = level.to_world(np.floor(level.to_pixels(guesses.fixed)) + 0.5) - guesses.fixed
    moved = np.einsum("nij,nj->ni", moving_steps @ np.linalg.inv(fixed_steps), offsets)
    mosaics = (
        _mosaic(fixed, guesses.fixed + offsets, np.broadcast_to(fixed_steps, moving_steps.shape)),
        _mosaic(moving, guesses.moving + moved, moving_steps),
    )
    first, second = comparable(*(describe(mosaic, ndim) for mosaic in mosaics))
    scores = cell_scores(first, second, side, radius).reshape(*[2 * radius + 1] * ndim, count)
    energies = [cell_scores(each, each, side, 0).ravel() for each in (first, second)]
    peaks = peaks_of(scores, ndim)
    best = scores.reshape(-1, count).max(axis=0)
    correlation = np.clip(best / (np.sqrt(energies[0] * energies[1]) + 1e-9), 1e-3, 0.99)
    is_clear = (peaks.margins > _LEAST_MARGIN * peaks.heights) & (correlation > _LEAST_CORRELATION)
    is_clear &= np.abs(peaks.shifts).max(axis=0) < radius - 0.4
    partners = guesses.moving + np.einsum("nij,jn->ni", moving_steps, peaks.shifts)
    partners[~is_clear] = np.nan
    pixel = float(np.median(np.abs(np.linalg.det(moving_steps)))) ** (1 / ndim)
    return np.column_stack([partners, np.sqrt(correlation), uncertainty(correlation, pixel, ndim)])


def _mosaic(image: PreparedImage, centres: Floats, steps: Floats) -> np.ndarray:
    """Windows end to end along the first axis. Their rims do not count, which keeps them apart."""
    count, ndim = centres.shape
    side = SETTINGS[ndim].fine_window
    spacing = float(np.median(np.linalg.norm(steps, axis=1)))
    reach = side / 2 * np.abs(steps).sum(axis=2).max()
    values, grid, corners = image.pyramid.read_boxes(centres, reach, spacing)
    size = values.shape[2:]
    boxes = MaskedImage(values.reshape(len(values), -1, *size[1:]), Geometry(size))
    to_pixels = np.linalg.inv(grid.matrix)
    middles = apply_matrix(to_pixels, centres) - corners
    middles[:, 0] += size[0] * np.arange(count)
    lattice = (np.indices((side,) * ndim).reshape(ndim, -1) - (side - 1) / 2).astype(np.float32)
    places = (to_pixels[:-1, :-1] @ steps).astype(np.float32) @ lattice
    places += middles[..., None].astype(np.float32)
    windows = image.contrast.applied(boxes).sample(places.transpose(1, 0, 2))
    windows = windows.reshape(-1, count, *[side] * ndim)
    windows[-1, :, 0] = 0
    return windows.reshape(len(windows), count * side, *[side] * (ndim - 1))
