"""Poses from SIFT keypoints, which need no common scale and little overlap, but a like contrast."""

from typing import NamedTuple

import numpy as np

from ..data.geometry import homogeneous
from ..support.arrays import Floats
from ..support.parallel import map_threads
from .masked_images import MaskedImage

_MOST_PIXELS = 750_000
_MOST_KEYPOINTS = 5000  # the widest ones
_RATIO = 0.85  # of the second nearest descriptor's distance; Lowe (2004) takes 0.8
_MOST_MATCHES = 600
_FEWEST_VOTES = 5  # unrelated images reach three or four
_MOST_POSES = 3
_TURN_TOLERANCE = 0.4  # in radians and in the logarithm of the scale; Lowe's bins are 30° wide
_BEND = 0.15  # of the distance between two matches: how far they may disagree


class _Keypoints(NamedTuple):
    """Places in pixels, and each one's size and direction, as complex numbers."""

    places: np.ndarray
    frames: np.ndarray
    descriptors: np.ndarray

    def mirrored(self) -> "_Keypoints":
        """Those of the image with its columns reversed about the first."""
        histograms = self.descriptors.reshape(-1, 4, 4, 8)[:, :, ::-1, -np.arange(8)]
        return _Keypoints(self.places.conj(), self.frames.conj(), histograms.reshape(-1, 128))


def keypoint_poses(moving: MaskedImage, fixed: MaskedImage) -> list[Floats]:
    """The similarities that most matches vote for, of either handedness. Only for 2D."""
    moving, fixed = (
        image.at_spacing(image.spacing * (image.values[0].size / _MOST_PIXELS) ** 0.5)
        for image in (moving, fixed)
    )
    target, source = map_threads(_keypoints, [moving, fixed])
    if source is None or target is None:
        return []
    voted = []
    for flip, keypoints in ((1, source), (-1, source.mirrored())):
        for votes, matrix in _similarities(keypoints, target):
            in_pixels = matrix @ np.diag([1.0, flip, 1.0])
            pose = moving.geometry.matrix @ in_pixels @ np.linalg.inv(fixed.geometry.matrix)
            voted.append((votes, pose))
    voted.sort(key=lambda entry: -entry[0])
    return [pose for _, pose in voted[:_MOST_POSES]]


def _keypoints(image: MaskedImage) -> _Keypoints | None:
    from skimage.feature import SIFT

    grey, is_valid = image.values[:-1].mean(axis=0), image.values[-1] > 0.5
    if min(grey.shape) < 24 or not is_valid.any():
        return None
    sift = SIFT(upsampling=2 if grey.size < _MOST_PIXELS / 16 else 1)
    try:
        sift.detect_and_extract(np.where(is_valid, grey, grey[is_valid].mean()))
    except RuntimeError:  # it found none
        return None
    rows = np.argsort(-sift.sigmas, kind="stable")[:_MOST_KEYPOINTS]
    roots = np.sqrt(sift.descriptors[rows].astype(np.float32))  # Arandjelović and Zisserman (2012)
    roots /= np.linalg.norm(roots, axis=1, keepdims=True) + 1e-9
    # scikit-image gives a bin's upper edge, which mirroring would turn into its lower one.
    frames = sift.sigmas * np.exp(1j * (sift.orientations - np.pi / sift.n_bins))
    return _Keypoints((sift.positions @ (1, 1j))[rows], frames[rows], roots)


def _similarities(source: _Keypoints, target: _Keypoints) -> list[tuple[int, Floats]]:
    """Each match is a similarity of its own. Those with most support, and their votes."""
    if len(target.places) < 2:
        return []
    distances = np.sqrt(np.maximum(2 - 2 * source.descriptors @ target.descriptors.T, 0))
    nearest, second = np.partition(distances, 1, axis=1)[:, :2].T
    ratios = nearest / (second + 1e-9)
    rows = np.argsort(ratios, kind="stable")[: min(_MOST_MATCHES, (ratios < _RATIO).sum())]
    partners = distances[rows].argmin(axis=1)
    single = np.unique(target.places[partners], return_index=True)[1]
    rows, partners = rows[single], partners[single]
    start, end = source.places[rows], target.places[partners]
    turns = target.frames[partners] / source.frames[rows]
    arms = turns[:, None] * (start - start[:, None])
    agrees = np.abs(end - end[:, None] - arms) <= _BEND * np.abs(arms) + 2
    agrees &= np.abs(np.log(turns / turns[:, None])) < _TURN_TOLERANCE
    found: list[tuple[int, Floats]] = []
    while len(agrees) and len(found) < _MOST_POSES:
        voters = agrees[agrees.sum(axis=1).argmax()].copy()
        if voters.sum() < _FEWEST_VOTES:
            break
        found.append((int(voters.sum()), _similarity(start[voters], end[voters])))
        agrees[:, voters] = False
    return found


def _similarity(start: np.ndarray, end: np.ndarray) -> Floats:
    """By least squares, reweighted against the matches that miss most."""
    terms, weights = np.column_stack([start, np.ones(len(start))]), np.ones(len(start))
    for _ in range(5):
        turn, shift = np.linalg.lstsq(terms * weights[:, None], end * weights)[0]
        misses = np.abs(turn * start + shift - end)
        weights = 1 / np.hypot(misses, np.median(misses) + 0.5)
    linear = np.array([[turn.real, -turn.imag], [turn.imag, turn.real]])
    return homogeneous(linear, [shift.real, shift.imag])
