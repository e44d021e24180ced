"""The state behind the dock and the panes: the editor, its images, and what is known of the fit."""

import weakref
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Points
from psygnal import Signal
from qtpy.QtCore import QTimer

from ...data.landmarks import dims_of, is_placed
from ...project import SIDES, Project, other_side
from ...registration.registration import Registration
from ...support.arrays import Floats
from ...support.errors import LandmarkError, collect_warnings, listing
from ...support.progress import Progress
from ..job.autosaver import Autosaver
from ..job.inputs import Inputs
from ..layers.landmark_layers import role_of, side_named
from ..layers.outputs import HELPERS
from ..model.analysis import Assessment, Drafts, assess
from ..model.editor import Editor, State
from ..model.error_colours import colour_numbers, error_limits
from ..model.messages import Messages
from ..support import warmup
from ..support.background import BackgroundWorker, debounced
from ..support.connections import Connections
from .apply import ApplyCommands
from .comparing import Comparing
from .files import FileCommands
from .finding import FindCommands
from .match_layers import MatchLayers
from .queue import CommandQueue

_open: "weakref.WeakSet[Workbench]" = weakref.WeakSet()


def workbench_of(viewer: Any) -> "Workbench | None":
    return next((bench for bench in _open if bench.viewer is viewer), None)


