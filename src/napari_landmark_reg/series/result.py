"""The members, warped and joined into one image."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..data.geometry import Geometry, in_space
from ..data.image import AXES, Image, Provenance, axis_sizes, changed
from ..data.units import is_length, unit_factor
from ..formats.images.ome_zarr.drafts import Resumption
from ..formats.images.replacement import files_behind
from ..registration.registration import Registration
from ..registration.warps.arguments import WarpArguments
from ..registration.warps.result import settle_engine
from ..registration.warps.steps import plan_warp
from ..resampling.pixel_types import checked_fill
from ..resampling.warped_array import WarpedArray
from ..resampling.warping import TILE, Sampling, as_dask, pyramid_grids
from ..support import engine
from ..support.atomic import PathLike
from ..support.errors import LandmarkError, collect_warnings, counted, listing, warn
from ..support.parallel import Runner, map_threads
from ..support.progress import Progress, no_progress
from .channels import (
    RoundChannel,
    merged_channels,
    only_repeats,
    repeated_name,
    shared_channels,
    with_same_channels,
)
from .joined_array import JoinedArray, Piece
from .members import Member, stack_axis
from .settings import AXIS, NOUNS
from .solving import Solution

_LARGEST_FLAT = 4096  # pixels along a side; a larger result is a pyramid


class PlannedSeries:
    """Checks the images at once, and resamples nothing until it is read."""

    def __init__(
        self,
        solution: Solution,
        registrations: Sequence[Registration | None],
        members: Sequence[Member],
        sampling: Sampling,
        drop_repeated: bool,
    ) -> None:
        self._solution, self._members, self._sampling = solution, members, sampling
        self._kind, self._along = solution.settings.kind, AXIS[solution.settings.kind]
        self._images = self._placed_images()
        if self._kind != "rounds":
            self._images = with_same_channels(members, self._images, solution.reference)
        self._main = next(iter(self._images))
        if solution.reference in self._images:
            self._main = solution.reference
        self._plans, doubts = {}, dict[str, list[str]]()
        for index, image in self._images.items():
            registration = registrations[index]
            assert registration is not None
            own = replace(sampling, order=0) if index == solution.reference else sampling
            project, maps = registration.project, registration.maps
            with collect_warnings() as notes:
                self._plans[index] = plan_warp(project, maps, image, WarpArguments(), own)
            for note in notes:
                doubts.setdefault(note.partition(";")[0].rstrip("."), []).append(
                    members[index].name
                )
        for note, names in doubts.items():
            warn(f"{listing(names, 3)}: {note}.")
        self._channels = self._round_channels(drop_repeated)
        self._sizes, self._dtype = self._other_sizes(), self._shared_type()
        self._grid = self._plans[self._main].output.calibrated

    @property
    def files(self) -> list[Path]:
        """All that the members are read from."""
        images = [member.image for member in self._members if member.image]
        sources = [[image.levels, image.provenance.files] for image in images]
        return list(dict.fromkeys(files_behind(sources)))

    def lazily(self) -> Image:
        frame = self._solution.frame
        is_pyramid = any(len(image.levels) > 1 for image in self._images.values())
        grids = pyramid_grids(frame) if is_pyramid or max(frame.shape) > _LARGEST_FLAT else [frame]
        with engine.without_waiting():
            levels = [self._joined(self._views(grid)) for grid in grids]
        return self._described([as_dask(level, level.chunks) for level in levels])

    def export(
        self,
        path: PathLike,
        run: Runner = map_threads,
        progress: Progress = no_progress,
        resumption: Resumption | None = None,
    ) -> None:
        from ..formats.images.registry import write_image  # tifffile and Pillow are slow to load

        views = self._views(self._solution.frame)
        resumption = settle_engine(list(views.values()), path, run, resumption)
        image = self._described([self._joined(views)])
        inputs = [member.file.path for member in self._members if member.file]
        write_image(path, image, [*self.files, *inputs], run, progress, resumption)

    def _placed_images(self) -> dict[int, Image]:
        solution, members = self._solution, self._members
        if len(members) != len(solution.images):
            raise LandmarkError(
                f"The series has {counted(len(solution.images), 'member')}, and these are "
                f"{len(members)}. Give one image for each, those that were left out too."
            )
        placed = {at: members[at] for at, project in enumerate(solution.projects) if project}
        if lost := [member for member in placed.values() if member.image is None]:
            if len(lost) == len(placed):
                raise LandmarkError(lost[0].problem)
            warn(f"Left out: {listing([member.name for member in lost])}. {lost[0].problem}")
        if solution.left_out:
            names = listing([solution.images[at].name for at in solution.left_out])
            warn(f"The result {'lacks' if self._kind == 'rounds' else 'is empty at'} {names}.")
        return {at: member.image for at, member in placed.items() if member.image}

    def _round_channels(self, drop_repeated: bool) -> list[RoundChannel]:
        if self._kind != "rounds":
            if drop_repeated:
                raise LandmarkError("Only rounds have a repeated channel to drop.")
            return []
        channel = self._solution.settings.channel if drop_repeated else None
        if drop_repeated and channel is None:
            channel = repeated_name(list(self._images.values()))
        dropped = shared_channels(self._members, channel)
        having = [at for at in (self._main, *self._images) if dropped[at] is not None]
        if having:  # the reference keeps its own
            dropped = only_repeats(self._members, dropped, having[0])
        return merged_channels(self._members, list(self._images), dropped)

    def _other_sizes(self) -> dict[str, int]:
        """Of the axes that are not registered. Grey goes with colour, and alpha needs all."""
        every = {at: axis_sizes(image) for at, image in self._images.items()}
        first, sizes = every[self._main], {}
        for axis, noun in (("T", "time point"), ("C", "channel")):
            if axis == self._along == "C":
                continue
            wanted = 1 if axis == self._along else first.get(axis, 1)
            for at, own in every.items():
                if own.get(axis, 1) != wanted:
                    raise LandmarkError(
                        f"{self._members[at].name} has {counted(own.get(axis, 1), noun)}, and "
                        f"each {NOUNS[self._kind]} must have {wanted}."
                    )
            if all(axis in own for own in every.values()):
                sizes[axis] = wanted
        samples = {own.get("S", 0) for own in every.values()}
        if max(samples) and self._kind != "rounds":
            sizes["S"] = 4 if samples == {4} else 3
        if 4 in samples and sizes.get("S") != 4:
            warn("The result has no alpha channel, which some members have.")
        names = {image.channel_names for image in self._images.values() if image.channel_names}
        if len(names) > 1 and self._kind != "rounds":
            main = self._members[self._main].name
            warn(f"The members name their channels differently. The result names them as {main}.")
        return sizes | {self._along: len(self._channels or self._members)}

    def _shared_type(self) -> np.dtype:
        types = {np.dtype(image.data.dtype).newbyteorder("=") for image in self._images.values()}
        dtype = np.result_type(*types)
        if len(types) > 1 and self._kind != "rounds":
            names = listing(sorted(map(str, types)))
            warn(f"The members are {names}. The result is {dtype}, with their values unscaled.")
        return dtype

    def _views(self, grid: Geometry) -> dict[int, WarpedArray]:
        views = {}
        for index, plan in self._plans.items():
            warp = replace(plan.resampler(), fixed=grid)
            is_coarse = grid != self._solution.frame or self._sampling.antialias
            views[index] = (warp.at_best_level() if is_coarse else warp).view()
        return views

    def _joined(self, views: Mapping[int, WarpedArray]) -> JoinedArray:
        view = views[self._main]
        spatial = "ZYX"[-len(view.spatial_axes) :]
        sizes = self._sizes | dict(
            zip(spatial, np.take(view.shape, view.spatial_axes).tolist(), strict=True)
        )
        tile = dict.fromkeys(spatial, TILE[len(spatial)]) | {"S": 4}
        if self._kind == "rounds":
            pieces = self._channel_pieces(views)
        else:
            tile["C"] = 4 if sizes.get("C", 1) <= 4 else 1
            pieces = [
                Piece(views[at], self._images[at].axes) if at in views else Piece(None, "")
                for at in range(len(self._members))
            ]
        in_order = {axis: sizes[axis] for axis in AXES if axis in sizes}
        fill = checked_fill(self._sampling.fill, self._dtype)
        return JoinedArray(pieces, self._along, in_order, tile, fill)

    def _channel_pieces(self, views: Mapping[int, WarpedArray]) -> list[Piece]:
        """Channels that follow each other in a round share a piece, and with it the map's work."""
        pieces: list[Piece] = []
        for entry in self._channels:
            view, axes = views[entry.member], self._images[entry.member].axes
            last = pieces[-1] if pieces else None
            if last and last.array is view and last.start + last.length == entry.index:
                pieces[-1] = last._replace(length=last.length + 1)
            else:
                axes = axes.replace("C", "?").replace("S", "C") if "S" in axes else axes
                pieces.append(Piece(view, axes, entry.index))
        return pieces

    def _described(self, levels: list[object]) -> Image:
        main, stack = self._images[self._main], self._members[0].stack
        grid = in_space(self._grid, main.geometry.space)
        is_assumed = main.provenance.z_step_assumed and grid.ndim == 3
        if self._kind == "sections":
            grid, is_assumed = self._volume(grid, stack)
        timed = stack if stack and self._kind == "time" else main
        spatial = "ZYX"[-grid.ndim :]
        axes = "".join(axis for axis in AXES if axis in (*self._sizes, *spatial))
        are_labels = all(image.labels for image in self._images.values())
        return changed(
            Image(levels if len(levels) > 1 else levels[0], axes, grid),
            channels=tuple(entry.channel for entry in self._channels) or main.channels,
            time_step=timed.time_step,
            time_unit=timed.time_unit,
            labels=are_labels or self._sampling.labels,
            label_table=main.label_table,
            provenance=Provenance(
                anatomical=main.provenance.anatomical and self._kind != "sections",
                z_step_assumed=is_assumed and is_length(grid.unit),
            ),
        )

    def _volume(self, plane: Geometry, stack: Image | None) -> tuple[Geometry, bool]:
        """Also whether its slice step is unknown."""
        step = self._solution.settings.slice_step
        is_stated = stack and stack_axis(stack, self._kind) == "Z" and is_length(plane.unit)
        if step is None and stack and is_stated and not stack.provenance.z_step_assumed:
            step = stack.geometry.spacing[0] * unit_factor(stack.geometry.unit, plane.unit)
        if stack and stack.provenance.anatomical:
            warn(
                "The sections have a frame of their own, and have lost their place in the patient."
            )
        if step is None and is_length(plane.unit):
            warn("No slice step was given, so the pixel size stands in for it.")
        matrix = np.eye(4)
        matrix[1:, 1:], matrix[0, 0] = plane.matrix, step or plane.spacing[-1]
        volume = Geometry((len(self._members), *plane.shape), affine=matrix, unit=plane.unit)
        return volume, step is None
