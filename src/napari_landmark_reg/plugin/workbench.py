"""The state behind the dock widget: the editor, its layers, and what is known of the fit."""

import weakref
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Points
from psygnal import Signal
from qtpy.QtCore import QTimer

from ..data.geometry import apply_matrix
from ..data.landmarks import is_placed
from ..project import SIDES, Project, other_side
from ..registration.registration import Registration
from ..support.arrays import Floats
from ..support.errors import LandmarkError, collect_warnings
from ..support.progress import Progress
from . import warmup
from .actions import Actions
from .autosaver import Autosaver
from .background import BackgroundWorker, debounced
from .inputs import Inputs
from .layers.landmark_layers import role_of, side_named
from .model import status
from .model.analysis import Assessment, Drafts, assess
from .model.editor import Editor
from .view.clicks import Clicks
from .view.connections import Connections
from .view.layout import OVERLAY, OWN, SIDE_BY_SIDE
from .view.screen import look_at, unit_matrix
from .view.stage import Stage

_open: "weakref.WeakSet[Workbench]" = weakref.WeakSet()


def workbench_of(viewer: Any) -> "Workbench | None":
    return next((bench for bench in _open if bench.viewer is viewer), None)


class Workbench:
    """It needs a viewer but no widget. `editor` edits the pairs, and `actions` does the rest."""

    updated = Signal()

    def __init__(self, viewer: Any) -> None:
        self.viewer, self.editor, self.drafts = viewer, Editor(), Drafts()
        self.inputs = Inputs(viewer, self.editor)
        self.stage = Stage(viewer, self.inputs, self.drafts)
        self.autosaver = Autosaver(self.inputs, self.say)
        self.actions = Actions(self.inputs, self.stage, self.drafts, self.autosaver, self.say)
        self.assessment: Assessment | None = None
        self.assessed_ids = self.editor.state.ids
        self.messages: list[str] = []
        self.failed = self.closed = False
        self._analysis = BackgroundWorker(warmup.wait)
        self._clicks = Clicks(
            viewer,
            self.editor,
            lambda: self.inputs.points,
            self.stage.own_layers,
            self._overlay_click,
        )
        self._awaited: tuple[str, int | None] = self.editor.next_click()
        self._arrivals: list[Points] = []
        self._adopt_soon = debounced(partial(self.attempt, self._adopt), 0)
        self._connections, self._while_staged = Connections(), Connections()
        self._connect()
        _open.add(self)
        warmup.start()
        self._arrivals = [layer for layer in viewer.layers if isinstance(layer, Points)]
        self.attempt(partial(self._adopt, by_name=True))

    @property
    def busy(self) -> bool:
        workers = (
            self._analysis,
            self.actions.worker,
            self.stage.preview.worker,
            self.stage.grid.worker,
        )
        return (
            any(worker.busy for worker in workers)
            or self._adopt_soon.isActive()
            or self.stage.is_settling
        )

    @property
    def registration(self) -> Registration | None:
        """The latest map, which may be a simpler model than the one that was chosen."""
        registration = self.assessment.draft.registration if self.assessment else None
        return (
            registration
            if registration and registration.maps.pairs.ndim == self.editor.table.ndim
            else None
        )

    def close(self) -> None:
        """Give the viewer back as it was, and leave no callback behind."""
        if self.closed:
            return
        self.closed = True
        _open.discard(self)
        self._connections.close()
        self._while_staged.close()
        self._analysis.close()
        self.actions.worker.close()
        self.autosaver.close()
        self._adopt_soon.stop()
        self.stage.close()
        self.inputs.close()

    def attempt(self, action: Callable[[], object]) -> None:
        """Run a user's command; its error or warnings go to the status line."""
        if self.closed:
            return
        try:
            with collect_warnings() as notes:
                action()
        except LandmarkError as error:
            self.say(str(error), True)
        else:
            self.say_all(notes)

    def say(self, message: str, failed: bool = False) -> None:
        """Show a message until the next edit; an empty one clears the line."""
        earlier = [] if failed or self.failed or not message else self.messages[-2:]
        self.messages, self.failed = list(dict.fromkeys(filter(None, [*earlier, message]))), failed
        self.updated.emit()

    def say_all(self, messages: list[str]) -> None:
        for message in messages:
            self.say(message)

    def start(self, view: str = SIDE_BY_SIDE) -> None:
        """From two bare images to the first click."""
        self.inputs.create_points()
        self.stage.set_view(view)
        self._clicks.arm("fixed" if view == OVERLAY else self.editor.next_click()[0])

    def next_step(self) -> str:
        if len(self.inputs.frames) < 2:
            return "Open two images, and choose which is moving and which is fixed"
        if not self.inputs.ready or (
            self.stage.view == OWN and self.editor.next_click()[1] is None
        ):
            return "Press Start to place pairs" + ", or Apply to warp" * bool(
                self.editor.table.usable.any()
            )
        return status.next_step(self.editor, self.prediction() is not None)

    def prediction(self) -> tuple[str, Floats] | None:
        """The side and the expected place of the partner that is awaited."""
        side, pair = self.editor.next_click()
        if pair is None or self.registration is None:
            return None
        point_map = (
            self.registration.maps.to_moving
            if side == "moving"
            else self.registration.maps.to_fixed
        )
        point = point_map.evaluate(self._partner(side, pair)[None].copy())[0]
        return (side, point) if is_placed(point) else None

    def accept_prediction(self, *, refine: bool = False) -> None:
        predicted, pair, registration = (
            self.prediction(),
            self.editor.next_click()[1],
            self.registration,
        )
        if predicted is None or pair is None or registration is None or self.assessment is None:
            raise LandmarkError(
                "There is nothing to accept: place a pair, then one point of the next."
            )
        side, point = predicted
        if refine:
            self.actions.refine(
                registration, side, pair, self._partner(side, pair), self.assessment.errors
            )
        else:
            self.editor.add(side, [point])

    def suspects(self) -> list[int]:
        """The ids of the active pairs that are probably wrong."""
        if self.assessment is None:
            return []
        state = self.editor.state
        return np.intersect1d(
            self.assessed_ids[self.assessment.suspects], state.ids[state.table.usable]
        ).tolist()

    def go_to(self, pair: int, side: str = "fixed") -> None:
        """Centre the view on a pair, and move the sliders to its slice."""
        self.inputs.require_images()
        row = self.editor.state.rows(pair)[0]
        for candidate in (
            ("fixed", "moving") if self.stage.view == OVERLAY else (side, other_side(side))
        ):
            point = getattr(self.editor.table, candidate)[row]
            if is_placed(point):
                self._look_at(candidate, point, always_centre=True)
                return

    def line_up(self) -> None:
        if self.registration is None:
            raise LandmarkError("Place two pairs first.")
        self.stage.line_up(self.registration)

    def _connect(self) -> None:
        on, layers = self._connections.on, self.viewer.layers
        on(self.editor.changed, self._on_edit)
        on(self.inputs.changed, self._on_inputs)
        on(self.inputs.dragging, self._on_drag)
        on(self.inputs.noted, lambda note: QTimer.singleShot(0, partial(self.say, note)))
        on(self.stage.changed, self._on_view)
        on(layers.events.inserted, self._on_inserted)
        on(layers.events.removed, lambda event: self.inputs.forget(event.value))
        for worker in (
            self._analysis,
            self.actions.worker,
            self.stage.preview.worker,
            self.stage.grid.worker,
        ):
            worker.failed.connect(lambda message: self.say(message, True))
        self.actions.worker.warned.connect(self.say_all)
        for key, action in (
            ("Enter", self.accept_prediction),
            ("Shift-Enter", partial(self.accept_prediction, refine=True)),
            ("F", self.stage.flip),
            ("Control-Z", self.editor.undo),
            ("Control-Shift-Z", self.editor.redo),
        ):
            self._connections.bind_key(self.viewer, key, partial(self.attempt, action))

    def _partner(self, side: str, pair: int) -> Floats:
        return getattr(self.editor.table, other_side(side))[self.editor.state.rows(pair)[0]]

    def _look_at(self, side: str, point: Floats, *, always_centre: bool) -> None:
        look_at(
            self.viewer,
            self.inputs.images[side],
            self.inputs.frames[side],
            point,
            always_centre=always_centre,
        )

    def _overlay_click(self) -> Callable[[Any], None] | None:
        """In the overlay the moving image is seen warped, so a click on it is mapped back."""
        if self.stage.view != OVERLAY or self.editor.next_click()[0] != "moving":
            return None

        def place(position: Any) -> None:
            frame = self.inputs.frames["fixed"]
            point = apply_matrix(
                np.linalg.inv(unit_matrix(self.viewer, frame)), np.take(position, frame.axes)
            )
            if self.registration is None:
                self.say("Place the first pair side by side.", True)
            else:
                self.editor.add("moving", self.registration.maps.to_moving.evaluate(point[None]))

        return place

    def _on_inserted(self, event: Any) -> None:
        if isinstance(event.value, Points):
            self._arrivals.append(event.value)
        self._adopt_soon.start()

    def _adopt(self, by_name: bool = False) -> None:
        """Take up new images, and the two Points layers of a sample or an opened file."""
        self.inputs.guess_images()
        arrivals, self._arrivals = self._arrivals, []
        free = [
            layer
            for layer in arrivals
            if layer in self.viewer.layers and layer not in self.inputs.points.values()
        ]
        found = {role_of(layer): layer for layer in free}
        if by_name and self.inputs.frames and not set(SIDES) <= set(found):
            found = {side_named(layer.name): layer for layer in free if role_of(layer) is None}
        if set(SIDES) <= set(found):
            view, replaced = self.stage.view, list(self.inputs.points.values())
            self.stage.set_view(OWN)
            self.autosaver.set_aside()
            self.inputs.set_points({side: found[side] for side in SIDES})
            for layer in replaced:
                layer.visible = False
            self.autosaver.mark_saved()
            if view != OWN and self.inputs.ready:
                self.start(view)
        self.updated.emit()

    def _on_inputs(self) -> None:
        if self.stage.view != OWN:
            self.stage.set_view(self.stage.view if self.inputs.ready else OWN)
        self._on_edit()

    def _on_view(self) -> None:
        staged = self.stage.view != OWN
        if staged != (self._clicks.on_press in self.viewer.mouse_drag_callbacks):
            self._while_staged.close()
            if staged:
                self._while_staged.append_to(
                    self.viewer.mouse_drag_callbacks, self._clicks.on_press
                )
                if not self.stage.shows_applied:
                    self.stage.grid.update(self.registration)
        self._suggest()
        self.updated.emit()

    def _on_drag(self, dragging: bool) -> None:
        self.stage.set_dragging(dragging)
        if not dragging:
            self._on_edit()

    def _on_edit(self) -> None:
        self.stage.refresh()
        if self.stage.is_dragging:
            self._analysis.cancel()
            return
        self.messages, self.failed = [], False
        self.stage.drop_maps()
        project, ids = self.inputs.project, self.editor.state.ids
        self.inputs.remember()
        self.autosaver.touch()

        def work(progress: Progress) -> Assessment:
            return assess(self.drafts.get(project, progress), progress)

        self._analysis.submit(work, partial(self._on_assessed, project, ids))
        awaited, self._awaited = self._awaited, self.editor.next_click()
        if awaited != self._awaited:
            QTimer.singleShot(0, self._turn_to_next)  # napari is still handling the click
        self._suggest()
        self.updated.emit()

    def _on_assessed(self, project: Project, ids: np.ndarray, assessment: Assessment) -> None:
        self.assessment, self.assessed_ids = assessment, ids
        if self.registration is not None and not assessment.draft.shortfall:
            self.inputs.remember(replace(project, chosen=self.registration.maps.method))
        if self.stage.view != OWN and not self.stage.shows_applied:
            self.stage.grid.update(self.registration)
        self._suggest()
        self.updated.emit()

    def _turn_to_next(self) -> None:
        active = self.viewer.layers.selection.active
        if self.closed or active not in self.inputs.points.values() or active.mode != "add":
            return
        self._clicks.arm(self.editor.next_click()[0])
        predicted = self.prediction()
        if predicted is not None and self.stage.view == SIDE_BY_SIDE:
            self._look_at(*predicted, always_centre=False)

    def _suggest(self) -> None:
        if self.stage.view != OWN and self.inputs.ready:
            self.stage.hints.show(*(self.prediction() or ()))
