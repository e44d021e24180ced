"""The verdict, what was done, what is doubtful, and what to do next."""

import html
from collections.abc import Callable
from functools import partial

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QFrame, QHBoxLayout, QLabel, QVBoxLayout, QWidget

from ..commands.workbench import Workbench
from ..model import status
from ..model.messages import Messages
from ..model.verdict import Verdict, doubts, verdict_of
from ..support.controls import button, plain_label

_LONGEST = 300  # characters; Apply must stay in view
# A tint and a bar leave the text in the theme's own colour, so it is legible in both.
_STYLE = (
    "_Note {{ background: rgba({0}, 45); border-left: 3px solid rgb({0}); }}"
    "QLabel {{ background: transparent; }}"
)
_FAILED, _DOUBTED, _DONE = "230, 60, 40", "240, 170, 0", "60, 180, 90"
_GRADES = {"good": _DONE, "doubtful": _DOUBTED, "open": "130, 130, 130"}


class _Note(QFrame):
    """Lines of text on a tint, with a button beside the first."""

    def __init__(self, colour: str, labels: list[QLabel], control: QWidget) -> None:
        super().__init__()
        self._colour, self.control = "", control
        layout, first = QVBoxLayout(self), QHBoxLayout()
        layout.setContentsMargins(7, 2, 2, 2)
        layout.setSpacing(0)
        first.addWidget(labels[0], 1)
        first.addWidget(control, 0, Qt.AlignmentFlag.AlignTop)
        layout.addLayout(first)
        for label in labels[1:]:
            layout.addWidget(label)
        self.tint(colour)

    def tint(self, colour: str) -> None:
        if colour != self._colour:
            self._colour = colour
            self.setStyleSheet(_STYLE.format(colour))


class StatusLine(QWidget):
    def __init__(self, bench: Workbench, go_to_worst: Callable[[], None]) -> None:
        super().__init__()
        self._bench = bench
        self._labels = [plain_label() for _ in range(7)]
        self.verdict, self.error, self.details = self._labels[:3]
        self.failure, self.notes, self.outcome, self.next_step = self._labels[3:]
        self._dismissed: set[str] = set()
        self.worst = button(
            "Worst place",
            "Zoom the panes in on the worst place, ready for a click. Press again for the next.",
            go_to_worst,
        )
        self._verdict_box = _Note(_GRADES["open"], self._labels[:3], self.worst)
        self.boxes = {
            name: _Note(colour, [label], self._dismissing(name))
            for name, colour, label in (
                ("failure", _FAILED, self.failure),
                ("warnings", _DOUBTED, self.notes),
                ("outcome", _DONE, self.outcome),
            )
        }
        for label in (self.verdict, self.next_step):
            label.setStyleSheet("font-weight: bold")
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(2)
        for widget in (self._verdict_box, *self.boxes.values(), self.next_step):
            layout.addWidget(widget)

    def text(self) -> str:
        return "\n".join(label.text() for label in self._labels)

    def show_state(self, has_panes: bool) -> None:
        messages, current = self._bench.messages, self._doubts()
        self._dismissed &= set(current)
        notes = [*messages.warnings, *(note for note in current if note not in self._dismissed)]
        self._show_verdict()
        failure = " ".join(filter(None, dict.fromkeys([messages.unwritten, messages.failure])))
        texts = (failure, " ".join(dict.fromkeys(notes)), messages.outcome)
        for box, label, text in zip(self.boxes.values(), self._labels[3:], texts, strict=False):
            _show(label, text)
            box.setVisible(bool(text))
        _show(self.next_step, self._next_step(has_panes))

    def _doubts(self) -> list[str]:
        return doubts(self._bench.assessment) if self._bench.assessment else []

    def _dismissing(self, name: str) -> QWidget:
        made = button("×", "Dismiss this message.", partial(self._dismiss, name))
        made.setStyleSheet("background: transparent; padding: 0px 4px; min-height: 0px")
        return made

    def _dismiss(self, name: str) -> None:
        if name == "warnings":
            self._dismissed = set(self._doubts())
        if name == "failure":
            self._bench.messages.unwritten = ""
        self._bench.messages.clear(**{kind: kind == name for kind in self.boxes})
        self._bench.messages.changed.emit()

    def _show_verdict(self) -> None:
        bench, table = self._bench, self._bench.editor.table
        verdict = (
            verdict_of(bench.assessment) if bench.assessment else Verdict("open", "No fit yet")
        )
        is_behind = not bench.is_assessed and table.usable.any()
        if is_behind and verdict.grade == "open":
            verdict = Verdict("open", "Fitting…")
        details = [status.pair_counts(table), *verdict.details]
        details += status.slices_in_use(bench.inputs.project)
        _show(self.verdict, verdict.headline)
        _show(self.error, verdict.error)
        _show(self.details, " · ".join(details))
        for label in (self.verdict, self.error):  # grey while they are from before the last edit
            label.setEnabled(not is_behind)
        self._verdict_box.tint(_GRADES[verdict.grade])
        self._verdict_box.setToolTip(f"<p>{html.escape(verdict.method)}</p>" * bool(verdict.method))
        self._verdict_box.setVisible(bool(len(table)))
        self.worst.setVisible(bool(bench.assessment and bench.assessment.worst))

    def _next_step(self, has_panes: bool) -> str:
        bench = self._bench
        if not bench.inputs.frames:
            return "Open two images, and choose which is moving and which is fixed"
        if has_panes:
            return status.next_step(bench.editor, bench.prediction() is not None)
        if bench.comparing.is_on:
            showing = bench.comparing.showing
            return (
                f"This is the {showing} image" if showing else "Edges should run on between squares"
            )
        if bench.tasks.worker.busy:
            return ""
        if bench.actions.current_result():
            return "Press Compare to check it, and Save… to keep it"
        if bench.editor.table.usable.any():
            return "Press Apply to warp, or Start to edit the pairs"
        return "Press Find pairs, or Start to click them yourself"


class SeriesStatus(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self._labels = [plain_label() for _ in range(4)]
        self._labels[0].setStyleSheet("font-weight: bold")
        colours = (_GRADES["open"], _FAILED, _DOUBTED, _DONE)
        self._boxes = [
            _Note(colour, [label], QWidget())
            for colour, label in zip(colours, self._labels, strict=True)
        ]
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(2)
        for box in self._boxes:
            layout.addWidget(box)

    def text(self) -> str:
        return "\n".join(label.text() for label in self._labels)

    def show_state(self, headline: str, notes: list[str], messages: Messages) -> None:
        doubted = " ".join(dict.fromkeys([*notes, *messages.warnings]))
        texts = headline, messages.failure, doubted, messages.outcome
        for box, label, text in zip(self._boxes, self._labels, texts, strict=True):
            _show(label, text)
            box.setVisible(bool(text))


def _show(label: QLabel, text: str) -> None:
    is_cut = len(text) > _LONGEST
    label.setText(f"{text[:_LONGEST]}…" if is_cut else text)
    label.setToolTip(f"<p>{html.escape(text)}</p>" if is_cut else "")
    label.setVisible(bool(text))
