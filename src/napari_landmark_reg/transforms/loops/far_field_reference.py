"""`far_field` in plain NumPy, and the layout of points that the two share."""

from functools import cache
from typing import NamedTuple

import numpy as np

from ...support.arrays import Floats
from ..maps.grids import Grids
from .arguments import DISTANCE, KernelCode, Terms

POINTS = 5
_BATCH = 2**17  # values at once
_CHEBYSHEV = 0.5 - 0.5 * np.cos(np.pi * (np.arange(POINTS) + 0.5) / POINTS)
# The error on a side L is 2 (L/4)⁵ / 5! times the derivative. Each further axis passes it
# through a Lebesgue constant of 2, and 1 + 2 + 4 = 7.
ERROR_FACTOR = 7 * 2 / 4**5 / 120


class Layout(NamedTuple):
    """The points of a grid ``[axis, point]``, and the weights from the coarse to the fine ones."""

    fine: Floats
    coarse: Floats
    across: Floats  # [fine plane, coarse plane]
    within: Floats  # [coarse point of a plane, fine point]


@cache
def layout_for(counts: tuple[int, ...]) -> Layout:
    fine = [np.arange(count, dtype=float) for count in counts]
    coarse = [_CHEBYSHEV * axis[-1] if len(axis) > POINTS else axis for axis in fine]
    z, y, x = (
        np.vander(many, len(few)) @ np.linalg.inv(np.vander(few))
        for many, few in zip(fine, coarse, strict=True)
    )
    points = [np.array(np.meshgrid(*axes, indexing="ij")).reshape(3, -1) for axes in (fine, coarse)]
    return Layout(points[0], points[1], z, np.kron(y, x).T.copy())


def sum_on_grids(kernel: KernelCode, terms: Terms, grids: Grids, error: float) -> Floats:
    """Each grid has matrix products of its own, so that its bits do not depend on the others."""
    origins, steps, counts = grids
    layout = layout_for(tuple(counts.tolist()))
    fine, coarse = (points.T @ steps for points in (layout.fine, layout.coarse))
    side = float((np.linalg.norm(steps, axis=1) * (counts - 1)).max())
    factor = (10 if kernel.code == DISTANCE else 16) * ERROR_FACTOR * side**5 / error
    strengths = factor * np.linalg.norm(terms.weights, axis=1)
    fine_rows, coarse_rows = squaring_rows(fine), squaring_rows(coarse)
    spreading = _spreading(tuple(counts.tolist()))
    out = np.empty((len(origins), *fine.shape))
    size = _BATCH // (len(strengths) * len(coarse)) + 1
    for first in range(0, len(origins), size):
        own = origins[first : first + size]
        offsets = terms.centres.T - own[:, :, None]  # [grid, axis, landmark]
        columns = np.empty((len(own), own.shape[1] + 2, len(strengths)))
        columns[:, 0], columns[:, 1], columns[:, 2:] = 1, np.square(offsets).sum(axis=1), offsets
        order, near_counts = _nearest_first(kernel.code, strengths, offsets, fine)
        is_far = np.empty(order.shape, bool)
        np.put_along_axis(is_far, order, np.arange(len(strengths)) >= near_counts[:, None], 1)
        far = values_in_place(kernel.code, coarse_rows @ columns) @ (
            terms.weights * is_far[..., None]
        )
        far += (own[:, None] + coarse) @ terms.affine[1:] + terms.affine[0]
        out[first : first + size] = spreading @ far
        for at in np.flatnonzero(near_counts):
            near = order[at, : near_counts[at]]
            values = values_in_place(kernel.code, fine_rows @ columns[at].take(near, axis=1))
            out[first + at] += values @ terms.weights[near]
    return out.reshape(-1, origins.shape[1])


@cache
def _spreading(counts: tuple[int, ...]) -> Floats:
    layout = layout_for(counts)
    return np.kron(layout.across, layout.within.T)


def squaring_rows(points: Floats) -> Floats:
    """Times the columns (1, |c|², c), they give |p - c|²."""
    return np.column_stack([np.square(points).sum(axis=1), np.ones(len(points)), -2 * points])


def values_in_place(code: int, squared: Floats) -> Floats:
    """Turn squared distances into a thin plate kernel's values."""
    np.maximum(squared, 1e-300, out=squared)
    if code == DISTANCE:
        return np.negative(np.sqrt(squared, out=squared), out=squared)
    squared *= np.log(squared)
    squared *= 0.5
    return squared


def _nearest_first(
    code: int, strengths: Floats, offsets: Floats, fine: Floats
) -> tuple[np.ndarray, np.ndarray]:
    """Each grid's landmarks by their error bounds, and how many of them are near."""
    low, high = fine.min(axis=0)[:, None], fine.max(axis=0)[:, None]
    squared = np.square(offsets - np.clip(offsets, low, high)).sum(axis=1) + 1e-100
    bounds = strengths / (squared * (squared if code == DISTANCE else np.sqrt(squared)))
    order = np.argsort(bounds, axis=1)
    sums = np.cumsum(np.take_along_axis(bounds, order, 1), axis=1)
    return order[:, ::-1], (sums > 1).sum(axis=1)
