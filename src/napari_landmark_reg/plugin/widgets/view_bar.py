"""Start, and the choice of view."""

from functools import partial

from qtpy.QtWidgets import QCheckBox, QComboBox, QVBoxLayout, QWidget

from ..model.pictures import BLENDS
from ..view.layout import OWN, SIDE_BY_SIDE, VIEWS
from ..workbench import Workbench
from .controls import button, row


class ViewBar(QWidget):
    def __init__(self, bench: Workbench) -> None:
        super().__init__()
        self._bench = bench
        self.start = button(
            "Start",
            "Show the images side by side, ready for your first click.",
            partial(bench.attempt, bench.start),
        )
        self.swap = button(
            "Swap",
            "Exchange the moving and the fixed image, with their points.",
            partial(bench.attempt, self._swap),
        )
        self.line_up = button(
            "Line up",
            "Turn and size the moving pane like the fixed one, so both show the same spot "
            "when you zoom in.",
            partial(bench.attempt, bench.line_up),
        )
        self.view, self.blend, self.grid = QComboBox(), QComboBox(), QCheckBox("Grid")
        self.view.addItems([view.capitalize() for view in VIEWS])
        self.view.setToolTip(
            "Side by side to place pairs, the overlay to check them. My layers puts your own "
            "arrangement back."
        )
        self.blend.addItems([blend.capitalize() for blend in BLENDS])
        self.blend.setToolTip(
            "How the preview shows the two images. In two colours, what matches turns grey. "
            "Press F to flip between warped and fixed."
        )
        self.grid.setToolTip("Show how a regular grid on the moving image is bent.")
        self.grid.setChecked(True)
        self.view.activated.connect(
            lambda index: bench.attempt(partial(self._set_view, VIEWS[index]))
        )
        self.blend.activated.connect(lambda index: bench.stage.set_blend(BLENDS[index]))
        self.grid.toggled.connect(bench.stage.grid.set_enabled)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(4)
        layout.addWidget(row(self.start, self.swap, self.line_up, stretch=0))
        layout.addWidget(row(self.view, self.blend, self.grid, stretch=1))

    def show_state(self) -> None:
        bench, stage = self._bench, self._bench.stage
        self.view.setCurrentIndex(VIEWS.index(stage.view))
        self.blend.setCurrentIndex(BLENDS.index(stage.blend))
        self.blend.setEnabled(stage.view != OWN)
        self.line_up.setEnabled(stage.view == SIDE_BY_SIDE and bench.registration is not None)
        for control in (self.start, self.swap, self.view):
            control.setEnabled(len(bench.inputs.frames) == 2)

    def _set_view(self, view: str) -> None:
        if view == OWN:
            self._bench.stage.set_view(OWN)
        else:
            self._bench.start(view)

    def _swap(self) -> None:
        view = self._bench.stage.view
        self._bench.stage.set_view(OWN)
        self._bench.inputs.swap()
        self._set_view(view)
