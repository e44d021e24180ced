"""Choose, of all matched cells, as many pairs as the map needs."""

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from ..support.arrays import Bools, Floats, Ints
from ..support.local_affine import local_affines
from .coarse_to_fine import CellMatches
from .matches import Matches
from .settings import SETTINGS
from .trust import ALIKE

_MISFIT = 2.5  # times a cell's uncertainty, and at least in pixels: a bend, and not noise
_LEAST_CORRELATION = 0.05
_ROUNDS = 3
_OFF_CENTRE = 0.3  # of a block
_SINGLE_WIDTH = 6  # cells: one small object lends its match to about five
_FEWEST_SINGLE = 10  # objects, for the others to predict one
_STRAY = 5  # times the median miss, as for a person's pairs


def usable_rows(cells: CellMatches, unmatched: list[Bools]) -> Bools:
    """Between unlike images a weak cell is still the best guess there is, unless a part failed."""
    if cells.typical >= ALIKE:
        return cells.is_usable & ~_strays(cells)
    is_fair = cells.is_shared & (cells.correlation > _LEAST_CORRELATION)
    return cells.is_usable | (is_fair & ~np.any(unmatched, axis=0))


def _strays(cells: CellMatches) -> Bools:
    """Single objects on an empty ground that lie elsewhere than the others predict.

    One bead looks like any other, so one that was washed off takes its neighbour's partner.
    """
    labels, count = ndimage.label(cells.is_usable.reshape(cells.cells.shape))
    labels, islands = labels.ravel(), np.arange(1, count + 1)
    is_single = np.bincount(labels)[1:] < _SINGLE_WIDTH**cells.cells.ndim
    if is_single.sum() < _FEWEST_SINGLE:
        return np.zeros(len(labels), bool)
    rows = np.ravel(ndimage.maximum_position(cells.weights, labels, islands))
    fixed, moving = cells.fixed[rows], cells.moving[rows]
    bulk = np.flatnonzero(np.isin(labels, islands[~is_single]))
    bulk = bulk[spread_out(cells.fixed[bulk], count)]
    is_stray = np.zeros(count, bool)
    for _ in range(count // 4):  # the worst first, since it spoils its neighbours' predictions
        kept = np.flatnonzero(is_single & ~is_stray)
        known = np.concatenate([rows[kept], bulk])
        predicted = local_affines(
            cells.fixed[known], cells.moving[known], fixed[kept], leave_out_nearest=True
        )[0]
        misses = np.linalg.norm(predicted - moving[kept], axis=1)
        # A bend makes a prediction worse with the square of the neighbours' distance.
        squares = KDTree(cells.fixed[known]).query(fixed[kept], k=[4])[0][:, 0] ** 2
        usual = np.median(misses) * np.maximum(squares / np.median(squares), 1)
        limits = np.maximum(_STRAY * usual, _MISFIT * cells.uncertainty[rows[kept]])
        if (misses < limits).all():
            break
        is_stray[kept[np.argmax(misses / limits)]] = True
    return np.isin(labels, islands[is_stray])


def as_matches(cells: CellMatches, rows: Bools) -> Matches:
    confidence = np.sqrt(cells.correlation[rows])
    return Matches(cells.moving[rows], cells.fixed[rows], confidence, cells.uncertainty[rows])


def needed_rows(matches: Matches, weights: Floats, pixel: float) -> tuple[Ints, Ints]:
    """Pairs that are spread evenly; and more at jumps and sharp bends, which those would miss."""
    most = SETTINGS[matches.fixed.shape[1]].even_pairs
    even, extra = spread_out(matches.fixed, most, weights), np.empty(0, int)
    limit = _MISFIT * np.maximum(matches.uncertainty, pixel)
    for _ in range(_ROUNDS):
        rows = np.concatenate([even, extra])
        predicted = local_affines(matches.fixed[rows], matches.moving[rows], matches.fixed)[0]
        misfit = np.linalg.norm(predicted - matches.moving, axis=1) / limit
        misfit[rows] = 0
        missed = np.flatnonzero(misfit > 1)
        if not len(missed):
            break
        count = min(most // _ROUNDS * 2, max(1, len(missed) * 2 // 3))
        extra = np.concatenate(
            [extra, missed[spread_out(matches.fixed[missed], count, misfit[missed])]]
        )
    return even, extra


def spread_out(points: np.ndarray, most: int, weights: np.ndarray | None = None) -> Ints:
    """The indices of one point in each block, for the smallest blocks that leave `most`.

    It is the weightiest near the block's middle. By weight alone, neighbours would share a corner.
    """
    if len(points) <= most:
        return np.arange(len(points))
    side = max(float(np.ptp(points, axis=0).max()), 1e-9) / most
    while True:
        blocks, within = np.divmod((points - points.min(axis=0)) / side, 1)
        keys = np.ravel_multi_index(
            tuple(blocks.astype(np.int64).T), blocks.max(axis=0).astype(int) + 1
        )
        count = len(np.unique(keys))
        if count <= most:
            break
        side *= max(1.03, (count / most) ** (1 / points.shape[1]))
    scores = np.exp(-0.5 * np.square((within - 0.5) / _OFF_CENTRE).sum(axis=1))
    order = np.argsort(-scores * (1 if weights is None else weights), kind="stable")
    return np.sort(order[np.unique(keys[order], return_index=True)[1]])


def usual_gap(points: np.ndarray) -> float:
    """The median distance from a point to the next."""
    return float(np.median(KDTree(points).query(points, k=[2])[0]))
