"""From two images to pairs, and to the parts for which none can be trusted."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..data.geometry import Geometry, apply_matrix, homogeneous, pixel_centres
from ..data.units import is_length, unit_factor
from ..support import blas
from ..support.arrays import Bools, Floats
from ..support.errors import LandmarkError, listing, rounded, warn
from ..support.local_affine import local_affines
from ..support.progress import Progress, no_progress, part_of
from .coarse_to_fine import CellMatches, DenseMatch, match_densely
from .deformation import scale_of
from .initial_poses import FARTHEST_GUIDE, Guide, guided_poses, ranked
from .masked_images import MaskedImage, unit_box
from .matches import Matches
from .parts import PartMatcher, as_unmatched, unmatched_parts
from .pose_choice import PoseChoice, no_match
from .preparation import PreparedImage
from .pyramids import Pyramid
from .refinement import Refiner
from .selection import as_matches, needed_rows, usable_rows
from .settings import SETTINGS
from .stationary import is_stationary, same_pixels, without_stationary
from .verification import GUIDED_LEAD, SEARCHED_LEAD, Verdict, Verifier

_LEAST_SHARE = 0.35  # of the area must match, to bear out a pose that only just passed
_MOST_SHARE = 0.7  # more than dust and chance explain
_ONLY_STATIONARY = (
    "The images share only what lies on the same pixels of both, as dust or a caption does; most "
    "of what they show does not match. If they are aligned already, click three pairs (in a "
    "script, `guide`), and try again."
)
_ALIKE_RANGE = (0.75, 0.9)  # typical correlations: two modalities at best, and a second exposure
_FEWEST_PIXELS = {2: 48, 3: 16}  # along a side: six cells, or four
# Of the image's side: the surroundings that find a partner, and those that check one. The latter
# must fit on a torn piece.
_PARTNER_SHARE, _WITNESS_SHARE = 0.4, 0.15
_CLICKING = 0.005  # of the image's side: a few pixels of a screen that shows it whole


def find_matches(
    moving: Pyramid,
    fixed: Pyramid,
    guide: Guide,
    *,
    mirror: bool | None = None,
    where: Callable[[Floats], Bools] | None = None,
    region: Floats | None = None,
    progress: Progress = no_progress,
) -> Matches:
    """`where` says which fixed points count. `region` keeps to the box round some fixed points."""
    with blas.sized_for(1):
        images = (
            PreparedImage(moving, None, part_of(progress, 0, 12)),
            PreparedImage(fixed, where, part_of(progress, 1, 12)),
        )
    return match_prepared(*images, guide, mirror=mirror, region=region, progress=progress)


def match_prepared(
    moving_image: PreparedImage,
    fixed_image: PreparedImage,
    guide: Guide,
    *,
    mirror: bool | None = None,
    region: Floats | None = None,
    guided_lead: float | None = None,
    are_neighbours: bool = False,
    progress: Progress = no_progress,
) -> Matches:
    """With a `guided_lead`, only the guide's pose is tried, and must lead chance by that much."""
    fixed = fixed_image.pyramid
    with blas.sized_for(1):
        choice = _pose_choice(moving_image, fixed_image, guide, mirror, region)
        choice = replace(choice, are_neighbours=are_neighbours)
        if guided_lead is not None:
            choice = replace(choice, unit_scale=None, guided_lead=guided_lead)
        cells, verdict = _whole_match(choice, moving_image, fixed_image, part_of(progress, 1, 3))
        parts = PartMatcher(moving_image, fixed_image, choice.verifier.fixed_part)
        cells = parts.with_parts(cells, part_of(progress, 4, 6))
        cells, borne_out = parts.with_clicks(cells, guide)
        unmatched = unmatched_parts(cells)
        rows = usable_rows(cells, unmatched)
        usable = as_matches(cells, rows)
        is_doubtful = verdict.lead < 2 * SEARCHED_LEAD and not choice.guided
        is_little = cells.matched_share < _LEAST_SHARE
        if len(usable) <= 2 * fixed.geometry.ndim or (is_doubtful and is_little):
            raise no_match(guide, is_in_view=region is not None)
        if region is None:
            _require_agreement(usable, guide, moving_image.overview.size)
        refiner = Refiner(moving_image, fixed_image, scale_of(cells.pose))
        even, extra = needed_rows(usable, cells.weights[rows], cells.spacing * refiner.scale)
        matches = refiner.refined(usable, even, extra, cells.spacing, part_of(progress, 5, 6))
    if verdict.is_symmetric:
        warn(
            "The specimen looks much like its mirror image, and was taken as not mirrored. If it "
            "was turned over, set mirror to yes."
        )
    _warn_of(unmatched, cells, "specimen" if region is None else "view")
    in_order = matches.take(np.lexsort(matches.fixed.T[::-1]))
    share = np.interp(
        cells.typical, _ALIKE_RANGE, (1, SETTINGS[fixed.geometry.ndim].alike_error_share)
    )
    return replace(
        in_order,
        uncertainty=share * in_order.uncertainty,
        unmatched=as_unmatched(cells, unmatched),
        borne_out=borne_out,
    )


