"""The window that holds the two panes."""

import html
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from qtpy.QtCore import QPoint, QRect, Qt
from qtpy.QtWidgets import (
    QApplication,
    QCheckBox,
    QComboBox,
    QLabel,
    QMainWindow,
    QOpenGLWidget,
    QSplitter,
    QVBoxLayout,
    QWidget,
)

from ...data.landmarks import is_placed
from ...data.units import unit_symbol
from ...matching.sections.search import Plane
from ...project import SIDES
from ...support.errors import LandmarkError
from ..commands.workbench import Workbench
from ..model import status
from ..model.error_colours import COLOURS
from ..model.pictures import BLENDS
from ..model.tile_cache import TileStore
from ..support.connections import Connections
from ..support.controls import button, plain_label, row
from .canvas import Canvas
from .link import Link
from .pane import Pane
from .preview import Preview, PreviewFrame

_KEY, _MODIFIER = Qt.Key, Qt.KeyboardModifier
_LEAST_WIDTH = 700


class PanesWindow(QWidget):
    """A window of its own, since napari's docks leave too little room; it can go on any screen."""

    def __init__(self, bench: Workbench, dock: QWidget) -> None:
        main = _main_window(dock)
        # As a dialog it stays above napari's window, which a click in the dock brings forward.
        kinds = Qt.WindowType
        hints = kinds.WindowMinMaxButtonsHint | kinds.WindowCloseButtonHint
        super().__init__(main, kinds.Dialog | hints)
        self.setWindowTitle("Landmark registration")
        self._bench, self._last_side = bench, "moving"
        self._main_surface = main.centralWidget().findChild(QOpenGLWidget)
        tiles = TileStore()
        canvases = {side: Canvas(self._main_surface, tiles) for side in SIDES}
        self.panes = {side: Pane(bench, side, canvases[side], self.handle_key) for side in SIDES}
        self.link, self.preview = Link(bench, canvases), Preview(bench, canvases)
        self.prompt, self.legend = plain_label(), QLabel()
        self._visited: tuple[object, int] = (None, 0)  # an assessment, and which of its places
        self._make_controls()
        self._lay_out()
        self._connections = Connections()
        self._connect()
        self.setGeometry(_beside(dock))
        self._show_theme()
        self._show_images()

    @property
    def busy(self) -> bool:
        return any(pane.resizing.isActive() for pane in self.panes.values())

    def release(self) -> None:
        self._connections.close()
        self.preview.worker.close()
        for pane in self.panes.values():
            pane.resizing.stop()
            pane.tilted_slice.worker.close()
            pane.canvas.close()
        self.close()
        self.deleteLater()

    def go_to(self, pair: int) -> None:
        """Centre both panes on a pair."""
        state = self._bench.editor.state
        for side, pane in self.panes.items():
            point = getattr(state.table, side)[state.rows(pair)[0]]
            if pane.canvas.view is not None and is_placed(point):
                pane.canvas.show(pane.canvas.view.centred(point))

    def go_to_worst(self) -> None:
        """Each call goes on to the next worst place."""
        bench, (seen, number) = self._bench, self._visited
        if (assessment := bench.assessment) is None or not assessment.worst:
            raise LandmarkError("There is no fit to judge yet.")
        number = (number + 1) % len(assessment.worst) if seen is assessment else 0
        self._visited, place = (assessment, number), assessment.worst[number]
        QApplication.processEvents()  # panes that have just opened get their size
        partner = self.link.zoom_to(place.point, place.radius)
        pair = None if place.row is None else int(bench.assessed_ids[place.row])
        if pair is not None and pair in bench.editor.state.ids:
            bench.editor.select([pair], focus=False)
            self.go_to(pair)
        advice = "Click a feature near the ring in both images" if pair is None else "Check it"
        for side, spot in (("fixed", place.point), ("moving", partner)):
            self.panes[side].overlay.spot = spot if pair is None else None
            self.panes[side].overlay.update()
        bench.messages.clear()
        bench.messages.warn([f"{place.why} ({number + 1} of {len(assessment.worst)}). {advice}."])

    def handle_key(self, event: Any, side: str | None = None) -> bool:
        bench, editor = self._bench, self._bench.editor
        self._last_side = side or self._last_side
        has_shift = bool(event.modifiers() & _MODIFIER.ShiftModifier)
        accept = partial(bench.accept_prediction, refine=has_shift)
        keys: dict[Any, Callable[[], object]] = {
            _KEY.Key_Return: accept,
            _KEY.Key_Enter: accept,
            _KEY.Key_P: self.previewing.toggle,
            _KEY.Key_F: self._flip,
            _KEY.Key_G: self.grid.toggle,
            _KEY.Key_H: self.found.toggle,
            _KEY.Key_L: self.linked.toggle,
            _KEY.Key_Delete: self._delete_points,
            _KEY.Key_Backspace: self._delete_points,
            _KEY.Key_Left: partial(self._step, -1),
            _KEY.Key_Right: partial(self._step, 1),
        }
        if event.modifiers() & _MODIFIER.ControlModifier:
            keys = {
                _KEY.Key_Z: editor.redo if has_shift else editor.undo,
                _KEY.Key_A: lambda: editor.select(editor.state.ids.tolist(), focus=False),
            }
        if event.key() in keys:
            bench.attempt(keys[event.key()])
        return event.key() in keys

    def keyPressEvent(self, event: Any) -> None:
        # The Enter that ends a typed angle must not accept a prediction.
        boxes = (box for pane in self.panes.values() for box in (pane.angle, *pane.tilts))
        if not any(box.hasFocus() for box in boxes):
            self.handle_key(event)

    def _make_controls(self) -> None:
        self.previewing, self.blend = QCheckBox("Preview (P)"), QComboBox()
        self.grid, self.linked = QCheckBox("Grid (G)"), QCheckBox("Link (L)")
        self.found = QCheckBox("Found (H)")
        self.found.setToolTip("Show the found pairs, and the hatching where nothing matched.")
        self.found.setChecked(True)
        self.found.toggled.connect(lambda _: self._show_state())
        self.find_here = button(
            "Find more here",
            "Find pairs more densely in what the fixed pane shows.",
            partial(self._bench.attempt, self._find_here),
        )
        self.back = button("Back to napari", "Hide the panes. Start shows them again.", self.close)
        self.previewing.setToolTip(
            "Show the warped moving image in the fixed pane, or a volume's cut on its section."
        )
        self.blend.addItems([blend.capitalize() for blend in BLENDS])
        self.blend.setToolTip(
            "In two colours, the moving stain is magenta, the fixed one green, and what matches "
            "is grey. F flips between the warped and the fixed image."
        )
        self.grid.setToolTip("Show how a regular grid on the moving image is bent.")
        self.linked.setToolTip(
            "Once there is a fit, each pane follows the other, turned and mirrored to match."
        )
        self.linked.setChecked(self.link.is_on)
        self.linked.toggled.connect(self.link.set_on)
        self.blend.activated.connect(lambda _: self.previewing.setChecked(True))
        for signal in (self.previewing.toggled, self.grid.toggled, self.blend.currentIndexChanged):
            signal.connect(self._on_preview_controls)
        for control in (self.previewing, self.blend, self.grid, self.linked, self.found):
            control.setFocusPolicy(Qt.FocusPolicy.TabFocus)

    def _lay_out(self) -> None:
        self.prompt.setStyleSheet("font-weight: bold")
        self.prompt.setWordWrap(False)  # a second line would resize the panes under the pointer
        splitter = QSplitter()
        splitter.setChildrenCollapsible(False)
        for pane in self.panes.values():
            splitter.addWidget(pane)
        splitter.setSizes([1000, 1000])
        controls = (
            self.linked,
            self.previewing,
            self.blend,
            self.grid,
            QWidget(),
            self.find_here,
            self.back,
        )
        layout = QVBoxLayout(self)
        layout.setContentsMargins(4, 4, 4, 4)
        layout.setSpacing(4)
        footer = row(self.prompt, self.legend, self.found, stretch=0)
        footer.setFixedHeight(self.found.sizeHint().height())
        for widget in (row(*controls, stretch=4), splitter, footer):
            layout.addWidget(widget, int(widget is splitter))

    def _connect(self) -> None:
        bench, on = self._bench, self._connections.on
        bench.watch(self.preview.worker)
        for pane in self.panes.values():
            bench.watch(pane.tilted_slice.worker)
        bench.finding.plane_in_view = self._plane_in_view
        on(self.preview.drawn, self._on_frame)
        on(bench.inputs.changed, self._show_images)
        on(bench.editor.changed, self._on_edit)
        on(bench.editor.selection_changed, self._show_state)
        on(bench.assessed, self.link.on_assessed)
        on(bench.updated, self._show_state)
        on(bench.actions.map_changed, self._on_edit)
        on(bench.viewer.events.theme, self._show_theme)
        # See `Canvas.clear`: the user's canvas needs the same care now that there are others.
        on(bench.viewer.layers.events.removing, lambda _: self._main_surface.makeCurrent())
        for pane in self.panes.values():
            pane.resizing.timeout.connect(self._on_resized)
        self.destroyed.connect(self._main_surface.update)

    def _show_theme(self) -> None:
        for pane in self.panes.values():
            pane.canvas.viewer.theme = self._bench.viewer.theme

    def _show_images(self) -> None:
        for pane in self.panes.values():
            pane.show_image()
        self.link.on_assessed()
        self._on_edit()

    def _show_state(self) -> None:
        bench = self._bench
        self.prompt.setText(status.next_step(bench.editor, bench.prediction() is not None))
        if not bench.inputs.has_images:
            self.prompt.setText("Choose a moving and a fixed image")
        has_found = bool(bench.editor.table.found.any())
        self.legend.setText(_legend(bench) if has_found else "")
        self.found.setVisible(has_found)
        self.find_here.setVisible(bench.inputs.project.section_side is None)
        for pane in self.panes.values():
            pane.overlay.shows_found = self.found.isChecked()
            pane.overlay.update()

    def _on_edit(self) -> None:
        self.preview.refresh()
        if self._bench.waiting_point() is None:
            for pane in self.panes.values():
                pane.overlay.spot = None
        if self._bench.editor.in_step:
            for pane in self.panes.values():
                pane.overlay.update()
        else:
            self.link.reveal_prediction()
            self._show_state()

    def _on_resized(self) -> None:
        """An untouched fixed pane has changed its zoom, to keep showing everything."""
        moved, onto = self._bench.inputs.sides
        if self.panes[onto].canvas.is_untouched and not self.panes[moved].canvas.is_untouched:
            self.link.follow(onto)

    def _on_frame(self, frame: PreviewFrame | None) -> None:
        for side, pane in self.panes.items():
            own = frame if side == self._bench.inputs.sides[1] else None
            if own is not pane.overlay.frame:
                pane.overlay.frame = own
                pane.overlay.update()

    def _on_preview_controls(self, *_: object) -> None:
        preview = self.preview
        preview.is_on, preview.has_grid = self.previewing.isChecked(), self.grid.isChecked()
        preview.blend = BLENDS[self.blend.currentIndex()]
        self._bench.actions.drop_map()
        preview.refresh()

    def _find_here(self) -> None:
        view = self.panes["fixed"].canvas.view
        if view is None or (region := view.visible_part()) is None:
            raise LandmarkError("Bring part of the fixed image into view first.")
        self._bench.finding.find(region)

    def _flip(self) -> None:
        was_warped = self.preview.is_on and self.preview.blend == "warped"
        self.blend.setCurrentIndex(BLENDS.index("warped"))
        self.previewing.setChecked(not was_warped)

    def _delete_points(self) -> None:
        editor = self._bench.editor
        editor.edit_side(self._last_side, editor.selection, np.nan)

    def _step(self, slices: int) -> None:
        self.panes[self._last_side].step(slices)

    def _plane_in_view(self) -> Plane | None:
        view = self.panes[self._bench.inputs.sides[0]].canvas.view
        return Plane(view.centre, view.normal) if view and view.geometry.ndim == 3 else None


