"""Improve a predicted partner by correlating the two images round it."""

import numpy as np
from skimage.feature import match_template

from ...data.geometry import Geometry, subgrid
from ...registration.registration import Registration
from ...support.arrays import Floats
from ...support.errors import LandmarkError
from .pictures import Picture

_PATCH = {2: 20, 3: 7}  # samples from the centre to the edge
_SEARCH = {2: 14, 3: 6}
_WEAKEST = 0.3


def refined_partner(
    registration: Registration,
    pictures: dict[str, Picture],
    side: str,
    partner: Floats,
    doubt: float,
) -> Floats:
    """The point on `side` that matches `partner`, within about `doubt` fixed units of the guess.

    Both patches are sampled in the fixed frame, so the registration so far removes any rotation.
    """
    fixed = pictures["fixed"].geometry
    ndim = fixed.ndim
    anchor = partner if side == "moving" else registration.to_fixed(partner)

    def patch(of: str, centre: Floats, half: int, step: Floats) -> Floats:
        grid: Geometry = subgrid(
            fixed, (2 * half + 1,) * ndim, fixed.to_pixels(centre) - half * step, step
        )
        return pictures[of].intensity(registration.maps.to_moving if of == "moving" else None, grid)

    known = "fixed" if side == "moving" else "moving"
    found, matched = anchor, False
    coarse = np.maximum(1, doubt / _SEARCH[ndim] / fixed.spacing)
    for step in (coarse, np.maximum(1, coarse / 4)):
        template = patch(known, anchor, _PATCH[ndim], step)
        scores = np.abs(
            match_template(patch(side, found, _PATCH[ndim] + _SEARCH[ndim], step), template)
        )
        peak = np.array(np.unravel_index(scores.argmax(), scores.shape))
        # The magnitude counts, since two stains can have opposite contrast.
        if scores.max() < _WEAKEST or peak.min() == 0 or peak.max() == 2 * _SEARCH[ndim]:
            break
        offset = (_vertex(scores, peak) - _SEARCH[ndim]) * step
        found, matched = fixed.to_world(fixed.to_pixels(found) + offset), True
    if not matched:
        raise LandmarkError(
            "The images do not match clearly here, so the point was not placed. Click it yourself."
        )
    return registration.maps.to_moving.evaluate(found[None])[0] if side == "moving" else found


def _vertex(scores: Floats, peak: np.ndarray) -> Floats:
    """The peak to a fraction of a sample, by a parabola along each axis."""
    steps = np.eye(len(peak), dtype=int)
    before, after = scores[tuple((peak - steps).T)], scores[tuple((peak + steps).T)]
    return peak + 0.5 * (before - after) / np.minimum(
        before + after - 2 * scores[tuple(peak)], -1e-12
    )
