"""Tell a brightfield image, and the value of its bare glass."""

import numpy as np

from ...data.lazy_arrays import levels_of
from .snapshots import Snapshot

_SAMPLES = 200  # along each axis
_GLASS = 0.9  # the quantile of brightness that is glass, even if tissue fills most of the view


def bright_background(layer: Snapshot) -> float | None:
    """None for an image on black, a volume, and a channel that is added to others."""
    frame, level = layer.frame, levels_of(layer.data)[-1]
    is_rgb = len(level.shape) > frame.ndim
    if not is_rgb and (len(frame.axes) == 3 or layer.state.get("blending") == "additive"):
        return None
    key = tuple(
        slice(None, None, max(1, size // _SAMPLES)) if axis in frame.columns else size // 2
        for axis, size in enumerate(level.shape[: frame.ndim])
    )
    values = np.asarray(level[key], float)
    values = values[..., :3].mean(axis=-1) if is_rgb else values
    low, high = layer.state["contrast_limits"]
    values = values[np.isfinite(values) & (values > low)]  # earlier warps leave black corners
    if len(values) < 0.4 * np.prod(np.minimum(frame.geometry.shape, _SAMPLES)):
        return None
    return float(np.quantile(values, _GLASS)) if np.median(values) > (low + high) / 2 else None
