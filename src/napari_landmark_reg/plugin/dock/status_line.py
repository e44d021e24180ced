"""What to do next, what is in force, what was done, and what is doubtful."""

import html

from qtpy.QtWidgets import QLabel, QVBoxLayout, QWidget

from ..commands.workbench import Workbench
from ..model import status
from ..support.controls import plain_label

_LONGEST = 300  # characters; Apply must stay in view
# A tint and a bar leave the text in the theme's own colour, so it is legible in both.
_STYLE = "QLabel {{ background: rgba({0}, 45); border-left: 3px solid rgb({0}); padding: 3px; }}"
_FAILED, _DOUBTED, _DONE = "230, 60, 40", "240, 170, 0", "60, 180, 90"


class StatusLine(QWidget):
    def __init__(self, bench: Workbench) -> None:
        super().__init__()
        self._bench = bench
        self._labels = [plain_label() for _ in range(5)]
        self.failure, self.notes, self.outcome, self.in_force, self.next_step = self._labels
        for label, colour in zip(self._labels, (_FAILED, _DOUBTED, _DONE), strict=False):
            label.setStyleSheet(_STYLE.format(colour))
        self.next_step.setStyleSheet("font-weight: bold")
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(2)
        for label in self._labels:
            layout.addWidget(label)

    def text(self) -> str:
        return "\n".join(label.text() for label in self._labels)

    def show_state(self, has_panes: bool) -> None:
        bench, messages = self._bench, self._bench.messages
        doubts = status.doubts(bench.assessment) if bench.assessment else []
        in_force = status.in_force(bench.editor, bench.assessment)
        _show(self.failure, messages.failure)
        _show(self.notes, " ".join(dict.fromkeys([*messages.warnings, *doubts])))
        _show(self.outcome, messages.outcome)
        _show(self.in_force, " · ".join([in_force, *status.slices_in_use(bench.inputs.project)]))
        _show(self.next_step, self._next_step(has_panes))

    def _next_step(self, has_panes: bool) -> str:
        bench = self._bench
        if not bench.inputs.frames:
            return "Open two images, and choose which is moving and which is fixed"
        if has_panes:
            return status.next_step(bench.editor, bench.prediction() is not None)
        if bench.editor.table.usable.any():
            return "Press Apply to warp, or Start to edit the pairs"
        return "Press Find pairs, or Start to click them yourself"


def _show(label: QLabel, text: str) -> None:
    is_cut = len(text) > _LONGEST
    label.setText(f"{text[:_LONGEST]}…" if is_cut else text)
    label.setToolTip(f"<p>{html.escape(text)}</p>" if is_cut else "")
    label.setVisible(bool(text))
