"""The dock widget that compares the paper's ten schemes."""

import html
import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from qtpy.QtCore import QEvent, QSize, Qt
from qtpy.QtGui import QImage, QPixmap
from qtpy.QtWidgets import (
    QAbstractItemView,
    QComboBox,
    QDockWidget,
    QLabel,
    QMainWindow,
    QScrollArea,
    QTableWidget,
    QTableWidgetItem,
    QTabWidget,
    QVBoxLayout,
    QWidget,
)

from ...paper.comparison import COLUMNS, PRESETS, Comparison, Row, run_schemes
from ...paper.schemes import WITH_AFFINE
from ...project import SIDES, Project
from ...support.errors import LandmarkError
from ...support.progress import Progress
from ..commands.workbench import Workbench, workbench_of
from ..layers.frames import unwrapped
from ..support import warmup
from ..support.background import BackgroundWorker, debounced
from ..support.controls import (
    ProgressRow,
    ask_where,
    button,
    ignore_wheel,
    narrow,
    plain_label,
    row,
)
from .registration import RegistrationWidget

_HEADERS = (
    ("Method", "As in the method form, with the paper's name in brackets."),
    ("Error", "Mean leave-one-out error. Lower is more accurate."),
    (
        "RMSE",
        "The paper's measure: how far a grid moves, as a share of the image. It is not accuracy.",
    ),
    ("Bending", "Mean squared second derivative. Lower is smoother."),
    ("Least J", "The least Jacobian determinant on the grid. At 0 or below, the image folds."),
    ("Condition", "Of the linear system. Past 1e13, rounding starts to matter."),
    ("Seconds", "The time of one fit."),
    ("Setting", "The best shape parameter of the sweep."),
    ("Note", "Why it failed, or what to doubt."),
)
_PICTURE_WIDTH = 350


def _title(result: Row) -> str:
    title = WITH_AFFINE[result.scheme].title
    return title if title == result.scheme else f"{title} ({result.scheme})"


class _Number(QTableWidgetItem):
    """Sorts by value, with a missing one last."""

    def __init__(self, value: float) -> None:
        super().__init__("" if math.isnan(value) else f"{value:.3g}")
        self.value = math.inf if math.isnan(value) else value

    def __lt__(self, other: "_Number") -> bool:
        return self.value < other.value


