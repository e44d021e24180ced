"""The pairs that matching gives, and the parts that it could not match."""

from dataclasses import dataclass

import numpy as np

from ..data.unmatched import Unmatched
from ..support.arrays import Bools, Floats


@dataclass(frozen=True, eq=False)
class Matches:
    """Pairs in world coordinates. `uncertainty` is a length in the moving world."""

    moving: Floats
    fixed: Floats
    confidence: Floats
    uncertainty: Floats
    unmatched: Unmatched | None = None
    borne_out: Bools | None = None  # which guiding pairs the images placed, as they are or better

    def __len__(self) -> int:
        return len(self.fixed)

    def take(self, rows: np.ndarray) -> "Matches":
        return Matches(
            self.moving[rows], self.fixed[rows], self.confidence[rows], self.uncertainty[rows]
        )

    def joined(self, other: "Matches") -> "Matches":
        return Matches(
            np.concatenate([self.moving, other.moving]),
            np.concatenate([self.fixed, other.fixed]),
            np.concatenate([self.confidence, other.confidence]),
            np.concatenate([self.uncertainty, other.uncertainty]),
        )
