"""Try every turn, mirroring and scale on small copies, with the shift from an FFT."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
import scipy.fft
from scipy.spatial.transform import Rotation

from ..data.geometry import apply_matrix, homogeneous
from ..support.arrays import Floats
from ..support.parallel import map_threads, spans
from ..support.progress import Progress, part_of
from .features import describe
from .rasters import Raster, mapped_pixels
from .settings import SETTINGS

_TURN_STEP = 8  # degrees
# Each way, of a seventh of an octave: quickly, and thoroughly.
_SCALE_STEPS = {2: (3, 7), 3: (0, 1)}
_SHADE_WEIGHT = 0.5
# Up to this ratio of the larger image's size to the smaller one's, this share of the detail.
_DETAILS = ((2.3, 1.0), (4.6, 0.55), (9.2, 0.32))


@dataclass(frozen=True, eq=False)
class Start:
    matrix: Floats  # from the fixed world to the moving one
    score: float


def search(
    moving: Raster, fixed: Raster, unit_scale: float, is_thorough: bool, progress: Progress
) -> list[Start]:
    """The best shift for each pose, best first. `unit_scale` is the scale that is expected."""
    same_size, detail = moving.size / fixed.size, 1.2 if is_thorough else 1.0
    steps = _SCALE_STEPS[fixed.ndim][is_thorough]
    scales = unit_scale * (2 ** (np.arange(-steps, steps + 1) / 7))
    # Pixel sizes are often missing or wrong, and then the two usually show about the same field.
    others = same_size * 1.1 ** np.arange(-(steps // 3), steps // 3 + 1)
    scales = np.append(scales, others[(others < scales[0] / 1.08) | (others > scales[-1] * 1.08)])
    ratios, starts, lower = np.maximum(scales / same_size, same_size / scales), [], 0.0
    for index, (most, share) in enumerate(_DETAILS):
        group, lower = scales[(ratios > lower) & (ratios <= most)], most
        size, step = detail * share * SETTINGS[fixed.ndim].search_size, part_of(progress, index, 3)
        starts += _turning(moving, fixed, group[group >= same_size], size, part_of(step, 0, 2))
        back = _turning(fixed, moving, 1 / group[group < same_size], size, part_of(step, 1, 2))
        starts += [Start(np.linalg.inv(start.matrix), start.score) for start in back]
    return sorted(starts, key=lambda start: -start.score)


def distinct(starts: list[Start], fixed: Raster, count: int, apart: float) -> list[Start]:
    """The first ones that differ from all before, by a share of the image's size."""
    points, kept = outline(fixed), list[Start]()
    landed = np.empty((0, *points.shape))
    for start in starts:
        there = apply_matrix(start.matrix, points)
        least = apart * fixed.size * scale_of(start.matrix)
        if (np.linalg.norm(landed - there, axis=-1).mean(axis=-1) > least).all():
            kept.append(start)
            landed = np.concatenate([landed, there[None]])
        if len(kept) == count:
            break
    return kept


def outline(raster: Raster) -> Floats:
    """World points spread round the middle of a raster."""
    shares = list(itertools.product((0.2, 0.8), repeat=raster.ndim))
    return raster.geometry.to_world(np.multiply(shares, raster.geometry.shape))


def scale_of(matrix: Floats) -> float:
    return float(abs(np.linalg.det(matrix[:-1, :-1])) ** (1 / (len(matrix) - 1)))


def _poses(ndim: int) -> list[Floats]:
    if ndim == 3:
        vectors = 16.0 * (np.indices((5, 5, 5)).reshape(3, -1).T - 2)
        vectors = vectors[np.linalg.norm(vectors, axis=1) < 33]
        return list(Rotation.from_rotvec(vectors, degrees=True).as_matrix())
    angles = np.radians(np.arange(0, 360, _TURN_STEP))
    turns = [np.array([[math.cos(a), -math.sin(a)], [math.sin(a), math.cos(a)]]) for a in angles]
    return [turn * mirror for mirror in ((1, 1), (1, -1)) for turn in turns]


