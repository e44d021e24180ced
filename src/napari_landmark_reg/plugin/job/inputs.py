"""Which images are being registered, and that the editor's pairs belong to them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from napari.layers import Layer, Points
from psygnal import Signal

from ...data.geometry import homogeneous
from ...data.landmarks import Dims, dims_of, dims_text, is_derived, is_placed, ndim_of, section_side
from ...data.units import unit_factor
from ...project import SIDES, ImageRef, Project, other_side
from ...support.errors import LandmarkError, warn
from ..layers.channels import Channels, are_alike, find_image, guess_sides, is_image, reference_to
from ..layers.frames import (
    TRANSFORM_EVENTS,
    Axes,
    Frame,
    guess_axes,
    is_scan,
    own_axes,
    slice_axes,
    volume_beside_section,
)
from ..layers.landmark_layers import axes_of, read_layers, stored_project, were_in_dock
from ..layers.snapshots import Snapshot
from ..model.editor import Editor, State
from ..support.connections import Connections
from .points_layers import PointsLayers


class Inputs:
    """Layers are held by identity, so renaming them changes nothing.

    `frames` is empty unless both images are chosen. `unopened` is loaded work whose own images are
    not in the viewer.
    """

    changed = Signal()  # the choice of layers, or their placement
    leaving = Signal(bool)  # the pairs are about to make way for others; whether those differ
    slices_changed = Signal()

    def __init__(self, viewer: Any, editor: Editor) -> None:
        self.viewer, self.editor, self.points = viewer, editor, PointsLayers(viewer, editor)
        self.images: dict[str, Channels] = {}
        self.frames: dict[str, Frame] = {}
        self.unopened: Project | None = None
        self.is_guess = True  # until the user chooses, or starts
        self.cuts_volumes: bool | None = None  # for a section at any angle, if the user has said
        self._is_started = False
        self._as_loaded: State | None = None
        # What the editor's coordinates refer to. It outlives the layers, for saving.
        self._references = dict.fromkeys(SIDES, ImageRef())
        self._connections = Connections()
        self._project: tuple[object, object, Project] | None = None

    @property
    def has_images(self) -> bool:
        """Whether both images are chosen, with as many axes as the pairs have."""
        return bool(self.frames) and _dims(self.frames) == dims_of(self.editor.table)

    @property
    def sides(self) -> tuple[str, str]:
        """That which is warped, and that which results lie on: the fixed one, or a section's."""
        onto = section_side(self.editor.table) or "fixed"
        return other_side(onto), onto

    @property
    def project(self) -> Project:
        """The same object until something changes."""
        state, known = self.editor.state, self._project
        if known is None or known[0] is not state or known[1] is not self._references:
            moving, fixed = (
                image if image.geometry and image.geometry.ndim == ndim else ImageRef()
                for image, ndim in zip(
                    map(self._references.__getitem__, SIDES), dims_of(state.table), strict=True
                )
            )
            project = Project(
                state.table, state.method, state.fit_from, moving, fixed, state.chosen, state.mask
            )
            known = self._project = (state, self._references, project)
        return known[2]

    @property
    def placement(self) -> object:
        """Equal for as long as the same layers lie in the same places, whatever their names."""
        return {
            side: (self._references[side].layer_ids, frame.axes, frame.geometry)
            for side, frame in self.frames.items()
        }

    def require_images(self) -> None:
        if not self.frames:
            raise LandmarkError(
                "Choose a moving and a fixed image first; they must be two different layers."
            )
        if not self.has_images:
            raise LandmarkError(
                f"Mixed dimensions: the pairs are {dims_text(dims_of(self.editor.table))} and the "
                f"images are registered in {dims_text(_dims(self.frames))}. Press New for new "
                "pairs."
            )

    def require_alike(self, side: str) -> None:
        self.require_images()
        first = self.images[side][0]
        for layer in self.images[side][1:]:
            if not are_alike(first, layer):
                raise LandmarkError(
                    f"{first.name!r} and {layer.name!r} now differ in size or placement, so they "
                    "are not channels of one image. Make them alike, or untick one under Channels."
                )

    def snapshots(self, side: str) -> list[Snapshot]:
        self.require_alike(side)
        return [Snapshot.of(layer, self.frames[side].axes) for layer in self.images[side]]

    def close(self) -> None:
        self._connections.close()
        self.points.remember(self.project)
        self.points.release()

    def guess_images(self) -> None:
        """Fill the open sides. A mere guess is made again, since channels arrive one by one."""
        layers = list(self.viewer.layers)
        chosen = {} if self.is_guess and not len(self.editor.table) else dict(self.images)
        awaited = set(SIDES) - set(chosen) if len(self.editor.table) else set()
        for side in awaited:
            found = find_image(layers, self._references[side])
            if found and not set(found) & set(chosen.get(other_side(side), ())):
                chosen[side] = found
        images = chosen if self.unopened else guess_sides(layers, chosen)
        if images != self.images:
            self.set_images(images)

    def set_images(self, images: dict[str, Channels], axes: dict[str, Axes] | None = None) -> None:
        """Pairs that were placed on other images, or along other axes, are set aside."""
        frames = self._frames_of(images, axes) if len(images) == 2 else {}
        is_new = bool(frames) and not all(
            self._holds_pairs(side, images[side], frames[side]) for side in SIDES
        )
        if is_new:
            self._clear(_dims(frames))
        self._watch(images, frames)
        if frames and len(self.editor.table) and not self._references["fixed"].layer_ids:
            self._take(self.project)
            is_new = self._is_started = True
        for side in frames:
            factor = unit_factor(self._references[side].unit, frames[side].geometry.unit)
            self._refer(side, homogeneous(factor * np.eye(len(frames[side].axes)), 0))
        if is_new and self._is_started:
            self.create_points()
        self.changed.emit()

    def use_dims(self, dims: Dims) -> None:
        """Register the same images along so many axes each."""
        if self.frames and dims != _dims(self.frames):
            counts = zip(SIDES, dims, strict=True)
            self.set_images(
                self.images, {side: own_axes(self.images[side][0], ndim) for side, ndim in counts}
            )

    def start_anew(self) -> None:
        """No pairs. If two images were opened after the chosen ones, those take their place."""
        layers = list(self.viewer.layers)
        last = max((layers.index(found[-1]) for found in self.images.values()), default=-1)
        newer = guess_sides(layers[last + 1 :], {})
        images = newer if len(newer) == 2 else self.images
        axes = {side: frame.axes for side, frame in self.frames.items()} if not newer else {}
        self._clear(dims_of(self.editor.table))
        self.set_images(images, axes or None)
        if self._is_started and self.has_images:
            self.create_points()

    def swap(self) -> None:
        """Exchange the two images, and their points with them."""
        self.require_images()
        points = self.points.release_swapped()
        self._references = _swapped(self._references)
        self._watch(_swapped(self.images), _swapped(self.frames))
        self.editor.swap_sides()
        for side, (layer, ids) in points.items():
            self.points.tie(side, layer, ids, self._references[side], self.frames[side])
        self.changed.emit()

    def create_points(self) -> None:
        self.require_images()
        self.is_guess, self._is_started = False, True
        self.points.create(self.project, self.frames)

    def set_points(self, layers: dict[str, Points]) -> None:
        """Take the pairs from existing layers, with the settings and images that they remember."""
        layers = self.points.layers | layers
        if layers.get("moving") is layers.get("fixed"):
            raise LandmarkError("The moving and the fixed points must be two different layers.")
        both = {side: layers.get(side) for side in SIDES}
        is_fresh = not set(layers.values()) & set(self.points.layers.values())
        stored = stored_project(both) if is_fresh else None
        if stored is None:
            self._match_dimension(layers)
        table, rows = read_layers(both, _references_of(stored) if stored else self._references)
        has_work = self._has_work_beyond_layers()
        earlier = [layer for layer, _ in self.points.release().values()]
        if stored is None:
            self.leaving.emit(has_work)
            for layer in set(earlier) - set(layers.values()):
                self.points.dismiss(layer)
            self.editor.load(table)
        else:
            project = stored if table == stored.landmarks else stored.with_landmarks(table)
            self.load(project, with_points=False, waits=were_in_dock(both))
        self.editor.forget_history()  # an undo would empty the layers
        for side, layer in layers.items():
            self.points.tie(
                side, layer, rows[side] + 1, self._references[side], self.frames.get(side)
            )
        self.changed.emit()

    def load(self, project: Project, with_points: bool = True, *, waits: bool = False) -> None:
        """Take saved work, on its own images if they are open.

        Otherwise it `waits` for them, or else goes on the chosen ones.
        """
        own = {side: find_image(list(self.viewer.layers), getattr(project, side)) for side in SIDES}
        found = {side: channels for side, channels in own.items() if channels}
        if len(found) == 2 and set(found["moving"]) & set(found["fixed"]):
            found = {}
        is_named = any(_is_named(getattr(project, side)) for side in SIDES)
        images = found if len(found) == 2 or (waits and is_named) else self.images
        axes = {
            side: _axes_on(layers[0], axes_of(project, side)) for side, layers in images.items()
        }
        if not all(axes.values()):
            images = {}
        is_as_loaded = project is self.unopened and self.editor.state is self._as_loaded
        self._clear(dims_of(project.landmarks), not (is_as_loaded or self._holds(project)))
        self._watch(images, self._frames_of(images, axes) if len(images) == 2 else {})
        self._take(project)
        self._as_loaded = self.editor.state
        if self.frames and with_points:
            self.create_points()
        self.changed.emit()

    def keep(self, project: Project) -> None:
        """Put pairs of other images on the chosen ones, as is right for another channel."""
        self.require_images()
        if (dims := dims_of(project.landmarks)) != dims_of(self.editor.table):
            raise LandmarkError(f"Mixed dimensions: those pairs are {dims_text(dims)}.")
        self.leaving.emit(True)
        self._load_onto_frames(project)

    def forget(self, layer: Layer) -> None:
        """A layer has left the viewer. The pairs stay in the editor."""
        self.points.forget(layer)
        if any(layer in channels for channels in self.images.values()):
            left = {
                side: tuple(other for other in channels if other is not layer)
                for side, channels in self.images.items()
            }
            self.set_images({side: channels for side, channels in left.items() if channels})

    def use_slices(self, side: str, position: Mapping[int, int]) -> None:
        """Record where a side's pairs lie along the axes that are not registered."""
        slices = tuple((axis, position[axis]) for axis in slice_axes(self.frames[side]))
        if slices != self._references[side].slices:
            self._set_reference(side, replace(self._references[side], slices=slices))
            self.slices_changed.emit()

    def position(self, side: str) -> list[int]:
        """An index for each axis of a side's layers: the slice in use, or else the viewer's."""
        frame, point = self.frames[side], self.viewer.dims.point
        where = np.rint(self.images[side][0].world_to_data(point))
        for axis, index in self._references[side].slices:
            if axis in slice_axes(frame):
                where[axis] = index
        return np.clip(where, 0, np.subtract(frame.shape or 1, 1)).astype(int).tolist()

    def _frames_of(
        self, images: dict[str, Channels], axes: dict[str, Axes] | None
    ) -> dict[str, Frame]:
        if axes is None:
            table, first = self.editor.table, {side: images[side][0] for side in SIDES}
            known = self._references
            kept = {
                side: _axes_on(first[side], known[side].axes or ())
                for side in SIDES
                if is_image(images[side], known[side])
            }
            awaits_images = len(table) and not known["fixed"].layer_ids
            can_keep = all(first[side].ndim >= ndim_of(table, side) for side in SIDES)
            volume = volume_beside_section(first["moving"], first["fixed"])
            if can_keep and (awaits_images or len(kept) == 2):
                axes = {side: own_axes(first[side], ndim_of(table, side)) for side in SIDES}
            elif volume is not None and (
                is_scan(volume) if self.cuts_volumes is None else self.cuts_volumes
            ):
                axes = {side: own_axes(first[side]) for side in SIDES}
            else:
                axes = dict(zip(SIDES, guess_axes(first["moving"], first["fixed"]), strict=True))
            axes |= {side: old for side, old in kept.items() if len(old) == len(axes[side])}
        return {side: Frame.of(images[side][0], axes[side]) for side in SIDES}

    def _holds_pairs(self, side: str, channels: Channels, frame: Frame) -> bool:
        known = self._references[side]
        if not known.layer_ids:  # loaded pairs that wait for their images
            is_stranger = _is_named(known) and not find_image(channels, known)
            return len(frame.axes) == ndim_of(self.editor.table, side) and not is_stranger
        return is_image(channels, known) and frame.axes == known.axes

    def _holds(self, project: Project) -> bool:
        """Whether that is the work in hand, on the same images."""
        is_on_same = all(
            getattr(project, side).name == self._references[side].name for side in SIDES
        )
        return is_on_same and self.editor.state.holds_same(project)

    def _has_work_beyond_layers(self) -> bool:
        """Whether there is more to the pairs than what the user's own layers hold."""
        table = self.editor.table
        sides = [side for side in SIDES if is_placed(getattr(table, side)).any()]
        is_held = all(map(self.points.is_users, sides)) and not is_derived(table).any()
        return self.editor.can_undo or not is_held

    def _clear(self, dims: Dims, is_other_work: bool = True) -> None:
        self.leaving.emit(is_other_work)
        self.points.drop()
        self._references, self.unopened = dict.fromkeys(SIDES, ImageRef()), None
        self._watch({}, {})
        self.editor.reset(dims)

    def _watch(self, images: dict[str, Channels], frames: dict[str, Frame]) -> None:
        self._connections.close()
        self.images, self.frames = dict(images), frames
        for side, channels in images.items():
            for layer in channels:
                for name in (*TRANSFORM_EVENTS, "data", "name"):
                    self._connections.on(
                        getattr(layer.events, name), lambda _, side=side: self._on_image_moved(side)
                    )

    def _take(self, project: Project) -> None:
        """Load pairs that refer to the project's images, and carry them onto the chosen ones."""
        strangers = [
            image
            for side in SIDES
            if _is_named(image := getattr(project, side))
            if not find_image(self.images.get(side, ()), image)
        ]
        self.unopened = project if strangers else None
        self._references = _references_of(project)
        if not self.frames:
            self._load(project)
            return
        if strangers:
            names = " and ".join(repr(image.name or image.files[0].path) for image in strangers)
            warn(f"These pairs were placed on {names}. Check that they suit the chosen images.")
        for side in SIDES:
            self._refer_only(side)
        self._load_onto_frames(project)

    def _load_onto_frames(self, project: Project) -> None:
        self._load(project.on_grids({side: self.frames[side].geometry for side in SIDES}))

    def _load(self, project: Project) -> None:
        self.editor.load(
            project.landmarks, project.method, project.fit_from, project.chosen, project.mask
        )

    def _match_dimension(self, layers: dict[str, Points]) -> None:
        """2D points on 3D images mean a 2D registration."""
        self.require_images()
        for side, layer in layers.items():
            if layer.ndim > self.frames[side].ndim:
                raise LandmarkError(
                    f"Mixed dimensions: {layer.name!r} is {layer.ndim}D and its image is "
                    f"{self.frames[side].ndim}D."
                )
        if any(layer.ndim < len(self.frames[side].axes) for side, layer in layers.items()):
            self.use_dims((2, 2))

    def _set_reference(self, side: str, image: ImageRef) -> None:
        self._references = self._references | {side: image}

    def _refer_only(self, side: str) -> None:
        position, frame = self.position(side), self.frames[side]
        slices = tuple((axis, position[axis]) for axis in slice_axes(frame))
        self._set_reference(side, replace(reference_to(self.images[side], frame), slices=slices))

    def _refer(self, side: str, carry: np.ndarray) -> None:
        """Refer to a side's layers as they are now, and move its points by `carry`."""
        self._refer_only(side)
        if not np.array_equal(carry, np.eye(len(carry))):
            self.editor.carry_side(side, carry, placed=not self.points.is_users(side))
        if self.has_images:
            self.points.follow(side, self.frames[side])

    def _on_image_moved(self, side: str) -> None:
        """Points stay on their pixels when an image is calibrated or moved."""
        if not self.frames:
            return
        before, channels = self.frames[side], self.images[side]
        if channels[0].ndim != before.ndim:
            self.set_images(self.images | {side: channels[:1]})
            return
        frame = self.frames[side] = Frame.of(channels[0], before.axes)
        carry = np.eye(len(frame.axes) + 1)
        if not np.array_equal(frame.geometry.matrix, before.geometry.matrix):
            carry = frame.geometry.matrix @ np.linalg.inv(before.geometry.matrix)
            if self.points.is_users(side):
                self.points.noted.emit(
                    f"The {side} image has moved, but your layer {self.points.layers[side].name!r} "
                    "has not. Give it the same scale and place."
                )
        self._refer(side, carry)
        self.changed.emit()


def _dims(frames: Mapping[str, Frame]) -> Dims:
    return len(frames["moving"].axes), len(frames["fixed"].axes)


def _axes_on(layer: Layer, axes: Axes) -> Axes:
    """The same axes if the layer has them, else as many of its last ones; or none."""
    if layer.ndim >= -min(axes, default=0):
        return axes
    return tuple(range(-len(axes), 0)) if layer.ndim >= len(axes) else ()


def _is_named(image: ImageRef) -> bool:
    return bool(image.name or image.files)


def _swapped(sides: dict[str, Any]) -> dict[str, Any]:
    return {side: sides[other_side(side)] for side in SIDES}


def _references_of(project: Project) -> dict[str, ImageRef]:
    """Tied to no layer yet."""
    return {
        side: replace(getattr(project, side), axes=axes_of(project, side), layer_ids=frozenset())
        for side in SIDES
    }
