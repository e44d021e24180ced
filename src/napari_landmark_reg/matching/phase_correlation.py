"""Shift poses by what does not repeat: the cells on a grid, or the tissue in a microarray's cores.

A repeating pattern has few, strong frequencies. Those are left out, and each other has one vote.
"""

import numpy as np
import scipy.fft
from scipy import ndimage

from ..data.geometry import homogeneous, subgrid
from ..support.arrays import Floats
from ..support.parallel import map_threads
from .deformation import Deformation, scale_of
from .features import describe
from .masked_images import MaskedImage
from .pose_search import Pose
from .settings import SETTINGS

_SIZE = 2.5  # times that at which poses are tried
_RINGS = 40  # for each cycle a pixel
_PATTERN = 2  # times the median of its ring; noise, averaged as here, stays below 1.7


def reshifted(moving: MaskedImage, fixed: MaskedImage, poses: list[Floats]) -> list[Pose]:
    """Each with its turn and scale as they are. The highest peak comes first."""
    ndim = fixed.ndim
    fixed = fixed.at_spacing(fixed.size / (_SIZE * SETTINGS[ndim].first_size))
    shape = np.array(fixed.geometry.shape)
    padded = tuple(scipy.fft.next_fast_len(2 * side, True) for side in shape.tolist())
    margin = (padded - shape) // 2
    wide = subgrid(fixed.geometry, padded, -margin)

    lines = [*map(scipy.fft.fftfreq, padded[:-1]), scipy.fft.rfftfreq(padded[-1])]
    rings = (_RINGS * np.linalg.norm(np.meshgrid(*lines, indexing="ij"), axis=0)).astype(int)

    def phases(values: np.ndarray) -> np.ndarray:
        spectrum = scipy.fft.rfftn(describe(values, ndim).shades.mean(axis=0), padded)
        sizes = np.abs(spectrum) + 1e-12
        usual = ndimage.median(sizes, rings, np.arange(rings.max() + 1))[rings]
        is_pattern = ndimage.uniform_filter(sizes, 5, mode="wrap") > _PATTERN * usual
        return np.where(is_pattern, 0, spectrum / sizes)

    own = phases(fixed.values).conj()

    def shifted(pose: Floats) -> Pose:
        small = moving.at_spacing(fixed.spacing * scale_of(pose))
        warped = small.sample(Deformation(pose).pixels(wide, small.geometry))
        peaks = np.abs(scipy.fft.irfftn(own * phases(warped), padded))
        shift = np.array(np.unravel_index(peaks.argmax(), padded)) - margin
        shift = shift - np.rint(shift / padded) * padded
        step = fixed.geometry.matrix[:-1, :-1] @ shift
        return Pose(pose @ homogeneous(np.eye(ndim), step), float(peaks.max()))

    return sorted(map_threads(shifted, poses), key=lambda pose: -pose.score)
