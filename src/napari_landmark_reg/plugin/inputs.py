"""Which layers are being registered, and the tie between their points and the editor."""

from dataclasses import replace
from typing import Any

import numpy as np
from napari.layers import Labels, Layer, Points
from psygnal import Signal

from ..data.geometry import Geometry, homogeneous, in_unit
from ..data.landmarks import no_pairs
from ..data.units import unit_factor
from ..project import SIDES, ImageRef, Project, other_side
from ..support.errors import LandmarkError
from .layers.frames import TRANSFORM_EVENTS, Axes, Frame, guess_axes, is_raster, place, placement
from .layers.landmark_layers import (
    as_layer_data,
    axes_of,
    is_own,
    read_layers,
    remember,
    role_of,
    side_named,
    stored_project,
)
from .model.editor import Editor
from .view.connections import Connections
from .view.points_sync import PointsSync
from .view.screen import viewer_unit


class Inputs:
    """Layers are held by identity, so renaming them changes nothing."""

    changed = Signal()  # the choice of layers, or their placement
    dragging = Signal(bool)
    noted = Signal(str)

    def __init__(self, viewer: Any, editor: Editor) -> None:
        self.viewer, self.editor = viewer, editor
        self.images: dict[str, Layer] = {}
        self.frames: dict[str, Frame] = {}
        self.syncs: dict[str, PointsSync] = {}
        # What the editor's coordinates refer to. It outlives the images, for saving.
        self._references = dict.fromkeys(SIDES, ImageRef())
        self._image_events, self._point_events = Connections(), Connections()
        self._placing = False
        self._project: tuple[object, Project] | None = None

    @property
    def points(self) -> dict[str, Points]:
        return {side: sync.layer for side, sync in self.syncs.items()}

    @property
    def has_images(self) -> bool:
        """Whether both images are chosen, with as many axes as the pairs have."""
        return len(self.frames) == 2 and len(self.frames["fixed"].axes) == self.editor.table.ndim

    @property
    def ready(self) -> bool:
        return self.has_images and len(self.syncs) == 2

    @property
    def project(self) -> Project:
        """The same object until something changes."""
        state = self.editor.state
        if self._project is None or self._project[0] is not state:
            fitting = [
                image if image.geometry and image.geometry.ndim == state.table.ndim else ImageRef()
                for image in self._references.values()
            ]
            self._project = (
                state,
                Project(
                    state.table,
                    state.method,
                    state.fit_from,
                    fitting[0],
                    fitting[1],
                    state.chosen,
                    state.mask,
                ),
            )
        return self._project[1]

    def require_images(self) -> None:
        if len(self.frames) < 2:
            raise LandmarkError(
                "Choose a moving and a fixed image first; they must be two different layers."
            )
        if not self.has_images:
            raise LandmarkError(
                f"Mixed dimensions: the pairs are {self.editor.table.ndim}D and the images are "
                f"registered in {len(self.frames['fixed'].axes)}D. Choose other axes, or "
                "press Start for new pairs."
            )

    def close(self) -> None:
        self._image_events.close()
        self.release_points()

    def guess_images(self) -> None:
        """Go by names; otherwise the image opened first is the fixed one. Earlier choices stand."""
        free = [
            layer
            for layer in self.viewer.layers
            if is_raster(layer) and role_of(layer) is None and layer not in self.images.values()
        ]
        free.sort(key=lambda layer: isinstance(layer, Labels))
        chosen = dict(self.images)
        if len(chosen) == 2 or len(chosen) + len(free) < 2:
            return
        for by_name in (True, False):
            for side in reversed(SIDES):
                fits = [layer for layer in free if not by_name or side_named(layer.name) == side]
                if side not in chosen and fits:
                    chosen[side] = fits[0]
                    free.remove(fits[0])
        self.set_images(chosen)

    def set_images(self, images: dict[str, Layer], axes: dict[str, Axes] | None = None) -> None:
        """The pairs keep their world positions."""
        table = self.editor.table
        if len(images) == 2 and axes is None:
            wanted = (
                table.ndim
                if len(table) and min(layer.ndim for layer in images.values()) >= table.ndim
                else None
            )
            axes = _guessed_axes(images, wanted)
            kept = {
                side: frame.axes
                for side, frame in self.frames.items()
                if self.images[side] is images[side]
            }
            axes |= {side: old for side, old in kept.items() if len(old) == len(axes[side])}
        frames = (
            {side: Frame.of(layer, axes[side]) for side, layer in images.items()} if axes else {}
        )
        self._image_events.close()
        self.images, self.frames = dict(images), frames
        for side, layer in images.items():
            for name in (*TRANSFORM_EVENTS, "data", "name"):
                self._image_events.on(
                    getattr(layer.events, name), lambda _, side=side: self._on_image_moved(side)
                )
        if frames and not self.has_images and not len(table):
            self._start_afresh()
        if frames and any(self._references[side].axes != frames[side].axes for side in SIDES):
            self._drop_points()
        for side, frame in frames.items() if self.has_images else ():
            factor = unit_factor(self._references[side].unit, frame.geometry.unit)
            self._refer(side, frame, homogeneous(factor * np.eye(len(frame.axes)), 0))
        self.changed.emit()

    def swap(self) -> None:
        """Exchange the two images, and their points with them."""
        points, ids = self.points, {side: sync.ids for side, sync in self.syncs.items()}
        self.release_points()
        self._references = {side: self._references[other_side(side)] for side in SIDES}
        self.editor.swap_sides()
        axes = {other_side(side): frame.axes for side, frame in self.frames.items()}
        self.set_images(
            {other_side(side): layer for side, layer in self.images.items()}, axes or None
        )
        if len(points) == 2 and all(
            side_named(layer.name) == side for side, layer in points.items()
        ):
            names = [layer.name for layer in points.values()]
            for layer, name in zip([*points.values()] * 2, ["-", "--", *names[::-1]], strict=True):
                layer.name = name
        for side, layer in points.items():
            self._tie(other_side(side), layer, ids[side])
        self.changed.emit()

    def create_points(self) -> None:
        """Give each side a Points layer if it has none."""
        if len(self.frames) == 2 and not self.has_images:
            self._start_afresh()
            self.set_images(self.images, {side: frame.axes for side, frame in self.frames.items()})
        self.require_images()
        for side in SIDES:
            if side not in self.syncs:
                bare = replace(
                    self.project, landmarks=no_pairs(self.editor.table.ndim), chosen=None
                )
                layer = Layer.create(*as_layer_data(bare, side, self._screen_grid(side)))
                self._tie(side, layer, np.empty(0, int))
                self.viewer.layers.append(layer)
        self.changed.emit()

    def set_points(self, layers: dict[str, Points]) -> None:
        """Take the pairs from existing layers, with the settings and images that they remember."""
        layers = self.points | layers
        if layers.get("moving") is layers.get("fixed"):
            raise LandmarkError("The moving and the fixed points must be two different layers.")
        fresh = not set(layers.values()) & set(self.points.values())
        stored = stored_project({side: layers.get(side) for side in SIDES}) if fresh else None
        if stored is not None:
            self.release_points()
            self._choose_images_of(stored)
        self._match_dimension(layers, stored)
        references = (
            _references_of(stored)
            if stored
            else {side: self.frames[side].reference for side in SIDES}
        )
        table, rows = read_layers({side: layers.get(side) for side in SIDES}, references)
        self.release_points()
        if stored is None:
            self._references = references
            self.editor.load(table)
        else:
            self._take(stored if table == stored.landmarks else stored.with_landmarks(table))
        for side, layer in layers.items():
            self._tie(side, layer, rows[side] + 1)
        self.changed.emit()

    def load(self, project: Project) -> None:
        """Take a saved registration."""
        self._drop_points()
        self._choose_images_of(project)
        self._take(project)
        if self.has_images:
            self.create_points()
        self.changed.emit()

    def forget(self, layer: Layer) -> None:
        """A layer has left the viewer. Its pairs stay in the editor."""
        if layer in self.images.values():
            self.set_images(
                {side: image for side, image in self.images.items() if image is not layer}
            )
        for side in [side for side, points in self.points.items() if points is layer]:
            self.syncs.pop(side).close()
            self.changed.emit()

    def release_points(self) -> None:
        self.remember()
        self._point_events.close()
        while self.syncs:
            self.syncs.popitem()[1].close()

    def remember(self, project: Project | None = None) -> None:
        """Leave the settings on the Points layers, for napari's own Save and for a later widget."""
        for layer in self.points.values():
            remember(layer, project or self.project, self.editor.state.ids)

    def _take(self, project: Project) -> None:
        """Load pairs that refer to the project's images, and carry them onto the chosen ones."""
        if len(self.frames) == 2 and len(self.frames["fixed"].axes) == project.landmarks.ndim:
            self._references = {side: self.frames[side].reference for side in SIDES}
            project = project.on_grids({side: self.frames[side].geometry for side in SIDES})
        else:
            self._references = _references_of(project)
        self._project = None
        self.editor.load(
            project.landmarks, project.method, project.fit_from, project.chosen, project.mask
        )

    def _choose_images_of(self, project: Project) -> None:
        named = {
            side: layer
            for side in SIDES
            for layer in self.viewer.layers
            if is_raster(layer) and layer.name == getattr(project, side).name
        }
        images = named if len(set(named.values())) == 2 else self.images
        axes = {side: axes_of(project, side) for side in SIDES}
        if len(images) == 2 and all(images[side].ndim >= -min(axes[side]) for side in SIDES):
            self.set_images(images, axes)

    def _match_dimension(self, layers: dict[str, Points], stored: Project | None) -> None:
        """2D points on 3D images mean a 2D registration."""
        ndim = (
            min(layer.ndim for layer in layers.values())
            if stored is None
            else stored.landmarks.ndim
        )
        if len(self.frames) < 2:
            if stored is None:
                self.require_images()
            return
        if ndim < len(self.frames["fixed"].axes):
            self.set_images(
                self.images,
                _guessed_axes(self.images, ndim),
            )
        for side, layer in layers.items():
            if layer.ndim > self.images[side].ndim:
                raise LandmarkError(
                    f"Mixed dimensions: {layer.name!r} is {layer.ndim}D and its image is "
                    f"{self.images[side].ndim}D."
                )

    def _start_afresh(self) -> None:
        self._drop_points()
        self.editor.load(no_pairs(len(self.frames["fixed"].axes)))

    def _drop_points(self) -> None:
        """Let go of the Points layers. Those that the plugin made are redrawn from the editor."""
        made_here = [layer for layer in self.points.values() if is_own(layer)]
        self.release_points()
        for layer in made_here:
            if layer in self.viewer.layers:
                self.viewer.layers.remove(layer)

    def _screen_grid(self, side: str) -> Geometry:
        """napari's mouse tools ignore units, so points must be in the viewer's unit."""
        frame = self.frames[side]
        return in_unit(frame.geometry, viewer_unit(self.viewer, frame))

    def _tie(self, side: str, layer: Points, ids: np.ndarray) -> None:
        reference = self._references[side]
        axes = reference.axes or tuple(range(-self.editor.table.ndim, 0))
        self.syncs[side] = PointsSync(
            self.editor,
            side,
            layer,
            axes,
            reference.unit,
            ids,
            self.dragging.emit,
            lambda: any(sync.is_dragging for sync in self.syncs.values()),
            self.noted.emit,
        )
        self._follow_image(side)
        for name in TRANSFORM_EVENTS:
            self._point_events.on(
                getattr(layer.events, name), lambda _, layer=layer: self._on_points_moved(layer)
            )
        self.remember()

    def _refer(self, side: str, frame: Frame, carry: np.ndarray) -> None:
        self._references[side], self._project = frame.reference, None
        sync = self.syncs.get(side)
        if sync is not None:
            sync.unit = frame.geometry.unit
        if not np.array_equal(carry, np.eye(len(carry))):
            self.editor.carry_side(side, carry)
        self._follow_image(side)

    def _follow_image(self, side: str) -> None:
        """A layer that the plugin made counts in its image's pixels."""
        sync = self.syncs.get(side)
        if sync is None or not self.has_images:
            return
        if is_own(sync.layer):
            self._placing = True
            try:
                grid, to_true = self._screen_grid(side), self.frames[side].to_true
                place(sync.layer, placement(grid, sync.axes, sync.layer.ndim, to_true))
            finally:
                self._placing = False
        sync.reframe(self._references[side].unit)

    def _on_image_moved(self, side: str) -> None:
        """Points stay on their pixels when an image is calibrated or moved."""
        if side not in self.frames:
            return
        before, layer = self.frames[side], self.images[side]
        if layer.ndim != before.ndim:
            self.frames = {}
            self.set_images(self.images)
            return
        frame = Frame.of(layer, before.axes)
        if frame.reference == before.reference:
            return
        self.frames[side] = frame
        if self.has_images:
            moved = not np.array_equal(frame.geometry.matrix, before.geometry.matrix)
            self._refer(
                side,
                frame,
                frame.geometry.matrix @ np.linalg.inv(before.geometry.matrix)
                if moved
                else np.eye(len(frame.axes) + 1),
            )
        self.changed.emit()

    def _on_points_moved(self, layer: Points) -> None:
        for sync in self.syncs.values():
            if sync.layer is layer and not self._placing:
                sync.read_placement()


def _guessed_axes(images: dict[str, Layer], ndim: int | None) -> dict[str, Axes]:
    return dict(zip(SIDES, guess_axes(images["moving"], images["fixed"], ndim), strict=True))


def _references_of(project: Project) -> dict[str, ImageRef]:
    return {side: replace(getattr(project, side), axes=axes_of(project, side)) for side in SIDES}
