"""The figures that the paper prints."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Printed:
    """One RMSE, with the shape parameter and any other settings that the paper gives for it."""

    case: str
    scheme: str
    rmse: float
    shape: float | None = None
    settings: Mapping[str, int] = field(default_factory=dict)


_TABLE_1: dict[str, tuple[tuple[float, ...], tuple[float | None, ...]]] = {
    "G": ((6.0461e-2, 1.8654e-1, 1.3639e-1, 2.0206e-1), (0.2, 2.0, 0.4, 2.0)),
    "TPS": ((4.3460e-2, 2.0929e-1, 1.0310e-1, 2.0929e-1), (None,) * 4),
    "Shep-G": ((5.9351e-2, 1.7087e-1, 1.2891e-1, 1.6464e-1), (1.6, 2.0, 2.0, 2.0)),
    "Shep-TPS": ((6.4435e-2, 2.0929e-1, 1.3275e-1, 2.0929e-1), (None,) * 4),
    "W2-2D": ((4.8120e-2, 1.0033e-1, 1.0911e-1, 1.2671e-1), (0.1, 0.3, 0.1, 0.5)),
    "W4-2D": ((5.3417e-2, 1.1990e-1, 1.1349e-1, 1.4067e-1), (0.2, 0.4, 0.7, 0.6)),
    "W2-1D×1D": ((4.7013e-2, 1.1098e-1, 1.0310e-1, 1.3089e-1), (0.1, 0.4, 0.2, 0.6)),
    "W4-1D×1D": ((5.0482e-2, 1.2341e-1, 1.0820e-1, 1.4178e-1), (0.1, 0.5, 0.1, 0.7)),
    "L4": ((4.6950e-2, 1.2368e-1, 1.0314e-1, 1.3462e-1), (0.2, 1.4, 0.6, 2.0)),
    "L6": ((5.0566e-2, 1.2374e-1, 1.0825e-1, 1.6880e-1), (0.4, 2.0, 0.2, 2.0)),
}

PRINTED = (
    *(
        Printed(f"case{column + 1}", scheme, errors[column], shapes[column])
        for column in range(4)
        for scheme, (errors, shapes) in _TABLE_1.items()
    ),
    Printed("expansion", "TPS", 6.0964e-2),
    Printed("expansion", "Shep-TPS", 4.5853e-2, settings={"n_local": 16, "n_weights": 60}),
    Printed("expansion", "W2-2D", 9.1226e-2, 0.1),
    Printed("expansion", "W2-1D×1D", 1.5294e-1, 0.7),
    Printed("contraction", "TPS", 7.7354e-2),
    Printed("contraction", "Shep-TPS", 3.5643e-2, settings={"n_local": 5, "n_weights": 60}),
    Printed("contraction", "W2-2D", 6.4178e-2, 0.4),
    Printed("contraction", "W2-1D×1D", 7.8952e-2, 0.8),
    Printed("cervical", "G", 1.0314e-1, 1.6),
    Printed("cervical", "TPS", 1.9685e-2),
    Printed("cervical", "W2-2D", 1.9526e-2, 0.1),
    Printed("cervical", "W4-2D", 2.5981e-2, 0.1),
    Printed("cervical", "W2-1D×1D", 2.7157e-2, 0.1),
    Printed("cervical", "L4", 1.9843e-2, 1.6),
)
