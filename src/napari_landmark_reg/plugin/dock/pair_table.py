"""The table of pairs."""

import html
import re
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from qtpy.QtCore import (
    QAbstractTableModel,
    QItemSelection,
    QItemSelectionModel,
    QModelIndex,
    QSize,
    Qt,
)
from qtpy.QtGui import QColor
from qtpy.QtWidgets import QAbstractItemView, QHeaderView, QTableView

from ...data.landmarks import Landmarks, dims_of, is_derived, is_placed, ndim_of
from ...data.units import unit_symbol
from ...support.errors import LandmarkError, rounded
from ..commands.workbench import Workbench

USE, NAME, MOVING, FIXED, ERROR = range(5)
_SIDE = {MOVING: "moving", FIXED: "fixed"}
_ROLE = Qt.ItemDataRole
_SUSPECT, _WAITING = QColor(230, 60, 40, 110), QColor(255, 217, 0, 70)


class PairModel(QAbstractTableModel):
    """Cells are made only when drawn, and sorting is one `argsort`, so size costs little."""

    def __init__(self, bench: Workbench) -> None:
        super().__init__()
        self._bench, self._state, self._assessment = bench, bench.editor.state, bench.assessment
        self._sorting: tuple[int, Any] = (-1, Qt.SortOrder.AscendingOrder)
        self.order = np.empty(0, int)  # the editor's row at each row of the view
        self._errors: np.ndarray = np.empty(0)
        self._suspects = np.empty(0, bool)
        self.refresh(force=True)

    @property
    def ids(self) -> np.ndarray:
        return self._state.ids[self.order]

    def refresh(self, *, force: bool = False) -> None:
        bench, shown = self._bench, self.ids
        if not force and bench.editor.state is self._state and bench.assessment is self._assessment:
            return
        state, assessment = bench.editor.state, bench.assessment
        errors, suspects = bench.errors(), np.isin(state.ids, bench.suspects())
        order = self._sorted(state, errors)
        order = order[np.argsort(is_derived(state.table)[order], kind="stable")]  # own pairs first
        reshaped = not np.array_equal(shown, state.ids[order])
        if reshaped:
            self.beginResetModel()
        self._state, self._assessment = state, assessment
        self._errors, self._suspects, self.order = errors, suspects, order
        if reshaped:
            self.endResetModel()
        elif len(order):
            self.dataChanged.emit(self.index(0, USE), self.index(len(order) - 1, ERROR))
        self.headerDataChanged.emit(Qt.Orientation.Horizontal, USE, ERROR)

    def sort(self, column: int, order: Any = Qt.SortOrder.AscendingOrder) -> None:
        self._sorting = (column, order)
        self.refresh(force=True)

    def rowCount(self, parent: QModelIndex | None = None) -> int:
        return 0 if parent is not None and parent.isValid() else len(self.order)

    def columnCount(self, parent: QModelIndex | None = None) -> int:
        return 0 if parent is not None and parent.isValid() else ERROR + 1

    def headerData(self, section: int, orientation: Any, role: int = _ROLE.DisplayRole) -> Any:
        if orientation != Qt.Orientation.Horizontal:
            return None
        moving, fixed = (", ".join("zyx"[-ndim:]) for ndim in dims_of(self._state.table))
        if role == _ROLE.DisplayRole:
            return ("Use", "Name", f"Moving {moving}", f"Fixed {fixed}", "Error")[section]
        if role == _ROLE.ToolTipRole and section == ERROR:
            unit = html.escape(unit_symbol(self._bench.inputs.project.moving.unit))
            return f"How far this pair is missed by a fit to all the others, in {unit}."
        if role == _ROLE.ToolTipRole:
            return "Double-click a row to go to it. Press F2 to edit a cell."
        return None

    def flags(self, index: QModelIndex) -> Any:
        flag = Qt.ItemFlag
        extra = {USE: flag.ItemIsUserCheckable, ERROR: flag.NoItemFlags}.get(
            index.column(), flag.ItemIsEditable
        )
        return flag.ItemIsEnabled | flag.ItemIsSelectable | extra

    def data(self, index: QModelIndex, role: int = _ROLE.DisplayRole) -> Any:
        if not index.isValid():
            return None
        row, column, table = self.order[index.row()], index.column(), self._state.table
        if role == _ROLE.CheckStateRole and column == USE:
            return Qt.CheckState.Checked if table.active[row] else Qt.CheckState.Unchecked
        if role == _ROLE.BackgroundRole:
            if self._suspects[row]:
                return _SUSPECT
            return None if is_placed(np.append(table.moving[row], table.fixed[row])) else _WAITING
        if role == _ROLE.ToolTipRole:
            return _tooltip(table, row)
        if role not in (_ROLE.DisplayRole, _ROLE.EditRole) or column == USE:
            return None
        if column == NAME:
            return table.names[row]
        if column == ERROR and table.overruled[row]:
            return "gave way"
        if column == ERROR:
            text = "" if np.isnan(self._errors[row]) else rounded(round(self._errors[row], 6))
            return f"{text} ?" if text and self._suspects[row] else text
        point = getattr(table, _SIDE[column])[row]
        if not is_placed(point):
            return ""
        return ", ".join(
            repr(value) if role == _ROLE.EditRole else _short(value) for value in point.tolist()
        )

    def setData(self, index: QModelIndex, value: Any, role: int = _ROLE.EditRole) -> bool:
        editor, pair, column = self._bench.editor, int(self.ids[index.row()]), index.column()
        if column == USE:
            self._bench.attempt(
                partial(editor.set_active, [pair], Qt.CheckState(value) == Qt.CheckState.Checked)
            )
        elif column == NAME:
            self._bench.attempt(partial(editor.rename, pair, str(value)))
        elif column in _SIDE and str(value).strip():
            self._bench.attempt(
                lambda: editor.move(
                    _SIDE[column], pair, _parsed(str(value), ndim_of(editor.table, _SIDE[column]))
                )
            )
        return True

    def _sorted(self, state: Any, errors: np.ndarray) -> np.ndarray:
        column, direction = self._sorting
        table, sign = state.table, -1 if direction == Qt.SortOrder.DescendingOrder else 1
        if column == NAME:
            keys = [
                re.sub(r"\d+", lambda digits: digits[0].zfill(12), name.lower())
                for name in table.names
            ]
            return np.argsort(np.array(keys, str), kind="stable")[::sign]
        key = {
            USE: table.active * 1.0,
            MOVING: table.moving[:, 0],
            FIXED: table.fixed[:, 0],
            ERROR: errors,
        }.get(column)
        if key is None:
            return np.arange(len(table))
        return np.argsort(sign * key, kind="stable")  # NaN stays last


