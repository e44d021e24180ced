"""The commands that take time: off the GUI thread, with progress, and open to cancelling."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Layer

from ..data.border_pins import with_border_pins
from ..data.geometry import apply_matrix, corners, homogeneous
from ..data.landmarks import Landmarks, take
from ..formats.landmarks.on_images import Import, read_import
from ..formats.landmarks.registry import writer_for
from ..methods import describe
from ..project import SIDES
from ..quality.tuning import tune
from ..registration.maps import Fitted, pairs_of
from ..registration.warps import export_field
from ..resampling.warping import Sampling
from ..support.arrays import Floats
from ..support.errors import LandmarkError, counted, rounded, warn
from ..support.progress import Progress
from ..transforms.base.method import Method
from . import warmup
from .autosaver import Keeper
from .background import Lane
from .inputs import Inputs
from .layers import outputs, results
from .layers.layer_warping import Snapshot, carried, warp_job
from .model.analysis import Drafts
from .model.refinement import refined_partner
from .view.layout import OWN
from .view.screen import slicing_axis
from .view.stage import Stage

_FRAME_HOLDS = 0.15  # of the image: past this overall motion, its frame is no place to pin it to


class Actions:
    """`sampling` and `extent` are the output settings; `doing` names the running command."""

    def __init__(
        self,
        inputs: Inputs,
        stage: Stage,
        drafts: Drafts,
        keeper: Keeper,
        say: Callable[[str], None],
    ) -> None:
        self._inputs, self._stage, self._drafts, self._keeper, self._say = (
            inputs,
            stage,
            drafts,
            keeper,
            say,
        )
        self._viewer, self._editor = inputs.viewer, inputs.editor
        self.sampling, self.extent, self.doing = Sampling(), "fixed", ""
        self.lane = Lane(warmup.wait)

    def cancel(self) -> None:
        self.lane.cancel()
        self._say("Cancelled.")

    def apply(self) -> None:
        """Warp the moving image, and write it and its grid into the viewer."""
        moving, fixed = self._moving_snapshot(), self._inputs.frames["fixed"]
        settings, recipe = (
            (self.sampling, self.extent, slicing_axis(self._viewer, fixed.axes)),
            self._inputs.recipe,
        )

        def done(layers: tuple[outputs.Output, outputs.Output]) -> None:
            warped, grid = (outputs.show(self._viewer, layer) for layer in layers)
            warped.visible, grid.visible = True, self._stage.grid.enabled
            if recipe is self._inputs.recipe:
                self._stage.show_applied(layers[1])
            self._say(f"Wrote {warped.name!r}.")

        self._with_fit(
            "Warping",
            lambda fitted, progress: results.applied(fitted, moving, fixed, *settings, progress),
            done,
        )

    def carry(self, layer: Layer | None, to: str) -> None:
        """Carry any layer to the ``"fixed"`` or the ``"moving"`` side."""
        self._inputs.require_images()
        if layer is None:
            raise LandmarkError("Choose a layer to warp.")
        frames, settings = self._inputs.frames, (self.sampling, self.extent)
        snapshot = Snapshot.of(layer, frames["moving" if to == "fixed" else "fixed"].axes)

        def work(fitted: Fitted, progress: Progress) -> outputs.Output:
            result = carried(
                fitted if to == "fixed" else fitted.swapped(),
                snapshot,
                *settings,
                frames[to],
                progress,
            )
            return (
                result
                if to == "fixed"
                else replace(
                    result,
                    role="warped back",
                    keywords=result.keywords | {"name": f"{layer.name} warped back"},
                )
            )

        def done(result: outputs.Output) -> None:
            self._stage.set_view(OWN)  # the panes have no place for it
            shown = outputs.show(self._viewer, result)
            shown.visible = True
            self._say(f"Wrote {shown.name!r}.")

        self._with_fit("Warping", work, done)

    def tune(self) -> None:
        recipe = self._inputs.recipe
        if recipe.method.name == "auto":
            raise LandmarkError("The automatic method tunes itself.")

        def done(method: Method) -> None:
            self._editor.set_method(method)
            self._say(f"Tune picked {describe(method)}.")

        self._run(
            "Tuning", lambda progress: tune(recipe.method, pairs_of(recipe)[0], progress), done
        )

    def show_jacobian(self) -> None:
        def done(layer: outputs.Output) -> None:
            self._stage.show_map(outputs.show(self._viewer, layer))
            self._say(
                "White keeps the overall size, red and blue change it, and darkest red is a fold."
            )

        fixed, origin = self._map_frame()
        self._with_fit(
            "Mapping folds",
            lambda fitted, progress: results.jacobian_output(fitted, fixed, origin, progress),
            done,
        )

    def show_expected_error(self) -> None:
        def work(fitted: Fitted, progress: Progress) -> tuple[outputs.Output, outputs.Output]:
            return results.expected_error_output(
                fitted, fixed, origin, progress
            ), results.next_spot_output(fitted.next_spot(picture.textured_points()), fixed, origin)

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
        table, recipe = self._editor.table, self._inputs.recipe
        if table.quasi.any():
            self._editor.set_pins(take(table, []))
            return
        moving, fixed = (self._inputs.frames[side].geometry for side in SIDES)
        along = None
        if table.usable.sum() > table.ndim + 1:
            pairs, factor = pairs_of(replace(recipe, fit_from="fixed"))
            overall = homogeneous(np.eye(table.ndim) / factor, 0) @ pairs.affine
            strays = np.linalg.norm(apply_matrix(overall, corners(fixed)) - corners(moving), axis=1)
            if strays.max() > _FRAME_HOLDS * np.ptp(corners(moving), axis=0).max():
                along = overall
        pinned = with_border_pins(table, fixed, moving, along)
        self._editor.set_pins(take(pinned, pinned.quasi))
        where = (
            "to the moving image's border"
            if along is None
            else "where the pairs' overall motion puts it"
        )
        self._say(f"The border is pinned {where}.")

    def refine(self, fitted: Fitted, side: str, pair: int, partner: Floats, errors: Floats) -> None:
        self._inputs.require_images()
        pictures, known = self._stage.pictures(), errors[np.isfinite(errors)]
        size = np.ptp(corners(pictures["fixed"].geometry), axis=0).max()
        zoom = fitted.to_moving.pairs.scale / fitted.to_fixed.pairs.scale
        doubt = float(3 * np.median(known) * zoom if len(known) else 0.05 * size)

        def done(point: Floats) -> None:
            if self._editor.next_click() == (side, pair):
                self._editor.add(side, [point])

        self._run(
            "Refining", lambda _: refined_partner(fitted, pictures, side, partner, doubt), done
        )

    def read(self, paths: Sequence[str], then: Callable[[Import], None]) -> None:
        """Read landmark files. A saved registration is loaded at once; others go to `then`."""
        grids = {side: frame.geometry for side, frame in self._inputs.frames.items()}

        def done(found: Import) -> None:
            saved = found.readings[0].recipe
            if saved is None:
                then(found)
                return
            view = self._stage.view
            self._stage.set_view(OWN)
            self._keeper.set_aside()
            self._inputs.load(saved)
            self._keeper.mark_saved()
            if view != OWN and self._inputs.ready:
                self._stage.set_view(view)

        self._run("Reading", lambda _: read_import(paths, grids), done)

    def take(self, table: Landmarks, method: Method | None) -> None:
        """Replace the pairs by imported ones."""
        self._keeper.set_aside()
        self._editor.load(table, method)
        self._inputs.create_points()

    def save(self, path: str, format: str | None = None) -> None:
        """Unfinished work is saved too, though without errors."""
        writer, recipe, state = writer_for(path, format), self._inputs.recipe, self._editor.state

        def work(progress: Progress) -> list[Path]:
            draft = self._drafts.get(recipe, progress)
            fitted = None if draft.shortfall else draft.fitted
            errors = fitted.leave_one_out(progress) if fitted and writer.has_errors else None
            return writer.write(Path(path), fitted.recipe if fitted else recipe, errors)

        def done(files: list[Path]) -> None:
            if writer.suffixes[0].startswith(".lmreg"):
                self._keeper.mark_saved(state)
            self._say(
                f"Saved {counted(len(recipe.landmarks), 'pair')} to "
                f"{' and '.join(file.name for file in files)}."
            )

        self._run("Saving", work, done)

    def export_image(self, path: str) -> None:
        moving, settings = self._moving_snapshot(), (self.sampling, self.extent)
        self._export(
            path,
            lambda fitted, progress: warp_job(fitted, moving, *settings).export(
                path, progress=progress
            ),
        )

    def export_field(self, path: str, direction: str) -> None:
        self._inputs.require_images()
        self._export(
            path, lambda fitted, progress: export_field(fitted, path, None, direction, 1, progress)
        )

    def _export(self, path: str, work: Callable[[Fitted, Progress], None]) -> None:
        self._with_fit("Exporting", work, lambda _: self._say(f"Wrote {Path(path).name}."))

    def _moving_snapshot(self) -> Snapshot:
        self._inputs.require_images()
        return Snapshot.of(self._inputs.images["moving"], self._inputs.frames["moving"].axes)

    def _map_frame(self) -> tuple[Any, str]:
        self._inputs.require_images()
        return self._inputs.frames["fixed"], outputs.origin_of(self._inputs.images["fixed"])

    def _with_fit(
        self, doing: str, work: Callable[[Fitted, Progress], Any], done: Callable[[Any], None]
    ) -> None:
        """Run on the chosen method's fit, never on the preview's simpler stand-in."""
        recipe = self._inputs.recipe

        def fitting_first(progress: Progress) -> Any:
            draft = self._drafts.get(recipe, progress)
            if draft.fitted is None or draft.shortfall:
                raise LandmarkError(
                    draft.shortfall
                    or "Too few pairs: there are none yet. Press Start and place some."
                )
            table = recipe.landmarks
            if waiting := int((table.active & ~table.complete).sum()):
                warn(f"Unequal counts: {counted(waiting, 'half-placed pair')} left out.")
            return work(draft.fitted, progress)

        self._run(doing, fitting_first, done)

    def _run(
        self, doing: str, work: Callable[[Progress], Any], done: Callable[[Any], None]
    ) -> None:
        # A second Apply replaces the first, but nothing may cut a file's writing short unasked.
        if self.lane.busy and self.doing in ("Saving", "Exporting"):
            raise LandmarkError(f"{self.doing} is not finished yet. Wait for it, or cancel it.")
        self.doing = doing
        self._say("")
        self.lane.submit(work, done)
