"""The offers to bring back earlier pairs, and to reopen the images of loaded ones."""

from functools import partial
from pathlib import Path

from qtpy.QtWidgets import QVBoxLayout, QWidget

from ...support.errors import listing
from ..commands.workbench import Workbench
from ..support.controls import button, plain_label, row


class RestoreOffer(QWidget):
    """For the latest work that was set aside, or that a closed workbench left unsaved."""

    def __init__(self, bench: Workbench) -> None:
        super().__init__()
        self._bench, self.text = bench, plain_label()
        self.keep = button(
            "Keep the pairs",
            "Use them on the images that are chosen now. That is right for another channel.",
            partial(bench.attempt, partial(self._restore, keep_images=True)),
        )
        self.restore = button(
            "Restore",
            "Go back to those pairs and their images.",
            partial(bench.attempt, partial(self._restore, keep_images=False)),
        )
        self.discard = button(
            "Discard", "Delete them for good, unless they are saved.", self._discard
        )
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(2)
        layout.addWidget(self.text)
        layout.addWidget(row(self.keep, self.restore, self.discard))

    def show_state(self) -> None:
        earlier = self._bench.autosaver.set_aside
        self.setVisible(bool(earlier))
        if earlier:
            project, table = earlier[-1].project, self._bench.editor.table
            self.text.setText(earlier[-1].label)
            self.keep.setVisible(
                project is not None and project.landmarks.ndim == table.ndim and not len(table)
            )

    def _restore(self, keep_images: bool) -> None:
        autosaver = self._bench.autosaver
        autosaver.restore(autosaver.set_aside[-1], keep_images=keep_images)
        self.show_state()

    def _discard(self) -> None:
        self._bench.autosaver.discard(self._bench.autosaver.set_aside[-1])
        self.show_state()


class ReopenOffer(QWidget):
    def __init__(self, bench: Workbench) -> None:
        super().__init__()
        self._bench, self.text = bench, plain_label()
        self.reopen = button(
            "Reopen",
            "Open them from their files.",
            partial(bench.attempt, bench.files.reopen_images),
        )
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(row(self.text, self.reopen, stretch=0))

    def show_state(self) -> None:
        names = [Path(file.path).name for file in self._bench.files.missing_files()]
        self.setVisible(bool(names))
        if names:
            self.text.setText(f"These pairs belong to {listing(names, 4)}.")
