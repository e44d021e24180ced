"""Show how a foreign file will be read, and let the user correct it."""

from dataclasses import replace
from functools import partial

from qtpy.QtWidgets import QComboBox, QDialog, QDialogButtonBox, QFormLayout, QWidget

from ...data.landmarks import Landmarks
from ...formats.landmarks.conventions import FRAMES, UNITS, Convention
from ...formats.landmarks.on_images import FilesOnImages
from ...project import SIDES
from ...support.errors import LandmarkError, collect_warnings, counted
from ..workbench import Workbench
from .controls import button, plain_label, row


class LoadDialog(QDialog):
    def __init__(
        self, parent: QWidget, bench: Workbench, found: FilesOnImages, names: list[str]
    ) -> None:
        super().__init__(parent)
        self._bench, self._found, self._names = bench, found, names
        self.setWindowTitle("Load landmarks")
        self.setMinimumWidth(480)
        self.summary, self.notes = plain_label(), plain_label()
        self.units, self.frames = ({side: QComboBox() for side in SIDES} for _ in range(2))
        self.swap = button(
            "Swap moving and fixed", "If the file has them the other way round.", self._on_swap
        )
        self.buttons = QDialogButtonBox(
            QDialogButtonBox.StandardButton.Ok | QDialogButtonBox.StandardButton.Cancel
        )
        layout = QFormLayout(self)
        layout.addRow(self.summary)
        for side in SIDES:
            for box, options in ((self.units[side], UNITS), (self.frames[side], FRAMES)):
                for key, label in options.items():
                    box.addItem(label, key)
                box.activated.connect(partial(self._on_choice, side))
            layout.addRow(f"{side.title()} points are in", row(self.units[side], self.frames[side]))
        for widget in (self.swap, self.notes, self.buttons):
            layout.addRow(widget)
        self.buttons.accepted.connect(self.accept)
        self.buttons.rejected.connect(self.reject)
        self.accepted.connect(lambda: bench.attempt(self._take))
        self._show()

    def _table(self) -> tuple[Landmarks, list[str]]:
        with collect_warnings() as notes:
            table = self._found.table(self._bench.editor.table)
        return table, [*self._found.warnings(), *notes]

    def _take(self) -> None:
        table, notes = self._table()
        self._bench.actions.take(table, self._found.files[0].method)
        self._bench.say_all(notes)

    def _on_swap(self) -> None:
        self._found = self._found.with_sides_swapped()
        self._show()

    def _on_choice(self, side: str, *_: object) -> None:
        chosen = Convention(self.units[side].currentData(), self.frames[side].currentData())
        self._found = replace(self._found, chosen={**self._found.chosen, side: chosen})
        self._show()

    def _show(self) -> None:
        found, lines = self._found, []
        for index, (side, (contents, points)) in enumerate(found.sets.items()):
            source = f"{self._names[0]}, {('first', 'second')[index]} set"
            if len(self._names) == 2:
                source = self._names[index]
            lines.append(
                f"{side.title()}: {counted(len(points), 'point')} from {source} ({contents.format})"
            )
        self.summary.setText("\n".join(sorted(lines, reverse=True)))
        try:
            for side in SIDES:
                for box, part in ((self.units[side], "unit"), (self.frames[side], "frame")):
                    box.setEnabled(side in found.sets)
                    if side in found.sets:
                        box.setCurrentIndex(
                            max(0, box.findData(getattr(found.convention(side), part)))
                        )
            notes, valid = self._table()[1] or ["All points fall inside their images."], True
        except LandmarkError as error:
            notes, valid = [str(error)], False
        self.notes.setText("\n\n".join(notes))
        self.buttons.button(QDialogButtonBox.StandardButton.Ok).setEnabled(valid)
