"""Try the sources of poses in turn, from the cheapest, until one pose can be trusted."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..data.geometry import homogeneous
from ..support.arrays import Floats
from ..support.errors import LandmarkError, warn
from ..support.progress import Progress
from .initial_poses import FARTHEST_GUIDE, Guide, ranked, shortlist
from .keypoints import keypoint_poses
from .phase_correlation import reshifted
from .pose_search import Pose, distinct, search
from .verification import GUIDED_LEAD, SEARCHED_LEAD, Verdict, Verifier

WEAK_MATCH = "The match is weak."
CLICK_ADVICE = "Click three rough pairs far apart as a guide, and try again."
_NEIGHBOURS_STRETCH = 1.3  # at most, in any direction; near an organ's end sections grow fast


@dataclass(frozen=True, eq=False)
class PoseChoice:
    """`unit_scale` is the scale that the pixel sizes suggest; with None there is no search."""

    verifier: Verifier
    guide: Guide
    guided: list[Floats]
    unit_scale: float | None
    mirror: bool | None
    guided_lead: float = GUIDED_LEAD  # that is needed without a search; more, for a mere guess
    are_neighbours: bool = False  # sections that were cut one after the other

    @property
    def is_guide_trusted(self) -> bool:
        return bool(self.guided) and self.guided_lead <= GUIDED_LEAD

    def verdict(self, progress: Progress) -> Verdict:
        """Raises, with the cause, if no pose can be trusted."""
        moving, fixed = self.verifier.moving_part, self.verifier.fixed_part
        refusals = {}
        for rivals, least_lead in self._candidates(progress):
            verdict = self.verifier.verdict(rivals, self.mirror, least_lead)
            refusals[verdict] = rivals
            if verdict.is_ambiguous:
                shifted = reshifted(moving, fixed, [pose.matrix for pose in rivals])
                # The best pose as it was stays a rival, whatever its score.
                kept = Pose(rivals[0].matrix, shifted[0].score)
                rivals = distinct([shifted[0], kept, *shifted[1:]], fixed, len(rivals), 0.02)
                verdict = self.verifier.verdict(rivals, self.mirror, least_lead)
            if verdict.best is not None:
                return verdict
        if self.are_neighbours and (weak := self._weak_verdict(refusals)):
            return weak
        raise self._refusal(list(refusals))

    def _weak_verdict(self, refusals: dict[Verdict, list[Pose]]) -> Verdict | None:
        """A small section has too few windows for a large lead; but its size is known."""
        for refusal in sorted(refusals, key=lambda each: -each.lead):
            if self.unit_scale is None or refusal.lead < GUIDED_LEAD or refusal.is_ambiguous:
                return None
            verdict = self.verifier.verdict(refusals[refusal], self.mirror, GUIDED_LEAD)
            if verdict.best is not None:
                stretches = np.linalg.svd(verdict.best.pose[:-1, :-1])[1] / self.unit_scale
                if np.abs(np.log(stretches)).max() < np.log(_NEIGHBOURS_STRETCH):
                    warn(WEAK_MATCH)
                    return verdict
        return None

    def _candidates(self, progress: Progress) -> Iterator[tuple[list[Pose], float]]:
        """Ranked poses, and the lead that one of them needs."""
        moving, fixed = self.verifier.moving_part, self.verifier.fixed_part
        scale, counter = self.unit_scale, itertools.count()

        def step() -> Progress:
            """It is not known how many there will be, so each takes a third of what is left."""
            left = (2 / 3) ** next(counter)
            return lambda fraction: progress(1 - left * (1 - fraction / 3))

        def in_rank(poses: list[Floats]) -> list[Pose]:
            return ranked(moving, fixed, poses, step())

        if scale is None:
            yield in_rank(self.guided), self.guided_lead
            return
        # The clicks alone come first: in a repeating pattern, nothing else can tell.
        yield in_rank(self.guided), 2 * SEARCHED_LEAD
        usual = homogeneous(scale * np.eye(fixed.ndim), 0)
        searched = search(moving, fixed, scale, False, step())
        if len(self.guide):
            reach = FARTHEST_GUIDE * moving.size
            near = [pose for pose in searched if self.guide.miss(pose.matrix) < reach]
            least_lead = GUIDED_LEAD if self.guided else SEARCHED_LEAD
            yield in_rank(self.guided + shortlist(near, fixed, usual)), least_lead
        quick = in_rank(shortlist(searched, fixed, usual))
        yield quick, SEARCHED_LEAD
        if fixed.ndim == 2 and (keyed := keypoint_poses(moving, fixed)):
            # Small copies would rank them low, since the images may share little.
            score = quick[0].score if quick else 1.0
            yield [Pose(pose, score) for pose in keyed] + quick, SEARCHED_LEAD
        thorough = search(moving, fixed, scale, True, step())
        yield in_rank(shortlist(thorough, fixed, usual)), SEARCHED_LEAD

    def _refusal(self, verdicts: list[Verdict]) -> LandmarkError:
        if any(verdict.needs_other_handedness for verdict in verdicts):
            state, setting = ("not mirrored", "yes") if self.mirror else ("mirrored", "no")
            return LandmarkError(
                f"The images match only if one is {state}, but mirror is set to {setting}. Leave "
                "it open, or check the images."
            )
        if any(verdict.is_ambiguous for verdict in verdicts):
            return LandmarkError(
                "The images match about equally well in two ways or more, as a pattern that "
                f"repeats itself does. {CLICK_ADVICE}"
            )
        return no_match(self.guide, is_in_view=self.unit_scale is None)


def no_match(guide: Guide, *, is_in_view: bool) -> LandmarkError:
    if is_in_view:
        return LandmarkError(
            "Nothing in this view matched. Zoom out, or click pairs here yourself."
        )
    advice = "Click two or three rough pairs far apart as a guide, and try again."
    if len(guide) > 1:
        advice = "Check your pairs, click two or three more far apart, or choose another channel."
    return LandmarkError(f"No match between these images can be trusted. {advice}")