def _turning(
    small: Raster, large: Raster, scales: Floats, size: float, progress: Progress
) -> list[Start]:
    """Maps from the large image to the small one, which is the one that is turned."""
    if not len(scales):
        return []
    ndim, spacing = small.ndim, small.size / size
    small = small.at_spacing(spacing)
    inside = small.geometry.to_world(np.argwhere(small.values[-1] > 0.5))
    if not len(inside):
        return []
    centre = inside.mean(axis=0)
    reach = np.quantile(np.linalg.norm(inside - centre, axis=1), 0.9) / spacing
    shape = (2 * math.ceil(reach),) * ndim
    axes = large.geometry.matrix[:-1, :-1] / large.geometry.spacing
    steps = [spacing * pose @ axes for pose in _poses(ndim)]
    grids = [homogeneous(step, centre - step @ np.divide(shape, 2)) for step in steps]
    to_pixels = np.linalg.inv(small.geometry.matrix)
    places = np.stack([mapped_pixels(to_pixels @ grid, shape) for grid in grids], axis=1)
    batches = spans(len(grids), 24 if ndim == 2 else 3)
    turned = map_threads(lambda part: _channels(small.sample(places[:, part]), ndim), batches)
    targets: dict[tuple[int, ...], list[tuple[Floats, np.ndarray]]] = {}
    for scale in scales:
        grid, channels = _resampled(large, spacing / scale)
        sizes = np.maximum(np.add(channels.shape[1:], 0.3 * shape[0]), shape[0])
        padded = tuple(scipy.fft.next_fast_len(8 * math.ceil(side / 8), True) for side in sizes)
        targets.setdefault(padded, []).append((grid, channels))

    def correlate(job: tuple[tuple[int, ...], int]) -> list[Start]:
        padded, index = job
        spectra, starts = scipy.fft.rfftn(turned[index], padded).conj(), []
        for grid, channels in targets[padded]:
            scores = _significance(spectra, scipy.fft.rfftn(channels, padded), padded)
            best = scores.reshape(len(scores), -1).argmax(axis=1)
            for pose, score, at in zip(grids[batches[index]], scores, best, strict=True):
                middle = np.subtract(channels.shape[1:], shape) / 2
                shift = np.array(np.unravel_index(at, padded), float)
                shift -= np.rint((shift - middle) / padded) * padded
                matrix = pose @ homogeneous(np.eye(ndim), -shift) @ np.linalg.inv(grid)
                starts.append(Start(matrix, float(score.flat[at])))
        return starts

    jobs = list(itertools.product(targets, range(len(batches))))
    return list(itertools.chain.from_iterable(map_threads(correlate, jobs, progress)))


def _resampled(raster: Raster, spacing: float) -> tuple[Floats, np.ndarray]:
    """The part that counts, at exactly this spacing: its grid's matrix and its channels."""
    raster = raster.at_spacing(spacing)
    inside = np.argwhere(raster.values[-1] >= 0.5 * raster.values[-1].max())
    factor = spacing / raster.spacing
    shape = tuple((np.ptp(inside, axis=0) / factor + 1).astype(int).tolist())
    matrix = homogeneous(factor * np.eye(raster.ndim), inside.min(axis=0))
    values = raster.sample(mapped_pixels(matrix, shape))
    return raster.geometry.matrix @ matrix, _channels(values, raster.ndim)


def _channels(values: np.ndarray, ndim: int) -> np.ndarray:
    """Edges, then the grey shade, and last their energy."""
    features, spatial = describe(values, ndim, True), tuple(range(-ndim, 0))
    count = features.valid.sum(axis=spatial, keepdims=True, dtype=np.float32) + 1
    shade = features.shades.mean(axis=0)
    shade /= np.abs(shade) + np.abs(shade).sum(axis=spatial, keepdims=True) / count + 1e-6
    parts = []
    for part in (features.edges, shade[None]):
        energy = np.square(part).sum(axis=(0, *spatial), keepdims=True) / count
        parts.append(part / np.sqrt(energy + 1e-9))
    channels = np.concatenate(parts)
    return np.concatenate([channels, np.square(channels).sum(axis=0, keepdims=True)])


def _significance(turned: np.ndarray, target: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Each shift's correlation over what chance would give for that overlap."""
    products = turned * target[:, None]
    edges, shades, energy = (
        scipy.fft.irfftn(part, shape) for part in (products[:-2].sum(axis=0), *products[-2:])
    )
    floor = 0.1 * energy.max(axis=tuple(range(1, energy.ndim)), keepdims=True) + 1e-6
    return (edges + np.float32(_SHADE_WEIGHT) * np.abs(shades)) / np.sqrt(np.abs(energy) + floor)
