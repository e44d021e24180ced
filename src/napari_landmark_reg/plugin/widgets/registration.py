"""The main dock widget."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from magicgui.widgets import Container
from qtpy.QtCore import QEvent, QSize, Qt
from qtpy.QtWidgets import (
    QAbstractSpinBox,
    QFrame,
    QLabel,
    QLineEdit,
    QScrollArea,
    QVBoxLayout,
    QWidget,
)

from ...support.errors import counted
from ...transforms.base.method import Nonrigid
from ..layers.frames import unwrapped
from ..view.connections import Connections
from ..workbench import Workbench
from .controls import Folded, ProgressRow, button, compact, narrow, row
from .file_bar import FileBar, RestoreOffer
from .layers_form import LayersForm
from .mask_form import MaskForm
from .method_form import MethodForm
from .output_form import OutputForm
from .pair_table import PairTable
from .status_line import StatusLine
from .view_bar import ViewBar


def _close_at_exit(connections: Connections, *_: object) -> None:
    with suppress(RuntimeError):  # when Python exits, Qt may have deleted the timers already
        connections.close()


class RegistrationWidget(QWidget):
    """A thin view of its `workbench`."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__()
        self.workbench = bench = Workbench(unwrapped(napari_viewer))
        self.layers, self.output = LayersForm(bench), OutputForm(bench)
        self.method, self.mask_form = MethodForm(bench.editor, bench.attempt), MaskForm(bench)
        self.views, self.table, self.files = ViewBar(bench), PairTable(bench), FileBar(bench)
        self.offer, self.status = RestoreOffer(bench), StatusLine(bench)
        self.progress = ProgressRow(
            bench.actions.worker, lambda: bench.actions.doing, bench.actions.cancel
        )
        self._make_buttons()
        self._lay_out()
        connections = Connections()
        connections.on(bench.updated, self._show_state)
        connections.on(bench.inputs.changed, self.reset_choices)
        connections.on(bench.editor.selection_changed, self._show_selection)
        connections.callback(bench.close)
        self._release = connections.close
        self.destroyed.connect(partial(_close_at_exit, connections))
        self._show_state()

    def reset_choices(self, *_: object) -> None:
        """napari calls this when layers come, go or are renamed."""
        if not self.workbench.closed:
            self.layers.show_state()
            self.output.layer.reset_choices()
            self.mask_form.layer.reset_choices()

    def sizeHint(self) -> QSize:
        return QSize(380, 700)

    def keyPressEvent(self, event: Any) -> None:
        # The Enter that ends a typed number must not reach the viewer and accept a prediction.
        typed = isinstance(self.focusWidget(), QLineEdit | QAbstractSpinBox)
        event.setAccepted(typed and event.key() in (Qt.Key.Key_Return, Qt.Key.Key_Enter))

    def event(self, event: QEvent) -> bool:
        # napari removes a dock widget by taking its parent away, with no close event.
        kind = event.type()
        if kind == QEvent.Type.Close or (
            kind == QEvent.Type.ParentChange and self.parent() is None
        ):
            self._release()
            self.setEnabled(False)
        return bool(super().event(event))

    def _make_buttons(self) -> None:
        bench, editor, actions = self.workbench, self.workbench.editor, self.workbench.actions

        def command(text: str, tip: str, action: Callable[[], object]) -> Any:
            return button(text, tip, partial(bench.attempt, action))

        def with_settings(action: Callable[[], None]) -> Callable[[], None]:
            def run() -> None:
                self.method.commit()
                action()

            return run

        self.undo = command("Undo", "Take back the last edit (Ctrl+Z).", editor.undo)
        self.redo = command("Redo", "Make it again (Ctrl+Shift+Z).", editor.redo)
        self.delete = command(
            "Delete", "Delete the selected pairs.", lambda: editor.delete(editor.selection)
        )
        self.pin = command(
            "Pin border",
            "Hold the image's edge in place with extra pairs, which are not scored.",
            actions.pin_border,
        )
        self.tune = command(
            "Tune",
            "Find the radius and smoothing that suit your pairs.",
            with_settings(actions.tune),
        )
        self.drop_suspects = command(
            "",
            "Untick the pairs that disagree with the rest.",
            lambda: editor.set_active(bench.suspects(), False),
        )
        self.error_map = command(
            "Where next?",
            "Map the error to expect, and mark where a pair would help most.",
            with_settings(actions.show_expected_error),
        )
        self.fold_map = command(
            "Show folds",
            "Map how the image is squeezed, stretched or folded.",
            with_settings(actions.show_jacobian),
        )
        self.apply = command(
            "Apply",
            "Warp the moving image at full resolution into a new layer.",
            with_settings(actions.apply),
        )
        self.align = command(
            "Apply as affine",
            "Put the moving image in place as a new layer that shares its pixels, with no "
            "resampling.",
            with_settings(actions.apply_as_affine),
        )
        self.apply.setStyleSheet("font-weight: bold; padding: 7px")

    def _lay_out(self) -> None:
        self.advanced = Folded(
            "Advanced",
            self.method.advanced,
            Container(widgets=[self.method.fit_from]),
            self.output.settings,
        )
        body = QWidget()
        column = QVBoxLayout(body)
        column.setContentsMargins(0, 0, 0, 0)
        column.setSpacing(4)
        for widget in (
            self.offer,
            compact(self.layers.images),
            self.views,
            self.table,
            row(self.undo, self.redo, self.delete, self.pin),
            self.drop_suspects,
            row(QLabel("Method"), narrow(self.method.choice.native), self.tune, stretch=1),
            compact(self.method.basic),
            row(self.error_map, self.fold_map),
            self.files,
            Folded("Points layers and axes", self.layers.details),
            Folded("Bend only in a region", self.mask_form.form),
            Folded("Warp other layers", self.output.others),
            self.advanced,
        ):
            column.addWidget(widget, int(widget is self.table))
        scroll = QScrollArea()
        scroll.setWidget(body)
        scroll.setWidgetResizable(True)
        scroll.setFrameShape(QFrame.Shape.NoFrame)
        scroll.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(6, 4, 6, 4)
        for widget in (scroll, self.status, self.progress, row(self.apply, self.align, stretch=0)):
            layout.addWidget(widget, int(widget is scroll))
        self.setMinimumWidth(360)

    def _show_selection(self) -> None:
        self.table.show_selection()
        self.delete.setEnabled(bool(self.workbench.editor.selection))
        self.status.show_state()

    def _show_state(self) -> None:
        bench, editor = self.workbench, self.workbench.editor
        self.table.pairs.refresh()
        for part in (self.method, self.mask_form, self.views, self.status):
            part.show_state()
        suspects = bench.suspects()
        self.drop_suspects.setText(f"Deactivate {counted(len(suspects), 'suspect pair')}")
        self.drop_suspects.setVisible(bool(suspects))
        self.pin.setText("Unpin border" if editor.table.quasi.any() else "Pin border")
        self.align.setVisible(
            bench.registration is not None
            and bench.registration.maps.linear is not None
            and not isinstance(editor.state.method, Nonrigid)
        )
        self.undo.setEnabled(editor.can_undo)
        self.redo.setEnabled(editor.can_redo)
        self.delete.setEnabled(bool(editor.selection))
        self.tune.setEnabled("smoothing" in editor.state.method.parameters)
