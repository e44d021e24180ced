"""Decide whether a pose is right, by how far it leads the wrong ones of the same two images.

Bending fits chance too, and how well depends on what the images show: one nucleus looks like any
other. So no fixed level of agreement is proof. Wrong poses are bent in the same way, and show
what chance reaches.
"""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ..data.geometry import corners, homogeneous, pixel_centres
from ..resampling.antialiasing import block_means
from ..support.arrays import Floats
from ..support.parallel import map_threads
from .correlation import CorrelationVolume, LevelPair, level_pairs
from .deformation import Deformation, is_mirror
from .filters import values_at
from .masked_images import MaskedImage, reach_of
from .pose_search import Pose, outline, turn_in_plane
from .preparation import PreparedImage
from .settings import SETTINGS

# Leads, about in standard deviations. Unrelated images seldom pass 4.
SEARCHED_LEAD = 5.0  # the best of many thousand poses
GUIDED_LEAD = 3.5  # one of a few
_RIVAL_LEAD = 2.5  # over one other pose that is right or wrong as a whole
_TWIN_SHARE = 0.8  # of the least lead: below it, a pose is no better than chance
_FISHER_SPREAD = 1 / 15  # of Fisher's z among the wrong poses of one pair of images
_WINDOW_SPREAD = 0.25  # the same for a single window
_USUAL_CHANCE = 5.0  # of `Evidence.windows`; where chance reaches more, it also varies more
_CLOSE = 0.75  # of the best pose's score on small copies; those below it do not catch up
_ALSO_RANS = slice(3, 6)  # the ranks above may be a mirror twin, or other pieces
_DECOY_TURNS = (55, 145, 250)  # degrees; no lattice and no mirror image lies there
_BLOCK = 3  # cells along the side of a window that shares no pixel with the next
_PART = 0.4  # of the side
_BEST_OF_PARTS = 2  # standard deviations: what the best of some twenty parts gains by chance
_LEVELS = 3


@dataclass(frozen=True)
class Evidence:
    windows: float  # how far no shift stands out, summed over windows, in standard deviations
    fisher: float  # Fisher's z of the overall correlation
    count: float = math.inf  # of the windows that carry that correlation

    def lead_over(self, other: "Evidence") -> float:
        windows = (self.windows - other.windows) / max(1, other.windows / _USUAL_CHANCE)
        spread = max(_FISHER_SPREAD, _WINDOW_SPREAD / math.sqrt(self.count))
        return windows + (self.fisher - other.fisher) / spread


# What no wrong pose reached on any image that does not repeat itself.
_BEYOND_CHANCE = Evidence(15, math.atanh(0.5))


@dataclass(frozen=True, eq=False)
class Trial:
    """A pose that was bent onto the coarse levels."""

    pose: Floats
    levels: list[LevelPair]
    volume: CorrelationVolume  # of the finest level that was tried
    evidence: Evidence


@dataclass(frozen=True, eq=False)
class Verdict:
    best: Trial | None = None
    lead: float = -math.inf  # over chance
    is_ambiguous: bool = False  # another pose of the same handedness is about as good
    is_symmetric: bool = False  # its mirror image is
    needs_other_handedness: bool = False  # than the one that was asked for


