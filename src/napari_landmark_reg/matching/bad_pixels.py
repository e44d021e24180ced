"""Mend single pixels that are hot or missing, before binning spreads them."""

import numpy as np

from .filters import blurred

_KNOWN_SHARE = 0.4  # of a missing pixel's neighbours, by weight; at a straight border it is 0.25
# A pixel's rise over its neighbours, against their range. A Gaussian spot stays below this if its
# sigma is over 0.6 px, as that of any spot which the optics sampled properly is.
_STEEPNESS = 4
_NOISE_STEPS = 8  # median steps between neighbours: over 7 sigma of white noise
_AROUND = [(row, column) for row in (0, 1, 2) for column in (0, 1, 2) if (row, column) != (1, 1)]


def mended(block: np.ndarray) -> np.ndarray:
    """As float32, with the channels first. Larger missing regions stay NaN."""
    with np.errstate(over="ignore"):
        values = block.astype(np.float32)
    if min(values.shape[-2:]) < 3:
        return values
    if block.dtype.kind == "f":
        _fill_missing(values)
    for channel in values:
        _replace_hot(channel)
    return values


def _fill_missing(values: np.ndarray) -> None:
    is_missing = ~np.isfinite(values)
    if not is_missing.any():
        return
    values[is_missing] = 0
    known = blurred((~is_missing).astype(np.float32), 2)[is_missing]
    means = blurred(values, 2)[is_missing] / np.maximum(known, _KNOWN_SHARE)
    values[is_missing] = np.where(known >= _KNOWN_SHARE, means, np.nan)


def _replace_hot(values: np.ndarray) -> None:
    """By the median of the neighbours in the camera's plane. Two may lie side by side."""
    least_rise = _least_rise(values)
    padded = np.pad(values, [(0, 0)] * (values.ndim - 2) + [(1, 1)] * 2, mode="reflect")
    across = np.maximum(padded[..., 1:-1, :-2], padded[..., 1:-1, 2:])
    down = np.maximum(padded[..., :-2, 1:-1], padded[..., 2:, 1:-1])
    lower = np.minimum(across, down, out=across)
    lower += least_rise
    *planes, rows, columns = np.unravel_index(np.flatnonzero(values > lower), values.shape)
    around = np.sort([padded[(*planes, rows + y, columns + x)] for y, x in _AROUND], axis=0)
    own = values[(*planes, rows, columns)]
    rise, spread = own - around[-2], around[-2] - around[1]
    is_hot = rise > np.maximum(least_rise, _STEEPNESS * spread)
    values[(*planes, rows, columns)] = np.where(is_hot, (around[3] + around[4]) / 2, own)


def _least_rise(values: np.ndarray) -> np.float32:
    """Clear of the noise, and large enough beside the image's contrast to matter."""
    rows = values.reshape(-1, values.shape[-1])
    rows = rows[:: rows.size // 20_000 + 1]
    steps = np.abs(np.diff(rows))
    if not np.isfinite(steps).any():
        return np.float32(np.inf)
    low, high = np.quantile(rows[np.isfinite(rows)], [0.01, 0.99])
    return np.float32(max(_NOISE_STEPS * np.median(steps[np.isfinite(steps)]), (high - low) / 2))
