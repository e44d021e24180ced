"""Go on from the overview to full resolution, with as many windows as the map needs."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ..support.arrays import Bools, Floats, Ints
from ..support.errors import counted, rounded, warn
from ..support.local_affine import local_affines
from ..support.progress import Progress, no_progress, part_of
from .matches import Matches
from .preparation import PreparedImage
from .pyramids import Pyramid
from .selection import spread_out, usual_gap
from .settings import SETTINGS, Settings
from .windows import match_windows

_PROBES = 36  # windows that show whether a level holds common detail
_GROWTH = 3  # of the number of windows, from round to round
_FREE_WINDOWS = 320  # always matched, if that reads little
_FREE_PIXELS, _MOST_PIXELS = 2**24, 10**8  # that one round reads of an image
# Pixels. A pair that its neighbours miss by this much is missed by about half that in between.
_SETTLED = 0.45


@dataclass(frozen=True, eq=False)
class Refiner:
    moving: PreparedImage
    fixed: PreparedImage
    scale: float  # a length in the moving world over the same in the fixed one

    def refined(
        self, cells: Matches, even: Ints, extra: Ints, spacing: float, progress: Progress
    ) -> Matches:
        """The pairs, from `cells` that were matched at `spacing`.

        The rows `even` and `extra` serve where the windows do no better.
        """
        pairs = cells.take(np.sort(np.concatenate([even, extra])))
        spacings, is_short = self._spacings(spacing), False
        for index, finer in enumerate(spacings):
            step = part_of(progress, index, len(spacings))
            measured, is_settled = self._measured(cells, extra, finer, step)
            if measured is None:
                break
            cells = _corrected(cells, measured)
            is_short = len(measured) > max(0.8 * self._settings.most_windows, len(even))
            rows = np.sort(np.concatenate([even[~is_settled[even]], extra]))
            apart = KDTree(measured.fixed).query(cells.fixed[rows])[0]
            gaps = np.where(np.isin(rows, extra), 0, 0.7 * usual_gap(cells.fixed[even]))
            pairs = measured.joined(cells.take(rows[apart > gaps]))
        if is_short:
            _warn_of_jumps(pairs, spacings[-1] * self.scale)
        return pairs

    def refined_one(self, pair: Matches, jacobian: Floats, spacing: float) -> Matches:
        for finer in self._spacings(spacing):
            better = match_windows(
                self.moving, self.fixed, pair, jacobian[None], finer, no_progress
            )
            if np.isnan(better.moving).any():
                break
            pair = better
        return pair

    @property
    def _settings(self) -> Settings:
        return SETTINGS[self.fixed.pyramid.geometry.ndim]

    def _spacings(self, spacing: float) -> list[float]:
        finest = max(
            self.fixed.pyramid.finest_spacing, self.moving.pyramid.finest_spacing / self.scale
        )
        if finest < 1.25 * self.fixed.pyramid.finest_spacing:
            finest = self.fixed.pyramid.finest_spacing
        least_step, largest_step = self._settings.fine_steps
        if spacing < least_step * finest:
            return []
        count = math.ceil(math.log(spacing / finest, largest_step))
        return list(np.geomspace(spacing, finest, count + 1)[1:])

    def _measured(
        self, cells: Matches, extra: Ints, spacing: float, progress: Progress
    ) -> tuple[Matches | None, Bools]:
        """Rounds of ever denser windows, where their neighbours do not yet predict them.

        Also which cells need no more. None if the level holds too little common detail.
        """
        most = self._settings.most_windows
        is_tried, is_settled = np.zeros((2, len(cells)), bool)
        measured, count = cells.take(extra[:0]), _PROBES
        while len(measured) < most and not is_settled.all():
            rows = _next_rows(cells, is_tried, is_settled, count, most - len(measured))
            if count == _PROBES * _GROWTH:
                rows = np.union1d(rows, extra[~is_tried[extra]][: most // 3])
            if not len(rows) or self._pixels_read(len(rows), spacing) > _MOST_PIXELS:
                break
            is_tried[rows] = True
            guesses = (
                _corrected(cells.take(rows), measured, cells) if len(measured) else cells.take(rows)
            )
            jacobians = local_affines(cells.fixed, cells.moving, guesses.fixed)[1]
            step = part_of(progress, round(math.log(count / _PROBES, _GROWTH)), 8)
            found = match_windows(self.moving, self.fixed, guesses, jacobians, spacing, step)
            has_matched = np.isfinite(found.moving[:, 0])
            if not len(measured) and has_matched.sum() < max(len(rows) / 2, 8):
                return None, is_settled
            measured = measured.joined(found.take(has_matched))
            if count >= _FREE_WINDOWS or self._pixels_read(count * _GROWTH, spacing) > _FREE_PIXELS:
                is_settled = _settled(cells, measured, is_tried, spacing * self.scale)
            count *= _GROWTH
        return (_consistent(measured) if len(measured) else None), is_settled

    def _pixels_read(self, windows: int, spacing: float) -> float:
        sides = (self.fixed.pyramid, spacing), (self.moving.pyramid, spacing * self.scale)
        return max(_pixels_read(pyramid, windows, step) for pyramid, step in sides)


def _pixels_read(pyramid: Pyramid, windows: int, spacing: float) -> float:
    """A file yields whole chunks."""
    level = pyramid.level_for(spacing)
    side = SETTINGS[level.geometry.ndim].fine_window * spacing / level.geometry.spacing
    return min(windows * float(np.prod(side + level.chunk)), math.prod(level.geometry.shape))


def _next_rows(cells: Matches, is_tried: Bools, is_settled: Bools, count: int, most: int) -> Ints:
    """What is lacking of `count` cells that are spread evenly, in the places that are open."""
    weights = cells.confidence**4
    if is_tried.any():
        room = KDTree(cells.fixed[is_tried]).query(cells.fixed)[0]
        weights = np.where(is_tried, np.inf, weights * room)
    rows = spread_out(cells.fixed, count, weights)
    rows = rows[~is_tried[rows] & ~is_settled[rows]]
    return rows[spread_out(cells.fixed[rows], most, weights[rows])]


def _settled(cells: Matches, measured: Matches, is_tried: Bools, pixel: float) -> Bools:
    """The cells beside pairs that are predicted well, by each other and by the level before."""
    misses = _left_out_misses(measured) / np.maximum(_SETTLED * pixel, measured.uncertainty)
    distances, nearest = KDTree(measured.fixed).query(cells.fixed, k=6)
    is_smooth = np.square(misses[nearest]).mean(axis=1) < 1
    predicted = local_affines(measured.fixed, measured.moving, cells.fixed)[0]
    agrees = np.linalg.norm(predicted - cells.moving, axis=1) < 3 * cells.uncertainty
    is_near = distances[:, 0] <= 2 * KDTree(cells.fixed[is_tried]).query(cells.fixed, k=2)[0][:, 1]
    return np.asarray(agrees & is_near & is_smooth)


def _left_out_misses(pairs: Matches) -> Floats:
    predicted = local_affines(pairs.fixed, pairs.moving, pairs.fixed, leave_out_nearest=True)[0]
    return np.asarray(np.linalg.norm(predicted - pairs.moving, axis=1))


def _corrected(cells: Matches, measured: Matches, coarse: Matches | None = None) -> Matches:
    """Cells take part of the correction that the windows round them made to `coarse`."""
    coarse = coarse or cells
    changes = measured.moving - coarse.moving[KDTree(coarse.fixed).query(measured.fixed)[1]]
    distances, nearest = KDTree(measured.fixed).query(cells.fixed, k=6)
    weights = np.exp(-0.5 * (distances / usual_gap(measured.fixed)) ** 2)
    moves = np.einsum("nk,nkd->nd", weights, changes[nearest])
    moves /= weights.sum(axis=1, keepdims=True) + 0.3
    # What the windows had to correct is a measure of the error that the other cells still have.
    left = max(np.median(np.linalg.norm(changes, axis=1)), np.median(measured.uncertainty))
    errors = np.minimum(cells.uncertainty, left)
    return Matches(cells.moving + moves, cells.fixed, 0.5 * cells.confidence, errors)


def _consistent(measured: Matches) -> Matches:
    """Without windows that agree with none of their neighbours: they took the wrong peak."""
    fixed, moving = measured.fixed, measured.moving
    values, jacobians = local_affines(fixed, moving, fixed, leave_out_nearest=True)
    nearest = KDTree(fixed).query(fixed, k=[2, 3, 4, 5])[1]
    arms = np.einsum("nij,nkj->nki", jacobians, fixed[:, None] - fixed[nearest])
    misses = np.linalg.norm(moving[nearest] + arms - moving[:, None], axis=2).min(axis=1)
    misses = np.minimum(misses, np.linalg.norm(values - moving, axis=1))
    return measured.take(misses < 3 * measured.uncertainty + 5 * np.median(misses))


def _warn_of_jumps(pairs: Matches, pixel: float) -> None:
    high = float(np.quantile(_left_out_misses(pairs), 0.95)) / pixel
    if high > 3 * _SETTLED:
        warn(
            f"The images differ in finer detail than {counted(len(pairs), 'pair')} can follow, as "
            f"at the seams between tiles. One place in twenty is about {rounded(round(high, 1))} "
            "pixels off, or more."
        )
