"""Refine pairs on the levels that are too large to read whole, from a window round each."""

import math
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from ..data.geometry import apply_matrix, homogeneous
from ..support.arrays import Floats
from ..support.parallel import map_threads
from ..support.progress import Progress, part_of
from .deformation import Deformation
from .dense import Matches, spread_out
from .preparation import PreparedImage
from .rasters import unit_box
from .search import scale_of
from .settings import SETTINGS
from .shifts import peaks_of
from .sources import Source
from .stages import Stage

_STEP = 4  # from one level to the next
_MOST_WINDOWS, _FEWEST_WINDOWS = 200, 16
_SHARE_READ = 0.004  # of an image's pixels, on each level
_ALWAYS_READ = 2**24  # pixels


def refined_in_windows(
    moving: PreparedImage,
    fixed: PreparedImage,
    matches: Matches,
    deformation: Deformation,
    spacing: float,
    progress: Progress,
) -> Matches:
    """Go down from `spacing` for as long as most windows match and few enough pixels are read."""
    scale = scale_of(deformation.affine)
    finest = max(fixed.source.finest_spacing, moving.source.finest_spacing / scale)
    count = math.ceil(math.log(spacing / finest / 3, _STEP)) if spacing > finest else 0
    for level in range(count):
        spacing = max(finest, spacing / _STEP)
        affordable = min(
            _affordable(fixed.source, spacing), _affordable(moving.source, spacing * scale)
        )
        if affordable < min(_FEWEST_WINDOWS, len(matches.fixed)):
            break
        order = np.argsort(-matches.confidence, kind="stable")
        rows = order[spread_out(matches.fixed[order], affordable)]

        def match(row: int, matches: Matches = matches, spacing: float = spacing) -> Floats:
            point, partner = matches.fixed[row], matches.moving[row]
            steps = 8 * spacing * np.eye(len(point))
            linear = (deformation(point + steps) - deformation(point - steps)).T / (16 * spacing)
            return _match_window(
                moving, fixed, point, homogeneous(linear, partner - linear @ point), spacing
            )

        results = np.array(map_threads(match, rows.tolist(), part_of(progress, level, count)))
        has_matched = np.isfinite(results[:, 0])
        if has_matched.mean() < 0.5:
            break
        matches = _corrected(matches, rows[has_matched], results[has_matched])
    return matches


def _affordable(source: Source, spacing: float) -> int:
    """How many windows may be read, given that a file yields whole chunks."""
    level = source.level_for(spacing)
    side = 1.6 * SETTINGS[source.geometry.ndim].fine_window * spacing / level.geometry.spacing
    budget = max(_SHARE_READ * math.prod(source.geometry.shape), _ALWAYS_READ / 2)
    if math.prod(source.geometry.shape) <= _ALWAYS_READ:
        return _MOST_WINDOWS
    return int(min(_MOST_WINDOWS, budget / np.prod(side + level.chunk)))


def _match_window(
    moving: PreparedImage, fixed: PreparedImage, point: Floats, local: Floats, spacing: float
) -> Floats:
    """The partner and then its uncertainty; NaN if no peak stands out."""
    ndim, settings = len(point), SETTINGS[len(point)]
    axes = fixed.source.geometry.matrix[:-1, :-1] / fixed.source.geometry.spacing
    box = point + settings.fine_window * spacing * unit_box(ndim) @ axes.T
    there = moving.read(apply_matrix(local, box), spacing * scale_of(local))
    comparison = Stage(there, fixed.read(box, spacing)).compare(
        Deformation(local), settings.radius + 1
    )
    scores = comparison.scores.mean(axis=tuple(range(ndim, 2 * ndim)))[..., None]
    peaks = peaks_of(scores, ndim)
    correlation = min(float(scores.max() / (comparison.energy.mean() + 1e-9)), 0.99)
    is_clear = peaks.margins[0] > 0.15 * peaks.heights[0] and correlation > 0.15
    if not is_clear or np.abs(peaks.shifts).max() > settings.radius + 0.6:
        return np.full(ndim + 1, np.nan)
    step = comparison.cells.matrix[:-1, :-1] / comparison.cell @ peaks.shifts[:, 0]
    uncertainty = settings.error_factor * comparison.pixel * math.sqrt(1 / correlation - 1)
    return np.append(apply_matrix(local, point + step), uncertainty)


def _corrected(matches: Matches, rows: np.ndarray, results: Floats) -> Matches:
    """Pairs without a window of their own take part of their neighbours' correction."""
    changes, tree = results[:, :-1] - matches.moving[rows], KDTree(matches.fixed[rows])
    distances, nearest = tree.query(matches.fixed, k=list(range(1, min(6, len(rows)) + 1)))
    weights = np.exp(-0.5 * (distances / (np.median(distances[:, :2]) + 1e-12)) ** 2)
    moving = matches.moving + np.einsum("nk,nkd->nd", weights, changes[nearest]) / (
        weights.sum(axis=1, keepdims=True) + 0.3
    )
    moving[rows] = results[:, :-1]
    # What the windows had to correct is a measure of the error that the other pairs still have.
    uncertainty = np.minimum(matches.uncertainty, np.median(np.linalg.norm(changes, axis=1)))
    uncertainty = np.maximum(uncertainty, np.median(results[:, -1]))
    uncertainty[rows] = results[:, -1]
    confidence = 0.5 * matches.confidence
    confidence[rows] = matches.confidence[rows]
    return replace(matches, moving=moving, confidence=confidence, uncertainty=uncertainty)