class Workbench:
    """It needs a viewer but no widget.

    `editor` edits the pairs; the actions do the rest.
    """

    updated = Signal()
    assessed = Signal()

    def __init__(self, viewer: Any) -> None:
        self.viewer, self.editor, self.drafts = viewer, Editor(), Drafts()
        self.inputs, self.messages = Inputs(viewer, self.editor), Messages()
        self.autosaver = Autosaver(self.inputs, self.messages.fail)
        self.tasks = CommandQueue(self.inputs, self.drafts, self.messages)
        self.actions = ApplyCommands(self.inputs, self.tasks, self.messages)
        self.files = FileCommands(
            self.inputs, self.tasks, self.messages, self.autosaver, self.drafts
        )
        self.finding = FindCommands(self.inputs, self.tasks, self.messages)
        self.comparing = Comparing(self.inputs, self.actions)
        self.match_layers = MatchLayers(self.inputs)
        self.assessment: Assessment | None = None
        self.assessed_ids = self.editor.state.ids
        # The latest project, but for half-placed pairs that have come or gone since.
        self.fitted = self.inputs.project
        self._fitted_state: State | None = None
        self.closed = False
        self._predicted: tuple[object, Floats] | None = None
        self._errors: tuple[object, object, Floats] = (None, None, np.empty(0))
        self._analysis = BackgroundWorker(warmup.at_hand)
        self._workers: list[BackgroundWorker] = []
        self._arrivals = [layer for layer in viewer.layers if isinstance(layer, Points)]
        # The layer list must not be changed from within its own events.
        self._adopt_soon = debounced(partial(self.attempt, self._adopt), 0)
        self._refresh_soon = debounced(self._refresh, 0)
        self._connections = Connections()
        self._connect()
        _open.add(self)
        warmup.start()
        self.attempt(partial(self._adopt, by_name=True))

    @property
    def busy(self) -> bool:
        is_waiting = self._adopt_soon.isActive() or self.inputs.points.is_behind
        is_waiting |= self.comparing.stopping.isActive() or self._refresh_soon.isActive()
        return is_waiting or any(worker.busy for worker in self._workers)

    @property
    def registration(self) -> Registration | None:
        """The latest map, which may be a simpler model than the one that was chosen."""
        return self.assessment.draft.registration if self.assessment else None

    @property
    def is_assessed(self) -> bool:
        """Whether the assessment is of the pairs as they are."""
        return self.assessment is not None and self.assessment.draft.project is self.fitted

    def errors(self) -> Floats:
        """The latest that is known for each of the editor's rows, or NaN."""
        state, assessment = self.editor.state, self.assessment
        if self._errors[0] is not state or self._errors[1] is not assessment:
            errors = np.full(len(state.ids), np.nan)
            if assessment is not None:
                _, here, there = np.intersect1d(state.ids, self.assessed_ids, return_indices=True)
                errors[here] = np.where(state.table.usable[here], assessment.errors[there], np.nan)
            self._errors = state, assessment, errors
        return self._errors[2]

    def error_limits(self) -> Floats:
        """Between the colours of found pairs."""
        grid = self.inputs.project.moving.geometry
        pixel = float(grid.spacing.mean()) if grid else 0.0
        return error_limits(self.errors()[self.editor.table.found], pixel)

    def show_found(self, is_shown: bool) -> None:
        """In the user's viewer."""
        self.match_layers.shows_found = is_shown
        self._show_match()

    def watch(self, worker: BackgroundWorker) -> None:
        """Show a worker's failures, and close it with the workbench."""
        self._workers.append(worker)
        worker.failed.connect(self.messages.fail)

    def close(self) -> None:
        """Leave no callback behind."""
        if self.closed:
            return
        self.closed = True
        _open.discard(self)
        self._connections.close()
        for worker in self._workers:
            worker.close()
        self.autosaver.close()
        self._adopt_soon.stop()
        self._refresh_soon.stop()
        self.comparing.stop()
        self.inputs.close()

    def attempt(self, action: Callable[[], object]) -> None:
        """Run a user's command; its error or warnings go to the status line."""
        if self.closed:
            return
        try:
            with collect_warnings() as notes, self.inputs.points.following_later():
                action()
        except LandmarkError as error:
            self.messages.fail(str(error))
        else:
            self.messages.warn(notes)

    def waiting_point(self) -> tuple[str, Floats] | None:
        """The side and the place of the point whose partner is awaited."""
        side, pair = self.editor.next_click()
        if pair is None:
            return None
        placed = other_side(side)
        return placed, getattr(self.editor.table, placed)[self.editor.state.rows(pair)[0]]

    def prediction(self) -> tuple[str, Floats] | None:
        """The side and the expected place of the partner that is awaited."""
        waiting = self.waiting_point()
        if waiting is None or self.registration is None:
            return None
        side, key = other_side(waiting[0]), (self.registration, waiting[0], waiting[1].tobytes())
        if self._predicted is None or self._predicted[0] != key:  # every repaint asks for it
            maps = self.registration.maps
            point_map = maps.to_moving if side == "moving" else maps.to_fixed
            self._predicted = key, point_map.evaluate(waiting[1][None].copy())[0]
        return (side, self._predicted[1]) if is_placed(self._predicted[1]) else None

    def accept_prediction(self, *, refine: bool = False) -> None:
        predicted, waiting = self.prediction(), self.waiting_point()
        if predicted is None or waiting is None or self.registration is None:
            raise LandmarkError(
                "There is nothing to accept: place a pair, then one point of the next."
            )
        if refine:
            self.finding.refine(self.registration, waiting[1], predicted[1])
        else:
            self.editor.add_predicted(*predicted)

    def suspects(self) -> list[int]:
        """The ids of the active pairs that are probably wrong."""
        if self.assessment is None:
            return []
        state = self.editor.state
        return np.intersect1d(
            self.assessed_ids[self.assessment.suspects], state.ids[state.table.usable]
        ).tolist()

    def _connect(self) -> None:
        on, layers = self._connections.on, self.viewer.layers
        on(self.editor.changed, self._on_edit)
        on(self.inputs.changed, self._on_edit)
        on(self.inputs.slices_changed, self._on_edit)
        on(self.inputs.leaving, self._on_leaving)
        on(self.inputs.points.noted, self._warn_after_edit)
        on(layers.events.inserted, self._on_inserted)
        on(layers.events.removed, self._on_removed)
        on(layers.events, self._on_layer_event)
        on(self.actions.showing, self.comparing.stop)
        on(self.actions.applied, self.match_layers.raise_to_top)
        for part in (self.tasks, self.files.saving, self.match_layers):
            self.watch(part.worker)
        self.watch(self._analysis)
        self.watch(self.actions.grid_worker)

    def _warn_after_edit(self, note: str) -> None:
        QTimer.singleShot(0, partial(self.messages.warn, [note]))

    def _on_leaving(self, is_other_work: bool) -> None:
        if is_other_work:
            self.autosaver.put_aside()
        if stopped := self.tasks.leave_job():
            self._warn_after_edit(f"{listing(stopped)} was stopped, since the job has changed.")
        self.comparing.stopping.start()
        self._refresh_soon.start()
        self._analysis.cancel()
        self.actions.grid_worker.cancel()
        self.assessment = self._fitted_state = None

    def _on_inserted(self, event: Any) -> None:
        if role_of(event.value) in HELPERS:
            return
        if isinstance(event.value, Points):
            self._arrivals.append(event.value)
        self._adopt_soon.start()

    def _on_removed(self, event: Any) -> None:
        self.actions.forget(event.value)
        self.comparing.forget(event.value)
        self.match_layers.forget(event.value)
        self.attempt(partial(self.inputs.forget, event.value))
        self.updated.emit()

    def _on_layer_event(self, event: Any) -> None:
        """Which image is in sight may have changed, or which Points layers could be offered."""
        is_drawn = event.type == "data" and not len(self.editor.table)
        if is_drawn or event.type in ("visible", "reordered", "inserted"):
            self._refresh_soon.start()

    def _refresh(self) -> None:
        if not self.comparing.is_on:
            self._show_match()
            self.updated.emit()

    def _show_match(self) -> None:
        numbers = colour_numbers(self.errors(), self.error_limits())
        self.match_layers.show(numbers, self.actions.result_layers())

    def _adopt(self, by_name: bool = False) -> None:
        """Take up new images, and the two Points layers of a sample or an opened file."""
        arrivals, self._arrivals = self._arrivals, []
        tied = self.inputs.points.layers.values()
        free = [
            layer
            for layer in arrivals
            if layer in self.viewer.layers and layer not in tied and not layer.source.parent
        ]
        self.inputs.guess_images()
        found = {role_of(layer): layer for layer in free}
        if by_name and self.inputs.frames and not set(SIDES) <= set(found):
            found = {side_named(layer.name): layer for layer in free if role_of(layer) is None}
            if len({len(found[side].data) for side in SIDES if side in found}) > 1:
                found = {}
        if set(SIDES) <= set(found):
            self.inputs.set_points({side: found[side] for side in SIDES})
            self.autosaver.mark_saved()
        self.updated.emit()

    def _on_edit(self) -> None:
        project, state = self.inputs.project, self.editor.state
        if self.editor.in_step:
            self._analysis.cancel()
            self._fitted_state = None
            return
        self.inputs.points.remember(project)
        self.autosaver.touch()
        is_on_same = (project.moving, project.fixed) == (self.fitted.moving, self.fitted.fixed)
        if not (is_on_same and self._fitted_state and state.fits_alike(self._fitted_state)):
            self._assess(project, state)
        self.messages.clear()
        self.updated.emit()

    def _assess(self, project: Project, state: State) -> None:
        self.fitted, self._fitted_state = project, state
        earlier = self.registration
        if earlier and dims_of(earlier.project.landmarks) != dims_of(state.table):
            self.assessment = None
        self.actions.drop_map()
        if self.comparing.is_on:  # it would show the earlier fit
            self.comparing.stopping.start()
        witness = self.finding.witness() if project.landmarks.overruled.any() else None

        def work(progress: Progress) -> Assessment:
            return assess(self.drafts.get(project, progress), progress, witness)

        self._analysis.submit(work, partial(self._on_assessed, project, state.ids))

    def _on_assessed(self, project: Project, ids: np.ndarray, assessment: Assessment) -> None:
        self.assessment, self.assessed_ids = assessment, ids
        if self.registration and not assessment.draft.shortfall and project is self.inputs.project:
            self.inputs.points.remember(replace(project, chosen=self.registration.maps.method))
        self._show_match()
        self.assessed.emit()
        self.updated.emit()
