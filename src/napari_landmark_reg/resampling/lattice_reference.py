"""`lattice_loops` in plain NumPy: for small work, and to test those loops against."""

import itertools

import numpy as np

from ..support.arrays import Bools, Floats, Ints
from ..support.parallel import spans
from .buffers import NODES

_INTERVALS = NODES - 1


def stencils(places: Floats, count: int) -> Floats:
    """``[place, node]``: Lagrange weights on the four nodes nearest to each place."""
    if count == 1:
        return np.ones((len(places), 1))
    first = np.clip(places.astype(int) - 1, 0, count - 4)
    t = places - first
    a, b, c = t - 1, t - 2, t - 3
    weights = np.zeros((len(places), count))
    taps = np.column_stack([-a * b * c / 6, t * b * c / 2, -t * a * c / 2, t * a * b / 6])
    np.put_along_axis(weights, first[:, None] + np.arange(4), taps, axis=1)
    return weights


def apply_affine(points: Floats, matrix: Floats) -> Floats:
    return np.einsum("pa,ra->pr", points, matrix[:, :-1]) + matrix[:, -1]


def by_cell(world: Floats, per_cell: int, to_pixels: Floats) -> Floats:
    cells = np.ascontiguousarray(world.reshape(-1, per_cell, world.shape[1]).transpose(0, 2, 1))
    return np.einsum("ra,can->crn", to_pixels[:, :-1], cells) + to_pixels[:, -1:]


def detail_near(
    cusps: Floats, regions: Floats, origin: Ints, extent: Ints, size: int
) -> tuple[Floats, Floats]:
    margin = size / _INTERVALS
    cusps, regions = cusps - origin, regions - [*origin, *origin, 0]
    is_near = ((cusps >= -margin) & (cusps <= extent + margin)).all(axis=1)
    touches = ((regions[:, :3] <= extent - 1) & (regions[:, 3:6] >= 0)).all(axis=1)
    return cusps[is_near], regions[touches & (regions[:, 6] < margin)]


def too_coarse(corners: Ints, size: int, extent: Ints, regions: Floats) -> Bools:
    fine = regions[regions[:, 6] < size / _INTERVALS]
    coarse = np.zeros(len(corners), bool)
    for batch in spans(len(fine), 256):
        coarse |= _touching(fine[batch, :3], fine[batch, 3:6], corners, size, extent).any(axis=0)
    return coarse


def coarse_errors(nodes: Floats) -> Floats:
    errors = np.zeros(len(nodes))
    for axis in (2, 3, 4):
        if nodes.shape[axis] > 1:
            errors += np.sqrt(_squared_misses(nodes, axis).max(axis=(1, 2, 3), initial=0))
    return np.where(np.isnan(errors), np.inf, errors)


def eighths(nodes: Floats) -> tuple[Floats, Floats]:
    squares = [_squared_misses(nodes, axis) for axis in (2, 3, 4)]
    parts, errors = [], []
    for sides in itertools.product((0, 1), repeat=3):
        parts.append(_part(nodes, sides))
        errors.append(sum(np.sqrt(_part(each, sides).max(axis=(1, 2, 3))) for each in squares))
    flat = np.nan_to_num(np.stack(errors, 1).ravel(), nan=np.inf, posinf=np.inf)
    return np.stack(parts, 1).reshape(-1, *parts[0].shape[1:]), flat


def _part(values: Floats, sides: tuple[int, ...]) -> Floats:
    """One half of each of the last three axes; a middle entry belongs to both."""
    z, y, x = (
        slice(length // 2, None) if side else slice((length + 1) // 2)
        for side, length in zip(sides, values.shape[-3:], strict=True)
    )
    return values[..., z, y, x]


def _squared_misses(nodes: Floats, axis: int) -> Floats:
    """``[cell, z, y, x]``, with only the odd nodes along `axis`."""
    lines, odd_from_even = np.moveaxis(nodes, axis, -1), stencils(np.arange(0.5, 4), 5)
    misses = np.einsum("...e,oe->...o", lines[..., ::2], odd_from_even) - lines[..., 1::2]
    return np.moveaxis(np.square(misses).sum(axis=1), -1, axis - 1)


def probes_at(
    cusps: Floats, corners: Ints, wanted: Bools, size: int, step: int, extent: Ints
) -> tuple[Ints, Floats]:
    rows, owners = np.nonzero(_touching(cusps - step, cusps + step, corners, size, extent) & wanted)
    return owners, np.clip(
        cusps[rows], corners[owners], np.minimum(corners[owners] + size, extent) - 1
    )


def probe_errors(nodes: Floats, owners: Ints, places: Floats, exact: Floats) -> Floats:
    values = nodes[owners]
    for axis in (2, 1, 0):
        values = np.einsum(
            "p...n,pn->p...", values, stencils(places[:, axis], nodes.shape[2 + axis])
        )
    return np.linalg.norm(values - exact, axis=1)


def _touching(low: Floats, high: Floats, corners: Ints, size: int, extent: Ints) -> Bools:
    """``[box, cell]``."""
    touches = np.outer((low <= extent - 1).all(axis=1), np.ones(len(corners), bool))
    for axis, starts in enumerate(corners.T):
        touches &= (low[:, axis, None] < starts + size) & (high[:, axis, None] >= starts)
    return touches
