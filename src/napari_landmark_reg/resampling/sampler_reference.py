"""`samplers.sample_cells` in plain NumPy: for small work, and to test that loop against."""

import numpy as np

from ..support.arrays import Floats, Ints
from ..support.parallel import spans
from .buffers import NUDGE, Cells, SourceBuffer, TargetBuffer
from .lattice_reference import stencils
from .pixel_types import Rounding

_BATCH = 2**15  # pixels at once, so that their arrays stay in the cache


def sample_cells(
    cells: Cells,
    source: SourceBuffer,
    target: TargetBuffer,
    order: int,
    fill: np.ndarray,
    rounding: Rounding,
) -> None:
    counts = np.minimum(target.extent, cells.size)
    within = np.indices(counts.tolist()).reshape(3, 1, -1)
    for batch in spans(len(cells.corners), _BATCH // within.shape[-1] + 1):
        pixels = cells.corners[batch].T[:, :, None] + within
        is_wanted = (pixels < target.extent[:, None, None]).all(axis=0)
        outputs = np.einsum("acp,a->cp", pixels, target.strides)[is_wanted]
        places = [axis[is_wanted] for axis in _expanded(cells.nodes[batch], cells.step, counts)]
        is_inside, taps = np.ones(len(outputs), bool), []
        for place, (start, length, whole, stride) in zip(places, source.layout.T, strict=True):
            is_inside &= (place + NUDGE >= 0) & (place + NUDGE < whole)
            taps.append(_taps(place - start, length - 1, stride, order))
        for here, there in zip(source.channels, target.channels, strict=True):
            with np.errstate(invalid="ignore", over="ignore"):  # pixels may be infinite
                values = _blended(source.pixels[here:], taps, 0, order)
                if order:
                    values = np.clip(values + rounding.bias, rounding.low, rounding.high)
                target.pixels[there:][outputs] = np.where(is_inside, values, fill[0])


def _expanded(nodes: Floats, step: int, counts: Ints) -> Floats:
    """``[coordinate, cell, pixel]``."""
    for count in counts:  # each pass takes the first spatial axis, and puts it last
        nodes = np.moveaxis(nodes, 2, -1)
        if step == 1:
            nodes = nodes[..., :count]
        elif nodes.shape[-1] > 1:
            weights = np.ascontiguousarray(stencils(np.arange(count) / step, nodes.shape[-1]).T)
            nodes = np.einsum("...n,np->...p", nodes, weights)
    return nodes.reshape(*nodes.shape[:2], -1).swapaxes(0, 1)


def _taps(place: Floats, last: int, stride: int, order: int) -> tuple[list[Ints], Floats]:
    """Along one axis: the offsets of the pixels to blend, and the fraction past the base."""
    place = np.fmin(np.fmax(place + (0 if order else NUDGE), 0), last)
    base = np.minimum(np.floor(place), max(last - 1, 0) if order == 1 else last)
    steps = {0: [0], 1: [0, 1], 3: [-1, 0, 1, 2]}[order]
    return [np.clip(base + step, 0, last).astype(np.int64) * stride for step in steps], place - base


def _blended(
    pixels: np.ndarray, taps: list[tuple[list[Ints], Floats]], offset: Ints | int, order: int
) -> np.ndarray:
    if not taps:
        return pixels.take(offset).astype(float) if order else pixels.take(offset)
    offsets, t = taps[0]
    values = [_blended(pixels, taps[1:], offset + more, order) for more in offsets]
    if order == 0:
        return values[0]
    if order == 1:
        return values[0] + t * (values[1] - values[0])
    u = 1 - t
    keys = (
        -0.5 * t * u * u,
        1 + t * t * (1.5 * t - 2.5),
        1 + u * u * (1.5 * u - 2.5),
        -0.5 * u * t * t,
    )
    return np.sum([weight * value for weight, value in zip(keys, values, strict=True)], axis=0)
