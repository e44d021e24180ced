"""What to do next, what is in force, and what is doubtful."""

import html

from qtpy.QtWidgets import QVBoxLayout, QWidget

from .. import warmup
from ..model import status
from ..workbench import Workbench
from .controls import plain_label

_LONGEST = 330  # characters; Apply must stay in view
# A tint and a bar leave the text in the theme's own colour, so it is legible in both.
_STYLE = "QLabel {{ background: rgba({0}, 45); border-left: 3px solid rgb({0}); padding: 3px; }}"
_FAILED, _NOTED = "230, 60, 40", "240, 170, 0"


class StatusLine(QWidget):
    def __init__(self, bench: Workbench) -> None:
        super().__init__()
        self._bench = bench
        self.next_step, self.in_force, self.notes = plain_label(), plain_label(), plain_label()
        self.next_step.setStyleSheet("font-weight: bold")
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(2)
        for label in (self.notes, self.in_force, self.next_step):
            layout.addWidget(label)

    def text(self) -> str:
        return "\n".join(label.text() for label in (self.next_step, self.in_force, self.notes))

    def show_state(self) -> None:
        bench = self._bench
        doubts = status.doubts(bench.assessment) if bench.assessment else []
        if not warmup.is_ready() and bench.editor.table.usable.any():
            doubts = [
                "Preparing the preview. The first start after installing takes half a minute."
            ]
        notes = " ".join(dict.fromkeys([*bench.messages, *doubts]))
        self.next_step.setText(bench.next_step())
        self.in_force.setText(status.in_force(bench.editor, bench.assessment))
        self.notes.setText(notes if len(notes) <= _LONGEST else f"{notes[:_LONGEST]}…")
        self.notes.setToolTip(f"<p>{html.escape(notes)}</p>")
        self.notes.setStyleSheet(_STYLE.format(_FAILED if bench.failed else _NOTED))
        self.notes.setVisible(bool(notes))
