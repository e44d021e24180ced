"""How a method describes its parameters to the form, the command line and the saved file."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...support.errors import LandmarkError, listing


@dataclass(frozen=True)
class Spec:
    """One parameter: its type, its limits, and its meaning in a user's words."""

    kind: type
    label: str
    help: str
    choices: tuple[Any, ...] = ()
    limits: tuple[float, float] = (-math.inf, math.inf)
    optional: bool = False  # None stands for "derive it from the landmarks"
    per_pair: bool = False  # one value a pair is accepted too
    length: bool = False  # in the landmarks' units, and so above zero
    advanced: bool = False
    applies: Callable[[Mapping[str, Any]], bool] = lambda parameters: True

    def checked(self, name: str, value: Any) -> Any:
        """The value as a plain Python one, or an error that says what is allowed."""
        if value is None and self.optional:
            return None
        if isinstance(value, np.ndarray | np.generic):
            value = value.tolist()
        if self.per_pair and isinstance(value, list | tuple):
            return tuple(self._checked_one(name, item) for item in value)
        return self._checked_one(name, value)

    def _checked_one(self, name: str, value: Any) -> Any:
        if not self._allows(value):
            raise LandmarkError(f"{name} must be {self._allowed()}, not {value!r}.")
        return self.kind(value)

    def _allows(self, value: Any) -> bool:
        if self.kind in (bool, str):
            return isinstance(value, self.kind) and (not self.choices or value in self.choices)
        if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1e100:
            return False
        number = float(value)
        return (
            self.limits[0] <= number <= self.limits[1]
            and (self.kind is float or number.is_integer())
            and (not self.length or number > 1e-100)
            and (not self.choices or number in self.choices)
        )

    def _allowed(self) -> str:
        if self.choices:
            return listing([repr(choice) for choice in self.choices]).replace(" and ", " or ")
        if self.kind is bool:
            return "True or False"
        if self.length:
            return "a finite length above zero"
        noun = "a whole number" if self.kind is int else "a finite number"
        low, high = self.limits
        return f"{noun} from {low:g} " + (f"to {high:g}" if high < math.inf else "up")


def parameter(default: Any, spec: Spec) -> Any:
    """Declare a field of a method's dataclass."""
    return field(default=default, metadata={"spec": spec})


RADIUS = Spec(
    float,
    "Radius",
    "How far each landmark pulls, in the landmarks' units. Small keeps changes local; large is "
    "smoother. Left automatic, it follows the landmarks' spacing.",
    optional=True,
    length=True,
)
SMOOTHING = Spec(
    float,
    "Smoothing",
    "0 passes exactly through every pair. Larger values forgive imprecise clicks and bend less: "
    "try 0.01 to 1. It does not depend on units.",
    limits=(0, math.inf),
    per_pair=True,
)
TREND = Spec(
    str,
    "Trend",
    "What happens away from the landmarks. affine: follow their overall shift, turn and stretch. "
    "similarity: follow their shift, turn and size only, which is steadier with few pairs. "
    "identity: nothing moves there. none: the paper's literal form, not meant for real images.",
    choices=("affine", "similarity", "identity", "none"),
    advanced=True,
)
LOCAL_SHARE = Spec(
    float,
    "Local share",
    "With smoothing: how much of each pair's remaining miss is made up close round it, from 0 to "
    "1. About 0.6 suits tissue with small tears.",
    limits=(0, 1),
    advanced=True,
)
FOLD_FREE = Spec(
    bool,
    "Prevent folds",
    "If the image would fold over itself, reach the landmarks in many small steps instead. Slower.",
    advanced=True,
)
