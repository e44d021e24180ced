"""Try the sources of poses in turn, from the cheapest, until one pose can be trusted."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from ..data.geometry import homogeneous
from ..support.arrays import Floats
from ..support.errors import LandmarkError
from ..support.progress import Progress, part_of
from .initial_poses import FARTHEST_GUIDE, Guide, ranked, shortlist
from .keypoints import keypoint_poses
from .pose_search import Pose, distinct, search
from .phase_correlation import reshifted
from .verification import GUIDED_LEAD, SEARCHED_LEAD, Verdict, Verifier

_CLICK = "Click three rough pairs, far apart (in a script, `guide`), and try again."


@dataclass(frozen=True, eq=False)
class PoseChoice:
    """`unit_scale` is the scale that the pixel sizes suggest; with None there is no search."""

    verifier: Verifier
    guide: Guide
    guided: list[Floats]
    unit_scale: float | None
    mirror: bool | None

    def verdict(self, progress: Progress) -> Verdict:
        """Raises, with the cause, if no pose can be trusted."""
        moving, fixed = self.verifier.moving_part, self.verifier.fixed_part
        refusals = []
        for number, (poses, least_lead) in enumerate(self._candidates(progress)):
            if not poses:
                continue
            step = part_of(progress, 2 * number + 1, 2 * number + 3)
            rivals = ranked(moving, fixed, poses, step)
            verdict = self.verifier.verdict(rivals, self.mirror, least_lead)
            refusals.append(verdict)
            if verdict.is_ambiguous:
                shifted = reshifted(moving, fixed, [pose.matrix for pose in rivals])
                # The best pose as it was stays a rival, whatever its score.
                kept = Pose(rivals[0].matrix, shifted[0].score)
                rivals = distinct([shifted[0], kept, *shifted[1:]], fixed, len(rivals), 0.02)
                verdict = self.verifier.verdict(rivals, self.mirror, least_lead)
            if verdict.best is not None:
                return verdict
        raise self._refusal(refusals)

    def _candidates(self, progress: Progress) -> Iterator[tuple[list[Floats], float]]:
        """Rival poses, and the lead that one of them needs."""
        moving, fixed = self.verifier.moving_part, self.verifier.fixed_part
        scale = self.unit_scale
        if scale is None:
            yield self.guided, GUIDED_LEAD
            return
        # The clicks alone come first: in a repeating pattern, nothing else can tell.
        yield self.guided, 2 * SEARCHED_LEAD
        usual = homogeneous(scale * np.eye(fixed.ndim), 0)

        @cache
        def searched(is_thorough: bool) -> list[Pose]:
            step = part_of(progress, 2 * is_thorough, 3 + 2 * is_thorough)
            return search(moving, fixed, scale, is_thorough, step)

        if len(self.guide):
            reach = FARTHEST_GUIDE * moving.size
            near = [pose for pose in searched(False) if self.guide.miss(pose.matrix) < reach]
            least_lead = GUIDED_LEAD if self.guided else SEARCHED_LEAD
            yield self.guided + shortlist(near, fixed, usual), least_lead
        yield shortlist(searched(False), fixed, usual), SEARCHED_LEAD
        keyed = keypoint_poses(moving, fixed) if fixed.ndim == 2 else []
        if keyed:
            yield keyed + shortlist(searched(False), fixed, usual), SEARCHED_LEAD
        yield shortlist(searched(True), fixed, usual), SEARCHED_LEAD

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
                f"repeats itself does. {_CLICK}"
            )
        return no_match(self.guide)


def no_match(guide: Guide) -> LandmarkError:
    advice = "Click two or three rough pairs far apart (in a script, `guide`), and try again."
    if len(guide) > 1:
        advice = "Check your pairs, click two or three more far apart, or choose another channel."
    return LandmarkError(f"No match between these images can be trusted. {advice}")
