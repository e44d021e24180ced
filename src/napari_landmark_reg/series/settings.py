"""What the user says of a series."""

import math
import numbers
from dataclasses import dataclass, field

import numpy as np

from ..quality.auto import Auto
from ..support.errors import LandmarkError
from ..transforms.base.method import Method

NOUNS = {"rounds": "round", "sections": "section", "time": "frame"}
AXIS = {"rounds": "C", "sections": "Z", "time": "T"}  # along which the members end up


@dataclass(frozen=True)
class SeriesSettings:
    kind: str
    reference: int | None = None
    channel: int | str | None = None
    method: Method = field(default_factory=Auto)
    mirror: bool | None = None
    slice_step: float | None = None

    def __post_init__(self) -> None:
        check_kind(self.kind)
        if self.mirror is not None and not isinstance(self.mirror, bool | np.bool_):
            raise LandmarkError(f"mirror must be True, False or None, not {self.mirror!r}.")
        if not isinstance(self.channel, numbers.Integral | str | None):
            raise LandmarkError(f"channel must be a name or a number from 0, not {self.channel!r}.")
        if (step := self.slice_step) is not None:
            if self.kind != "sections":
                raise LandmarkError("A slice step is for sections only.")
            if not isinstance(step, numbers.Real) or not 0 < step < math.inf:
                raise LandmarkError(f"slice_step must be a number above zero, not {step!r}.")

    @property
    def may_mirror(self) -> bool:
        """Nothing turns over in a time-lapse."""
        return self.kind != "time" if self.mirror is None else bool(self.mirror)


def check_kind(kind: object) -> None:
    if not isinstance(kind, str) or kind not in NOUNS:
        raise LandmarkError(f"kind must be 'rounds', 'sections' or 'time', not {kind!r}.")