class ComparisonWidget(QWidget):
    """It reads the pairs from the main widget, and opens that if need be."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__()
        self._viewer = unwrapped(napari_viewer)
        self.comparison: Comparison | None = None
        self._compared: Project | None = None
        self.worker = worker = BackgroundWorker(warmup.at_hand)
        self.preset = narrow(QComboBox())
        self.preset.addItems(["For real images", "The paper's literal settings"])
        self.preset.setToolTip(
            "For real images, each scheme gets an affine trend and the radius with the least "
            "error. The literal settings give the paper's figures on its sample cases, and are not "
            "meant for real work."
        )
        self.run = button(
            "Compare",
            "Try the paper's ten schemes, and affine, on the current pairs.",
            partial(self._attempt, self._run),
        )
        self.save_csv = button("Export CSV…", "Write the table.", partial(self._ask, "CSV", ".csv"))
        self.save_png = button(
            "Export PNG…",
            "Write the curves and grids, full size.",
            partial(self._ask, "PNG", ".png"),
        )
        self.status = plain_label("Place some pairs, then press Compare.")
        self.progress = ProgressRow(worker, lambda: "Comparing", self._cancel)
        self.table, self.curves, self.grids = self._make_table(), QLabel(), QLabel()
        self.tabs = QTabWidget()
        self.tabs.addTab(self.table, "Table")
        for title, label in (("Curves", self.curves), ("Grids", self.grids)):
            scroll = QScrollArea()
            scroll.setWidget(label)
            scroll.setWidgetResizable(True)
            label.setAlignment(Qt.AlignmentFlag.AlignHCenter | Qt.AlignmentFlag.AlignTop)
            self.tabs.addTab(scroll, title)
        layout = QVBoxLayout(self)
        for widget in (
            row(self.preset, self.run, stretch=0),
            self.tabs,
            self.status,
            self.progress,
            row(self.save_csv, self.save_png),
        ):
            layout.addWidget(widget, int(widget is self.tabs))
        for control in (self.save_csv, self.save_png):
            control.setEnabled(False)
        ignore_wheel(self)
        self._docking = debounced(self._share_dock, 0)
        self._docking.setParent(self)
        self._docking.start()
        worker.failed.connect(self.status.setText)
        self.destroyed.connect(lambda *_: worker.close())

    def sizeHint(self) -> QSize:
        return QSize(380, 420)

    def event(self, event: QEvent) -> bool:
        if event.type() == QEvent.Type.ParentChange and self.parent() is None:
            self.worker.cancel()
            self._compared = None
        return bool(super().event(event))

    def _share_dock(self) -> None:
        """One above the other, the two widgets would each be too short to use on a laptop."""
        window, dock = self.window(), self.parentWidget()
        main = window.findChild(RegistrationWidget)
        if (
            isinstance(window, QMainWindow)
            and isinstance(dock, QDockWidget)
            and main is not None
            and isinstance(main.parentWidget(), QDockWidget)
        ):
            window.tabifyDockWidget(main.parentWidget(), dock)
            dock.raise_()

    def export(self, path: str) -> None:
        """Write the table as CSV, or the figures as PNG, by the suffix."""
        from ...paper.figures import save_summary

        comparison = self.comparison
        if comparison is not None:
            is_figure = path.lower().endswith(".png")
            write = partial(save_summary, comparison) if is_figure else comparison.write_csv
            self.worker.submit(
                lambda _: write(path), lambda _: self.status.setText(f"Wrote {path}.")
            )

    def _make_table(self) -> QTableWidget:
        table = QTableWidget(0, len(_HEADERS))
        for column, (title, tip) in enumerate(_HEADERS):
            header = QTableWidgetItem(title)
            header.setToolTip(tip)
            table.setHorizontalHeaderItem(column, header)
        table.verticalHeader().hide()
        table.verticalHeader().setDefaultSectionSize(self.fontMetrics().height() + 6)
        table.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
        table.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        table.setSelectionMode(QAbstractItemView.SelectionMode.SingleSelection)
        table.itemSelectionChanged.connect(lambda: self._attempt(self._pick))
        return table

    def _attempt(self, action: Callable[[], None]) -> None:
        try:
            action()
        except LandmarkError as error:
            self.status.setText(str(error))

    def _bench(self) -> Workbench:
        if workbench_of(self._viewer) is None:
            self._viewer.window.add_plugin_dock_widget(
                "napari-landmark-reg", "Landmark registration"
            )
            self._share_dock()
        bench = workbench_of(self._viewer)
        if bench is None:
            raise LandmarkError("Open the Landmark registration widget first.")
        return bench

    def _run(self) -> None:
        bench, preset = self._bench(), PRESETS[self.preset.currentIndex()]
        project = self._compared = bench.inputs.project
        bench.updated.connect(self._drop_if_stale, unique=True)
        ratio = self.devicePixelRatioF()

        def work(progress: Progress) -> tuple[Comparison, list[np.ndarray]]:
            from ...paper import figures  # matplotlib is slow to load

            comparison = run_schemes(
                project, preset, lambda done: progress(0.8 * done), WITH_AFFINE
            )
            drawn = (figures.curves_figure, figures.grids_figure)
            return comparison, [
                figures.pixels(draw(comparison, _PICTURE_WIDTH), ratio) for draw in drawn
            ]

        self.status.setText("")
        self.worker.submit(work, lambda result: self._show(result[0], result[1], ratio))

    def _drop_if_stale(self) -> None:
        """Picking a row changes only the method, so the comparison still holds."""
        bench, then = workbench_of(self._viewer), self._compared
        if then is None or bench is None:
            return
        now = bench.inputs.project
        if all(getattr(now, name) == getattr(then, name) for name in ("landmarks", "mask", *SIDES)):
            return
        self.worker.cancel()
        self.comparison = self._compared = None
        self.table.setRowCount(0)
        for label in (self.curves, self.grids):
            label.clear()
        for control in (self.save_csv, self.save_png):
            control.setEnabled(False)
        self.status.setText("The pairs have changed. Press Compare again.")

    def _cancel(self) -> None:
        self.worker.cancel()
        self.status.setText("Cancelled.")

    def _show(self, comparison: Comparison, pictures: list[np.ndarray], ratio: float) -> None:
        self.table.clearSelection()
        self.comparison = comparison
        self.table.setSortingEnabled(False)
        self.table.setRowCount(len(comparison.rows))
        for index, result in enumerate(comparison.rows):
            for column, name in enumerate(COLUMNS):
                value = _title(result) if name == "scheme" else getattr(result, name)
                item = QTableWidgetItem(value) if isinstance(value, str) else _Number(value)
                item.setToolTip(f"<p>{html.escape(result.note)}</p>" if result.note else "")
                self.table.setItem(index, column, item)
        self.table.setSortingEnabled(True)
        self.table.sortByColumn(
            COLUMNS.index("rmse" if comparison.preset == "paper" else "leave_one_out"),
            Qt.SortOrder.AscendingOrder,
        )
        self.table.resizeColumnsToContents()
        for label, pixels in zip((self.curves, self.grids), pictures, strict=True):
            image = QImage(
                pixels.tobytes(), pixels.shape[1], pixels.shape[0], QImage.Format.Format_RGBA8888
            ).copy()
            image.setDevicePixelRatio(ratio)
            label.setPixmap(QPixmap.fromImage(image))
        for control in (self.save_csv, self.save_png):
            control.setEnabled(True)
        self.status.setText("Click a row to apply it.")

    def _picked(self) -> Row | None:
        names = [item.text() for item in self.table.selectedItems() if item.column() == 0]
        rows = self.comparison.rows if self.comparison else []
        return next((result for result in rows if _title(result) in names), None)

    def _pick(self) -> None:
        result = self._picked()
        if result is None:
            return
        if result.project is None:
            raise LandmarkError(f"{_title(result)} failed. {result.note}")
        bench = self._bench()
        bench.editor.set_method(result.project.method, result.project.fit_from)
        bench.actions.apply()
        self.status.setText(f"Applied {_title(result)}. {result.note}")

    def _ask(self, kind: str, suffix: str) -> None:
        if path := ask_where(
            self, f"Export as {kind}", f"comparison{suffix}", {kind: (suffix,)}, (".csv", ".png")
        ):
            self.export(path)
