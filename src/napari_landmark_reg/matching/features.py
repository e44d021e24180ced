"""Describe each pixel in ways that two stains, or two modalities, have in common.

Edges are described by their strength and direction, whatever their colour or sign. Shades are
used as far as they turn out to agree. Channels come first, and the spatial axes last.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from .filters import along, blurred, eroded, local_mean
from .settings import SETTINGS

_THUMBNAIL_REACH, _THUMBNAIL_SOFTNESS = 4, 0.5
_STRENGTH_WEIGHT = 2  # of an edge's strength, against its direction
# Of the strongest. In tissue the mean is a tenth or more; below this, it is that of empty noise.
_LEAST_TYPICAL = np.float32(0.05)
_SHADE_WEIGHT = 2  # of the shades, against edges that agree equally well


@dataclass(frozen=True, eq=False)
class Features:
    edges: np.ndarray
    shades: np.ndarray  # each channel's departure from its surroundings
    valid: np.ndarray
    strength: np.ndarray  # of the edges, before they were evened out


def describe(values: np.ndarray, ndim: int, is_thumbnail: bool = False) -> Features:
    """From a image's values; further axes between the channels and space are separate images."""
    spatial = tuple(range(-ndim, 0))
    valid = eroded(values[-1] > 0.9, 2 if ndim == 2 else 1, ndim)
    weights = valid.astype(np.float32)
    count = np.maximum(weights.sum(axis=spatial, keepdims=True), 1)
    softness, reach = SETTINGS[ndim].softness, SETTINGS[ndim].reach
    if is_thumbnail:  # there, uneven lighting or one bright spot must not decide the pose
        softness, reach = min(softness, _THUMBNAIL_SOFTNESS), _THUMBNAIL_REACH
    shades = _departures(values[:-1], weights, reach, ndim)
    outlined = shades if is_thumbnail else values[:-1]
    inner = eroded(valid, 1, ndim) if is_thumbnail else weights
    edges = blurred(_edges(outlined, ndim) * inner, ndim)
    typical = edges[0].sum(axis=spatial, keepdims=True) / count + np.float32(1e-6)
    typical = np.maximum(typical, _LEAST_TYPICAL * edges[0].max(axis=spatial, keepdims=True))
    strength = edges[0] * weights
    edges /= edges[0] + np.float32(softness) * typical
    edges[0] *= np.float32(_STRENGTH_WEIGHT)
    return Features(_departures(edges, weights, reach, ndim), shades, valid, strength)


def comparable(fixed: Features, moving: Features) -> tuple[np.ndarray, np.ndarray]:
    """Two sets of channels whose product measures agreement, for roughly aligned images."""
    both = fixed.valid & moving.valid
    count = both.sum()
    if count < 50:
        return np.zeros_like(fixed.edges), np.zeros_like(moving.edges)
    places = np.flatnonzero(both)[:: count // 20_000 + 1]
    edges = [_sampled(side.edges, places) for side in (fixed, moving)]
    sizes = [float(np.sqrt(np.mean(side**2))) + 1e-9 for side in edges]
    edge_agreement = max(float(np.mean(edges[0] * edges[1])) / sizes[0] / sizes[1], 0.02)
    *mixes, agreement = _best_mixes(*(_sampled(side.shades, places) for side in (fixed, moving)))
    weight = np.float32(np.sqrt(_SHADE_WEIGHT * min(agreement / edge_agreement, 3)))
    softness, channels = np.float32(2 * SETTINGS[both.ndim].softness), []
    for side, mix, size in zip((fixed, moving), mixes, sizes, strict=True):
        shade = np.einsum("c,c...->...", mix.astype(np.float32), side.shades)
        shade /= max(np.float32(1), _LEAST_TYPICAL * np.abs(shade).max())
        shade *= weight * (1 + softness) / (np.abs(shade) + softness)
        channels.append(np.concatenate([side.edges / np.float32(size), shade[None]]))
    return channels[0], channels[1]


def _departures(values: np.ndarray, weights: np.ndarray, reach: int, ndim: int) -> np.ndarray:
    """From the local mean of the pixels that count."""
    means = local_mean(np.concatenate([values * weights, weights[None]]), reach, ndim)
    return (values - means[:-1] / np.maximum(means[-1], np.float32(0.01))) * weights


def _edges(values: np.ndarray, ndim: int) -> np.ndarray:
    """The structure tensor, summed over the channels: its size, and then its traceless parts."""
    slopes = np.zeros((ndim, *values.shape), np.float32)
    for axis in range(-ndim, 0):
        ahead, behind = values[along(axis, slice(2, None))], values[along(axis, slice(-2))]
        np.subtract(ahead, behind, out=slopes[axis][along(axis, slice(1, -1))])
    squares = np.einsum("ac...,ac...->a...", slopes, slopes)
    size = np.sqrt(squares.sum(axis=0))
    parts = [squares[0] - squares[1]]
    if ndim == 3:
        parts.append((squares[0] + squares[1] - 2 * squares[2]) / np.float32(np.sqrt(3)))
    parts += [2 * np.einsum("c...,c...->...", *two) for two in itertools.combinations(slopes, 2)]
    inverse = 1 / (size + np.float32(1e-6))
    return np.stack([size, *(part * inverse for part in parts)])


def _sampled(channels: np.ndarray, places: np.ndarray) -> np.ndarray:
    return channels.reshape(len(channels), -1).take(places, axis=1).astype(float)


def _best_mixes(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """The mix of each side's channels that agrees best with the other's, and that correlation."""
    whiteners = []
    for side in (first, second):
        variances, axes = np.linalg.eigh(side @ side.T / side.shape[1])
        whiteners.append(axes / np.sqrt(variances + 0.003 * variances[-1] + 1e-12))
    cross = whiteners[0].T @ (first @ second.T / first.shape[1]) @ whiteners[1]
    left, correlations, right = np.linalg.svd(cross)
    return whiteners[0] @ left[:, 0], whiteners[1] @ right[0], float(correlations[0])
