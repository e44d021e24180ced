"""The words for what is there, and for what to click next."""

from ...data.landmarks import Landmarks
from ...project import SIDES, Project
from ...support.errors import counted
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


def pair_counts(table: Landmarks) -> str:
    used, pins = int((table.usable & ~table.quasi).sum()), int((table.usable & table.quasi).sum())
    total = int((~table.quasi).sum())
    words = counted(used, "pair") if used == total else f"{used:,} of {counted(total, 'pair')}"
    words += f" + {counted(pins, 'pin')}" if pins else ""
    if found := int((table.usable & table.found).sum()):
        words += ", all found" if found == used else f" ({found:,} found)"
    if predicted := int((table.usable & table.predicted).sum()):
        words += f" ({predicted:,} predicted, not scored)"
    return words
