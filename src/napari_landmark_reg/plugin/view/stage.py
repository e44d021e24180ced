"""What the canvas shows while the workbench is in charge of it."""

from functools import partial
from typing import Any

import numpy as np
from napari.layers import Layer
from psygnal import Signal
from qtpy.QtCore import QTimer

from ...project import SIDES
from ...registration.registration import Registration
from ...support.arrays import Floats
from ...support.errors import LandmarkError
from ...transforms.maps.similarity import best_similarity
from ..background import debounced
from ..inputs import Inputs
from ..layers import outputs
from ..layers.frames import embedded, shift_display
from ..layers.landmark_layers import role_of
from ..model.analysis import Drafts
from ..model.pictures import BLENDS, Picture
from ..model.tile_cache import TileStore
from .connections import Connections
from .hints import Hints
from .layout import OVERLAY, OWN, SIDE_BY_SIDE, Layout, fitting_shift
from .live_grid import LiveGrid
from .preview import Preview, Scene
from .screen import data_per_screen_pixel, label_colour, picture_of, unit_matrix, visible_grid

_MAPS = ("jacobian", "expected error", "next spot")
_LOOK_EVENTS = ("contrast_limits", "gamma", "colormap", "data")


class Stage:
    """The views, with the preview, the grid and the suggestions that exist only in them."""

    changed = Signal()

    def __init__(self, viewer: Any, inputs: Inputs, drafts: Drafts) -> None:
        self.viewer, self._inputs, self._drafts = viewer, inputs, drafts
        self.view, self.blend, self.is_dragging = OWN, BLENDS[0], False
        self.preview, self.hints, self.grid = (
            Preview(viewer),
            Hints(viewer),
            LiveGrid(viewer, inputs),
        )
        self._layout, self._tiles = Layout(viewer), TileStore()
        self._scene: Scene | None = None
        self._shifted: list[Layer] = []
        self._line_up: Floats | None = None
        self.shows_applied = self._arranging = False
        self._while_staged, self._always = Connections(), Connections()
        self._settle, self._reorder = (
            debounced(self._on_view_settled, 60),
            debounced(self.arrange, 0),
        )
        for emitter in (
            viewer.scene.camera.events,
            viewer.dims.events.point,
            viewer.dims.events.order,
            viewer.dims.events.ndisplay,
            viewer.canvas.events.size,
        ):
            self._always.on(emitter, self._on_view_moved)

    @property
    def is_settling(self) -> bool:
        return bool(self._settle.isActive() or self._reorder.isActive())

    def close(self) -> None:
        self.set_dragging(False)
        self.set_view(OWN)
        self._always.close()
        self._settle.stop()
        self.preview.worker.close()
        self.grid.worker.close()

    def set_view(self, view: str) -> None:
        if view != OWN and not self._inputs.ready:
            raise LandmarkError("Press Start first.")
        self._while_staged.close()
        before, self.view = self.view, view
        if view == OWN:
            self._leave(staged=before != OWN)
        else:
            self._enter(fit_camera=before != view)
        self.changed.emit()

    def set_dragging(self, dragging: bool) -> None:
        """Any event of a layer repaints the layer list, which would cost more than the preview."""
        if dragging != self.is_dragging:
            self.is_dragging = dragging
            (self.viewer.layers.events.block if dragging else self.viewer.layers.events.unblock)()

    def set_blend(self, blend: str) -> None:
        self.blend = blend
        self.refresh()
        self.changed.emit()

    def flip(self) -> None:
        """Show the warped and the fixed image in turn."""
        self.set_blend("fixed" if self.blend == "warped" else "warped")

    def line_up(self, registration: Registration) -> None:
        """Turn and size the moving pane like the fixed one, so that one camera serves both."""
        frames, pairs = self._inputs.frames, registration.maps.to_fixed.pairs
        if len(pairs) < 2:
            raise LandmarkError("Place two pairs first.")
        matrix = best_similarity(pairs)
        if pairs.ndim == 3:  # napari cannot slice a turned volume
            matrix[:3, :3] = np.eye(3) * np.linalg.norm(matrix[:3, 0])
            matrix[:3, 3] = pairs.target.mean(axis=0) - matrix[:3, :3] @ pairs.centre
        self._line_up = (
            unit_matrix(self.viewer, frames["fixed"])
            @ matrix
            @ np.linalg.inv(unit_matrix(self.viewer, frames["moving"]))
        )
        self.set_view(SIDE_BY_SIDE)

    def refresh(self, *, edited: bool = True) -> None:
        """Ask for a new preview frame. After an edit it takes the applied image's place again."""
        if edited and self.shows_applied:
            self.shows_applied = False
            if self.view != OWN:
                self._show_result()
        if self.view == OWN or not self._inputs.ready:
            return
        project = self._inputs.project
        scene = self._current_scene()
        if scene is None or not project.landmarks.usable.any():
            self.preview.clear()
        elif not self.shows_applied:
            self.preview.request(
                scene,
                self.blend,
                partial(self._drafts.quick if self.is_dragging else self._drafts.get, project),
            )

    def show_applied(self, grid: outputs.Output) -> None:
        self.shows_applied = True
        self.grid.keep(grid)
        self.hide_maps()

    def show_map(self, *layers: Layer) -> None:
        self.hide_maps()
        self.shows_applied = False
        for layer in layers:
            layer.visible = True
        self.arrange()
        self.refresh()

    def drop_maps(self) -> None:
        """Maps of an earlier fit would mislead."""
        if any(role_of(layer) in _MAPS and layer.visible for layer in self.viewer.layers):
            self.hide_maps()

    def hide_maps(self) -> None:
        for layer in self.viewer.layers:
            if role_of(layer) in _MAPS:
                layer.visible = False
        self.arrange()

    def pictures(self) -> dict[str, Picture]:
        inputs = self._inputs
        return {
            side: picture_of(self.viewer, inputs.images[side], inputs.frames[side], self._tiles)
            for side in SIDES
        }

    def own_layers(self) -> list[Layer]:
        """The layers, other than the landmarks, that are part of the view."""
        extra = [self.preview.layer, self.grid.layer, self._warped()]
        maps = [layer for layer in self.viewer.layers if role_of(layer) in _MAPS]
        return [
            *self._inputs.images.values(),
            *self.hints.layers.values(),
            *maps,
            *(layer for layer in extra if layer is not None),
        ]

    def arrange(self) -> None:
        if self.view == OWN or not self._inputs.ready or self.preview.layer is None:
            return
        images, points, hints = self._inputs.images, self._inputs.points, self.hints.layers
        maps = [layer for layer in self.viewer.layers if role_of(layer) in _MAPS and layer.visible]
        result = [self._warped(), self.preview.layer, self.grid.layer]
        if maps:  # a pane holds three layers, so the grid makes way
            result = [
                self.preview.layer,
                *sorted(maps, key=lambda layer: _MAPS.index(role_of(layer))),
            ]
        if self.grid.layer is not None:
            self.grid.layer.visible = self.grid.enabled and not maps
        moving, fixed = ([images[side], points[side], hints[side]] for side in SIDES)
        order = (
            [*moving, *fixed, *result]
            if self.view == SIDE_BY_SIDE
            else [*moving, fixed[0], *result, *fixed[1:]]
        )
        for layer in (*images.values(), self.preview.layer, self._warped()):
            if self.view == SIDE_BY_SIDE and layer is not None and not layer.name_overlay.visible:
                self._while_staged.callback(setattr, layer.name_overlay, "visible", False)
                layer.name_overlay.visible = True
        self._arranging = True
        try:
            self._show_result()
            self._layout.arrange(
                [layer for layer in order if layer is not None], self.view == SIDE_BY_SIDE
            )
        finally:
            self._arranging = False

    def _enter(self, fit_camera: bool) -> None:
        viewer, inputs = self.viewer, self._inputs
        active = viewer.layers.selection.active
        self._layout.begin([*inputs.images.values(), *inputs.points.values(), *self.own_layers()])
        self.hints.create(inputs.frames)
        self.preview.create(inputs.frames["fixed"].geometry, inputs.frames["fixed"].axes)
        self._shift_moving(self.view == SIDE_BY_SIDE)
        for side in SIDES:
            for layer in (inputs.images[side], inputs.points[side], self.hints.layers[side]):
                layer.visible = side == "fixed" or self.view == SIDE_BY_SIDE
            for name in _LOOK_EVENTS:
                if hasattr(inputs.images[side].events, name):
                    self._while_staged.on(
                        getattr(inputs.images[side].events, name), self._on_view_moved
                    )

        self.arrange()
        viewer.layers.selection.active = active
        if fit_camera:
            viewer.fit_to_view(layers=[layer for layer in inputs.images.values() if layer.visible])
        self._while_staged.on(viewer.layers.events.inserted, lambda _: self._reorder.start())
        fixed = inputs.frames["fixed"]
        self._while_staged.on(
            viewer.dims.events.order, lambda _: self.preview.reset(fixed.geometry, fixed.axes)
        )
        self._while_staged.on(viewer.layers.events.removed, self._on_removed)
        self._while_staged.on(viewer.canvas.grid.events.enabled, self._on_grid_toggled)
        self._on_view_moved()

    def _leave(self, staged: bool) -> None:
        self._reorder.stop()
        self._line_up, self._scene = None, None
        self._shift_moving(False)
        self.preview.remove()
        self.hints.remove()
        self.grid.leave()
        self._layout.restore()
        if staged and (warped := self._warped()) is not None:
            warped.visible = True

    def _shift_moving(self, shifted: bool) -> None:
        while self._shifted:
            shift_display(self._shifted.pop(), None)
        if not shifted:
            return
        inputs, frame = self._inputs, self._inputs.frames["moving"]
        shift = (
            fitting_shift(self.viewer, frame, inputs.frames["fixed"])
            if self._line_up is None
            else self._line_up
        )
        if shift is None:
            return
        sync = inputs.syncs["moving"]
        for layer, own in (
            (inputs.images["moving"], frame),
            (self.hints.layers["moving"], frame),
            (sync.layer, sync.frame),
        ):
            units = unit_matrix(self.viewer, own)
            shift_display(
                layer, embedded(np.linalg.inv(units) @ shift @ units, own.axes, layer.ndim)
            )
            self._shifted.append(layer)

    def _warped(self) -> Layer | None:
        moving = self._inputs.images.get("moving")
        return (
            None
            if moving is None
            else outputs.find(self.viewer, "warped", outputs.origin_of(moving))
        )

    def _show_result(self) -> None:
        warped = self._warped()
        self.shows_applied &= warped is not None
        for layer, visible in (
            (warped, self.shows_applied),
            (self.preview.layer, not self.shows_applied),
        ):
            if layer is not None and layer.visible != visible:
                layer.visible = visible

    def _current_scene(self) -> Scene | None:
        if self._scene is None and (
            found := visible_grid(self.viewer, self._inputs.frames["fixed"])
        ):
            pictures = self.pictures()
            self._scene = Scene(
                pictures["moving"],
                pictures["fixed"],
                *found,
                self._inputs.frames["fixed"].axes,
                tuple(self.viewer.dims.point),
            )
        return self._scene

    def _on_view_moved(self) -> None:
        self._scene = None
        self._settle.start()

    def _on_view_settled(self) -> None:
        for side, sync in self._inputs.syncs.items() if not self.is_dragging else ():
            sync.follow_sliders(self.viewer.dims.point)
            if self.view != OWN:
                pixel = data_per_screen_pixel(self.viewer, sync.layer, sync.frame)
                sync.fit_size(pixel, label_colour(self._inputs.images[side]))
        self.hints.fit_size()
        self.refresh(edited=False)
        if self.view != OWN:
            self.grid.follow_view()

    def _on_removed(self, event: Any) -> None:
        if event.value is self.preview.layer or event.value in self.hints.layers.values():
            self.set_view(OWN)
        else:
            self._reorder.start()

    def _on_grid_toggled(self) -> None:
        if not self._arranging and self.view == SIDE_BY_SIDE:
            self._while_staged.close()
            QTimer.singleShot(0, partial(self.set_view, OVERLAY if self._inputs.ready else OWN))
