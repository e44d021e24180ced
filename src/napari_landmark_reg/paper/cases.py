"""The paper's test cases, on the unit square.

The paper shows its landmarks only as figures. This geometry is the one that gives its printed
errors.
"""

from dataclasses import dataclass

import numpy as np

from ..data.landmarks import Landmarks
from ..support.arrays import Floats

# Table 2: source (x, y), then target (x, y).
_CERVICAL = (
    (0.3135, 0.8232, 0.3467, 0.8525),
    (0.3330, 0.7080, 0.3584, 0.7334),
    (0.3643, 0.5967, 0.3877, 0.6162),
    (0.4131, 0.5068, 0.4229, 0.5068),
    (0.4580, 0.4053, 0.4600, 0.3916),
    (0.5146, 0.3057, 0.5205, 0.2783),
)


@dataclass(frozen=True)
class Case:
    """The paper's source is `landmarks.moving`. Coordinates are its (x, y), with y up."""

    title: str
    landmarks: Landmarks


def _square(count: int, side: float) -> Floats:
    along = np.arange(count // 4) / (count // 4) - 0.5
    edge = np.column_stack([along, np.full_like(along, -0.5)])
    turned = edge[:, ::-1] * (-1, 1)
    return 0.5 + side * np.concatenate([edge, turned, -edge, -turned])


def _circle(count: int, radius: float) -> Floats:
    angles = 2 * np.pi * np.arange(count) / count
    return 0.5 + radius * np.column_stack([np.cos(angles), np.sin(angles)])


def _case(title: str, source: Floats, target: Floats, pins: Floats | None = None) -> Case:
    pins = np.empty((0, 2)) if pins is None else pins
    quasi = np.arange(len(source) + len(pins)) >= len(source)
    return Case(title, Landmarks(np.vstack([source, pins]), np.vstack([target, pins]), quasi=quasi))


CASES = {
    "case1": _case(
        "Case 1: square shift", _square(32, 0.2), _square(32, 0.2) + 0.05, _square(4, 0.9)
    ),
    "case2": _case("Case 2: square scaling", _square(32, 0.2), _square(32, 0.3)),
    "case3": _case(
        "Case 3: square shift", _square(64, 0.4), _square(64, 0.4) + 0.1, _square(4, 0.9)
    ),
    "case4": _case("Case 4: square scaling", _square(64, 0.4), _square(64, 0.6)),
    "expansion": _case("Circle expansion", _circle(20, 0.15), _circle(20, 0.25), _circle(40, 0.4)),
    "contraction": _case(
        "Circle contraction", _circle(20, 0.25), _circle(20, 0.15), _circle(40, 0.4)
    ),
    "cervical": _case(
        "Cervical X-rays", np.array(_CERVICAL)[:, :2], np.array(_CERVICAL)[:, 2:], _square(12, 1.0)
    ),
}
