"""Show how a foreign file will be read, and let the user correct it."""

from dataclasses import replace
from functools import partial

from qtpy.QtWidgets import QComboBox, QDialog, QDialogButtonBox, QFormLayout, QWidget

from ...data.conventions import FRAMES, UNITS, Convention
from ...data.units import unit_symbol
from ...formats.landmarks.on_images import FilesOnImages
from ...project import SIDES, Project
from ...support.errors import LandmarkError, collect_warnings, counted
from ..commands.workbench import Workbench
from ..support.controls import button, plain_label, row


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

    def _placed(self) -> tuple[Project, list[str]]:
        with collect_warnings() as notes:
            project = self._found.placed(self._bench.editor.table)
        return project, [*self._found.notes, *notes]

    def _conventions(self) -> dict[str, Convention]:
        with collect_warnings():
            return self._found.as_read(self._bench.editor.table).settled_conventions(
                self._found.grids
            )

    def _take(self) -> None:
        project, notes = self._placed()
        method = self._found.files[0].method
        self._bench.files.take(
            project.landmarks, method, project.fit_from if method else None, project.mask
        )
        self._bench.messages.warn(notes)

    def _on_swap(self) -> None:
        self._found = replace(self._found, swapped=not self._found.swapped, chosen={})
        self._show()

    def _on_choice(self, side: str, *_: object) -> None:
        chosen = self._conventions()[side].overridden(
            self.units[side].currentData(), self.frames[side].currentData()
        )
        self._found = replace(self._found, chosen={**self._found.chosen, side: chosen})
        self._show()

    def _show(self) -> None:
        found, lines = self._found, []
        for index, (side, contents) in enumerate(found.sides.items()):
            source = f"{self._names[0]}, {('first', 'second')[index]} set"
            if len(self._names) == 2:
                source = self._names[index]
            lines.append(
                f"{side.title()}: {counted(len(contents.table), 'point')} from {source} "
                f"({contents.format})"
            )
        self.summary.setText("\n".join(sorted(lines, reverse=True)))
        try:
            conventions = self._conventions()
            for side in SIDES:
                for box, part in ((self.units[side], "unit"), (self.frames[side], "frame")):
                    box.setEnabled(side in conventions)
                    if side in conventions:
                        value = getattr(conventions[side], part)
                        if box.findData(value) < 0:
                            box.addItem(unit_symbol(value), value)
                        box.setCurrentIndex(box.findData(value))
            notes, valid = self._placed()[1] or ["All points fall inside their images."], True
        except LandmarkError as error:
            notes, valid = [str(error)], False
        self.notes.setText("\n\n".join(notes))
        self.buttons.button(QDialogButtonBox.StandardButton.Ok).setEnabled(valid)