def prepared_pair(moving: Pyramid, fixed: Pyramid) -> tuple[PreparedImage, PreparedImage]:
    with blas.sized_for(1):
        return PreparedImage(moving, None, no_progress), PreparedImage(fixed, None, no_progress)


def find_partner(
    moving: PreparedImage,
    fixed: PreparedImage,
    point: Floats,
    local: Floats,
    share: float = _PARTNER_SHARE,
) -> Floats:
    """The match in `moving` of one point of `fixed`, given an affine map that holds roughly there.

    `share` is the part of the image's side that the point is matched by.
    """
    ndim, own = len(point), fixed.pyramid
    most = SETTINGS[ndim].overview_pixels / 6
    side = share * float(np.max(own.geometry.shape * own.geometry.spacing))
    side = max(side, 5 * share * SETTINGS[ndim].first_size * own.finest_spacing)
    with blas.sized_for(1):
        part = fixed.part(point + side * unit_box(ndim), most)
        under = moving.under(part, [local], 2 * most)
        poses = ranked(under, part, [local], no_progress)
        best = Verifier(moving, None, under, part).verdict(poses, None, GUIDED_LEAD).best
        if best is None:
            raise LandmarkError(
                "The images do not show where that point's partner is. Click it yourself."
            )
        bent = match_densely(best.levels, best.pose, no_progress).deformation
        pair = Matches(bent(point[None]), point[None], np.ones(1), np.ones(1))
        refiner = Refiner(moving, fixed, scale_of(bent.affine))
        spacing = best.levels[-1].fixed.spacing
        return refiner.refined_one(pair, bent.affine[:-1, :-1], spacing).moving[0]


def is_confirmed(
    moving: PreparedImage, fixed: PreparedImage, point: Floats, partner: Floats, linear: Floats
) -> bool:
    """Whether the images match round a pair, about as it was placed. `linear` is their turn."""
    local = homogeneous(linear, partner - linear @ point)
    try:
        found = find_partner(moving, fixed, point, local, _WITNESS_SHARE)
    except LandmarkError:
        return False
    grid = moving.pyramid.geometry
    side = float(np.max(grid.shape * grid.spacing))
    return bool(np.linalg.norm(found - partner) < _CLICKING * side)


def _pose_choice(
    moving: PreparedImage,
    fixed: PreparedImage,
    guide: Guide,
    mirror: bool | None,
    region: Floats | None,
) -> PoseChoice:
    """With a `region` and pairs that say where it lies, there is nothing to search for."""
    guided = guided_poses(guide, None if region is None else region.mean(axis=0))
    is_local = region is not None and bool(guided)
    if region is None and fixed.where is not None:
        region = _marked_points(fixed.overview)
    most = SETTINGS[fixed.overview.ndim].overview_pixels
    fixed_part = fixed.overview if region is None else fixed.part(region, most)
    moving_part = moving.under(fixed_part, guided) if is_local else moving.overview
    _require_size(fixed_part, "fixed")
    _require_size(moving_part, "moving")
    scale = None if is_local else unit_scale(moving.pyramid.geometry, fixed.pyramid.geometry)
    return PoseChoice(
        Verifier(moving, fixed, moving_part, fixed_part), guide, guided, scale, mirror
    )


