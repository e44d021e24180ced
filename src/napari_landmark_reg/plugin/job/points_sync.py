"""Keep one side of the editor and one Points layer the same, whichever of them is changed."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
from napari.layers import Points

from ...data.landmarks import is_derived, is_placed, ndim_of
from ...support.arrays import Bools, Floats, Ints
from ..layers.frames import Axes, Frame
from ..layers.landmark_layers import (
    MARK_FEATURES,
    MOST_LABELS,
    ROLE,
    colours_of,
    features_of,
    is_own,
    points_axes,
    remember_rows,
    text_style,
)
from ..layers.point_rows import PointRows, RemovedRows, insert_rows
from ..model.editor import Editor
from ..model.row_matching import match_rows
from ..support.connections import Connections

_MOST_SELECTABLE = 1000  # past this, showing the selection in the layer would slow each click


class PointsSync:
    """`ids` holds the pair of each row of the layer. The editor is the truth; the layer follows.

    No layer gets found pairs. A user's own gets no pins, features or colours either, and the rows
    that leave it are kept in `removed`.
    """

    def __init__(
        self,
        editor: Editor,
        side: str,
        layer: Points,
        axes: Axes,
        unit: str,
        ids: Ints,
        removed: RemovedRows,
        on_note: Callable[[str], None],
    ) -> None:
        self.editor, self.side, self.layer, self.ids = editor, side, layer, ids
        self.axes, self.unit = points_axes(layer, axes), unit
        self.is_users, self._removed, self._on_note = not is_own(layer), removed, on_note
        self._before_change: PointRows | None = None
        self._writing = self._announced = self.is_dragging = self.is_paused = False
        self.frame = Frame.of(layer, self.axes)
        with self._quietly():
            if layer.data.dtype != float and not self.is_users:  # napari would truncate a drag
                layer.data = layer.data.astype(float)
        self._known = layer.data.copy()
        self._styled: tuple[object, ...] = ()
        layer.metadata[ROLE] = side
        self._connections = Connections()
        self._connections.on(layer.events.data, self._on_data)
        self._connections.on(layer.events.set_data, self._on_refresh)
        self._connections.on(layer.selected_data.events.items_changed, self._on_selected)
        self._connections.on(editor.changed, self._on_edit)
        self._connections.on(editor.selection_changed, self.write_selection)
        self._connections.bind_key(layer, "Control-Z", editor.undo)
        self._connections.bind_key(layer, "Control-Shift-Z", editor.redo)
        self.write()

    def close(self) -> None:
        self._connections.close()
        self._end_drag()

    def reframe(self, unit: str) -> None:
        """Call when the layer's or the image's placement has changed. A user's rows stay."""
        before = self.frame.spatial_matrix(self.unit)
        self.frame, self.unit = Frame.of(self.layer, self.axes), unit
        after = self.frame.spatial_matrix(unit)
        if self.is_users and not np.array_equal(before, after):
            self.editor.carry_side(self.side, after @ np.linalg.inv(before), derived=False)
        self.write()

    def read_placement(self) -> None:
        """Call when the layer as a whole may have been moved."""
        if self.is_users:
            self.reframe(self.unit)
            return
        before, self.frame = self.frame, Frame.of(self.layer, self.axes)
        if not np.array_equal(
            before.spatial_matrix(self.unit), self.frame.spatial_matrix(self.unit)
        ):
            self.editor.edit_side(
                self.side, self.ids, self.frame.to_world(self.layer.data, self.unit)
            )

    def write(self) -> None:
        """Bring the layer up to date, touching only the rows that differ."""
        state, layer = self.editor.state, self.layer
        if self._writing or ndim_of(state.table, self.side) != len(self.axes):
            return
        self._announced &= self.is_dragging  # napari may have announced a change, then refused it
        world = getattr(state.table, self.side)
        is_kept_out = state.table.found
        if self.is_users:
            is_kept_out = is_derived(state.table) & ~np.isin(state.ids, self.ids)
        shown = state.ids[is_placed(world) & ~is_kept_out]
        with self._quietly(), self._drawing_once():
            self._remove(~np.isin(self.ids, shown))
            added = np.setdiff1d(shown, self.ids)
            self._add(added, self.frame.to_data(world[state.rows(added)], self.unit))
            wanted = self.frame.to_data(world[state.rows(self.ids)], self.unit)
            misses = np.abs(layer.data[:, self.frame.columns] - wanted)
            if (stale := (misses > 1e-9 * (1 + np.abs(wanted))).any(axis=1)).any():
                data = layer.data.astype(float)
                data[np.ix_(stale, self.frame.columns)] = wanted[stale]
                layer.data = data
            self._known = layer.data.copy()
            if self.is_users:
                self._removed.follow(state.ids)
                remember_rows(layer, self.ids)
            elif not self.is_dragging:
                self._restyle()
        if not self.is_dragging:
            self.write_selection()

    def write_selection(self) -> None:
        rows = set(np.flatnonzero(np.isin(self.ids, self.editor.selection)).tolist())
        if not self._writing and not self._announced and len(self.ids) <= _MOST_SELECTABLE:
            with self._quietly():
                if rows != set(self.layer.selected_data):
                    self.layer.selected_data = rows

    def follow_sliders(self, position: Floats) -> None:
        """Landmarks hold for every channel and time, so show them at the current ones."""
        riders = [column for column in range(self.layer.ndim) if column not in self.frame.columns]
        here = np.rint(self.layer.world_to_data(position))[riders]
        if (self.layer.data[:, riders] != here).any():
            with self._quietly():
                data = self.layer.data.copy()
                data[:, riders] = here
                self.layer.data, self._known = data, data.copy()

    @contextmanager
    def _quietly(self) -> Iterator[None]:
        before, self._writing = self._writing, True
        try:
            yield
        finally:
            self._writing = before

    @contextmanager
    def _drawing_once(self) -> Iterator[None]:
        """napari would send every point to the canvas again for each thing that is set."""
        events = self.layer.events
        with ExitStack() as stack:
            emitters = (events.set_data, events.border_color, events.highlight)
            blockers = [stack.enter_context(emitter.blocker()) for emitter in emitters]
            yield
        if any(blocker.count for blocker in blockers):
            events.set_data()

    def _remove(self, is_gone: Bools) -> None:
        if len(rows := np.flatnonzero(is_gone)):
            if self.is_users:
                self._removed.note(PointRows.of(self.layer), rows, self.ids[rows])
            self.layer.remove(rows.tolist())
            self.ids = self.ids[~is_gone]

    def _add(self, pairs: Ints, points: Floats) -> None:
        if not len(pairs):
            return
        layer, columns = self.layer, self.frame.columns
        data = np.zeros((len(pairs), layer.ndim))
        order: Ints = np.arange(len(self.ids) + len(pairs))
        data[:, columns] = points
        if self.is_users:
            earlier = [
                self._removed.find(pair, point, columns)
                for pair, point in zip(pairs.tolist(), points, strict=True)
            ]
            # A new row goes by its pair's number, so that the layers still pair by row.
            places = np.searchsorted(np.union1d(self.ids, pairs), pairs)
            places[:] = [
                entry[0] if entry else at for entry, at in zip(earlier, places, strict=True)
            ]
            order = insert_rows(layer, data, places, earlier)
        else:
            layer.data = np.concatenate([layer.data, data])
        self.ids = np.concatenate([self.ids, pairs])[order]

    def _restyle(self) -> None:
        state, layer = self.editor.state, self.layer
        key = (state, self.ids.tobytes())
        if key == self._styled:  # one click comes here several times
            return
        self._styled = key
        rows = state.rows(self.ids)
        columns = features_of(state.table, state.ids, rows)
        known = layer.features
        stale = [name for name in MARK_FEATURES if name in known and name not in columns]
        if stale or not all(
            name in known
            and np.array_equal(known[name].to_numpy(), values, equal_nan=values.dtype == float)
            for name, values in columns.items()
        ):
            layer.features = known.drop(columns=stale).assign(**columns)
        if not len(rows):
            return
        colours = colours_of(state.table, self.side)[rows]
        if not np.allclose(layer.border_color, colours):
            layer.border_color[:] = colours  # the setter would parse each colour, and draw at once
            layer.events.set_data()
        if layer.text.visible != (len(rows) <= MOST_LABELS):
            layer.text = text_style(len(rows), self.axes, layer.ndim, layer.current_size)

    def _on_edit(self) -> None:
        # Every millisecond of a drag shows in the preview.
        if not self.editor.in_step and not self.is_paused:
            self.write()

    def _on_data(self, event: Any) -> None:
        if self._writing:
            return
        action = str(event.action)
        if action in ("adding", "removing", "changing"):
            self._announced = True
            self._before_change = PointRows.of(self.layer) if self.is_users else None
            return
        self._announced = False
        removed = list(event.data_indices) if action == "removed" else []
        if removed and len(self._known) - len(removed) == len(self.layer.data):
            self._absorb(np.delete(np.arange(len(self._known)), removed))
        else:
            self._absorb()
        self._end_drag()

    def _on_refresh(self) -> None:
        """A paste sends no data event, and a drag sends none between its start and its end."""
        data = self.layer.data
        if self._writing or np.array_equal(data, self._known, equal_nan=True):
            return
        if not self._announced:
            self._absorb()
        elif self.layer.events.data.blocked() and len(data) == len(self._known):
            if not self.is_dragging:
                self.is_dragging = True
                self.editor.begin_step()
            self._absorb(np.arange(len(data)))

    def _end_drag(self) -> None:
        if self.is_dragging:
            self.is_dragging = False
            self.editor.end_step()

    def _absorb(self, previous: Ints | None = None) -> None:
        """Take the layer's data into the editor; `previous` is each row's old row, if known."""
        layer, old, self._styled = self.layer, self._known, ()
        data = np.asarray(layer.data, float)
        if previous is None:
            match = match_rows(old, data)
            previous = match.previous
            if match.guessed:
                self._on_note(
                    f"The {self.side} points were replaced, and were matched to their pairs "
                    "by place or by order. Check the numbers, or undo."
                )
        kept, world = previous >= 0, self.frame.to_world(data, self.unit)
        moved = np.flatnonzero(kept)[(data[kept] != old[previous[kept]]).any(axis=1)]
        lost = np.setdiff1d(np.arange(len(old)), previous)
        before, self._before_change = self._before_change, None
        if before is not None and len(before.data) == len(old):
            self._removed.note(before, lost, self.ids[lost])
        pairs = np.concatenate([self.ids[previous[moved]], self.ids[lost]])
        positions = np.concatenate([world[moved], np.full((len(lost), world.shape[1]), np.nan)])
        new = ~kept & is_placed(world)
        if not is_placed(world).all():
            self._on_note(f"A {self.side} point was NaN, and was removed.")
        ids = np.zeros(len(data), int)
        ids[kept] = self.ids[previous[kept]]
        with self._quietly():
            ids[new] = self.editor.edit_side(self.side, pairs, positions, world[new])
            self.ids = ids
            if layer.data.dtype != float and not self.is_users:
                layer.data = data
        self._known = data.copy()
        if not self.is_dragging:
            self.write()

    def _on_selected(self) -> None:
        if not self._writing and not self._announced and len(self.layer.data) == len(self.ids):
            pairs = self.ids[[row for row in self.layer.selected_data if row < len(self.ids)]]
            with self._quietly():
                self.editor.select(pairs.tolist(), focus=False)
