"""The commands that match the images: finding pairs, and refining a prediction."""

from collections.abc import Callable
from functools import cache

import numpy as np
from napari.layers import Layer

from ...data.geometry import Geometry, contains, corners, homogeneous
from ...data.image import Image
from ...data.landmarks import altered, section_side, take
from ...matching.finder import find_matches, find_partner, is_confirmed, prepared_pair
from ...matching.matches import Matches
from ...matching.preparation import PreparedImage
from ...matching.pyramids import Pyramid
from ...matching.sections.search import Plane
from ...project import SIDES, other_side
from ...quality.auto import Auto
from ...registration.finding import guide_of, marked_by, rough_rows, section_matches, with_matches
from ...registration.registration import Registration
from ...support.arrays import Bools, Floats, Ints
from ...support.errors import LandmarkError, counted
from ...support.progress import Progress
from ...transforms.thin_plate import ThinPlate
from ..job.inputs import Inputs
from ..layers.layer_pictures import pyramid_of_layers
from ..layers.mask_layers import marked_region
from ..layers.snapshots import Snapshot
from ..model.analysis import Witness
from ..model.messages import Messages
from .queue import CommandQueue

IN_VIEW = "in view"


class FindCommands:
    """`channels` holds the one layer to use of a side, if not all; `mask` says where to look."""

    def __init__(self, inputs: Inputs, tasks: CommandQueue, messages: Messages) -> None:
        self._inputs, self._tasks, self._messages = inputs, tasks, messages
        self._editor = inputs.editor
        self.channels: dict[str, Layer | None] = dict.fromkeys(SIDES)
        self.mask: Layer | None = None
        self.mirror: bool | None = None
        self.axis: int | str | None = None  # of a section's volume, or `IN_VIEW`
        self.plane_in_view: Callable[[], Plane | None] = lambda: None
        self._asked_frames: tuple[object, ...] = (None, None)
        self._answers: dict[bytes, bool] = {}

    def find(self, region: Geometry | None = None) -> None:
        """Found pairs take the place of earlier found ones: all, or those in a `region`."""
        pyramids, editor = self._pyramids(), self._editor
        table, fixed = editor.table, self._inputs.frames["fixed"]
        guiding = np.ones(len(table), bool) if region is not None else ~table.found
        guides, guide_ids = take(table, guiding), editor.state.ids[guiding]
        drawn = self.mask and Snapshot.of(self.mask, fixed.axes, fixed.reference)
        placement, mirror = self._inputs.placement, self.mirror

        near = self._near() if section_side(table) else None

        def work(progress: Progress) -> Matches:
            if section_side(table):
                return section_matches(pyramids, guides, near, mirror, progress)
            where: Callable[[Floats], Bools] | None = None
            if drawn is not None:
                marked, grid = marked_region(drawn, fixed.geometry)
                where = marked_by(Image(marked, "ZYX"[-grid.ndim :], grid), fixed.geometry)
            return find_matches(
                pyramids["moving"],
                pyramids["fixed"],
                guide_of(guides),
                mirror=mirror,
                where=where,
                region=None if region is None else corners(region),
                progress=progress,
            )

        def done(matches: Matches) -> None:
            if self._inputs.placement != placement:
                self._messages.fail("The images were changed meanwhile. Press Find pairs again.")
                return
            rough_ids = guide_ids[rough_rows(guides, matches, not table.found.any())]
            self._take_up(matches, region, rough_ids)

        self._tasks.run("Finding pairs", work, done, needs_job=True)

    def _near(self) -> int | Plane | None:
        if not isinstance(self.axis, str):
            return self.axis
        if (plane := self.plane_in_view()) is None:
            raise LandmarkError("Press Start, and turn the volume's pane to the plane you mean.")
        return plane

    def _take_up(self, matches: Matches, region: Geometry | None, rough_ids: Ints) -> None:
        state, table = self._editor.state, self._editor.table
        replaced, rough, unmatched = table.found, np.isin(state.ids, rough_ids), None
        if region is not None:
            is_inside = contains(region, table.fixed)
            replaced, rough = replaced & is_inside, rough | (table.rough & ~is_inside)
            if table.unmatched is not None:
                unmatched = table.unmatched.take(~contains(region, table.unmatched.fixed))
        others = take(altered(table, rough=rough, unmatched=unmatched), ~replaced)
        pairs = with_matches(others, matches)
        method = Auto() if state.method == ThinPlate() else state.method
        self._editor.set_found(pairs, state.ids[replaced].tolist(), method)
        self._inputs.create_points()
        if region is not None:
            self._messages.say(f"Found {counted(len(pairs) - len(others), 'pair')} in this view.")
        if len(rough_ids):
            self._messages.say(
                f"The images refined your {counted(len(rough_ids), 'guiding pair')}."
            )

    def witness(self) -> Witness | None:
        """Asks the images, on any thread, whether they match round a pair as it was placed."""
        try:
            pyramids = self._pyramids() if len(self._inputs.frames) == len(SIDES) else None
        except LandmarkError:
            return None
        if pyramids is None or section_side(self._editor.table):
            return None
        frames = tuple(self._inputs.frames[side] for side in SIDES)
        if any(now is not then for now, then in zip(frames, self._asked_frames, strict=True)):
            self._asked_frames, self._answers = frames, {}
        answers = self._answers

        @cache
        def prepared() -> tuple[PreparedImage, PreparedImage] | None:
            try:
                return prepared_pair(pyramids["moving"], pyramids["fixed"])
            except LandmarkError:  # a blank image confirms nothing
                return None

        def confirms(registration: Registration, row: int) -> bool:
            point, partner = (getattr(registration.landmarks, side)[row] for side in SIDES[::-1])
            key = point.tobytes() + partner.tobytes()
            if key not in answers:
                linear = registration.maps.to_moving.typical_jacobian()
                images = prepared()
                answers[key] = images is not None and is_confirmed(*images, point, partner, linear)
            return answers[key]

        return confirms

    def refine(self, registration: Registration, point: Floats, predicted: Floats) -> None:
        """Complete the waiting pair by matching the surroundings of its `point`."""
        if registration.project.section_side:
            raise LandmarkError("A single point cannot be refined in a volume. Press Find pairs.")
        pyramids, (side, pair) = self._pyramids(), self._editor.next_click()
        maps = registration.maps

        def work(_: Progress) -> Floats:
            point_map = maps.to_moving if side == "moving" else maps.to_fixed
            # The overall turn and scale, since the local ones are unsteady among few pairs.
            linear = point_map.typical_jacobian()
            local = homogeneous(linear, predicted - linear @ point)
            images = prepared_pair(pyramids[side], pyramids[other_side(side)])
            return find_partner(*images, point, local)

        def done(partner: Floats) -> None:
            if self._editor.next_click() == (side, pair):
                self._editor.add(side, [partner])

        self._tasks.run("Refining", work, done, needs_job=True)

    def _pyramids(self) -> dict[str, Pyramid]:
        inputs, pyramids = self._inputs, {}
        for side in SIDES:
            inputs.require_alike(side)
            layers = [layer for layer in inputs.images[side] if layer is self.channels[side]]
            frame, position = inputs.frames[side], inputs.position(side)
            pyramids[side] = pyramid_of_layers(layers or inputs.images[side], frame, position, side)
        return pyramids
