"""The words of the status line."""

import itertools

import numpy as np

from ...methods import describe
from ...project import SIDES, Project
from ...registration.assessment import error_summary
from ...support.errors import counted, listing
from .analysis import Assessment
from .editor import Editor


def next_step(editor: Editor, has_prediction: bool) -> str:
    side, pair = editor.next_click()
    if pair is None:
        return f"Click a landmark in the {side} image: pair {editor.next_name()}"
    name = editor.table.names[editor.state.rows(pair)[0]]
    prompt = f"Click the same spot in the {side} image: pair {name}"
    if has_prediction:
        prompt += ". Or press Enter to accept the ring, Shift+Enter to refine it first"
    return prompt


def slices_in_use(project: Project) -> list[str]:
    return [
        f"slice {', '.join(str(index) for _, index in image.slices)} of the {side} image"
        for side in SIDES
        if (image := getattr(project, side)).slices
    ]


def in_force(editor: Editor, assessment: Assessment | None) -> str:
    """The pairs used, the method and the error."""
    table = editor.table
    used, pins = int((table.usable & ~table.quasi).sum()), int((table.usable & table.quasi).sum())
    total = int((~table.quasi).sum())
    pairs = counted(used, "pair") if used == total else f"{used:,} of {counted(total, 'pair')}"
    parts = [f"{pairs} + {counted(pins, 'pin')}" if pins else pairs]
    if found := int((table.usable & table.found).sum()):
        parts[0] += f" ({found:,} found)"
    if predicted := int((table.usable & table.predicted).sum()):
        parts[0] += f" ({predicted:,} predicted, not scored)"
    registration = assessment.draft.registration if assessment else None
    if assessment is None or registration is None:
        return " · ".join([*parts, editor.state.method.label])
    if assessment.draft.shortfall:
        return " · ".join([*parts, f"previewing {registration.maps.method.label.lower()} for now"])
    method = describe(registration.maps.method)
    parts.append(f"auto picked {method}" if editor.state.method.name == "auto" else method)
    if registration.project.mask is not None:
        parts.append("within a mask")
    if np.isfinite(assessment.errors).any():
        parts += error_summary(registration.project, assessment.errors, assessment.checks)
    return " · ".join(parts)


def doubts(assessment: Assessment) -> list[str]:
    names = list(itertools.compress(assessment.draft.project.landmarks.names, assessment.suspects))
    lines = [assessment.draft.shortfall] if assessment.draft.shortfall else []
    if names:
        noun = "pairs" if len(names) > 1 else "pair"
        lines.append(f"Probably mis-clicked or swapped: {noun} {listing(names)}.")
    return [*lines, *assessment.notes]
