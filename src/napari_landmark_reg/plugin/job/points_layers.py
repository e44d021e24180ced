"""The two Points layers in the user's viewer that show the editor's pairs."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from napari.layers import Layer, Points
from psygnal import Signal

from ...data.geometry import in_unit
from ...data.landmarks import dims_of, ndim_of, no_pairs
from ...project import SIDES, ImageRef, Project, other_side
from ...support.arrays import Ints
from ..layers.frames import TRANSFORM_EVENTS, Frame, place, placement, viewer_unit
from ..layers.landmark_layers import as_layer_data, erase_notes, is_own, remember
from ..layers.point_rows import RemovedRows
from ..model.editor import Editor
from ..support.background import debounced
from ..support.connections import Connections
from .points_sync import PointsSync

_MOST_PROMPT, _LAG = 1000, 60  # pairs, and ms


class PointsLayers:
    """Either may be missing; the pairs live in the editor."""

    noted = Signal(str)
    tied = Signal()

    def __init__(self, viewer: Any, editor: Editor) -> None:
        self._viewer, self._editor = viewer, editor
        self._syncs: dict[str, PointsSync] = {}
        self._connections, self._is_placing = Connections(), False
        self._catching_up = debounced(self._write_one, _LAG)
        self._behind: list[PointsSync] = []
        self._removed: WeakKeyDictionary[Points, RemovedRows] = WeakKeyDictionary()
        editor.loading.connect(self._release_users)

    @property
    def is_behind(self) -> bool:
        return bool(self._catching_up.isActive())

    @property
    def layers(self) -> dict[str, Points]:
        return {side: sync.layer for side, sync in self._syncs.items()}

    def is_users(self, side: str) -> bool:
        """Whether that side's layer is one that the plugin did not make."""
        return side in self._syncs and self._syncs[side].is_users

    def create(self, project: Project, frames: dict[str, Frame]) -> None:
        """Give each side a layer if it has none."""
        bare = replace(project, landmarks=no_pairs(dims_of(project.landmarks)), chosen=None)
        for side in SIDES:
            if side not in self._syncs:
                layer = Layer.create(*as_layer_data(bare, side))
                self.tie(side, layer, np.empty(0, int), getattr(project, side), frames[side])
                self._viewer.layers.append(layer)
        self.remember(project)

    def tie(
        self, side: str, layer: Points, ids: Ints, image: ImageRef, frame: Frame | None
    ) -> None:
        axes = image.axes or tuple(range(-ndim_of(self._editor.table, side), 0))
        removed = self._removed.setdefault(layer, RemovedRows())
        sync = PointsSync(
            self._editor, side, layer, axes, image.unit, ids, removed, self.noted.emit
        )
        self._syncs[side] = sync
        if frame is not None:
            self.follow(side, frame)
        for name in TRANSFORM_EVENTS:
            self._connections.on(getattr(layer.events, name), lambda _: self._on_moved(sync))
        if is_own(layer):
            self._connections.on(self._viewer.dims.events.point, lambda _: self._on_sliders(sync))
        self.tied.emit()

    def follow(self, side: str, frame: Frame) -> None:
        """A layer that the plugin made counts in its image's pixels."""
        sync = self._syncs.get(side)
        if sync is None:
            return
        if is_own(sync.layer):
            # napari's mouse tools ignore units, so points must be in the viewer's unit.
            grid = in_unit(frame.geometry, viewer_unit(self._viewer, frame))
            self._is_placing = True
            try:
                place(sync.layer, placement(grid, sync.axes, sync.layer.ndim, frame.to_true))
            finally:
                self._is_placing = False
        sync.reframe(frame.geometry.unit)

    @contextmanager
    def following_later(self) -> Iterator[None]:
        """For a click or a key, whose effect must not wait while napari rebuilds a large layer."""
        late = list(self._syncs.values()) if len(self._editor.table) > _MOST_PROMPT else []
        for sync in late:
            sync.is_paused = True
        try:
            yield
        finally:
            for sync in late:
                sync.is_paused = False
                self._behind = list(late)
                self._catching_up.start()

    def remember(self, project: Project) -> None:
        """Leave the settings on the layers, for napari's own Save and for a later widget."""
        for layer in self.layers.values():
            remember(layer, project, self._editor.state.ids)

    def forget(self, layer: Layer | None) -> None:
        for side in [side for side, points in self.layers.items() if points is layer]:
            self._syncs.pop(side).close()

    def release(self) -> dict[str, tuple[Points, Ints]]:
        """Let go of the layers as they are, and return each with the pairs of its rows."""
        if self.is_behind:
            self._write()
        released = {side: (sync.layer, sync.ids) for side, sync in self._syncs.items()}
        self._connections.close()
        while self._syncs:
            self._syncs.popitem()[1].close()
        return released

    def dismiss(self, layer: Points) -> None:
        """Remove a layer that the plugin made; from any other, only the plugin's notes."""
        self.forget(layer)
        if not is_own(layer):
            erase_notes(layer)
        elif layer in self._viewer.layers:
            self._viewer.layers.remove(layer)

    def release_swapped(self) -> dict[str, tuple[Points, Ints]]:
        """`release`, for the other sides. The plugin's own layers exchange their names."""
        released = {other_side(side): entry for side, entry in self.release().items()}
        own = {side: layer for side, (layer, _) in released.items() if is_own(layer)}
        for side, layer in own.items():  # napari would number a name that is still taken
            layer.name = side
        for side, layer in own.items():
            layer.name = f"{side} landmarks"
        return released

    def drop(self) -> None:
        """Remove the layers that the plugin made, and let go of any others."""
        for layer, _ in self.release().values():
            self.dismiss(layer)

    def _release_users(self) -> None:
        """Other pairs are coming, which must not be written over a user's rows."""
        if self.is_behind:
            self._write()
        for sync in [sync for sync in self._syncs.values() if sync.is_users]:
            self.dismiss(sync.layer)
        self._removed.clear()

    def _write_one(self) -> None:
        """The window has a turn between the two."""
        if (sync := self._behind.pop()) in self._syncs.values():
            sync.write()
        if self._behind:
            self._catching_up.start()

    def _write(self) -> None:
        self._catching_up.stop()
        for sync in self._syncs.values():
            sync.write()

    def _on_moved(self, sync: PointsSync) -> None:
        if sync in self._syncs.values() and not self._is_placing:
            sync.read_placement()

    def _on_sliders(self, sync: PointsSync) -> None:
        if sync in self._syncs.values() and sync.layer.ndim <= self._viewer.dims.ndim:
            sync.follow_sliders(self._viewer.dims.point)
