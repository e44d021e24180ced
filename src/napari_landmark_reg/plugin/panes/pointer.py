"""The left mouse button in a pane. It has no modes, so a click always does something."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from qtpy.QtCore import QPointF, QRectF, Qt

from ...support.arrays import Floats
from ..model.editor import Editor
from ..model.view import View
from .canvas import Canvas
from .overlay import Overlay

_SLACK = 4  # screen pixels that a click may slip
_SHIFT, _CONTROL = Qt.KeyboardModifier.ShiftModifier, Qt.KeyboardModifier.ControlModifier


@dataclass
class _Press:
    position: Floats  # row and column
    view: View
    modifiers: Any
    pair: int | None  # whose marker is under the pointer
    point: Floats | None
    has_moved: bool = False


class Pointer:
    """A click places or selects. A drag moves a marker, pans, or with Shift selects a box."""

    def __init__(
        self,
        editor: Editor,
        side: str,
        canvas: Canvas,
        overlay: Overlay,
        place: Callable[[Floats], None],
    ) -> None:
        self._editor, self._side, self._place = editor, side, place
        self._canvas, self._overlay = canvas, overlay
        self._press: _Press | None = None

    def press(self, position: Floats, modifiers: Any) -> None:
        self.cancel()
        if self._canvas.view is None:
            return
        rows, places = self._overlay.markers()
        distances = np.linalg.norm(places - position, axis=1)
        if not modifiers & _SHIFT:  # found pairs lie everywhere, and must not be in the way
            distances[self._overlay.are_dots(rows)] = np.inf
        pair = point = None
        if distances.min(initial=np.inf) <= self._overlay.radius + 2 and not modifiers & _CONTROL:
            row = rows[np.argmin(distances)]
            pair = int(self._editor.state.ids[row])
            point = getattr(self._editor.table, self._side)[row]
        self._press = _Press(position, self._canvas.view, modifiers, pair, point)

    def move(self, position: Floats) -> None:
        press = self._press
        if press is None or not (press.has_moved or math.dist(position, press.position) > _SLACK):
            return
        shift = press.view.to_world(position) - press.view.to_world(press.position)
        if press.modifiers & _SHIFT:
            corners = (QPointF(x, y) for y, x in (press.position, position))
            self._overlay.box = QRectF(*corners).normalized()
            self._overlay.update()
        elif press.pair is None or press.point is None:
            self._canvas.steer(press.view.centred(press.view.centre - shift))
        elif press.pair in self._editor.state.ids:
            if not self._editor.in_step:
                self._editor.begin_step()
            self._editor.move(self._side, press.pair, press.point + shift)
        press.has_moved = True

    def release(self) -> None:
        press, box, editor = self._press, self._overlay.box, self._editor
        self.cancel()
        if press is None:
            return
        if box is not None:
            rows, places = self._overlay.markers()
            inside = [box.contains(QPointF(x, y)) for y, x in places.tolist()]
            editor.select(editor.state.ids[rows[inside]].tolist(), focus=False)
        elif not press.has_moved:
            self._click(press)
        elif press.pair is not None:
            editor.select([press.pair], focus=False)

    def cancel(self) -> None:
        if self._press is not None:
            self._editor.end_step()
        self._press = self._overlay.box = None
        self._overlay.update()

    def _click(self, press: _Press) -> None:
        editor = self._editor
        side, waiting = editor.next_click()
        if press.pair is not None and press.modifiers & _SHIFT:
            editor.select(list(set(editor.selection) ^ {press.pair}), focus=False)
        elif press.pair is None or (waiting is not None and side == self._side):
            self._place(press.view.to_world(press.position))
        else:
            editor.select([press.pair], focus=False)
