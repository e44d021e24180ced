"""One side of the workspace: its canvas, and the controls of its view."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from qtpy.QtCore import QEvent, QObject, Qt
from qtpy.QtWidgets import (
    QComboBox,
    QDoubleSpinBox,
    QLabel,
    QSizePolicy,
    QSpinBox,
    QVBoxLayout,
    QWidget,
)

from ...data.geometry import corners
from ...data.landmarks import is_placed
from ...support.arrays import Floats
from ...support.errors import LandmarkError, warn
from ..commands.workbench import Workbench
from ..layers.frames import slice_axes
from ..model.view import MOST_TILT, View
from ..support.background import debounced
from ..support.controls import button, row
from .canvas import Canvas
from .overlay import Overlay
from .pointer import Pointer
from .preview import PreviewFrame
from .tilted_slice import TiltedSlice

_EVENT, _LEFT, _RIGHT = QEvent.Type, Qt.MouseButton.LeftButton, Qt.MouseButton.RightButton


class Pane(QWidget):
    def __init__(
        self, bench: Workbench, side: str, canvas: Canvas, on_key: Callable[[Any, str], bool]
    ) -> None:
        super().__init__()
        self._bench, self.side, self._on_key = bench, side, on_key
        self.canvas = canvas
        self.overlay = Overlay(bench, side, self.canvas)
        self.pointer = Pointer(bench.editor, side, self.canvas, self.overlay, self._on_click)
        self.resizing = debounced(self.canvas.follow_size, 0)
        self.title, self.axis, self.angle = QLabel(), QComboBox(), QSpinBox()
        self.flip = button("Flip", "Mirror this pane's view.", self._on_controls)
        self.fit = button("Fit", "Show the whole image.", self._on_fit)
        self.tilted_slice = TiltedSlice(canvas)
        self.tilts = QDoubleSpinBox(), QDoubleSpinBox()
        self.level = button("Reset", "Go back to the stored slices.", lambda: self._tilt((0, 0)))
        self._tilting: tuple[Floats, View] | None = None  # where a drag began
        self._tilt_row = row(
            QLabel("Tilt (right-drag)"), *self.tilts, self.level, QWidget(), stretch=4
        )
        self._set_up_controls()
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(2)
        layout.addWidget(row(self.title, self.axis, self.angle, self.flip, self.fit, stretch=0))
        layout.addWidget(self.canvas.widget, 1)
        layout.addWidget(self._tilt_row)
        self.tilted_slice.drawn.connect(self._on_tilted_slice)
        self.canvas.changed.connect(self._show_view)
        self.canvas.viewer.dims.events.point.connect(self._on_slider)
        self.canvas.surface.installEventFilter(self)

    def show_image(self) -> None:
        inputs = self._bench.inputs
        self.pointer.cancel()
        if not inputs.frames:
            self.canvas.clear()
            return
        frame, position = inputs.frames[self.side], inputs.position(self.side)
        self.canvas.set_image(inputs.images[self.side], frame, position)
        self.axis.clear()
        self.axis.addItems([f"Along {name}" for name in "zyx"])
        for axis in slice_axes(frame):
            self.canvas.set_position(axis, position[axis])
        self._show_view()

    def eventFilter(self, watched: QObject | None, event: Any) -> bool:
        kind = event.type()
        if kind == _EVENT.Resize:
            self.overlay.resize(event.size())
            self.resizing.start()
        elif kind == _EVENT.KeyPress:
            self._on_key(event, self.side)
            return True  # napari's own keys would change the pane's layers
        elif (
            kind in (_EVENT.MouseButtonPress, _EVENT.MouseButtonDblClick)
            and event.button() == _LEFT
        ):
            self.canvas.surface.setFocus()
            self.pointer.press(_position(event), event.modifiers())
            return True
        elif kind == _EVENT.MouseMove and event.buttons() & _LEFT:
            self.pointer.move(_position(event))
            return True
        elif kind == _EVENT.MouseButtonRelease and event.button() == _LEFT:
            self.pointer.release()
            return True
        return self._tilts_by_drag(event) or bool(kind == _EVENT.KeyRelease)

    def step(self, slices: int) -> None:
        """Along a tilted slice's normal, or else as the last slider does."""
        view, dims = self.canvas.view, self.canvas.viewer.dims
        if view is not None and view.is_tilted:
            self.canvas.steer(view.stepped(slices))
        elif dims.not_displayed:
            axis = dims.not_displayed[-1]
            dims.set_current_step(axis, dims.current_step[axis] + slices)

    def _tilts_by_drag(self, event: Any) -> bool:
        kind, view = event.type(), self.canvas.view
        if view is None or view.geometry.ndim == 2:
            return False
        if kind in (_EVENT.MouseButtonPress, _EVENT.MouseButtonDblClick, _EVENT.MouseButtonRelease):
            self._tilting = _position(event), view
            return bool(event.button() == _RIGHT)
        if kind == _EVENT.MouseMove and event.buttons() & _RIGHT and self._tilting is not None:
            start, before = self._tilting
            self.canvas.steer(before.dragged(_position(event) - start))
            return True
        return False

    def _tilt(self, angles: tuple[float, ...]) -> None:
        if self.canvas.view is not None:
            self.canvas.steer(self.canvas.view.with_tilt(angles))

    def _on_tilted_slice(self, frame: PreviewFrame | None) -> None:
        self.overlay.tilted_slice = frame
        self.overlay.update()

    def _set_up_controls(self) -> None:
        self.title.setTextFormat(Qt.TextFormat.PlainText)
        self.title.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self.axis.setToolTip("The axis that the slider moves along.")
        self.axis.activated.connect(self._on_axis)
        self.angle.setRange(-179, 180)
        self.angle.setSingleStep(15)
        self.angle.setWrapping(True)
        self.angle.setSuffix("°")
        self.angle.setKeyboardTracking(False)
        self.angle.setToolTip("Turn this pane's view clockwise. The image is not changed.")
        self.angle.valueChanged.connect(self._on_controls)
        self.flip.setCheckable(True)
        for box in self.tilts:
            box.setRange(-MOST_TILT, MOST_TILT)
            box.setDecimals(1)
            box.setSuffix("°")
            box.setKeyboardTracking(False)
            box.setToolTip("Lean the slice's normal towards that axis. The image is not changed.")
            box.valueChanged.connect(
                lambda _: self._tilt(tuple(each.value() for each in self.tilts))
            )

    def _show_view(self) -> None:
        view, channels = self.canvas.view, self.canvas.channels
        names = ", ".join(layer.name for layer in channels) or "no image"
        self.title.setText(f"{self.side.title()}: {names}")
        self.axis.setVisible(view is not None and view.geometry.ndim == 3)
        self._tilt_row.setVisible(view is not None and view.geometry.ndim == 3)
        if view is not None:
            for box, angle, axis in zip(self.tilts, view.tilt, view.plane, strict=True):
                box.blockSignals(True)
                box.setPrefix(f"{'zyx'[axis]}  ")
                box.setValue(angle)
                box.blockSignals(False)
            self.level.setEnabled(view.is_tilted)
            self.angle.blockSignals(True)
            self.angle.setValue(180 - round(180 - view.angle) % 360)
            self.angle.blockSignals(False)
            self.flip.setChecked(view.is_flipped)
            self.axis.setCurrentIndex(view.across)
        self.overlay.update()

    def _on_controls(self, *_: object) -> None:
        if (view := self.canvas.view) is not None:
            angle, is_flipped = self.angle.value(), self.flip.isChecked()
            if is_flipped != view.is_flipped:  # mirror what is on screen, whatever its turn
                angle = -angle
            self.canvas.steer(replace(view, angle=angle, is_flipped=is_flipped))

    def _on_axis(self, across: int) -> None:
        if (view := self.canvas.view) is not None:
            upright = replace(view, across=across, angle=0, is_flipped=False, tilt=(0.0, 0.0))
            self.canvas.steer(upright.centred(view.centre).fitted())

    def _on_fit(self) -> None:
        if self.canvas.view is not None:
            self.canvas.steer(self.canvas.view.fitted())

    def _is_stale(self) -> bool:
        """Whether a tilted pane still shows an earlier plane."""
        view, frame = self.canvas.view, self.overlay.tilted_slice
        if view is None or not view.is_tilted or not self.tilted_slice.worker.busy:
            return False
        return frame is None or bool(view.depths(corners(frame.grid)).max() > 0.25)

    def _has_points(self) -> bool:
        return bool(is_placed(getattr(self._bench.editor.table, self.side)).any())

    def _use_this_slice(self) -> None:
        position = self.canvas.position
        self._bench.inputs.use_slices(self.side, dict(enumerate(position, -len(position))))

    def _on_slider(self) -> None:
        is_current = self.canvas.frame is self._bench.inputs.frames.get(self.side)
        if is_current and self.canvas.view is not None and not self._has_points():
            self._use_this_slice()

    def _on_click(self, point: Floats) -> None:
        def place() -> None:
            bench.inputs.require_images()
            if self._is_stale():
                raise LandmarkError("The slice is still being read. Click when it is shown.")
            before, had_points = getattr(bench.inputs.project, self.side).slices, self._has_points()
            self._use_this_slice()
            bench.editor.select(bench.editor.add(self.side, [point]), focus=False)
            if had_points and before != getattr(bench.inputs.project, self.side).slices:
                indices = ", ".join(str(index) for _, index in before)
                warn(f"The earlier {self.side} points were placed on slice {indices}.")

        bench = self._bench
        bench.attempt(place)


def _position(event: Any) -> Floats:
    return np.array([event.position().y(), event.position().x()])