def _legend(bench: Workbench) -> str:
    low, high = (f"{float(f'{limit:.2g}'):g}" for limit in bench.error_limits())
    unit = html.escape(unit_symbol(bench.inputs.project.moving.unit))
    words = (f"under {low}", f"under {high}", f"over {high} {unit}")
    dots = (
        f'<font color="{colour}">●</font> {text}'
        for colour, text in zip(COLOURS, words, strict=True)
    )
    return f"Error {' '.join(dots)}"


def _main_window(widget: QWidget) -> QMainWindow:
    """Also for a dock that floats."""
    while not isinstance(widget, QMainWindow):
        if (widget := widget.parentWidget()) is None:
            raise LandmarkError("Dock this widget in a napari window first.")
    return widget


def _beside(dock: QWidget) -> QRect:
    """The part of napari's window that the dock leaves free, or else most of the screen."""
    window = _main_window(dock).geometry()
    start = dock.mapToGlobal(QPoint(0, 0)).x()
    left, right = QRect(window), QRect(window)
    left.setRight(start - 8)
    right.setLeft(start + dock.width() + 8)
    free = max(left, right, key=QRect.width) & dock.screen().availableGeometry()
    if free.width() < _LEAST_WIDTH:
        screen = dock.screen().availableGeometry()
        return screen.adjusted(20, 40, -dock.width() - 20, -20)
    return free.adjusted(0, 28, 0, 0)  # its title bar lies over napari's menus
