"""The commands that give layers, or change the fit."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from napari.layers import Layer
from psygnal import Signal

from ...data.border_pins import with_border_pins
from ...data.geometry import apply_matrix, corners, homogeneous
from ...data.landmarks import take
from ...methods import describe
from ...project import SIDES, Project, other_side
from ...quality.tuning import tune
from ...registration.registration import Registration
from ...resampling.warping import Sampling
from ...support import engine
from ...support.arrays import Floats
from ...support.errors import LandmarkError, listing, rounded
from ...support.progress import Progress
from ...transforms.base.method import Method
from ..job.inputs import Inputs
from ..layers import outputs, results
from ..layers.frames import Frame, is_raster, slicing_axis
from ..layers.landmark_layers import role_of
from ..layers.layer_pictures import picture_of
from ..layers.layer_warping import OutputSettings, aligned_layer, warped_layer
from ..layers.mask_layers import mask_of
from ..layers.sections import (
    is_volume,
    label_volumes,
    look_at_section,
    look_at_surface,
    onto_section,
    surface_output,
)
from ..layers.snapshots import Snapshot
from ..model.messages import Messages
from ..model.pictures import Picture
from ..model.tile_cache import TileStore
from ..support import warmup
from ..support.background import BackgroundWorker
from .queue import CommandQueue

_FRAME_HOLDS = 0.15  # of the image: past this overall motion, its frame is no place to pin it to


@dataclass(frozen=True, eq=False)
class QualityMap:
    """Layers that describe the current fit, and the place that they recommend for a pair."""

    layers: tuple[Layer, ...]
    spot: Floats | None = None


@dataclass(frozen=True, eq=False)
class _Result:
    """What Apply last gave, and from what."""

    layers: tuple[Layer, ...]
    origins: tuple[str, ...]
    onto: frozenset[str]  # the layers that it lies on
    project: Project
    settings: OutputSettings


class ApplyCommands:
    """`output` and `adds_grid` are the result's settings."""

    map_changed = Signal()
    showing = Signal()  # layers are about to be added or updated
    applied = Signal()

    def __init__(self, inputs: Inputs, tasks: CommandQueue, messages: Messages) -> None:
        self._inputs, self._tasks, self._messages = inputs, tasks, messages
        self._viewer, self._editor = inputs.viewer, inputs.editor
        self.output = OutputSettings(Sampling(antialias=True), fills_background=True)
        self._wants_grid, self._without_grid = True, set[str]()
        self._result: _Result | None = None
        self._are_inputs_as_applied = False
        inputs.changed.connect(self._on_inputs)
        self.quality_map: QualityMap | None = None
        self.grid_worker = BackgroundWorker()

    @property
    def adds_grid(self) -> bool:
        return self._wants_grid and not self._without_grid.intersection(self._origins())

    @adds_grid.setter
    def adds_grid(self, adds: bool) -> None:
        if adds != self.adds_grid:
            self._wants_grid, self._without_grid = adds, set()

    def result_layers(self) -> tuple[Layer, ...]:
        """Those of the last Apply, if they are of the moving image, and still there."""
        result = self._result
        if result is None or result.origins != self._origins() or not self._inputs.has_images:
            return ()
        return result.layers if all(layer in self._viewer.layers for layer in result.layers) else ()

    def current_result(self) -> bool:
        """Whether Apply would give nothing new."""
        result = self._result
        if result is None or not self.result_layers() or result.settings != self.output:
            return False
        return self._are_inputs_as_applied and self._editor.state.holds_same(result.project)

    def forget(self, layer: Layer) -> None:
        """A layer has left the viewer. A deleted grid is not wanted again for its image."""
        if role_of(layer) == "grid":
            self._without_grid.add(outputs.source_of(layer))
        if self.quality_map and layer in self.quality_map.layers:
            self.drop_map()

    def drop_map(self) -> None:
        """A map of an earlier fit would mislead."""
        shown, self.quality_map = self.quality_map, None
        if shown is not None:
            for layer in shown.layers:
                layer.visible = False
            self.map_changed.emit()

    def apply(self, then: Callable[[], None] = lambda: None) -> None:
        """Warp each channel of the moving image into the viewer; or cut a section's volume."""
        moved, onto = self._inputs.sides
        moving, fixed = self._inputs.snapshots(moved), self._inputs.frames[onto]
        settings, across = self.output, slicing_axis(self._viewer, fixed.axes)

        placement = self._inputs.placement

        def work(fit: Registration, progress: Progress) -> tuple[Project, list[outputs.Output]]:
            with engine.without_waiting():
                return fit.project, results.applied(
                    onto_section(fit), moving, fixed, settings, across, progress
                )

        def done(made: tuple[Project, list[outputs.Output]]) -> None:
            project, layers = made
            origins = tuple(channel.origin for channel in moving)
            earlier, ids = self._result, getattr(project, onto).layer_ids
            if earlier and not earlier.onto & ids:
                for layer in earlier.layers:  # they lie on another image
                    outputs.keep(layer)
            self._result = _Result(self._show(layers[:-1]), origins, ids, project, settings)
            self._are_inputs_as_applied = self._inputs.placement == placement
            if self.adds_grid and warmup.is_ready():
                outputs.show(self._viewer, layers[-1])
            elif self.adds_grid:  # napari would compile for its first Shapes layer, on this thread
                self.grid_worker.submit(
                    warmup.wait, lambda _: outputs.show(self._viewer, layers[-1])
                )
            if project.section_side is not None:
                look_at_section(self._viewer, fixed)
            self.applied.emit()
            then()

        self._tasks.with_fit("Warping", work, done)

    def apply_as_affine(self) -> None:
        """Put the moving image in place without resampling it."""
        moving = self._inputs.snapshots("moving")
        self._tasks.with_fit(
            "Aligning",
            lambda registration, _: [aligned_layer(registration, layer) for layer in moving],
            self._show,
        )

    def set_mask(self, layer: Layer | None, falloff: float | None) -> None:
        """Confine the bending to what a layer marks now; None lifts that."""
        if layer is None:
            self._editor.set_mask(None)
            return
        self._inputs.require_images()
        self._inputs.project.refuse_section("A mask")
        fixed = self._inputs.frames["fixed"]
        drawn = Snapshot.of(layer, fixed.axes, fixed.reference)
        self._tasks.run(
            "Masking",
            lambda _: mask_of(drawn, fixed.geometry, falloff),
            self._editor.set_mask,
            needs_job=True,
        )

    def carry(self, layer: Layer | None, to: str) -> None:
        """Carry any layer to the ``"fixed"`` or the ``"moving"`` side."""
        self._inputs.require_images()
        if layer is None:
            raise LandmarkError("Choose a layer to warp.")
        frames, settings, section = (
            self._inputs.frames,
            self.output,
            self._inputs.project.section_side,
        )
        if section is not None and is_raster(layer):  # its axes tell which image it lies on
            to = section if is_volume(layer) else other_side(section)
        onto = outputs.origin_of(self._inputs.images[to][0])
        drawn_on = frames[other_side(to)]
        volumes = []
        if section == other_side(to):
            if is_raster(layer):
                self._show_in_place([layer], Frame.of(layer, drawn_on.axes))
                return
            volumes = label_volumes(self._viewer, frames[to].reference)
        snapshot = Snapshot.of(layer, drawn_on.axes, drawn_on.reference)

        def work(registration: Registration, progress: Progress) -> outputs.Output:
            oriented = registration if to == "fixed" else registration.swapped()
            result = warped_layer(oriented, snapshot, settings, frames[to], progress, volumes)
            if section == to:  # one atlas is drawn on many sections
                result = replace(result, origin=f"{result.origin} {onto}")
            if to == "fixed":
                return result
            keywords = result.keywords | {"name": f"{layer.name} warped back"}
            return replace(result, role="warped back", keywords=keywords)

        def done(result: outputs.Output) -> None:
            self._show([result])
            if section == to:
                look_at_section(self._viewer, frames[to])

        self._tasks.with_fit("Warping", work, done)

    def show_in_volume(self) -> None:
        """The section where it lies, in napari's 3D view."""
        self._inputs.require_images()
        side = self._inputs.sides[1]
        self._show_in_place(self._inputs.images[side], self._inputs.frames[side])

    def _show_in_place(self, channels: Sequence[Layer], frame: Frame) -> None:
        viewer, name, origin = self._viewer, channels[0].name, outputs.origin_of(channels[0])
        picture = picture_of(
            channels, frame, channels[0].world_to_data(viewer.dims.point), TileStore()
        )

        def done(surface: outputs.Output) -> None:
            (layer,) = self._shown([surface])
            for flat in (
                each
                for each in viewer.layers
                if each.ndim < 3 or each in (*channels, *self.result_layers())
            ):
                flat.visible = False  # napari would draw it at the first slice
            look_at_surface(viewer, layer)
            self._messages.say(f"Wrote {layer.name!r}, and hid the 2D layers.")

        self._tasks.with_fit(
            "Placing", lambda fit, _: surface_output(fit, picture, name, origin), done
        )

    def tune(self) -> None:
        def work(project: Project, progress: Progress) -> Method:
            if project.method.name == "auto":
                raise LandmarkError("The automatic method tunes itself.")
            return tune(project.method, project.pairs, progress)

        def done(method: Method) -> None:
            self._editor.set_method(method)
            self._messages.say(f"Tune picked {describe(method)}.")

        self._tasks.with_project("Tuning", work, done, needs_job=True)

    def show_jacobian(self) -> None:
        def work(registration: Registration, progress: Progress) -> outputs.Output:
            return results.jacobian_output(onto_section(registration), fixed, origin, progress)

        def done(layer: outputs.Output) -> None:
            self._show_map([layer])
            self._messages.say(
                "White keeps the overall size, red and blue change it, and darkest red is a fold."
            )

        fixed, origin = self._map_frame()
        self._tasks.with_fit("Mapping folds", work, done, needs_job=True)

    def show_expected_error(self) -> None:
        def work(registration: Registration, progress: Progress) -> tuple[outputs.Output, Floats]:
            registration = onto_section(registration)
            errors = results.expected_error_output(registration, fixed, origin, progress)
            return errors, registration.next_landmark(picture.textured_points())

        def done(result: tuple[outputs.Output, Floats]) -> None:
            errors, spot = result
            self._show_map([errors, results.next_spot_output(spot, fixed, origin)], spot)
            low, high = map(rounded, errors.keywords["contrast_limits"])
            self._messages.say(
                f"Expect errors from {low} (dark) to {high} (bright). The blue mark is where a "
                "pair would help most."
            )

        fixed, origin = self._map_frame()
        picture = self._picture(self._inputs.sides[1])
        self._tasks.with_fit("Estimating the error", work, done, needs_job=True)

    def pin_border(self) -> None:
        """Add quasi-landmarks round the border, or take them away again."""
        self._inputs.require_images()
        table, project = self._editor.table, self._inputs.project
        if table.quasi.any():
            self._editor.set_pins(take(table, []))
            return
        project.refuse_section("A pinned border")
        moving, fixed = (self._inputs.frames[side].geometry for side in SIDES)
        along = None
        if table.usable.sum() > table.ndim + 1:
            from_fixed = replace(project, fit_from="fixed")
            overall = homogeneous(np.eye(table.ndim) / from_fixed.target_factor, 0)
            overall = overall @ from_fixed.pairs.affine
            strays = np.linalg.norm(apply_matrix(overall, corners(fixed)) - corners(moving), axis=1)
            if strays.max() > _FRAME_HOLDS * np.ptp(corners(moving), axis=0).max():
                along = overall
        pinned = with_border_pins(table, fixed, moving, along)
        self._editor.set_pins(take(pinned, pinned.quasi))
        if along is None:
            self._messages.say("The border is pinned to the moving image's border.")
        else:
            self._messages.say("The border is pinned where the pairs' overall motion puts it.")

    def _on_inputs(self) -> None:
        self._are_inputs_as_applied = False

    def _origins(self) -> tuple[str, ...]:
        return tuple(map(outputs.origin_of, self._inputs.images.get(self._inputs.sides[0], ())))

    def _show(self, layers: list[outputs.Output]) -> tuple[Layer, ...]:
        shown = self._shown(layers)
        self._messages.say(f"Wrote {listing([repr(layer.name) for layer in shown], 3)}.")
        return shown

    def _show_map(self, layers: list[outputs.Output], spot: Floats | None = None) -> None:
        self.drop_map()
        self.quality_map = QualityMap(self._shown(layers), spot)
        self.map_changed.emit()

    def _shown(self, layers: list[outputs.Output]) -> tuple[Layer, ...]:
        self.showing.emit()
        shown = tuple(outputs.show(self._viewer, layer) for layer in layers)
        for layer in shown:
            layer.visible = True
        return shown

    def _picture(self, side: str) -> Picture:
        inputs = self._inputs
        return picture_of(
            inputs.images[side], inputs.frames[side], inputs.position(side), TileStore()
        )

    def _map_frame(self) -> tuple[Any, str]:
        self._inputs.require_images()
        side = self._inputs.sides[1]
        return self._inputs.frames[side], outputs.origin_of(self._inputs.images[side][0])
