"""Look again, on its own, for each part that did not match, and round each pair of the user's."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from ..data.geometry import apply_matrix, homogeneous, pixel_centres
from ..data.unmatched import Unmatched
from ..support.arrays import Bools, Floats
from ..support.local_affine import local_affines
from ..support.progress import Progress, no_progress
from .coarse_to_fine import CellMatches, match_densely
from .deformation import is_mirror, scale_of
from .filters import eroded, values_at
from .initial_poses import Guide, guided_poses, ranked, shortlist
from .masked_images import MaskedImage, unit_box
from .pose_search import search_part
from .preparation import PreparedImage, restricted
from .selection import spread_out
from .settings import SETTINGS
from .stationary import is_stationary
from .trust import ALIKE, unmatched_regions
from .verification import GUIDED_LEAD, SEARCHED_LEAD, Verifier

_FEWEST_CELLS = {2: 36, 3: 150}  # of a part: as many as a pose can be verified on
_LEAST_SHARE = 0.004  # of the specimen
_CHANCE_WIDTH = 2.5  # sigmas of the judging window: a patch this wide can fail by chance alone
_MOST_FAILURES, _MOST_LOOKS = {2: 3, 3: 1}, 60
_SEARCHED = 5  # times a part's size: the side of the box in which it is looked for
_MARGIN = 2  # cells round a part that go with it
_PART_LEAD = SEARCHED_LEAD + 0.5  # since those cells match in the usual pose anyway
_CLICK_REACH = 0.14  # of the specimen's size: the radius of the part that goes with a click
_ROUGHNESS = 0.08  # of the specimen's size: how far off a click may be and mean the same place
_STRONG = 0.7  # of the typical correlation
_LEAST_STATIONARY_SHARE = 0.1  # of the area; a smaller part that stays put is a caption
_MOST_BALLS = 600
# Of a part's size. Nothing is known of the error there; pieces seldom slide by their own width.
_PRESUMED_ERROR = 0.4


@dataclass(frozen=True, eq=False)
class PartMatcher:
    """`fixed_part` is what is being matched."""

    moving: PreparedImage
    fixed: PreparedImage
    fixed_part: MaskedImage

    def with_parts(self, cells: CellMatches, progress: Progress) -> CellMatches:
        """The largest come first, and it stops when several have failed."""
        failed, failures = np.zeros(len(cells.moving), bool), 0
        for look in range(_MOST_LOOKS):
            progress(look / (look + 3))
            regions = [region for region in unmatched_parts(cells) if failed[region].mean() < 0.7]
            if not regions or failures == _MOST_FAILURES[cells.cells.ndim]:
                break
            part = self._searched(cells, regions[0])
            takes = None if part is None else _new_cells(cells, part)
            if part is not None and takes is not None:
                cells = _merged(cells, part, takes)
            else:
                failed |= regions[0]
                failures += 1
        return cells

    def with_clicks(self, cells: CellMatches, guide: Guide) -> tuple[CellMatches, Bools]:
        """Match anew from each pair of the user's that the cells do not bear out.

        Also which pairs they bear out in the end.
        """
        roughness = _ROUGHNESS * self.fixed_part.size * scale_of(cells.pose)
        borne_out = np.zeros(len(guide), bool)
        for row in np.flatnonzero(guide.is_own):
            pair = point, partner = guide.fixed[row], guide.moving[row]
            borne_out[row] = _bears_out(cells, pair, roughness, _STRONG)
            part = None if borne_out[row] else self._round_click(cells, guide, point, partner)
            if part is not None and _bears_out(part, pair, roughness, 0):
                is_no_worse = part.own_correlation > 0.9 * cells.own_correlation
                cells = _merged(cells, part, part.is_matched & (is_no_worse | ~cells.is_matched))
                borne_out[row] = _bears_out(cells, pair, roughness, 0)
        return cells, borne_out

    def _round_click(
        self, cells: CellMatches, guide: Guide, point: Floats, partner: Floats
    ) -> CellMatches | None:
        """With the whole of the unmatched part that it lies in, however small, if it does."""
        distances = np.linalg.norm(cells.fixed - point, axis=1)
        inside = [part for part in _parts_of(cells, 1) if part[distances.argmin()]]
        region = inside[0] if inside else distances < _CLICK_REACH * self.fixed_part.size
        if not region.any():
            return None
        linear = cells.pose[:-1, :-1]
        poses = [homogeneous(linear, partner - linear @ point), *guided_poses(guide, point)]
        part = self._cut_out(cells, region)
        return self._matched(cells, self.moving.under(part, poses), part, poses, GUIDED_LEAD)

    def _searched(self, cells: CellMatches, region: Bools) -> CellMatches | None:
        part = self._cut_out(cells, region)
        centre = cells.fixed[region].mean(axis=0)
        linear, ndim = cells.pose[:-1, :-1], len(centre)
        usual = homogeneous(linear, cells.moving[region].mean(axis=0) - linear @ centre)
        box = apply_matrix(usual, centre + _SEARCHED * part.size * unit_box(ndim))
        surroundings = self.moving.part(box, SETTINGS[ndim].overview_pixels)
        poses = shortlist(search_part(surroundings, part, usual), part, usual)
        return self._matched(cells, surroundings, part, [usual, *poses[:6]], _PART_LEAD)

    def _matched(
        self,
        cells: CellMatches,
        moving: MaskedImage,
        part: MaskedImage,
        poses: list[Floats],
        least_lead: float,
    ) -> CellMatches | None:
        candidates = ranked(moving, part, poses, no_progress)
        verifier = Verifier(self.moving, None, moving, part)
        best = verifier.verdict(candidates, is_mirror(cells.pose), least_lead).best
        if best is None:
            return None
        found = match_densely(best.levels, best.pose, no_progress).on(cells.cells)
        is_small = found.is_usable.sum() < _LEAST_STATIONARY_SHARE * cells.is_shared.sum()
        grids = self.moving.pyramid.geometry, self.fixed.pyramid.geometry
        if is_small and is_stationary(found, *grids) and not is_stationary(cells, *grids):
            return None
        return found

    def _cut_out(self, cells: CellMatches, region: Bools) -> MaskedImage:
        grid = cells.cells
        grown = ~eroded(~region.reshape(grid.shape), _MARGIN, grid.ndim)
        reach = np.concatenate([grid.to_world(np.argwhere(grown) + side) for side in (-0.5, 0.5)])
        part = self.fixed_part.cropped(reach)
        inside = values_at(grown.astype(np.float32), grid, pixel_centres(part.geometry))
        return restricted(part, inside.reshape(part.geometry.shape) > 0.5)


def unmatched_parts(cells: CellMatches) -> list[Bools]:
    """Largest first, as flat masks."""
    shape = cells.cells.shape
    by_chance = (_CHANCE_WIDTH * cells.window / cells.cells.spacing.mean()) ** len(shape)
    fewest = max(_FEWEST_CELLS[len(shape)], _LEAST_SHARE * cells.is_specimen.sum(), by_chance)
    return _parts_of(cells, fewest)


def _parts_of(cells: CellMatches, fewest_cells: float) -> list[Bools]:
    shape = cells.cells.shape
    masks = cells.is_specimen.reshape(shape), cells.is_matched.reshape(shape)
    return [region.ravel() for region in unmatched_regions(*masks, fewest_cells)]


def as_unmatched(cells: CellMatches, parts: list[Bools]) -> Unmatched | None:
    if not parts:
        return None
    grid, errors = cells.cells, np.zeros(len(cells.moving))
    cell = float(grid.spacing.mean())
    for part in parts:
        size = cell * (part & cells.is_specimen).sum() ** (1 / grid.ndim)
        errors[part] = _PRESUMED_ERROR * size * scale_of(cells.pose)
    rows = np.flatnonzero(errors)
    kept = rows[spread_out(cells.fixed[rows], _MOST_BALLS)]
    distances, nearest = KDTree(cells.fixed[kept]).query(cells.fixed[rows])
    radii = np.zeros(len(kept))
    np.maximum.at(radii, nearest, distances)
    return Unmatched(cells.moving[kept], cells.fixed[kept], radii + 0.75 * cell, errors[kept])


def _bears_out(
    cells: CellMatches, pair: tuple[Floats, Floats], roughness: float, strong: float
) -> bool:
    """Whether the images match at a pair, and either agree with it or know better.

    To know better takes the share `strong` of the typical correlation.
    """
    (point, partner), fixed = pair, cells.fixed
    distances = np.linalg.norm(fixed - point, axis=1)
    reach = max(4 * cells.cells.spacing.mean(), roughness / scale_of(cells.pose))
    near = np.flatnonzero(cells.is_usable & (distances < reach))
    at_pair = np.argsort(distances)[: 2 ** len(point)]
    is_failed = cells.is_specimen & ~(
        cells.is_usable if cells.typical >= ALIKE else cells.is_matched
    )
    if len(near) <= len(point) or is_failed[at_pair].mean() > 0.5:
        return False
    predicted = local_affines(fixed[near], cells.moving[near], point[None])[0][0]
    miss, nearest = np.linalg.norm(predicted - partner), near[distances[near].argmin()]
    is_strong = cells.correlation[near].max() >= strong * cells.typical
    return bool(miss <= 3 * cells.uncertainty[nearest] or (is_strong and miss <= roughness))


def _new_cells(cells: CellMatches, part: CellMatches) -> Bools | None:
    """None if the part adds too little, or is a look-alike of what has a partner already."""
    fewest = _FEWEST_CELLS[cells.cells.ndim] / 3
    is_new = part.is_usable & cells.is_specimen & ~cells.is_matched
    if is_new.sum() < fewest:
        return None
    reach = 0.7 * cells.cells.spacing.mean() * scale_of(cells.pose)
    agrees = np.linalg.norm(part.moving - cells.moving, axis=1) < reach / 2
    is_continuation = np.sum(agrees & part.is_usable & cells.is_usable) >= fewest
    taken = cells.moving[cells.is_usable & cells.is_specimen & ~part.is_matched]
    is_taken = KDTree(taken).query(part.moving[is_new])[0] < reach
    if is_taken.mean() > 0.5 and not is_continuation:
        return None
    return part.is_matched & (~cells.is_usable | (part.own_correlation > cells.own_correlation))


def _merged(cells: CellMatches, part: CellMatches, takes: Bools) -> CellMatches:
    columns: dict[str, Any] = {}
    for name in (field.name for field in fields(cells)):
        own = getattr(cells, name)
        if name not in ("pose", "is_shared", "is_specimen") and isinstance(own, np.ndarray):
            columns[name] = own.copy()
            columns[name][takes] = getattr(part, name)[takes]
    return replace(cells, **columns)
