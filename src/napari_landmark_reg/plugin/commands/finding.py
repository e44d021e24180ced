"""The commands that match the images: finding pairs, and refining a prediction."""

from collections.abc import Callable

from napari.layers import Layer

from ...data.geometry import Geometry, contains, corners, homogeneous
from ...data.image import Image
from ...data.landmarks import take
from ...matching.dense import Matches
from ...matching.finder import find_matches, find_partner
from ...matching.sources import Source
from ...project import SIDES, other_side
from ...quality.auto import Auto
from ...registration.finding import as_pairs, guide_of, marked_by
from ...registration.registration import Registration
from ...support.arrays import Bools, Floats
from ...support.errors import counted
from ...support.progress import Progress
from ...transforms.thin_plate import ThinPlate
from ..job.inputs import Inputs
from ..layers.layer_pictures import source_of_layers
from ..layers.mask_layers import marked_region
from ..layers.snapshots import Snapshot
from ..model.messages import Messages
from .queue import CommandQueue


class FindCommands:
    """`channels` holds the one layer to use of a side, if not all; `mask` says where to look."""

    def __init__(self, inputs: Inputs, tasks: CommandQueue, messages: Messages) -> None:
        self._inputs, self._tasks, self._messages = inputs, tasks, messages
        self._editor = inputs.editor
        self.channels: dict[str, Layer | None] = dict.fromkeys(SIDES)
        self.mask: Layer | None = None

    def find(self, region: Geometry | None = None) -> None:
        """Found pairs take the place of earlier found ones: all, or those in a `region`."""
        sources, editor = self._sources(), self._editor
        table, fixed = editor.table, self._inputs.frames["fixed"]
        guide = guide_of(table if region is not None else take(table, ~table.found))
        drawn = self.mask and Snapshot.of(self.mask, fixed.axes, fixed.reference)
        frames = dict(self._inputs.frames)

        def work(progress: Progress) -> Matches:
            where: Callable[[Floats], Bools] | None = None
            if drawn is not None:
                marked, grid = marked_region(drawn, fixed.geometry)
                where = marked_by(Image(marked, "ZYX"[-grid.ndim :], grid), fixed.geometry)
            box = None if region is None else corners(region)
            return find_matches(sources["moving"], sources["fixed"], guide, where, box, progress)

        def done(matches: Matches) -> None:
            if any(self._inputs.frames.get(side) is not frames[side] for side in SIDES):
                self._messages.fail("The images were changed meanwhile. Press Find pairs again.")
                return
            state, replaced = editor.state, editor.table.found
            if region is not None:
                replaced &= contains(region, state.table.fixed)
            pairs = as_pairs(matches, take(state.table, ~replaced))
            is_default = state.method == ThinPlate()
            editor.add_found(
                pairs, state.ids[replaced].tolist(), Auto() if is_default else state.method
            )
            self._inputs.create_points()
            note = ", and chose the automatic method" if is_default else ""
            self._messages.say(f"Found {counted(len(pairs), 'pair')}{note}.")

        self._tasks.run("Finding pairs", work, done)

    def refine(self, registration: Registration, point: Floats, predicted: Floats) -> None:
        """Complete the waiting pair by matching the surroundings of its `point`."""
        sources, (side, pair) = self._sources(), self._editor.next_click()
        maps = registration.maps

        def work(_: Progress) -> Floats:
            point_map = maps.to_moving if side == "moving" else maps.to_fixed
            # The overall turn and scale, since the local ones are unsteady among few pairs.
            linear = point_map.typical_jacobian()
            local = homogeneous(linear, predicted - linear @ point)
            return find_partner(sources[side], sources[other_side(side)], point, local)

        def done(partner: Floats) -> None:
            if self._editor.next_click() == (side, pair):
                self._editor.add(side, [partner])

        self._tasks.run("Refining", work, done)

    def _sources(self) -> dict[str, Source]:
        inputs, sources = self._inputs, {}
        for side in SIDES:
            inputs.require_alike(side)
            layers = [layer for layer in inputs.images[side] if layer is self.channels[side]]
            frame, position = inputs.frames[side], inputs.position(side)
            sources[side] = source_of_layers(layers or inputs.images[side], frame, position, side)
        return sources
