"""The words of the status line."""

import numpy as np

from ...data.geometry import unit_symbol
from ...methods import describe
from ...quality.leave_one_out import mean_error
from ...support.errors import counted, listing, rounded
from .analysis import Assessment
from .editor import Editor


def next_step(editor: Editor, has_prediction: bool) -> str:
    side, pair = editor.next_click()
    if pair is None:
        return f"Click a landmark in the {side} image: pair {editor.next_name()}"
    name = editor.table.names[editor.state.rows(pair)[0]]
    offer = ". Or press Enter to accept the ring, Shift+Enter to refine it first" * has_prediction
    return f"Click the same spot in the {side} image: pair {name}{offer}"


def in_force(editor: Editor, assessment: Assessment | None) -> str:
    """The pairs used, the method and the error."""
    table = editor.table
    used, pins = int((table.usable & ~table.quasi).sum()), int((table.usable & table.quasi).sum())
    total = int((~table.quasi).sum())
    parts = [
        (counted(used, "pair") if used == total else f"{used:,} of {counted(total, 'pair')}")
        + f" + {counted(pins, 'pin')}" * bool(pins)
    ]
    fitted = assessment.draft.fitted if assessment else None
    if assessment is None or fitted is None:
        return " · ".join([*parts, editor.state.method.label])
    if assessment.draft.shortfall:
        return " · ".join([*parts, f"previewing {fitted.method.label.lower()} for now"])
    parts.append("auto picked " * (editor.state.method.name == "auto") + describe(fitted.method))
    if np.isfinite(assessment.errors).any():
        unit = unit_symbol(fitted.recipe.moving.unit)
        mean, worst = (
            rounded(round(value, 9))
            for value in (mean_error(assessment.errors), float(np.nanmax(assessment.errors)))
        )
        parts.append(f"leave-one-out error {mean} {unit} (worst {worst})")
    return " · ".join(parts)


def doubts(assessment: Assessment) -> list[str]:
    names = [
        name
        for name, odd in zip(
            assessment.draft.recipe.landmarks.names, assessment.suspects, strict=True
        )
        if odd
    ]
    suspects = (
        [
            f"Probably mis-clicked or swapped: {'pairs' if len(names) > 1 else 'pair'} "
            f"{listing(names)}."
        ]
        if names
        else []
    )
    return [*filter(None, [assessment.draft.shortfall]), *suspects, *assessment.notes]
