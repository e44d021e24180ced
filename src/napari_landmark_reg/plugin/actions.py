"""The commands that take time: off the GUI thread, with progress, and open to cancelling."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Layer

from ..data.border_pins import with_border_pins
from ..data.geometry import Geometry, apply_matrix, corners, homogeneous
from ..data.landmarks import Landmarks, take
from ..data.masks import Mask
from ..formats.landmarks.on_images import FilesOnImages, read_onto_images
from ..formats.landmarks.registry import writer_for
from ..methods import describe
from ..project import SIDES, other_side
from ..quality.tuning import tune
from ..registration.registration import Registration
from ..resampling.warping import Sampling
from ..support.arrays import Floats
from ..support.errors import LandmarkError, counted, rounded, warn
from ..support.progress import Progress
from ..transforms.base.method import Method
from . import warmup
from .autosaver import Autosaver
from .background import BackgroundWorker
from .inputs import Inputs
from .layers import outputs, results
from .layers.layer_warping import OutputSettings, aligned_layer, export_layers, warped_layer
from .layers.layers_to_image import grid_with_file
from .layers.mask_layers import mask_of
from .layers.snapshots import Snapshot
from .model.analysis import Drafts
from .model.refinement import refined_partner
from .view.layout import OWN
from .view.screen import slicing_axis
from .view.stage import Stage

_FRAME_HOLDS = 0.15  # of the image: past this overall motion, its frame is no place to pin it to


class Actions:
    """`output` holds the result's settings; `doing` names the running command."""

    def __init__(
        self,
        inputs: Inputs,
        stage: Stage,
        drafts: Drafts,
        autosaver: Autosaver,
        say: Callable[[str], None],
    ) -> None:
        self._inputs, self._stage, self._drafts = inputs, stage, drafts
        self._autosaver, self._say = autosaver, say
        self._viewer, self._editor = inputs.viewer, inputs.editor
        self.output, self.doing = OutputSettings(Sampling(antialias=True)), ""
        self.worker = BackgroundWorker(warmup.wait)

    def cancel(self) -> None:
        self.worker.cancel()
        self._say("Cancelled.")

    def apply(self) -> None:
        """Warp the moving image, and write it and its grid into the viewer."""
        moving, fixed = self._moving_snapshot(), self._inputs.frames["fixed"]
        settings = (self.output, slicing_axis(self._viewer, fixed.axes))
        project = self._inputs.project

        def done(layers: tuple[outputs.Output, outputs.Output]) -> None:
            warped, grid = (outputs.show(self._viewer, layer) for layer in layers)
            warped.visible, grid.visible = True, self._stage.grid.enabled
            if project is self._inputs.project:
                self._stage.show_applied(layers[1])
            self._say(f"Wrote {warped.name!r}.")

        self._with_fit(
            "Warping",
            lambda registration, progress: results.applied(
                registration, moving, fixed, *settings, progress
            ),
            done,
        )

    def apply_as_affine(self) -> None:
        """Put the moving image in place without resampling it."""
        moving = self._moving_snapshot()

        def done(layer: outputs.Output) -> None:
            self._stage.set_view(OWN)
            self._say(f"Wrote {outputs.show(self._viewer, layer).name!r}.")

        self._with_fit(
            "Aligning", lambda registration, _: aligned_layer(registration, moving), done
        )

    def set_mask(self, layer: Layer | None, falloff: float | None) -> None:
        """Confine the bending to what a layer marks now; None lifts that."""
        if layer is None:
            self._editor.set_mask(None)
            return
        self._inputs.require_images()
        fixed = self._inputs.frames["fixed"]
        drawn = Snapshot.of(layer, fixed.axes, fixed.reference)
        self._run(
            "Masking", lambda _: mask_of(drawn, fixed.geometry, falloff), self._editor.set_mask
        )

    def export_affine(self, path: str) -> None:
        self._export(path, lambda registration, _: registration.export_affine(path))

    def carry(self, layer: Layer | None, to: str) -> None:
        """Carry any layer to the ``"fixed"`` or the ``"moving"`` side."""
        self._inputs.require_images()
        if layer is None:
            raise LandmarkError("Choose a layer to warp.")
        frames, settings = self._inputs.frames, self.output
        drawn_on = frames[other_side(to)]
        snapshot = Snapshot.of(layer, drawn_on.axes, drawn_on.reference)

        def work(registration: Registration, progress: Progress) -> outputs.Output:
            if to == "fixed":
                return warped_layer(registration, snapshot, settings, frames[to], progress)
            result = warped_layer(registration.swapped(), snapshot, settings, frames[to], progress)
            keywords = result.keywords | {"name": f"{layer.name} warped back"}
            return replace(result, role="warped back", keywords=keywords)

        def done(result: outputs.Output) -> None:
            self._stage.set_view(OWN)  # the panes have no place for it
            shown = outputs.show(self._viewer, result)
            shown.visible = True
            self._say(f"Wrote {shown.name!r}.")

        self._with_fit("Warping", work, done)

    def tune(self) -> None:
        project = self._inputs.project
        if project.method.name == "auto":
            raise LandmarkError("The automatic method tunes itself.")

        def done(method: Method) -> None:
            self._editor.set_method(method)
            self._say(f"Tune picked {describe(method)}.")

        self._run("Tuning", lambda progress: tune(project.method, project.pairs, progress), done)

    def show_jacobian(self) -> None:
        def done(layer: outputs.Output) -> None:
            self._stage.show_map(outputs.show(self._viewer, layer))
            self._say(
                "White keeps the overall size, red and blue change it, and darkest red is a fold."
            )

        fixed, origin = self._map_frame()
        self._with_fit(
            "Mapping folds",
            lambda registration, progress: results.jacobian_output(
                registration, fixed, origin, progress
            ),
            done,
        )

    def show_expected_error(self) -> None:
        def work(
            registration: Registration, progress: Progress
        ) -> tuple[outputs.Output, outputs.Output]:
            errors = results.expected_error_output(registration, fixed, origin, progress)
            spot = registration.next_landmark(picture.textured_points())
            return errors, results.next_spot_output(spot, fixed, origin)

        def done(layers: tuple[outputs.Output, outputs.Output]) -> None:
            errors, spot = (outputs.show(self._viewer, layer) for layer in layers)
            self._stage.show_map(errors, spot)
            low, high = map(rounded, layers[0].keywords["contrast_limits"])
            self._say(
                f"Expect errors from {low} (dark) to {high} (bright). The star marks where a "
                "pair would help most."
            )

        fixed, origin = self._map_frame()
        picture = self._stage.pictures()["fixed"]
        self._with_fit("Estimating the error", work, done)

    def pin_border(self) -> None:
        """Add quasi-landmarks round the border, or take them away again."""
        self._inputs.require_images()
        table, project = self._editor.table, self._inputs.project
        if table.quasi.any():
            self._editor.set_pins(take(table, []))
            return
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
            self._say("The border is pinned to the moving image's border.")
        else:
            self._say("The border is pinned where the pairs' overall motion puts it.")

    def refine(
        self, registration: Registration, side: str, pair: int, partner: Floats, errors: Floats
    ) -> None:
        self._inputs.require_images()
        pictures, known = self._stage.pictures(), errors[np.isfinite(errors)]
        size = np.ptp(corners(pictures["fixed"].geometry), axis=0).max()
        zoom = registration.maps.to_moving.pairs.scale / registration.maps.to_fixed.pairs.scale
        doubt = float(3 * np.median(known) * zoom if len(known) else 0.05 * size)

        def done(point: Floats) -> None:
            if self._editor.next_click() == (side, pair):
                self._editor.add(side, [point])

        self._run(
            "Refining",
            lambda _: refined_partner(registration, pictures, side, partner, doubt),
            done,
        )

    def read(self, paths: Sequence[str], then: Callable[[FilesOnImages], None]) -> None:
        """Read landmark files. A saved registration is loaded at once; others go to `then`."""
        grids = self._grids_with_files()

        def work(progress: Progress) -> FilesOnImages:
            found = read_onto_images(paths, grids())
            if len(found.grids) < 2 and found.files[0].project is None:
                raise LandmarkError(
                    "Open the two images first, so that the points can be put on them."
                )
            return found

        def done(found: FilesOnImages) -> None:
            saved = found.files[0].project
            if saved is None:
                then(found)
                return
            view = self._stage.view
            self._stage.set_view(OWN)
            self._autosaver.set_aside()
            self._inputs.load(saved)
            self._autosaver.mark_saved()
            if view != OWN and self._inputs.ready:
                self._stage.set_view(view)

        self._run("FileContents", work, done)

    def take(
        self,
        table: Landmarks,
        method: Method | None,
        fit_from: str | None = None,
        mask: Mask | None = None,
    ) -> None:
        """Replace the pairs by imported ones."""
        self._autosaver.set_aside()
        self._editor.load(table, method, fit_from, mask=mask)
        self._inputs.create_points()

    def save(self, path: str, format: str | None = None) -> None:
        """Unfinished work is saved too, though without errors."""
        writer, project, state = writer_for(path, format), self._inputs.project, self._editor.state

        grids = self._grids_with_files()

        def work(progress: Progress) -> list[Path]:
            draft = self._drafts.get(project, progress)
            registration = None if draft.shortfall else draft.registration
            errors = None
            if registration and writer.has_errors:
                errors = registration.leave_one_out(progress=progress)
            saved = registration.project if registration else project
            return writer.write(Path(path), saved.with_grids(grids()), errors)

        def done(files: list[Path]) -> None:
            if writer.suffixes[0].startswith(".lmreg"):
                self._autosaver.mark_saved(state)
            self._say(
                f"Saved {counted(len(project.landmarks), 'pair')} to "
                f"{' and '.join(file.name for file in files)}."
            )

        self._run("Saving", work, done)

    def export_image(self, path: str) -> None:
        moving, settings = self._moving_snapshot(), self.output
        fixed = Snapshot.of(self._inputs.images["fixed"], self._inputs.frames["fixed"].axes)

        def work(registration: Registration, progress: Progress) -> None:
            export_layers(registration, [moving], fixed, settings, path, progress)

        self._export(path, work)

    def export_field(self, path: str, direction: str) -> None:
        self._inputs.require_images()
        self._export(
            path,
            lambda registration, progress: registration.export_field(
                path, direction=direction, progress=progress
            ),
        )

    def _export(self, path: str, work: Callable[[Registration, Progress], None]) -> None:
        grids = self._grids_with_files()

        def on_files(registration: Registration, progress: Progress) -> None:
            work(Registration(registration.project.with_grids(grids())), progress)

        self._with_fit("Exporting", on_files, lambda _: self._say(f"Wrote {Path(path).name}."))

    def _grids_with_files(self) -> Callable[[], dict[str, Geometry]]:
        """For a worker to call, since it reads the images' files."""
        inputs = self._inputs
        frames = inputs.frames if inputs.has_images or not len(self._editor.table) else {}
        layers = {
            side: Snapshot.of(inputs.images[side], frame.axes) for side, frame in frames.items()
        }
        return lambda: {side: grid_with_file(layer) for side, layer in layers.items()}

    def _moving_snapshot(self) -> Snapshot:
        self._inputs.require_images()
        return Snapshot.of(self._inputs.images["moving"], self._inputs.frames["moving"].axes)

    def _map_frame(self) -> tuple[Any, str]:
        self._inputs.require_images()
        return self._inputs.frames["fixed"], outputs.origin_of(self._inputs.images["fixed"])

    def _with_fit(
        self, doing: str, work: Callable[[Registration, Progress], Any], done: Callable[[Any], None]
    ) -> None:
        """Run on the chosen method's fit, never on the preview's simpler stand-in."""
        project = self._inputs.project

        def fitting_first(progress: Progress) -> Any:
            draft = self._drafts.get(project, progress)
            if draft.registration is None or draft.shortfall:
                raise LandmarkError(
                    draft.shortfall
                    or "Too few pairs: there are none yet. Press Start and place some."
                )
            table = project.landmarks
            if waiting := int((table.active & ~table.complete).sum()):
                warn(f"Unequal counts: {counted(waiting, 'half-placed pair')} left out.")
            return work(draft.registration, progress)

        self._run(doing, fitting_first, done)

    def _run(
        self, doing: str, work: Callable[[Progress], Any], done: Callable[[Any], None]
    ) -> None:
        # A second Apply replaces the first, but nothing may cut a file's writing short unasked.
        if self.worker.busy and self.doing in ("Saving", "Exporting"):
            raise LandmarkError(f"{self.doing} is not finished yet. Wait for it, or cancel it.")
        self.doing = doing
        self._say("")
        self.worker.submit(work, done)
