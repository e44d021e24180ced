"""How well small cells of two aligned images agree when one is shifted a little."""

import itertools
from dataclasses import dataclass

import numpy as np

from ..support.parallel import map_threads


@dataclass(frozen=True, eq=False)
class Peaks:
    """For each cell: the best shift, with its coordinates first, and how well it stands out."""

    shifts: np.ndarray
    heights: np.ndarray  # over the mean of all shifts
    margins: np.ndarray  # over the best shift that is not next to it


def cell_scores(fixed: np.ndarray, moving: np.ndarray, cell: int, radius: int) -> np.ndarray:
    """The mean product in each cell. The shifts' axes come first, and then the cells'.

    Each image takes half of a shift, so that an image and itself score the same either way.
    """
    ndim = fixed.ndim - 1
    cells = [-(-size // cell) for size in fixed.shape[1:]]
    shape = [count * cell for count in cells]
    extra = [whole - size for whole, size in zip(shape, fixed.shape[1:], strict=True)]
    margin = -(-radius // 2)
    padding = [(0, 0), *((margin, margin + more) for more in extra)]
    fixed, moving = np.pad(fixed, padding), np.pad(moving, padding)
    bands = (len(fixed), cells[0], cell, *shape[1:])
    width = 2 * radius + 1
    scores = np.empty((*[width] * ndim, *cells), np.float32)
    ones = np.full(cell, cell**-ndim, np.float32)

    def banded(values: np.ndarray, offsets: list[int]) -> np.ndarray:
        box = [
            slice(margin + at, margin + at + size) for at, size in zip(offsets, shape, strict=True)
        ]
        return values[(slice(None), *box)].reshape(bands)

    def score(first: int) -> None:
        for rest in itertools.product(range(width), repeat=ndim - 1):
            shift = (first, *rest)
            fixed_part = banded(fixed, [-((step - radius) // 2) for step in shift])
            moving_part = banded(moving, [-((radius - step) // 2) for step in shift])
            sums = np.einsum("cab...,cab...->a...", fixed_part, moving_part)
            if ndim == 3:
                sums = sums.reshape(cells[0], cells[1], cell, -1).sum(axis=2)
            scores[shift] = (sums.reshape(-1, cell) @ ones).reshape(cells)

    if fixed[0].size < 2**15:  # threads would only wait for each other
        for first in range(width):
            score(first)
    else:
        map_threads(score, range(width))
    return scores


def peaks_of(scores: np.ndarray, ndim: int) -> Peaks:
    width, cells = scores.shape[0], scores.shape[ndim:]
    flat = scores.reshape(width**ndim, -1)
    best, every = flat.argmax(axis=0), np.arange(flat.shape[1])
    top = flat[best, every]
    places = np.array(np.unravel_index(best, (width,) * ndim))
    shifts = places - np.float32(width // 2)
    for axis in range(ndim):
        is_inner = (places[axis] > 0) & (places[axis] < width - 1)
        step = np.where(is_inner, width ** (ndim - 1 - axis), 0)
        before, after = flat[best - step, every], flat[best + step, every]
        shifts[axis] += 0.5 * (after - before) / np.maximum(2 * top - before - after, 1e-9)
    offsets = np.indices((width,) * ndim, np.int8).reshape(ndim, -1, 1)
    is_near = (np.abs(offsets - places[:, None].astype(np.int8)) <= 1).all(axis=0)
    heights = top - flat.mean(axis=0)
    rivals = np.where(is_near, top - heights, flat).max(axis=0)
    return Peaks(
        shifts.reshape(ndim, *cells), heights.reshape(cells), (top - rivals).reshape(cells)
    )
