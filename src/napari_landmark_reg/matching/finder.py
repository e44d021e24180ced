"""From two images to pairs, or to the admission that none can be trusted."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..data.geometry import corners, pixel_centres
from ..data.units import is_length, unit_factor
from ..support import blas
from ..support.arrays import Bools, Floats
from ..support.errors import LandmarkError, warn
from ..support.progress import Progress, no_progress, part_of
from ..transforms.maps.pairs import spread
from .dense import DenseMatch, Matches, match_densely
from .evidence import Evidence, evidence_for, stages_for
from .preparation import PreparedImage
from .rasters import Raster, unit_box
from .search import outline
from .settings import SETTINGS
from .sources import Source
from .stages import Stage
from .starts import (
    ROUGHNESS,
    Guide,
    best_starts,
    guide_miss,
    guided_starts,
    reach_of,
    searched_starts,
)
from .windows import refined_in_windows

# In standard deviations. The more starts were tried, the more chance alone can reach.
_LEAST_EVIDENCE, _LEAST_GUIDED_EVIDENCE, _LEAST_LOCAL_EVIDENCE = 5.5, 4.5, 3.0
_AMBIGUOUS = 0.75  # of the best start's evidence
_FEWEST_PIXELS = {2: 48, 3: 16}  # along a side
_PARTNER_SHARE = 0.4  # of the image's side: the surroundings that one partner is matched by


class _Trial(NamedTuple):
    start: Floats
    stages: list[Stage]
    evidence: Evidence


def find_matches(
    moving: Source,
    fixed: Source,
    guide: Guide,
    where: Callable[[Floats], Bools] | None = None,
    region: Floats | None = None,
    progress: Progress = no_progress,
) -> Matches:
    """`where` says which fixed points count. `region` keeps to the box round some fixed points."""
    ndim = fixed.geometry.ndim
    settings = SETTINGS[ndim]
    with blas.sized_for(1):
        there = PreparedImage(moving, None, part_of(progress, 0, 10))
        here = PreparedImage(fixed, where, part_of(progress, 1, 10))
        starts = guided_starts(guide, None if region is None else region.mean(axis=0))
        is_local = region is not None and bool(starts)
        least = _LEAST_GUIDED_EVIDENCE if starts else _LEAST_EVIDENCE
        if region is None and where is not None:
            region = _marked_points(here.overview)
        fixed_part = (
            here.overview if region is None else here.part(region, settings.overview_pixels)
        )
        moving_part = _part_under(there, fixed_part, starts) if is_local else there.overview
        _require_size(fixed_part, "fixed")
        _require_size(moving_part, "moving")
        scale = None if is_local else _unit_scale(moving, fixed)
        groups = _starts(moving_part, fixed_part, starts, scale, guide, part_of(progress, 1, 3))
        for group in groups:
            progress(2 / 3)
            enough = least if len(group) == 1 else math.inf  # rivals must be measured in full
            trials = [
                _tried(there, here, moving_part, fixed_part, start, enough) for start in group
            ]
            if (chosen := _clear_winner(trials, least)) is not None:
                break
        else:
            raise _no_match(len(guide[0]))
        dense = match_densely(chosen.stages, chosen.start, part_of(progress, 4, 6))
        matches, coverage = dense.matches(settings.most_pairs, chosen.evidence.level)
        if len(matches.fixed) <= 2 * ndim:
            raise _no_match(len(guide[0]))
        if not is_local:
            _require_agreement(dense, guide, there.overview.size)
        if coverage < 0.5:
            warn(
                f"Only {coverage:.0%} of what the two images share was matched. Check the rest, "
                "and click pairs there."
            )
        spacing = chosen.stages[-1].fixed.spacing
        return refined_in_windows(
            there, here, matches, dense.deformation, spacing, part_of(progress, 5, 6)
        )


def find_partner(there: Source, here: Source, point: Floats, local: Floats) -> Floats:
    """The match of one point, given an affine map that holds roughly round it."""
    ndim = len(point)
    most = SETTINGS[ndim].overview_pixels / 6
    side = _PARTNER_SHARE * float(np.max(here.geometry.shape * here.geometry.spacing))
    side = max(side, 2 * SETTINGS[ndim].first_size * here.finest_spacing)
    with blas.sized_for(1):
        other, own = (PreparedImage(source, None, no_progress) for source in (there, here))
        part = own.part(point + side * unit_box(ndim), most)
        under = _part_under(other, part, [local], 2 * most)
        for start in best_starts(under, part, [local], no_progress):
            stages = stages_for(under, part, start)
            if evidence_for(stages, start, _LEAST_LOCAL_EVIDENCE).strength >= _LEAST_LOCAL_EVIDENCE:
                bent = match_densely(stages, start, no_progress).deformation
                one = Matches(bent(point[None]), point[None], np.ones(1), np.ones(1))
                spacing = stages[-1].fixed.spacing
                return refined_in_windows(other, own, one, bent, spacing, no_progress).moving[0]
    raise LandmarkError("The images do not show where that point's partner is. Click it yourself.")


def _starts(
    moving: Raster,
    fixed: Raster,
    guided: list[Floats],
    scale: float | None,
    guide: Guide,
    progress: Progress,
) -> Iterator[list[Floats]]:
    """Groups of rival starts, the likeliest first. With no `scale` there is no search."""
    if scale is None:
        yield best_starts(moving, fixed, guided, progress)
        return
    for is_thorough in (False, True):
        searched = searched_starts(
            moving, fixed, scale, is_thorough, guide, part_of(progress, 0, 2)
        )
        yield best_starts(moving, fixed, [*guided, *searched], part_of(progress, 1, 2))


def _tried(
    there: PreparedImage,
    here: PreparedImage,
    moving: Raster,
    fixed: Raster,
    start: Floats,
    enough: float,
) -> _Trial:
    """On the part that the images share under this start, in as much detail as fits."""
    box = corners(fixed.cropped(reach_of(moving, start)).geometry)
    shared = here.part(box, SETTINGS[fixed.ndim].overview_pixels)
    stages = stages_for(_part_under(there, shared, [start]), shared, start)
    return _Trial(start, stages, evidence_for(stages, start, enough))


def _clear_winner(trials: list[_Trial], least: float) -> _Trial | None:
    """A specimen that is nearly symmetric matches its mirror image too."""
    best = max(trials, key=lambda trial: trial.evidence.strength, default=None)
    if best is None or best.evidence.strength < least:
        return None
    points = outline(best.stages[0].fixed)
    landed = best.evidence.level.deformation(points)
    for rival in (trial.evidence for trial in trials):
        apart = np.linalg.norm(rival.level.deformation(points) - landed, axis=1).mean()
        if apart > 0.2 * spread(landed) and rival.strength > _AMBIGUOUS * best.evidence.strength:
            raise LandmarkError(
                "The images match about equally well in two ways, as a symmetric specimen does. "
                "Click three rough pairs, far apart (in a script, `guide`), and try again."
            )
    return best


def _unit_scale(moving: Source, fixed: Source) -> float:
    """What the pixel sizes say; pixel for pixel if just one image has a size."""
    units = fixed.geometry.unit, moving.geometry.unit
    if is_length(units[0]) != is_length(units[1]):
        return moving.finest_spacing / fixed.finest_spacing
    return unit_factor(*units)


def _marked_points(overview: Raster) -> Floats:
    marked = pixel_centres(overview.geometry)[overview.values[-1].ravel() > 0.5]
    if not len(marked):
        raise LandmarkError("The mask marks nothing of the fixed image.")
    return marked


def _part_under(
    image: PreparedImage, other: Raster, starts: list[Floats], most: float = 0
) -> Raster:
    reach = np.concatenate([reach_of(other, np.linalg.inv(start)) for start in starts])
    return image.part(reach, most or SETTINGS[other.ndim].overview_pixels)


def _require_size(raster: Raster, side: str) -> None:
    least = _FEWEST_PIXELS[raster.ndim]
    if raster.size / raster.spacing < least or min(raster.geometry.shape) < 6:
        raise LandmarkError(
            f"Too little of the {side} image counts to match it: it takes about {least} pixels "
            "along each side."
        )


def _require_agreement(dense: DenseMatch, guide: Guide, size: float) -> None:
    if len(guide[0]) and guide_miss(dense.deformation, guide) > ROUGHNESS * size:
        raise LandmarkError(
            "The images match in a way that your pairs contradict. Check those pairs, or untick "
            "them and try again."
        )


def _no_match(guides: int) -> LandmarkError:
    advice = "Click two or three rough pairs far apart (in a script, `guide`), and try again."
    if guides > 1:
        advice = "Check your pairs, click two or three more far apart, or choose another channel."
    return LandmarkError(f"No match between these images can be trusted. {advice}")
