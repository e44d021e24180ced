"""Decide whether the best surface is the section's place, and say what is doubtful.

The limits lie between what unrelated images and real stained sections reached, in a brain MR, a
mouse atlas and a chest CT. An outline alone can give a high score, and a smooth image a high inner
agreement, so it takes both.
"""

import numpy as np

from ...support.errors import LandmarkError, warn
from ..pose_choice import CLICK_ADVICE
from .placing import Outcome, Placer
from .surface_fit import Surface

_LEAST_SCORE, _LEAST_INNER = 0.42, 0.18
_ROUGH = 0.65  # tissue is no smoother than this; a smooth image agrees with more by chance
CLEAR = 1.35  # a strength that needs no further search
GUIDED = 0.75  # one that will do where clicks leave chance few places to try
_WEAK = 1.2  # a strength that is trusted, with a warning
_ELSEWHERE = 0.25  # of the volume's radius
_TIE, _TWINS_TIE, _RIVAL = 0.97, 0.93, 0.88  # of the best merit
_REFLECTED = 0.2  # of the distance to a twin: how far it may be from a true reflection


def strength(outcome: Outcome) -> float:
    """Of the best surface; 1 is the least that is trusted."""
    if not outcome.surfaces:
        return 0.0
    best, discount = outcome.surfaces[0], min(1, outcome.fit.roughness / _ROUGH)
    return discount * min(best.score / _LEAST_SCORE, best.inner_score / _LEAST_INNER)


def is_mirrored(placer: Placer, surface: Surface) -> bool:
    """Against the volume's own slices along the nearest axis."""
    linear = placer.linear(surface)
    across = np.argmax(np.abs(np.cross(*linear.T)))
    return bool(np.linalg.det(np.delete(linear, across, axis=0)) < 0)


def chosen(outcome: Outcome) -> Surface:
    """Of trusted ones. Between twins that tie, the one that is not mirrored."""
    placer, (best, *others) = outcome.placer, outcome.surfaces
    close = [each for each in others if each.merit > _RIVAL * best.merit]
    far = [each for each in close if placer.apart(best, each) > _ELSEWHERE]
    apart = (each for each in close if placer.apart(best, each) > _ELSEWHERE / 3)
    twins = [each for each in apart if _is_reflection(placer, best, each)]
    rivals = [each for each in far if all(placer.apart(twin, each) > _ELSEWHERE for twin in twins)]
    if rivals and rivals[0].merit > _TIE * best.merit:
        raise LandmarkError(
            f"The section matches about equally well in two places or more. {CLICK_ADVICE}"
        )
    if rivals or strength(outcome) < _WEAK:
        warn("The match is weak, and the section may belong elsewhere. Look at the preview.")
    if twins:
        warn(
            "Left and right cannot be told apart: the section also matches the mirror image of "
            "its place. If the side matters, click one pair off the midline, or set mirror."
        )
        if (
            is_mirrored(placer, best)
            and not is_mirrored(placer, twins[0])
            and twins[0].merit > _TWINS_TIE * best.merit
        ):
            return twins[0]
    return best


def refusal(*, is_guided: bool) -> LandmarkError:
    advice = "Check your pairs, or go on by clicks alone." if is_guided else CLICK_ADVICE
    return LandmarkError(f"No place for the section in the volume can be trusted. {advice}")


def _is_reflection(placer: Placer, first: Surface, second: Surface) -> bool:
    """In a plane near the volume's centre."""
    one, other = first(placer.probes), second(placer.probes)
    normal = np.linalg.svd(one - other)[2][0]
    middle = np.mean((one + other) / 2 @ normal)
    misses = one - 2 * np.outer(one @ normal - middle, normal) - other
    limit = _REFLECTED * np.linalg.norm(one - other, axis=1).mean()
    is_central = abs(placer.volume.centre @ normal - middle) < _ELSEWHERE * placer.volume.radius
    return bool(is_central and np.linalg.norm(misses, axis=1).mean() < limit)
