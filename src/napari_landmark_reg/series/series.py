"""The series that users hold, and the functions that give one."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..data.geometry import Geometry
from ..data.image import Image
from ..data.landmarks import Landmarks, altered
from ..methods import make_method
from ..project import project_for
from ..registration.registration import Registration
from ..resampling.warping import DEFAULT_TOLERANCE, Sampling
from ..support.atomic import PathLike
from ..support.errors import LandmarkError, warn
from ..support.progress import Progress, no_progress, part_of
from ..transforms.linear import Affine
from . import series_file
from .files import check_order
from .links import Link
from .members import Member, index_of, members_of, reopened
from .remarks import doubts, summary
from .result import PlannedSeries
from .settings import SeriesSettings
from .solving import Solution, solve


class Series:
    """Many images in one common frame, made by `register_series` or `load_series`.

    ``series[k]`` is a `Registration` from member k to that frame, or None if it was left out.
    k may also be the member's name. The constructor, `solution`, `members` and `planned` serve the
    rest of the package, and may change.
    """

    def __init__(self, solution: Solution, members: Sequence[Member] | None = None) -> None:
        self.solution, self._members = solution, members
        self._names = tuple(str(image.name) for image in solution.images)
        self._registrations: dict[int, Registration] = {}

    def __repr__(self) -> str:
        return f"<Series: {summary(self.solution)}>"

    def __len__(self) -> int:
        return len(self.solution.images)

    def __iter__(self) -> Iterator[Registration | None]:
        return (self[index] for index in range(len(self)))

    def __getitem__(self, member: int | str) -> Registration | None:
        index = index_of(member, self.names)
        if (project := self.solution.projects[index]) and index not in self._registrations:
            self._registrations[index] = Registration(project)
        return self._registrations.get(index)

    @property
    def kind(self) -> str:
        """``"rounds"``, ``"sections"`` or ``"time"``."""
        return self.solution.settings.kind

    @property
    def names(self) -> tuple[str, ...]:
        """Of the members, in the order that was used."""
        return self._names

    @property
    def reference(self) -> int | None:
        """The member that stays as it is. Sections need none."""
        return self.solution.reference

    @property
    def geometry(self) -> Geometry:
        """The grid of the common frame."""
        return self.solution.frame

    @property
    def left_out(self) -> dict[int, str]:
        """The members that could not be placed, each with the reason."""
        return dict(self.solution.left_out)

    @property
    def links(self) -> tuple[Link, ...]:
        """Each has the members `moving` and `fixed`, their `landmarks`, an `error` and a `note`."""
        return self.solution.links

    def warp(
        self,
        images: Any = None,
        *,
        order: int = 1,
        tolerance: float = DEFAULT_TOLERANCE,
        fill: float = 0,
        labels: bool = False,
        antialias: bool = False,
        drop_repeated: bool = False,
        slice_step: float | None = None,
    ) -> Image:
        """One lazy `Image`, with rounds along C, sections along Z, or frames along T.

        Parameters
        ----------
        images
            As for `register_series`: the same ones, which is the default, or their labels.
        order, tolerance, fill, labels, antialias
            As for `Registration.warp`.
        drop_repeated
            Keep only the reference's copy of the channel that the rounds were matched by.
        slice_step
            In place of the one that the series was given.
        """
        sampling = Sampling(order, tolerance, fill, antialias, labels)
        return self.planned(images, sampling, drop_repeated, slice_step).lazily()

    def export_image(
        self,
        path: PathLike,
        images: Any = None,
        *,
        order: int = 1,
        tolerance: float = DEFAULT_TOLERANCE,
        fill: float = 0,
        labels: bool = False,
        antialias: bool = False,
        drop_repeated: bool = False,
        slice_step: float | None = None,
        progress: Progress = no_progress,
    ) -> None:
        """`warp` straight into a file, such as OME-TIFF or OME-Zarr."""
        sampling = Sampling(order, tolerance, fill, antialias, labels)
        self.planned(images, sampling, drop_repeated, slice_step).export(path, progress=progress)

    def with_link(
        self,
        moving: int | str,
        fixed: int | str,
        landmarks: Landmarks,
        images: Any = None,
        *,
        progress: Progress = no_progress,
    ) -> Series:
        """The series with your pairs between two members. Only what depends on them is found anew.

        Three rough pairs will do, since they guide a search. `images` are as for `warp`.
        """
        solution, members = self.solution, self.members(images)
        ends = index_of(moving, self.names), index_of(fixed, self.names)
        if ends[0] == ends[1] or not isinstance(landmarks, Landmarks):
            raise LandmarkError("A link needs two different members, and Landmarks between them.")
        for end in ends:
            if members[end].image is None:
                raise LandmarkError(f"{self.names[end]} cannot be linked. {members[end].problem}")
        grids = members[ends[0]].grid, members[ends[1]].grid
        if landmarks.ndim != grids[0].ndim:
            raise LandmarkError(f"Mixed dimensions: the members are {grids[0].ndim}D.")
        project = project_for(landmarks).on_grids({"moving": grids[0], "fixed": grids[1]})
        Affine().check(project.pairs)
        mended = Link(*ends, altered(project.landmarks, references=grids), is_mended=True)
        known = [link for link in solution.links if not _depends(link, mended, self.kind)]
        return with_warnings(solve(members, solution.settings, progress, known, mended), members)

    def save(self, path: PathLike) -> None:
        """Write a ``*.lmseries.json`` file with every link and map, for `load_series`."""
        series_file.write(Path(path), self.solution)

    def members(self, images: Any = None, *, labels: bool = False) -> Sequence[Member]:
        """Those given, or else its own."""
        if images is not None:
            return members_of(images, self.kind, labels=labels)
        if self._members is None:
            self._members = reopened(self.solution.images, self.solution.is_stack, self.kind)
        return self._members

    def planned(
        self, images: Any, sampling: Sampling, drop_repeated: bool, slice_step: float | None
    ) -> PlannedSeries:
        solution, members = self.solution, self.members(images, labels=sampling.labels)
        if slice_step is not None:
            solution = replace(solution, settings=replace(solution.settings, slice_step=slice_step))
        check_order([member.name for member in members], self.names)
        return PlannedSeries(solution, list(self), members, sampling, drop_repeated)


def register_series(
    images: Any,
    kind: str,
    *,
    reference: int | str | None = None,
    channel: int | str | None = None,
    method: str = "auto",
    mirror: bool | None = None,
    slice_step: float | None = None,
    progress: Progress = no_progress,
) -> Series:
    """Bring many images into one frame. One that cannot be placed is left out, with a warning.

    Parameters
    ----------
    images
        A list of arrays, `Image`s or files; a folder or a pattern, taken in natural order; or one
        stack, as an `Image`, a file, or an array whose first axis counts the members.
    kind
        ``"rounds"`` of staining, serial ``"sections"``, or the frames of a ``"time"``-lapse.
    reference
        The member that stays as it is, by its number from 0 or its name. By default that is the
        first, and among sections none.
    channel
        The name or number of the channel to match. By default all are used.
    method
        As for `register`. With ``"rigid"`` or ``"translation"``, nothing is bent.
    mirror
        Whether a member may have been turned over. By default it may, except in a time-lapse.
    slice_step
        From one section to the next, in the unit of the pixel size; or in pixels, if there is none.
    """
    settings = SeriesSettings(kind, None, channel, make_method(method, {}), mirror, slice_step)
    members = members_of(images, kind, progress=part_of(progress, 0, 50))
    return solved_series(members, settings, reference, lambda done: progress(0.02 + 0.98 * done))


def solved_series(
    members: Sequence[Member],
    settings: SeriesSettings,
    reference: int | str | None,
    progress: Progress,
) -> Series:
    if reference is not None:
        names = [member.name for member in members]
        settings = replace(settings, reference=index_of(reference, names))
    series = with_warnings(solve(members, settings, progress), members)
    _require_two(series)
    return series


def load_series(path: PathLike) -> Series:
    """Open a saved ``*.lmseries.json`` file."""
    return Series(series_file.read(path))


def _require_two(series: Series) -> None:
    if len(series) - len(series.left_out) < 2:
        causes = [link.note for link in series.links if link.landmarks is None]
        cause = next(iter(causes or series.left_out.values()))
        subject = "No two members match"
        if series.solution.settings.reference is not None:
            subject = f"No member matches {series.names[series.solution.settings.reference]}"
        raise LandmarkError(f"{subject}. {cause} Try another channel, or click links in napari.")


def with_warnings(solution: Solution, members: Sequence[Member]) -> Series:
    for note in doubts(solution):
        warn(note)
    return Series(solution, members)


def _depends(link: Link, mended: Link, kind: str) -> bool:
    """A link over two sections is guided by the two below it."""
    if link.ends == mended.ends:
        return True
    if kind != "sections" or link.is_mended or not link.ends & mended.ends:
        return False
    return min(link.ends) <= min(mended.ends) and max(mended.ends) <= max(link.ends)
