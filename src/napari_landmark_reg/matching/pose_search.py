"""Try every turn, mirroring and scale on small copies, with the shift from an FFT."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
import scipy.fft
from scipy import ndimage
from scipy.spatial.transform import Rotation

from ..data.geometry import apply_matrix, homogeneous
from ..support.arrays import Floats
from ..support.parallel import map_threads, spans
from ..support.progress import Progress, no_progress, part_of
from .deformation import scale_of
from .features import describe
from .masked_images import MaskedImage, mapped_pixels
from .settings import SETTINGS

# Degrees. Half a step moves a thumbnail's rim by under two of its pixels.
_TURN_STEP = {2: 8, 3: 15}
# Each way, of a seventh of an octave: quickly, and thoroughly.
_SCALE_STEPS = {2: (3, 7), 3: (0, 1)}
_SHADE_WEIGHT = 0.5
# Up to this ratio of the larger image's size to the smaller one's, this share of the detail.
_DETAILS = ((2.3, 1.0), (4.6, 0.55), (9.2, 0.32), (26, 0.3))


@dataclass(frozen=True, eq=False)
class Pose:
    matrix: Floats  # from the fixed world to the moving one
    score: float


def search(
    moving: MaskedImage,
    fixed: MaskedImage,
    unit_scale: float,
    is_thorough: bool,
    progress: Progress,
) -> list[Pose]:
    """The best shift for each turn and scale, best first. `unit_scale` is the expected scale."""
    ndim, same_size = fixed.ndim, moving.size / fixed.size
    steps = _SCALE_STEPS[ndim][is_thorough]
    scales = unit_scale * (2 ** (np.arange(-steps, steps + 1) / 7))
    # Pixel sizes are often missing or wrong, and then the two usually show about the same field.
    others = same_size * 1.1 ** np.arange(-(steps // 3), steps // 3 + 1)
    scales = np.append(scales, others[(others < scales[0] / 1.08) | (others > scales[-1] * 1.08)])
    ratios = np.maximum(scales / same_size, same_size / scales)
    turns = _turns(ndim, False) + (_turns(ndim, True) if is_thorough and ndim == 3 else [])
    full_size = SETTINGS[ndim].search_size * (1.2 if is_thorough else 1.0)
    poses, lower = [], 0.0
    for index, (most, share) in enumerate(_DETAILS):
        group, lower = scales[(ratios > lower) & (ratios <= most)], most
        if index == len(_DETAILS) - 1:  # each scale is slow, so the pixel sizes have to be right
            group = group[(group == unit_scale) & (is_thorough and ndim == 2)]
        size, step = share * full_size, part_of(progress, index, len(_DETAILS))
        larger, smaller = group[group >= same_size], group[group < same_size]
        poses += _turning(moving, fixed, turns, larger, size, part_of(step, 0, 2))
        back = _turning(fixed, moving, turns, 1 / smaller, size, part_of(step, 1, 2))
        poses += [Pose(np.linalg.inv(pose.matrix), pose.score) for pose in back]
    return sorted(poses, key=lambda pose: -pose.score)


def search_part(moving: MaskedImage, part: MaskedImage, like: Floats) -> list[Pose]:
    """For a part of the fixed image, with the scale and the handedness of the pose `like`."""
    scale, ndim = scale_of(like), part.ndim
    linear = np.linalg.inv(like[:-1, :-1] / scale)
    turns = [turn @ linear for turn in _turns(ndim, False) if np.linalg.det(turn) > 0]
    size = SETTINGS[ndim].search_size * min(0.8, 3 * scale * part.size / moving.size)
    back = _turning(part, moving, turns, np.array([1 / scale]), size, no_progress)
    poses = [Pose(np.linalg.inv(pose.matrix), pose.score) for pose in back]
    return sorted(poses, key=lambda pose: -pose.score)


def distinct(poses: list[Pose], fixed: MaskedImage, count: int, apart: float) -> list[Pose]:
    """The first ones that differ from all before, by a share of the image's size."""
    points, kept = outline(fixed), list[Pose]()
    landed = np.empty((0, *points.shape))
    for pose in poses:
        images = apply_matrix(pose.matrix, points)
        least = apart * fixed.size * scale_of(pose.matrix)
        if (np.linalg.norm(landed - images, axis=-1).mean(axis=-1) > least).all():
            kept.append(pose)
            landed = np.concatenate([landed, images[None]])
        if len(kept) == count:
            break
    return kept


