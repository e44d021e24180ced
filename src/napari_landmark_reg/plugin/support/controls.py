"""Small Qt controls that the dock and the panes share."""

import itertools
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from magicgui.widgets import ComboBox, Container
from qtpy.QtCore import QEvent, QObject, Qt
from qtpy.QtWidgets import (
    QAbstractSpinBox,
    QComboBox,
    QFileDialog,
    QHBoxLayout,
    QLabel,
    QMessageBox,
    QProgressBar,
    QPushButton,
    QSizePolicy,
    QVBoxLayout,
    QWidget,
)

from .background import BackgroundWorker


def button(text: str, tip: str, action: Callable[[], object]) -> QPushButton:
    made = QPushButton(text)
    made.setToolTip(tip)
    made.setFocusPolicy(Qt.FocusPolicy.TabFocus)  # a click must not take the keys from the canvas
    made.clicked.connect(lambda *_: action())
    return made


def plain_label(text: str = "") -> QLabel:
    """Wraps, and never reads a user's names as markup."""
    label = QLabel(text)
    label.setTextFormat(Qt.TextFormat.PlainText)
    label.setWordWrap(True)
    label.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    label.setMinimumWidth(50)
    return label


def side_label(text: str) -> QLabel:
    """Before a box; all have one width."""
    label = QLabel(text)
    label.setFixedWidth(58)
    return label


def row(*widgets: QWidget, stretch: int | None = None) -> QWidget:
    """Side by side; the one at `stretch` takes the spare width."""
    holder = QWidget()
    layout = QHBoxLayout(holder)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(4)
    for index, widget in enumerate(widgets):
        layout.addWidget(widget, int(index == stretch))
    holder.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Maximum)
    return holder


def heading(title: str, *buttons: QWidget) -> QWidget:
    label = QLabel(title)
    label.setStyleSheet("font-weight: bold")
    made = row(label, *buttons, stretch=0)
    made.layout().setContentsMargins(0, 6, 0, 0)
    return made


def compact(form: Container) -> QWidget:
    """A magicgui form's Qt widget, without margins, and not widened by long layer names."""
    form.margins = (0, 0, 0, 0)
    form.native.layout().setSpacing(3)
    for box in form.native.findChildren(QComboBox):
        narrow(box)
    return form.native


def on_choice(box: ComboBox, action: Callable[[], None]) -> None:
    """magicgui's own signal keeps quiet when the choice is None."""
    box.native.currentIndexChanged.connect(lambda _: action())


def narrow(box: QComboBox) -> QComboBox:
    box.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    box.setMinimumContentsLength(6)
    return box


class _WheelGuard(QObject):
    def eventFilter(self, watched: QObject | None, event: Any) -> bool:
        if event.type() != QEvent.Type.Wheel:
            return False
        event.ignore()  # so it goes on to the scroll area
        return True


def ignore_wheel(root: QWidget) -> None:
    """Scrolling past a box must not change its value."""
    guard = root.findChild(_WheelGuard) or _WheelGuard(root)
    for kind in (QComboBox, QAbstractSpinBox):
        for box in root.findChildren(kind):
            box.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
            box.installEventFilter(guard)


def ask_where(
    parent: QWidget,
    title: str,
    name: str,
    kinds: Mapping[str, tuple[str, ...]],
    others: tuple[str, ...] = (),
) -> str | None:
    """A path to write.

    Unless it ends like one of the kinds or `others`, it gets the chosen suffix.
    """
    filters = {
        f"{label} ({' '.join('*' + suffix for suffix in suffixes)})": label
        for label, suffixes in kinds.items()
    }
    path, picked = QFileDialog.getSaveFileName(parent, title, name, ";;".join(filters))
    if not path:
        return None
    label = filters.get(picked, next(iter(kinds)))
    if not path.lower().endswith((*itertools.chain(*kinds.values()), *others)):
        path += kinds[label][0]
        if Path(path).exists() and not confirm_replace(parent, Path(path)):
            return None
    return path


def confirm_replace(parent: QWidget, path: Path) -> bool:
    answers = QMessageBox.StandardButton
    box = QMessageBox(
        QMessageBox.Icon.Question,
        "Replace",
        f"Replace {path.name}?",
        answers.Yes | answers.No,
        parent,
    )
    box.setTextFormat(Qt.TextFormat.PlainText)
    return bool(box.exec() == answers.Yes)


class Folded(QWidget):
    """Forms under a heading that opens them. Its arrow is text, so it follows the theme."""

    def __init__(self, title: str, *forms: Container) -> None:
        super().__init__()
        self._title, self._forms = title, [compact(form) for form in forms]
        self.heading = button("", "", self._show)
        self.heading.setCheckable(True)
        self.heading.setStyleSheet("text-align: left; background: transparent; padding: 2px")
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(3)
        for widget in (self.heading, *self._forms):
            layout.addWidget(widget)
        self._show()

    def _show(self) -> None:
        is_open = self.heading.isChecked()
        self.heading.setText(f"{'▾' if is_open else '▸'} {self._title}")
        for form in self._forms:
            form.setVisible(is_open)


class ProgressRow(QWidget):
    """A bar and a Cancel button, shown while a worker is busy."""

    def __init__(
        self, worker: BackgroundWorker, doing: Callable[[], str], cancel: Callable[[], None]
    ) -> None:
        super().__init__()
        self._worker, self._doing, self._bar = worker, doing, QProgressBar()
        self.cancel = button("Cancel", "Stop. No layer or file is changed.", cancel)
        layout = QHBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self._bar, 1)
        layout.addWidget(self.cancel)
        self.hide()
        worker.busy_changed.connect(self._on_busy)
        worker.progressed.connect(self._on_progress)

    def _on_busy(self, _: bool) -> None:
        self._on_progress(0.0)
        self.setVisible(self._worker.busy)  # a queue may have begun its next task already

    def _on_progress(self, fraction: float) -> None:
        self._bar.setFormat(f"{self._doing()} %p%")
        self._bar.setValue(round(100 * fraction))
