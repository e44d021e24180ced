"""The main dock widget."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from magicgui.widgets import Container
from qtpy.QtCore import QEvent, QSize, Qt
from qtpy.QtWidgets import (
    QAbstractSpinBox,
    QComboBox,
    QFrame,
    QLineEdit,
    QScrollArea,
    QVBoxLayout,
    QWidget,
)

from ...support.errors import LandmarkError, counted
from ...transforms.base.method import Nonrigid
from ..commands.comparing import MODES
from ..commands.workbench import Workbench
from ..layers.frames import unwrapped
from ..panes.window import PanesWindow
from ..support.connections import Connections
from ..support.controls import (
    Folded,
    ProgressRow,
    button,
    compact,
    heading,
    ignore_wheel,
    narrow,
    row,
    side_label,
)
from .file_bar import FileBar
from .find_form import FindForm
from .layers_form import LayersForm
from .mask_form import MaskForm
from .method_form import MethodForm
from .offers import PointsOffer, ReopenOffer, RestoreOffer
from .output_form import OutputForm
from .pair_table import PairTable
from .status_line import StatusLine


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
        self.table, self.files = PairTable(bench, self._go_to), FileBar(bench)
        self.offer = RestoreOffer(bench, is_second=False)
        self.unsaved_offer = RestoreOffer(bench, is_second=True)
        self.reopen_offer, self.points_offer = ReopenOffer(bench), PointsOffer(bench)
        self.status = StatusLine(bench, partial(bench.attempt, self._go_to_worst))
        self.find_form = FindForm(bench)
        self.progress = ProgressRow(
            bench.tasks.worker, lambda: bench.tasks.doing, bench.tasks.cancel
        )
        saving = bench.files.saving
        self.saving = ProgressRow(saving.worker, lambda: saving.doing, saving.cancel)
        self.workspace: PanesWindow | None = None
        self._make_buttons()
        self._lay_out()
        self._connections = connections = Connections()
        connections.callback(bench.close)
        connections.on(bench.messages.changed, self._show_status)
        connections.on(bench.updated, self._show_state)
        connections.on(bench.inputs.changed, self.reset_choices)
        connections.on(bench.inputs.points.tied, self.layers.show_state)
        connections.on(bench.comparing.changed, self._show_comparing)
        connections.on(bench.editor.selection_changed, self._show_selection)
        # Qt undoes this one itself; doing so at exit would touch an object that it has deleted.
        bench.tasks.worker.busy_changed.connect(self._show_status)
        self.destroyed.connect(partial(_close_at_exit, connections))
        self.reset_choices()
        self._show_state()

    def open_workspace(self) -> PanesWindow:
        """Show the panes, ready for the first click."""
        self.workbench.comparing.stop()
        self.workbench.inputs.create_points()
        if self.workspace is None:
            self.workspace = PanesWindow(self.workbench, self)
            self.workspace.installEventFilter(self)
            self._connections.callback(self.workspace.release)
        self.workspace.show()
        self.workspace.raise_()
        self.workspace.activateWindow()
        self.workspace.panes["moving"].canvas.surface.setFocus()
        return self.workspace

    def reset_choices(self, *_: object) -> None:
        """napari calls this when layers come, go or are renamed."""
        if not self.workbench.closed:
            self.layers.show_state()
            self.output.show_state()
            self.reopen_offer.show_state()
            self.points_offer.show_state()
            self.find_form.show_state()
            self.mask_form.layer.reset_choices()

    def sizeHint(self) -> QSize:
        return QSize(380, 700)

    def keyPressEvent(self, event: Any) -> None:
        # The Enter that ends a typed number must not accept a prediction.
        is_typed = isinstance(self.focusWidget(), QLineEdit | QAbstractSpinBox)
        event.setAccepted(is_typed or bool(self.workspace and self.workspace.handle_key(event)))

    def eventFilter(self, watched: Any, event: Any) -> bool:
        if event.type() in (QEvent.Type.Show, QEvent.Type.Hide) and not self.workbench.closed:
            self._show_status()
        return False

    def event(self, event: QEvent) -> bool:
        # napari removes a dock widget by taking its parent away, with no close event.
        kind = event.type()
        if kind == QEvent.Type.Close or (
            kind == QEvent.Type.ParentChange and self.parent() is None
        ):
            self._connections.close()
            self.setEnabled(False)
        return bool(super().event(event))

    def _make_buttons(self) -> None:
        bench, editor, actions = self.workbench, self.workbench.editor, self.workbench.actions

        def command(text: str, tip: str, action: Callable[[], object]) -> Any:
            return button(text, tip, partial(bench.attempt, action))

        def with_settings(action: Callable[[], None]) -> Callable[[], None]:
            def run() -> None:
                self.method.commit()
                self.output.commit()
                if self.points_offer.layers():
                    raise LandmarkError(
                        "To take the pairs from your Points layers, press Use them."
                    )
                action()

            return run

        self.swap = command(
            "Swap", "Exchange the moving and the fixed image, with their points.", bench.inputs.swap
        )
        self.new = command(
            "New", "Set these pairs aside and start afresh.", bench.inputs.start_anew
        )
        self.start = command(
            "Start", "Show the images side by side, to click or correct pairs.", self.open_workspace
        )
        self.find_pairs = command(
            "Find pairs",
            "Match the images automatically. Pairs that you have placed guide it, and stay.",
            bench.finding.find,
        )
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
        self.in_volume = command(
            "Show in 3D",
            "Show the section where it lies in the volume, in napari's 3D view. Hides 2D layers.",
            with_settings(actions.show_in_volume),
        )
        self.compare = command(
            "Compare",
            "Show the warped image against the fixed one in napari. Press again to have your "
            "layers back as they were.",
            with_settings(self._toggle_comparing),
        )
        self.compare_mode = QComboBox()
        self.compare_mode.addItems([mode.capitalize() for mode in MODES])
        self.compare_mode.setToolTip("How Compare shows the two images.")
        self.compare_mode.activated.connect(
            lambda at: bench.attempt(partial(bench.comparing.set_mode, MODES[at]))
        )
        for main in (self.find_pairs, self.start, self.apply, self.compare):
            main.setStyleSheet("font-weight: bold; padding: 5px")

    def _lay_out(self) -> None:
        self.advanced = Folded(
            "More method settings",
            self.method.advanced,
            Container(widgets=[self.method.fit_from]),
            self.mask_form.form,
        )
        body = QWidget()
        column = QVBoxLayout(body)
        column.setContentsMargins(0, 0, 0, 0)
        column.setSpacing(4)
        for widget in (
            heading("Images", self.swap, self.new),
            self.layers.images,
            self.unsaved_offer,
            self.offer,
            self.reopen_offer,
            self.points_offer,
            row(self.find_pairs, self.start),
            row(side_label("Method"), narrow(self.method.choice.native), self.tune, stretch=1),
            compact(self.method.basic),
            heading("Pairs", self.pin, self.undo, self.redo, self.delete),
            self.drop_suspects,
            self.table,
            Folded("Axes and Points layers", self.layers.details),
            Folded("How to find pairs", self.find_form.form),
            self.advanced,
            heading("Result", self.error_map, self.fold_map),
            Folded("Output settings", self.output.settings),
            Folded("Warp other layers", self.output.others),
        ):
            column.addWidget(widget, int(widget is self.table))
        scroll = QScrollArea()
        scroll.setWidget(body)
        scroll.setWidgetResizable(True)
        scroll.setFrameShape(QFrame.Shape.NoFrame)
        scroll.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(6, 4, 6, 4)
        layout.setSpacing(4)
        applying = row(self.apply, self.compare, self.compare_mode, stretch=0)
        waiting = (self.progress, self.saving)
        for widget in (
            scroll,
            self.status,
            *waiting,
            applying,
            self.align,
            self.in_volume,
            self.files,
        ):
            layout.addWidget(widget, int(widget is scroll))
        ignore_wheel(self)
        self.setMinimumWidth(360)

    def _go_to(self, pair: int) -> None:
        self.open_workspace().go_to(pair)

    def _go_to_worst(self) -> None:
        self.open_workspace().go_to_worst()

    def _toggle_comparing(self) -> None:
        comparing = self.workbench.comparing
        if comparing.is_on:
            comparing.stop()
        else:
            comparing.start()

    def _show_comparing(self) -> None:
        is_on = self.workbench.comparing.is_on
        self.compare.setText("Back to layers" if is_on else "Compare")
        if is_on and self.workspace is not None:
            self.workspace.hide()
        self._show_status()

    def _show_status(self, *_: object) -> None:
        self.status.show_state(self.workspace is not None and self.workspace.isVisible())

    def _show_selection(self) -> None:
        self.table.show_selection()
        self.delete.setEnabled(bool(self.workbench.editor.selection))
        self._show_status()

    def _show_state(self) -> None:
        bench, editor = self.workbench, self.workbench.editor
        self.table.pairs.refresh()
        offers = (self.offer, self.unsaved_offer, self.points_offer)
        for part in (self.method, self.mask_form, *offers):
            part.show_state()
        self._show_status()
        for control in (self.find_pairs, self.start, self.swap):
            control.setEnabled(bool(bench.inputs.frames))
        suspects = bench.suspects()
        self.find_form.shows_found.value = bench.match_layers.shows_found
        self.drop_suspects.setText(f"Deactivate {counted(len(suspects), 'suspect pair')}")
        self.drop_suspects.setVisible(bool(suspects))
        self.pin.setText("Unpin border" if editor.table.quasi.any() else "Pin border")
        self.align.setVisible(
            bench.registration is not None
            and bench.registration.maps.linear is not None
            and not isinstance(editor.state.method, Nonrigid)
        )
        is_section = bench.inputs.project.section_side is not None
        self.in_volume.setVisible(is_section)
        self.pin.setVisible(not is_section)
        self.method.fit_from.enabled = not is_section
        self.undo.setEnabled(editor.can_undo)
        self.redo.setEnabled(editor.can_redo)
        self.delete.setEnabled(bool(editor.selection))
        self.tune.setEnabled("smoothing" in editor.state.method.parameters)