def outline(image: MaskedImage) -> Floats:
    """World points spread round the middle of a image."""
    shares = list(itertools.product((0.2, 0.8), repeat=image.ndim))
    return image.geometry.to_world(np.multiply(shares, image.geometry.shape))


def _turns(ndim: int, is_thorough: bool) -> list[Floats]:
    """In 3D: small tilts; and, if thorough, a stack that was turned in its plane or turned over."""
    if ndim == 3 and not is_thorough:
        vectors = 16.0 * (np.indices((5, 5, 5)).reshape(3, -1).T - 2)
        vectors = vectors[np.linalg.norm(vectors, axis=1) < 33]
        return list(Rotation.from_rotvec(vectors, degrees=True).as_matrix())
    flips = [(1, 1), (1, -1)] if ndim == 2 else [(1, 1, 1), (1, 1, -1), (-1, 1, 1), (-1, 1, -1)]
    angles = range(0, 360, _TURN_STEP[ndim])
    return [turn_in_plane(angle, ndim) * flip for flip in flips for angle in angles]


def turn_in_plane(degrees: float, ndim: int) -> Floats:
    """Of the last two axes."""
    cos, sin = math.cos(math.radians(degrees)), math.sin(math.radians(degrees))
    turn = np.eye(ndim)
    turn[-2:, -2:] = [[cos, -sin], [sin, cos]]
    return turn


def _turning(
    small: MaskedImage,
    large: MaskedImage,
    turns: list[Floats],
    scales: Floats,
    size: float,
    progress: Progress,
) -> list[Pose]:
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
    steps = [spacing * turn @ axes for turn in turns]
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

    def correlate(job: tuple[tuple[int, ...], int]) -> list[Pose]:
        padded, index = job
        spectra, poses = scipy.fft.rfftn(turned[index], padded).conj(), []
        for grid, channels in targets[padded]:
            scores = _significance(spectra, scipy.fft.rfftn(channels, padded), padded)
            peaks = scores.reshape(len(scores), -1).argmax(axis=1)
            found = [(row, at, scores[row].flat[at]) for row, at in enumerate(peaks)]
            # A repeating pattern fits at other shifts too, and these have to be rivals.
            leader, at, _ = max(found, key=lambda peak: peak[2])
            found.append((leader, *_second_peak(scores[leader], at)))
            for row, at, score in found:
                middle = np.subtract(channels.shape[1:], shape) / 2
                shift = np.array(np.unravel_index(at, padded), float)
                shift -= np.rint((shift - middle) / padded) * padded
                shifted = grids[batches[index]][row] @ homogeneous(np.eye(ndim), -shift)
                poses.append(Pose(shifted @ np.linalg.inv(grid), float(score)))
        return poses

    jobs = list(itertools.product(targets, range(len(batches))))
    return list(itertools.chain.from_iterable(map_threads(correlate, jobs, progress)))


def _second_peak(scores: np.ndarray, first: int) -> tuple[int, float]:
    """The flat index and the height of the highest local maximum but the first."""
    is_peak = scores == ndimage.maximum_filter(scores, 7, mode="wrap")
    is_peak.flat[first] = False
    heights = np.where(is_peak, scores, 0)
    return int(heights.argmax()), float(heights.max())


def _resampled(image: MaskedImage, spacing: float) -> tuple[Floats, np.ndarray]:
    """The part that counts, at exactly this spacing: its grid's matrix and its channels."""
    image = image.at_spacing(spacing)
    inside = np.argwhere(image.values[-1] >= 0.5 * image.values[-1].max())
    factor = spacing / image.spacing
    shape = tuple((np.ptp(inside, axis=0) / factor + 1).astype(int).tolist())
    matrix = homogeneous(factor * np.eye(image.ndim), inside.min(axis=0))
    values = image.sample(mapped_pixels(matrix, shape))
    return image.geometry.matrix @ matrix, _channels(values, image.ndim)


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
