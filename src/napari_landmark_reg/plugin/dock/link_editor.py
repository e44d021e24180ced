"""Mend one link of a series in the panes."""

from collections.abc import Callable
from functools import partial
from typing import Any

from napari.components import ViewerModel
from napari.layers import Layer
from qtpy.QtWidgets import QVBoxLayout, QWidget

from ...data.landmarks import Landmarks, altered, no_pairs
from ...quality.auto import Auto
from ...series.members import Member
from ...transforms.linear import Affine
from ..commands.workbench import Workbench
from ..layers.image_to_layers import layers_of
from ..panes.window import PanesWindow
from ..support.controls import ProgressRow, button, plain_label, row
from .pair_table import PairTable
from .status_line import StatusLine


class LinkEditor(QWidget):
    """Its two images are in a viewer of their own, so the user's layers stay as they are."""

    def __init__(
        self,
        dock: QWidget,
        theme: Any,
        members: dict[str, Member],
        table: Landmarks | None,
        done: Callable[[Landmarks | None], None],
    ) -> None:
        super().__init__(dock)
        self._done, self.workbench = done, Workbench(ViewerModel())
        self.workbench.viewer.theme = theme
        bench, editor = self.workbench, self.workbench.editor
        self._open(members, table)
        self.workspace = PanesWindow(bench, dock)
        self.status = StatusLine(bench, partial(bench.attempt, self.workspace.go_to_worst))
        self.table = PairTable(bench, self.workspace.go_to)

        def command(text: str, tip: str, action: Callable[[], object]) -> Any:
            return button(text, tip, partial(bench.attempt, action))

        self.panes = command("Show panes", "Bring the two images back.", self.workspace.show)
        self.find_pairs = command("Find pairs", "Guided by your own pairs.", bench.finding.find)
        self.clear = command(
            "Clear", "Delete all pairs.", lambda: editor.delete(editor.state.ids.tolist())
        )
        self.undo = command("Undo", "Take back the last edit (Ctrl+Z).", editor.undo)
        self.use = command("Use these pairs", "Solve the series again with them.", self._use)
        self.use.setStyleSheet("font-weight: bold; padding: 5px")
        self.cancel = button("Cancel", "Leave the link as it was.", partial(done, None))
        names = " to ".join(member.name for member in members.values())
        title = plain_label(f"Mending the link from {names}. Three pairs, far apart, will do.")
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        for widget in (
            title,
            row(self.panes, self.find_pairs, self.clear, self.undo),
            self.table,
            self.status,
            ProgressRow(bench.tasks.worker, lambda: bench.tasks.doing, bench.tasks.cancel),
            row(self.use, self.cancel, stretch=0),
        ):
            layout.addWidget(widget, int(widget is self.table))
        for signal in (bench.updated, bench.messages.changed, editor.selection_changed):
            signal.connect(self._show_state)
        self._show_state()
        self.workspace.show()

    def release(self) -> None:
        self.workspace.release()
        self.workbench.close()
        self.hide()
        self.deleteLater()

    def _open(self, members: dict[str, Member], table: Landmarks | None) -> None:
        bench, images = self.workbench, {}
        for side, member in members.items():
            assert member.image is not None
            images[side] = tuple(
                Layer.create(*data) for data in layers_of(member.image, member.name)
            )
            bench.viewer.layers.extend(images[side])
        ndim = members["fixed"].grid.ndim
        bench.inputs.is_guess = False
        bench.inputs.set_images(images, dict.fromkeys(members, tuple(range(-ndim, 0))))
        pairs = no_pairs(ndim) if table is None else altered(table, references=(None, None))
        bench.editor.load(pairs, Auto())
        bench.editor.forget_history()
        bench.autosaver.mark_saved()

    def _use(self) -> None:
        Affine().check(self.workbench.inputs.project.pairs)
        self._done(self.workbench.editor.table)

    def _show_state(self) -> None:
        if not self.workbench.closed:
            self.table.pairs.refresh()
            self.table.show_selection()
            self.status.show_state(has_panes=True)
            self.undo.setEnabled(self.workbench.editor.can_undo)
