"""Send a click to the Points layer of the pane under the pointer."""

import math
from collections.abc import Callable, Iterator
from typing import Any

from napari.layers import Layer, Points
from qtpy.QtCore import QTimer

from ..model.editor import Editor

_CLICK_SLACK = 5  # screen pixels


class Clicks:
    """In napari's add mode, a click adds, a drag on a point moves it, and any other drag pans.

    Viewer callbacks run before napari looks up the active layer, so changing that layer or its
    mode here redirects the very same click.
    """

    def __init__(
        self,
        viewer: Any,
        editor: Editor,
        points: Callable[[], dict[str, Points]],
        passive: Callable[[], list[Layer]],
        indirect: Callable[[], Callable[[Any], None] | None],
    ) -> None:
        """`passive` gives the other layers whose selection does not interrupt placing.

        `indirect` gives a function that takes the click instead, if the side due is hidden.
        """
        self._indirect = indirect
        self._viewer, self._editor, self._points, self._passive = viewer, editor, points, passive

    def arm(self, side: str) -> None:
        """Make a side's layer the one that the next click adds to."""
        layer, selection = self._points().get(side), self._editor.selection
        if layer is not None and layer.visible:
            self._viewer.layers.selection.active = layer
            layer.mode = "add"
            self._editor.select(selection, focus=False)  # entering add mode has cleared it

    def on_press(self, viewer: Any, event: Any) -> Iterator[None]:
        active, points = viewer.layers.selection.active, self._points()
        ours = active in points.values()
        if not (
            ours or active is None or (active in self._passive() and active.mode == "pan_zoom")
        ):
            return
        mode = active.mode if ours else "add"
        side = self._side_at(event, points, mode)
        if side is None:
            if ours and mode == "add":  # a pane that takes no points can still be panned
                active.mode = "pan_zoom"
                yield from self._until_release(event, lambda: self._rearm(active))
            return
        layer = points[side]
        grabs = mode == "add" and ("Shift" in event.modifiers or self._is_on_point(layer, event))
        viewer.layers.selection.active = layer
        place = self._indirect() if mode == "add" and not grabs else None
        layer.mode = "select" if grabs else "pan_zoom" if place else mode
        if grabs or place:
            start = event.pos
            yield from self._until_release(event, lambda: self._rearm(layer))
            if place and math.dist(start, event.pos) < _CLICK_SLACK:
                place(event.position)

    def _side_at(self, event: Any, points: dict[str, Points], mode: str) -> str | None:
        viewer, grid = self._viewer, self._viewer.canvas.grid
        shown = (
            [viewer.layers[at] for at in grid.contents_at(event.viewbox, viewer.layers)]
            if grid.enabled
            else viewer.layers
        )
        sides = [side for side, layer in points.items() if layer.visible and layer in shown]
        if len(sides) < 2:
            return sides[0] if sides else None
        hit = [side for side in sides if self._is_on_point(points[side], event)]
        active = [side for side in sides if points[side] is viewer.layers.selection.active]
        wanted, waiting = self._editor.next_click()
        # Where the images overlap, a partner often belongs right on top of its point.
        if mode == "add" and waiting is not None:
            return wanted
        return next(
            side for side in (*(side for side in active if side in hit), *hit, *active, wanted)
        )

    @staticmethod
    def _is_on_point(layer: Points, event: Any) -> bool:
        found = layer.get_value(
            event.position,
            view_direction=event.view_direction,
            dims_displayed=event.dims_displayed,
            world=True,
        )
        return found is not None

    @staticmethod
    def _until_release(event: Any, then: Callable[[], None]) -> Iterator[None]:
        yield
        while event.type == "mouse_move":
            yield
        QTimer.singleShot(0, then)  # the layer has yet to see the release

    def _rearm(self, layer: Points) -> None:
        for side, known in self._points().items():
            if known is layer:
                self.arm(side)
