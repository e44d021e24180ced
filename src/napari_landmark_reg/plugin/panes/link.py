"""Move one pane after the other through the map, and bring a predicted partner into view."""

from dataclasses import replace
from functools import partial

import numpy as np

from ...data.geometry import contains
from ...data.landmarks import dims_of, is_placed
from ...project import other_side
from ...registration.registration import Registration
from ...support.arrays import Floats
from ...transforms.linear import Affine
from ..commands.workbench import Workbench
from ..model.view import View
from .canvas import Canvas

_LEAST_TURN = 5  # degrees; a new pair must not make the pane twitch


class Link:
    def __init__(self, bench: Workbench, canvases: dict[str, Canvas]) -> None:
        self._bench, self._canvases, self.is_on = bench, canvases, True
        self._revealed: object = None
        for side, canvas in canvases.items():
            canvas.steered.connect(partial(self.follow, side))

    @property
    def registration(self) -> Registration | None:
        """The fit, unless it is a stand-in that cannot yet tell a turn from a mirror."""
        assessment, registration = self._bench.assessment, self._bench.registration
        if assessment is None or registration is None:
            return None
        is_settled = not assessment.draft.shortfall or isinstance(registration.maps.method, Affine)
        return registration if is_settled else None

    def set_on(self, is_on: bool) -> None:
        self.is_on = is_on
        self.follow(self._bench.inputs.sides[1])

    def follow(self, leader: str) -> None:
        if (view := self._matching(leader)) is not None:
            self._canvases[other_side(leader)].show(view)

    def zoom_to(self, point: Floats, radius: float) -> Floats | None:
        """Show a place of the fixed image in both panes, linked or not, and give its partner."""
        fixed, registration = self._canvases["fixed"], self._bench.registration
        if (view := fixed.view) is None or registration is None:
            return None
        zoom = min(view.size) * view.geometry.spacing.min() / (2 * radius)
        fixed.show(replace(view.centred(point), zoom=float(zoom)))
        was_on, self.is_on = self.is_on, True
        self.follow("fixed")
        self.is_on = was_on
        partner = registration.maps.to_moving.evaluate(point[None].copy())[0]
        return partner if is_placed(partner) else None

    def on_assessed(self) -> None:
        """Turn the moving pane if the new fit asks for that. A section's volume always follows."""
        moved, onto = self._bench.inputs.sides
        canvas, view = self._canvases[moved], self._matching(onto)
        if view is not None and self._bench.inputs.project.section_side is not None:
            canvas.show(view)
        elif view is not None and (before := canvas.view) is not None and _is_turned(view, before):
            state = self._bench.editor.state
            latest = state.table.moving[np.isin(state.ids, self._bench.editor.selection)]
            if len(latest) == 1 and is_placed(latest[0]) and before.frames(latest[0]):
                view = view.showing(latest[0])
            canvas.show(view)
        self.reveal_prediction()

    def reveal_prediction(self) -> None:
        """Once for each waiting point. A prediction outside the image moves nothing."""
        bench = self._bench
        predicted, waiting = bench.prediction(), bench.waiting_point()
        key = waiting and (bench.editor.next_click(), waiting[1].tobytes())
        if predicted is None or key == self._revealed or bench.editor.in_step:
            return
        self._revealed, (side, point) = key, predicted
        view = self._canvases[side].view
        if view is None or view.geometry.ndim != len(point) or not contains(view.geometry, point):
            return
        if not view.frames(point) or view.depths(point) > 0.5:
            self._canvases[side].show(view.showing(point))

    def _matching(self, leader: str) -> View | None:
        side, registration = other_side(leader), self.registration
        leading, view = self._canvases[leader].view, self._canvases[side].view
        if not self.is_on or registration is None or leading is None or view is None:
            return None
        maps = registration.maps
        moving, fixed = (view, leading) if side == "moving" else (leading, view)
        if dims_of(registration.project.landmarks) != (moving.geometry.ndim, fixed.geometry.ndim):
            return None
        # One overall turn, since the local one would wobble while panning.
        if registration.project.section_side is None:
            jacobian = maps.to_moving.typical_jacobian()
        else:
            jacobian = maps.to_moving.pairs.affine[:-1, :-1]
        if not np.isfinite(jacobian).all() or np.linalg.matrix_rank(jacobian) < min(jacobian.shape):
            return None
        matched = view.matching(leading, jacobian if side == "moving" else np.linalg.pinv(jacobian))
        point_map = maps.to_moving if side == "moving" else maps.to_fixed
        centre = point_map.evaluate(leading.centre[None].copy())[0]
        is_cut = view.geometry.ndim > leading.geometry.ndim
        if is_placed(centre) and (is_cut or contains(view.geometry, centre)):
            matched = matched.centred(centre)
        else:
            matched = replace(matched, zoom=view.zoom)
        waiting = self._bench.waiting_point()
        return matched.showing(waiting[1]) if waiting and waiting[0] == side else matched


def _is_turned(view: View, before: View) -> bool:
    turn = abs((view.angle - before.angle + 180) % 360 - 180)
    turn = max(turn, *np.abs(np.subtract(view.tilt, before.tilt)))
    return turn > _LEAST_TURN or (view.is_flipped, view.across) != (
        before.is_flipped,
        before.across,
    )
