"""A napari canvas of its own that shows one side's layers in a given `View`."""

from dataclasses import replace
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Labels, Layer
from napari.qt import QtViewer
from psygnal import Signal
from qtpy.QtWidgets import QOpenGLWidget

from ...data.geometry import homogeneous
from ..layers.channels import Channels
from ..layers.frames import Frame, embedded
from ..layers.layer_pictures import picture_of, shown_channels
from ..model.pictures import Picture
from ..model.tile_cache import TileStore
from ..model.view import View
from ..support.connections import Connections

_LOOKS = ("contrast_limits", "gamma", "colormap", "interpolation2d")


class Canvas:
    """`view` is the truth, and napari's camera and sliders follow it.

    Its layers share the data of the user's, and follow their looks.
    """

    changed = Signal()  # the view, or the looks
    steered = Signal()  # the user has changed the view

    def __init__(self, main_surface: QOpenGLWidget, tiles: TileStore) -> None:
        self._main_surface, self.tiles = main_surface, tiles
        self.viewer = ViewerModel()
        self.widget = QtViewer(self.viewer, show_welcome_screen=False)
        self.widget.setAcceptDrops(False)
        self.surface = self.widget.findChild(QOpenGLWidget)
        self.view: View | None = None
        self.channels: Channels = ()
        self.frame: Frame | None = None
        self.is_untouched, self._is_showing = True, False
        self.looks_changes, self._slider = 0, 0.0
        self._picture: tuple[object, Picture] | None = None
        self._following = Connections()
        self.viewer.scene.camera.orientation2d = ("down", "right")
        self.viewer.scene.camera.events.connect(self._on_napari_moved)
        self.viewer.dims.events.point.connect(self._on_napari_moved)

    @property
    def position(self) -> list[int]:
        """The sliders' index on each axis."""
        return list(self.viewer.dims.current_step)

    def picture(self) -> Picture:
        """The same one while only the view changes, since it keeps what it learnt of the image."""
        assert self.frame is not None
        others = [at for axis, at in enumerate(self.position) if axis not in self.frame.columns]
        key = (self.frame, self.channels, others, self.looks_changes)
        if self._picture is None or self._picture[0] != key:
            self._picture = key, picture_of(self.channels, self.frame, self.position, self.tiles)
        return self._picture[1]

    def close(self) -> None:
        self.clear()
        self.surface.makeCurrent()
        self.widget.close()
        self._main_surface.makeCurrent()

    def clear(self) -> None:
        self._following.close()
        self.view, self.channels, self.frame = None, (), None
        if len(self.viewer.layers):
            # On removing a layer, napari sends its OpenGL commands to whichever canvas is current.
            self.surface.makeCurrent()
            self.viewer.layers.clear()
            self._main_surface.makeCurrent()
        self.changed.emit()

    def set_image(self, channels: Channels, frame: Frame, position: list[int]) -> None:
        """The view stays if the image has only been renamed, recalibrated or given channels."""
        before, known, grid = self.view, self.frame, frame.geometry
        is_same = known is not None and (known.shape, known.axes) == (frame.shape, frame.axes)
        is_same &= bool(set(channels) & set(self.channels))
        if not is_same or channels != self.channels:
            position = self.position if is_same else position
            self.clear()
            self._add_twins(channels, frame, position)
        self.channels, self.frame = channels, frame
        if before is not None and is_same:
            centre = grid.to_world(before.geometry.to_pixels(before.centre))
            self.show(replace(before, geometry=grid, centre=centre))
        else:
            middle = grid.to_world(np.subtract(grid.shape, 1) // 2)
            self.show(View(grid, middle, self._size()).fitted())
            self.is_untouched = True

    def set_position(self, axis: int, index: int) -> None:
        """Move the slider of an axis that is not registered."""
        self.viewer.dims.set_point(axis, index)

    def steer(self, view: View) -> None:
        self.show(view)
        self.steered.emit()

    def show(self, view: View) -> None:
        if self.frame is None:
            return
        was_tilted = self.view is not None and self.view.is_tilted
        self.view, self.is_untouched = replace(view, size=self._size()), False
        self._is_showing = True
        try:
            if view.is_tilted:  # napari cannot slice so, and the overlay draws in its place
                self._set_visible(self.channels)
            self._place_layers(replace(view, tilt=(0.0, 0.0)), self.frame)
            centre = view.pixels_to_pane @ view.geometry.to_pixels(view.centre)
            if view.geometry.ndim == 3:
                axis = self.frame.columns[view.across]
                self.viewer.dims.set_point(axis, _slider_at(view))
                self._slider = self.viewer.dims.point[axis]
            if was_tilted and not view.is_tilted:
                self._set_visible(self.channels)
            camera = self.viewer.scene.camera
            camera.center, camera.zoom = (0, *centre[view.plane]), view.zoom
        finally:
            self._is_showing = False
        self.changed.emit()

    def follow_size(self) -> None:
        """napari would change the zoom. A view that nobody has touched keeps showing everything."""
        if self.view is not None:
            view, is_untouched = replace(self.view, size=self._size()), self.is_untouched
            self.viewer.scene.camera.events.block()
            self.viewer.scene.camera.zoom = 0.5 * view.zoom  # so that setting it again takes effect
            self.viewer.scene.camera.events.unblock()
            self.show(view.fitted() if is_untouched else view)
            self.is_untouched = is_untouched

    def _size(self) -> tuple[int, int]:
        return self.surface.height(), self.surface.width()

    def _add_twins(self, channels: Channels, frame: Frame, position: list[int]) -> None:
        for index, layer in enumerate(channels):
            twin = _twin_of(layer, is_first=index == 0)
            self.viewer.layers.append(twin)
            for name in (*_LOOKS, "data"):
                if hasattr(layer.events, name):
                    self._following.on(
                        getattr(layer.events, name),
                        lambda _, layer=layer, twin=twin, name=name: self._copy(layer, twin, name),
                    )
            self._following.on(layer.events.visible, lambda _: self._show_channels(channels))
        self.viewer.dims.axis_labels = frame.parts["axis_labels"]
        self.viewer.dims.point = position
        self._show_channels(channels)

    def _copy(self, layer: Layer, twin: Layer, name: str) -> None:
        if twin in self.viewer.layers and twin.ndim == layer.ndim:
            setattr(twin, name, _data_of(layer) if name == "data" else getattr(layer, name))
            self.looks_changes += 1
            self.changed.emit()

    def _show_channels(self, channels: Channels) -> None:
        self._set_visible(channels)
        self.looks_changes += 1
        self.changed.emit()

    def _set_visible(self, channels: Channels) -> None:
        shown = [] if self.view is not None and self.view.is_tilted else shown_channels(channels)
        for layer, twin in zip(channels, self.viewer.layers, strict=True):
            if twin.visible != (layer in shown):
                twin.visible = layer in shown

    def _place_layers(self, view: View, frame: Frame) -> None:
        shown = [frame.columns[axis] for axis in view.plane]
        order = (*(axis for axis in range(frame.ndim) if axis not in shown), *shown)
        affine = embedded(homogeneous(view.pixels_to_pane, 0), frame.axes, frame.ndim)
        if order != self.viewer.dims.order:
            for twin in self.viewer.layers:  # napari cannot slice across a turned plane
                twin.affine = np.eye(frame.ndim + 1)
            self.viewer.dims.order = order
        for twin in self.viewer.layers:
            if not np.array_equal(twin.affine.affine_matrix, affine):
                twin.affine = affine

    def _on_napari_moved(self) -> None:
        """The wheel or a slider. After a resize, `follow_size` is on its way instead."""
        view, frame = self.view, self.frame
        if self._is_showing or view is None or frame is None or view.size != self._size():
            return
        camera = self.viewer.scene.camera
        centre = np.take(self.viewer.dims.point, frame.columns)
        if view.is_tilted:
            here = view.pixels_to_pane @ view.geometry.to_pixels(view.centre)
            slid, self._slider = centre[view.across] - self._slider, centre[view.across]
            centre[view.across] = here[view.across] + slid
        centre[view.plane] = camera.center[-2:]
        world = view.geometry.to_world(np.linalg.solve(view.pixels_to_pane, centre))
        moved = replace(view.centred(world), zoom=camera.zoom)
        shift = np.abs(moved.to_screen(view.centre) - view.to_screen(view.centre)).max()
        shift = max(shift, 10 * float(moved.depths(view.centre)))
        if shift > 0.5 or abs(moved.zoom / view.zoom - 1) > 1e-3:
            self.view, self.is_untouched = moved, False
            self.steered.emit()
        self.changed.emit()


def _slider_at(view: View) -> float:
    """The slider counts along the normal, and its middle is the volume's."""
    middle = np.subtract(view.geometry.shape, 1) / 2
    height = view.pixels_to_pane[view.across] @ (view.geometry.to_pixels(view.centre) - middle)
    return float((view.upright @ middle)[view.across] + height)


def _data_of(layer: Layer) -> Any:
    return list(layer.data) if layer.multiscale else layer.data


def _twin_of(layer: Layer, is_first: bool) -> Layer:
    common = {"name": layer.name, "multiscale": layer.multiscale, "opacity": 1.0}
    if isinstance(layer, Labels):
        return Labels(_data_of(layer), colormap=layer.colormap, **common)
    blending = "minimum" if layer.blending == "minimum" else "additive"
    return Image(
        _data_of(layer),
        rgb=layer.rgb,
        blending="translucent_no_depth" if is_first else blending,
        **{name: getattr(layer, name) for name in _LOOKS},
        **common,
    )