@dataclass(frozen=True, eq=False)
class Verifier:
    """`moving_part` and `fixed_part` are what is to be matched.

    If its whole image is given, what a pose makes a part share is read anew, in more detail.
    """

    moving: PreparedImage | None
    fixed: PreparedImage | None
    moving_part: MaskedImage
    fixed_part: MaskedImage

    def verdict(self, poses: list[Pose], mirror: bool | None, least_lead: float) -> Verdict:
        """`poses` are ranked. `best` is None unless one of them can be trusted."""
        if not poses:
            return Verdict()
        allowed = [pose for pose in poses if mirror in (None, is_mirror(pose.matrix))]
        close = [pose for pose in poses if pose.score >= _CLOSE * poses[0].score > 0]
        unmirrored = [pose for pose in allowed if not is_mirror(pose.matrix)]
        trials = self._trials([pose.matrix for pose in dict.fromkeys(close + allowed[:1])])
        if not trials:
            return Verdict()
        if len(trials) == 1 and allowed and _is_beyond_chance(trials[0].evidence):
            return Verdict(trials[0], math.inf)
        tried = close + allowed[:1]
        trials += self._trials([pose.matrix for pose in unmirrored[:1] if pose not in tried])
        return _judged(trials, self._chance(poses), mirror, least_lead)

    def trial(self, pose: Floats) -> Trial:
        """Each level is measured under a map that was fitted to the one before."""
        settings = SETTINGS[self.fixed_part.ndim]
        shared = self.fixed_part.cropped(reach_of(self.moving_part, pose))
        if self.fixed is not None:
            shared = self.fixed.part(corners(shared.geometry), settings.overview_pixels)
        under = self.moving.under(shared, [pose]) if self.moving else self.moving_part
        levels = level_pairs(under, shared, pose)
        volume, unfitted = levels[0].compare(Deformation(pose), settings.radius), []
        for level, finer in itertools.pairwise(levels[:_LEVELS]):
            volume = level.compare(volume.bent()[0], settings.radius // 2)
            volume = finer.compare(volume.bent()[0], settings.radius)
            unfitted.append(volume)
        windows = max(map(_stand_out, unfitted))
        fisher = float(np.mean([_fisher(volume) for volume in unfitted]))
        return Trial(pose, levels, volume, Evidence(windows, fisher, _window_count(unfitted[0])))

    def _trials(self, poses: list[Floats]) -> list[Trial]:
        return map_threads(self.trial, poses)

    def _chance(self, poses: list[Pose]) -> Evidence:
        """From poses that the search also liked, or else from the best one, turned."""
        ndim, best = self.fixed_part.ndim, poses[0].matrix
        centre = outline(self.fixed_part.cropped(reach_of(self.moving_part, best))).mean(axis=0)
        turns = [turn_in_plane(angle, ndim) for angle in _DECOY_TURNS]
        decoys = [best @ homogeneous(turn, centre - turn @ centre) for turn in turns]
        wrong = [pose.matrix for pose in poses[_ALSO_RANS]] + decoys
        found = [trial.evidence for trial in self._trials(wrong[: 3 if ndim == 2 else 2])]
        return Evidence(*np.median([(each.windows, each.fisher) for each in found], axis=0))


def _judged(
    trials: list[Trial], chance: Evidence, mirror: bool | None, least_lead: float
) -> Verdict:
    def lead(trial: Trial) -> float:
        return trial.evidence.lead_over(chance)

    trials = sorted(trials, key=lead, reverse=True)
    top = trials[0]
    allowed = [trial for trial in trials if mirror in (None, is_mirror(trial.pose))]
    if lead(top) < least_lead:
        repeats = len(trials) > 1 and _is_beyond_chance(trials[1].evidence)
        return Verdict(lead=lead(top), is_ambiguous=repeats)
    # A near twin of a right pose is no accident, so it needs less of a lead of its own.
    plausible = [trial for trial in allowed if lead(trial) >= least_lead / 2]
    twins = [trial for trial in plausible if lead(top) - lead(trial) < SEARCHED_LEAD]
    if mirror is None:
        twins = [trial for trial in twins if lead(trial) >= _TWIN_SHARE * least_lead]
        twins.sort(key=lambda trial: is_mirror(trial.pose))
    best = next(iter(twins + [trial for trial in allowed if lead(trial) >= least_lead]), None)
    if best is None:
        return Verdict(lead=lead(top), needs_other_handedness=True)
    rivals = [trial for trial in plausible if trial is not best and _are_rivals(best, trial)]
    verdict = Verdict(best, lead(top))
    for rival in rivals:
        ahead = best.evidence.lead_over(rival.evidence)
        if is_mirror(rival.pose) == is_mirror(best.pose) and ahead < _RIVAL_LEAD:
            return Verdict(lead=lead(top), is_ambiguous=True)
        if is_mirror(rival.pose) and not is_mirror(best.pose) and ahead < SEARCHED_LEAD:
            verdict = replace(verdict, is_symmetric=True)
    return verdict


def _is_beyond_chance(evidence: Evidence) -> bool:
    return evidence.windows > _BEYOND_CHANCE.windows and evidence.fisher > _BEYOND_CHANCE.fisher


def _are_rivals(first: Trial, second: Trial) -> bool:
    """Whether they take the same part of the fixed image to different places.

    Two pieces of a torn section each have a pose of their own, and both are right.
    """
    points = pixel_centres(first.volume.cells)
    one, other = (
        values_at(trial.volume.correlation(3), trial.volume.cells, points) ** 2
        for trial in (first, second)
    )
    one, other = (side * first.volume.energy.ravel() for side in (one, other))
    common = np.minimum(one, other)
    apart = np.linalg.norm(
        first.volume.deformation(points) - second.volume.deformation(points), axis=1
    )
    is_apart = apart > SETTINGS[points.shape[1]].cell * first.volume.pixel
    return bool(common[is_apart].sum() > 0.5 * min(one.sum(), other.sum()))


def _stand_out(volume: CorrelationVolume) -> float:
    """Of the whole or of its best part, since one piece of a section may be all that a pose fits.

    Each window has a bounded say, so one strong outline cannot carry it.
    """
    ndim = volume.cells.ndim
    scores = block_means(volume.scores.reshape(-1, *volume.cells.shape), [1, *[_BLOCK] * ndim])
    is_shared = block_means(volume.overlap, [_BLOCK] * ndim) > 0.5
    each = (
        is_shared * (scores[len(scores) // 2] - scores.mean(axis=0)) / (scores.std(axis=0) + 1e-9)
    )
    width = max(2, round(_PART * is_shared.sum() ** (1 / ndim)))
    sums, counts = (
        ndimage.uniform_filter(values.astype(float), width, mode="constant") * width**ndim
        for values in (each, is_shared)
    )
    whole = each.sum() / math.sqrt(max(is_shared.sum(), 1))
    return float(max(whole, np.max(sums / np.sqrt(np.maximum(counts, 1))) - _BEST_OF_PARTS))


def _window_count(volume: CorrelationVolume) -> float:
    """Kish's effective number, by their energy."""
    cells = volume.energy.sum() ** 2 / (np.square(volume.energy).sum() + 1e-12)
    return max(float(cells) / _BLOCK**volume.cells.ndim, 1.0)


def _fisher(volume: CorrelationVolume) -> float:
    """Nearer to 1 than 0.99, correlations differ by interpolation alone."""
    correlation = volume.within(0).sum() / (volume.energy.sum() + 1e-9)
    return math.atanh(np.clip(correlation, 0, 0.99))
