"""The paper's ten schemes, and its shape parameters as radii."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..methods import METHODS

_SWEEPS = {"α": np.arange(1, 11) / 5, "c": np.arange(1, 11) / 10}


@dataclass(frozen=True)
class Scheme:
    """A method with its variant fixed. On the unit square, radius = `width` / shape parameter."""

    label: str  # the paper's
    method: str
    variant: Mapping[str, Any] = field(default_factory=dict)
    symbol: str = ""  # of the shape parameter, if there is one
    width: float = 1.0

    @property
    def title(self) -> str:
        """As the method form calls it."""
        specs = METHODS[self.method].specs()
        details = [
            name if value is True else f"{specs[name].label.lower()} {value}"
            for name, value in self.variant.items()
        ]
        return ", ".join([METHODS[self.method].label, *details])

    @property
    def sweep(self) -> list[float | None]:
        """The values that the paper tries."""
        return _SWEEPS[self.symbol].tolist() if self.symbol else [None]

    def literal(self, shape: float | None, side: float = 1.0) -> dict[str, Any]:
        """The paper's own settings, for an image whose longest side is `side`."""
        parameters = dict(self.variant)
        if self.method not in ("tps", "affine"):
            parameters["trend"] = "none"
        if self.method == "shepard":
            parameters |= {"weights": "paper", "n_local": 25, "n_weights": 25}
        if shape is not None:
            parameters["radius"] = side * self.width / shape
        return parameters


SCHEMES = {
    scheme.label: scheme
    for scheme in (
        Scheme("G", "gaussian", {}, "α"),
        Scheme("TPS", "tps"),
        Scheme("Shep-G", "shepard", {"nodal": "gaussian"}, "α"),
        Scheme("Shep-TPS", "shepard", {"nodal": "tps"}),
        Scheme("W2-2D", "wendland", {"smoothness": 2}, "c"),
        Scheme("W4-2D", "wendland", {"smoothness": 4}, "c"),
        Scheme("W2-1D×1D", "wendland", {"smoothness": 2, "product": True}, "c"),
        Scheme("W4-1D×1D", "wendland", {"smoothness": 4, "product": True}, "c"),
        Scheme("L4", "lobachevsky", {"order": 4}, "α", math.sqrt(12)),
        Scheme("L6", "lobachevsky", {"order": 6}, "α", math.sqrt(18)),
    )
}
# Not the paper's, but what any bending has to beat.
WITH_AFFINE = SCHEMES | {"Affine": Scheme("Affine", "affine")}