class PairTable(QTableView):
    def __init__(self, bench: Workbench, go_to: Callable[[int], None]) -> None:
        super().__init__()
        self._bench, self._go_to, self._following = bench, go_to, False
        self.pairs = PairModel(bench)
        self.setModel(self.pairs)
        self.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        self.setEditTriggers(
            QAbstractItemView.EditTrigger.EditKeyPressed
            | QAbstractItemView.EditTrigger.SelectedClicked
        )
        self.setWordWrap(False)
        self.setMinimumHeight(110)
        self.verticalHeader().hide()
        self.verticalHeader().setDefaultSectionSize(self.fontMetrics().height() + 6)
        header = self.horizontalHeader()
        header.setSortIndicator(-1, Qt.SortOrder.AscendingOrder)
        header.setMinimumSectionSize(24)
        for column, width in ((USE, 36), (NAME, 52), (ERROR, 66)):
            header.resizeSection(column, width)
        for column in _SIDE:
            header.setSectionResizeMode(column, QHeaderView.ResizeMode.Stretch)
        self.setSortingEnabled(True)
        self.selectionModel().selectionChanged.connect(self._on_selection)
        self.pairs.modelReset.connect(self.show_selection)
        self.doubleClicked.connect(self._on_double_click)

    def sizeHint(self) -> QSize:
        """It takes the room that the rest leaves."""
        return QSize(super().sizeHint().width(), self.minimumHeight())

    def show_selection(self) -> None:
        if self._following:
            return
        rows = np.flatnonzero(np.isin(self.pairs.ids, self._bench.editor.selection))
        wanted = QItemSelection()
        runs = np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1)
        for run in filter(len, runs):
            wanted.select(self.pairs.index(int(run[0]), USE), self.pairs.index(int(run[-1]), ERROR))
        self._following = True
        self.selectionModel().select(wanted, QItemSelectionModel.SelectionFlag.ClearAndSelect)
        self._following = False
        if len(rows):
            self.scrollTo(self.pairs.index(int(rows[-1]), USE))

    def resizeEvent(self, event: Any) -> None:
        """The status line grows after a click, which must not push the new pair out of view."""
        super().resizeEvent(event)
        self.show_selection()

    def keyPressEvent(self, event: Any) -> None:
        if event.key() in (Qt.Key.Key_Delete, Qt.Key.Key_Backspace):
            self._bench.editor.delete(self._bench.editor.selection)
        else:
            super().keyPressEvent(event)

    def _on_selection(self, *_: object) -> None:
        if not self._following:
            rows = [
                row
                for part in self.selectionModel().selection()
                for row in range(part.top(), part.bottom() + 1)
            ]
            self._following = True
            try:
                self._bench.editor.select(self.pairs.ids[rows].tolist())
            finally:
                self._following = False

    def _on_double_click(self, index: QModelIndex) -> None:
        self._bench.attempt(partial(self._go_to, int(self.pairs.ids[index.row()])))


def _tooltip(table: Landmarks, row: int) -> str | None:
    if table.overruled[row]:
        return "Found, but a pair of yours says otherwise. It counts again if you untick yours."
    if table.found[row]:
        return f"Found, with a confidence of {table.confidence[row]:.0%}."
    if table.rough[row]:
        return "It guided the search, and the images placed it better. Move it to have it followed."
    return None


def _short(value: float) -> str:
    return f"{value:.0f}" if abs(value) >= 100 else f"{value:.3g}"


def _parsed(text: str, ndim: int) -> list[float]:
    try:
        values = [float(word) for word in re.split(r"[,;\s]+", text.strip())]
    except ValueError:
        values = []
    if len(values) != ndim or not np.isfinite(values).all():
        raise LandmarkError(f"A position is {ndim} numbers with commas between them, not {text!r}.")
    return values