def _whole_match(
    choice: PoseChoice, moving: PreparedImage, fixed: PreparedImage, progress: Progress
) -> tuple[CellMatches, Verdict]:
    """One map for as much of the specimen as will follow it."""
    grids = moving.pyramid.geometry, fixed.pyramid.geometry
    verdict = choice.verdict(part_of(progress, 0, 2))
    match = _dense_match(verdict, same_pixels(*grids), part_of(progress, 1, 2))
    cells, verifier = match.on(), choice.verifier
    if not choice.is_guide_trusted and is_stationary(cells, *grids):
        rest = without_stationary(match, verifier.moving_part, verifier.fixed_part)
        if rest is not None:
            on_rest = replace(choice, verifier=Verifier(None, None, *rest), are_neighbours=False)
            try:
                verdict = on_rest.verdict(progress)
            except LandmarkError as error:
                if choice.are_neighbours and cells.matched_share > _MOST_SHARE:
                    return cells, verdict  # they were aligned already, and differ as sections do
                raise LandmarkError(_ONLY_STATIONARY) from error
            assert verdict.best is not None
            verdict = replace(verdict, best=verifier.trial(verdict.best.pose))
            cells = _dense_match(verdict, None, progress).on()
    return cells, verdict


def _dense_match(verdict: Verdict, exact: Floats | None, progress: Progress) -> DenseMatch:
    """A pose that is all but `exact` becomes that, so that an image and itself do not move."""
    assert verdict.best is not None
    pose, levels = verdict.best.pose, verdict.best.levels
    if exact is not None:
        misses = apply_matrix(pose - exact, pixel_centres(levels[0].fixed.geometry))
        if np.abs(misses).max() < levels[0].fixed.spacing * scale_of(pose):
            pose = exact
    return match_densely(levels, pose, progress)


def unit_scale(moving: Geometry, fixed: Geometry) -> float:
    """What the pixel sizes say; pixel for pixel if just one image has a size."""
    units = fixed.unit, moving.unit
    if is_length(units[0]) != is_length(units[1]):
        return float(np.sort(moving.spacing)[1] / np.sort(fixed.spacing)[1])
    return unit_factor(*units)


def _marked_points(overview: MaskedImage) -> Floats:
    marked = pixel_centres(overview.geometry)[overview.values[-1].ravel() > 0.5]
    if not len(marked):
        raise LandmarkError("The mask marks nothing of the fixed image.")
    return marked


def _require_size(image: MaskedImage, side: str) -> None:
    least = _FEWEST_PIXELS[image.ndim]
    if image.size / image.spacing < least or min(image.geometry.shape) < 6:
        raise LandmarkError(
            f"Too little of the {side} image counts to match it: it takes about {least} pixels "
            "along each side."
        )


def _require_agreement(matches: Matches, guide: Guide, size: float) -> None:
    if not len(guide):
        return
    predicted = local_affines(matches.fixed, matches.moving, guide.fixed)[0]
    if np.median(np.linalg.norm(predicted - guide.moving, axis=1)) > FARTHEST_GUIDE * size:
        raise LandmarkError(
            "The images match in a way that your pairs contradict. Check those pairs, or untick "
            "them and try again."
        )


def _warn_of(parts: list[Bools], cells: CellMatches, whole: str) -> None:
    if not parts:
        return
    specimens = [part & cells.is_specimen for part in parts]
    share = np.sum(specimens) / cells.is_specimen.sum()
    places = []
    for points in (cells.fixed[specimen] for specimen in specimens):
        middle = points[np.linalg.norm(points - points.mean(axis=0), axis=1).argmin()]
        places.append(f"({'; '.join(map(rounded, middle))})")
    warn(
        f"{max(share, 0.01):.0%} of the {whole} was not matched, round {listing(places, 3)} in "
        "the fixed image. There are no pairs there, and the error is not known. Click a few pairs "
        "there, and find pairs again."
    )
