"""The offers to bring back earlier pairs, to reopen their images, and to use two Points layers."""

from functools import partial
from pathlib import Path
from weakref import WeakSet

from napari.layers import Points
from qtpy.QtWidgets import QVBoxLayout, QWidget

from ...data.landmarks import dims_of
from ...project import SIDES
from ...support.errors import counted, listing
from ..commands.workbench import Workbench
from ..job.autosaver import SetAside
from ..layers.landmark_layers import likely_pairs
from ..support.controls import button, plain_label, row


class _Offer(QWidget):
    """A line of text over its buttons."""

    def __init__(self, *buttons: QWidget) -> None:
        super().__init__()
        self.text = plain_label()
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(2)
        parts = (
            [self.text, row(*buttons)]
            if len(buttons) > 2
            else [row(self.text, *buttons, stretch=0)]
        )
        for part in parts:
            layout.addWidget(part)


class RestoreOffer(_Offer):
    """For the latest work that was set aside or left unsaved.

    The second offer is for what a closed dock left unsaved, while the first shows other work.
    """

    def __init__(self, bench: Workbench, *, is_second: bool) -> None:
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
        super().__init__(*[self.keep] * (not is_second), self.restore, self.discard)
        self._bench, self._is_second = bench, is_second

    def show_state(self) -> None:
        earlier, inputs = self._earlier(), self._bench.inputs
        self.setVisible(bool(earlier))
        if earlier:
            more = f", and {len(earlier) - 1} more before" if len(earlier) > 1 else ""
            self.text.setText(earlier[-1].label + more)
            project, table = earlier[-1].project, inputs.editor.table
            if not self._is_second:
                is_free = inputs.has_images and not len(table)
                self.keep.setVisible(
                    bool(is_free and project and dims_of(project.landmarks) == dims_of(table))
                )

    def _earlier(self) -> list[SetAside]:
        every = self._bench.autosaver.set_aside
        recent = [work for work in every if work.project is not None]
        if self._is_second:
            return [work for work in every if recent and work not in recent]
        return recent or every

    def _restore(self, keep_images: bool) -> None:
        self._bench.autosaver.restore(self._earlier()[-1], keep_images=keep_images)
        self._bench.updated.emit()

    def _discard(self) -> None:
        self._bench.autosaver.discard(self._earlier()[-1])
        self._bench.updated.emit()


class ReopenOffer(_Offer):
    def __init__(self, bench: Workbench) -> None:
        self.reopen = button(
            "Reopen",
            "Open them from their files.",
            partial(bench.attempt, bench.files.reopen_images),
        )
        super().__init__(self.reopen)
        self._bench = bench

    def show_state(self) -> None:
        closed, files = self._bench.files.closed_images(), self._bench.files.missing_files()
        names = [Path(file.path).name for file in files] or [
            Path(image.files[0].path).name if image.files else repr(image.name)
            for image in closed
            if image.files or image.name
        ]
        self.setVisible(bool(names))
        self.reopen.setVisible(bool(files))
        advice = "" if files else " Open those, or choose other images for them."
        advice = "" if self._bench.inputs.frames else advice
        self.text.setText(f"These pairs belong to {listing(names, 4)}.{advice}")


class PointsOffer(_Offer):
    """For two Points layers of equal length, while there are no pairs."""

    def __init__(self, bench: Workbench) -> None:
        self.use = button(
            "Use them",
            "Pair them row by row. Their rows change only when you edit a pair.",
            partial(bench.attempt, self._use),
        )
        self.turn = button("Other way", "Exchange which layer is moving.", self._turn)
        self.decline = button("No", "Do not offer these layers again.", self._decline)
        super().__init__(self.use, self.turn, self.decline)
        self._bench, self._is_turned = bench, False
        self._answered: WeakSet[Points] = WeakSet()

    def layers(self) -> dict[str, Points]:
        inputs = self._bench.inputs
        if len(inputs.editor.table) or not inputs.frames:
            return {}
        others = [layer for layer in inputs.viewer.layers if layer not in self._answered]
        found = likely_pairs(others, inputs.images)
        return dict(zip(SIDES, found[::-1] if self._is_turned else found, strict=False))

    def show_state(self) -> None:
        self._answered.update(self._bench.inputs.points.layers.values())  # they have had their job
        layers = self.layers()
        self.setVisible(bool(layers))
        if layers:
            moving, fixed = (layers[side] for side in SIDES)
            self.text.setText(
                f"{counted(len(fixed.data), 'pair')} in {moving.name!r} (moving) and "
                f"{fixed.name!r} (fixed)?"
            )

    def _use(self) -> None:
        self._bench.inputs.is_guess = False
        self._bench.inputs.set_points(self.layers())
        self._is_turned = False

    def _decline(self) -> None:
        self._answered.update(self.layers().values())
        self._bench.messages.clear()
        self.show_state()

    def _turn(self) -> None:
        self._is_turned = not self._is_turned
        self.show_state()
