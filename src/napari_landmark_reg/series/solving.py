"""From members to links, and from links to a registration for each member."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..data.geometry import Geometry, corners
from ..data.landmarks import Landmarks, altered, is_placed
from ..project import ImageRef, Project
from ..quality.leave_one_out import mean_error
from ..registration.registration import Registration
from ..support.arrays import Floats, spread
from ..support.errors import LandmarkError, collect_warnings
from ..support.progress import Progress, part_of
from ..transforms.linear import Translation
from ..transforms.maps.pairs import is_mirrored
from .linking import link_frames, link_rounds, link_sections
from .links import Link, LinkFinder
from .members import Member
from .routes import routes
from .settings import SeriesSettings
from .stacking import stacked

_STRAY = 3  # times the median miss of a linear map: such a pair lies on something that moved


@dataclass(frozen=True, eq=False)
class Solution:
    """All that is saved of a series. `parts` are the groups that links join."""

    settings: SeriesSettings
    images: tuple[ImageRef, ...]
    reference: int | None  # the one in use
    frame: Geometry
    projects: tuple[Project | None, ...]
    left_out: dict[int, str]
    links: tuple[Link, ...]
    is_stack: bool = False  # the members are parts of one file


def solve(
    members: Sequence[Member],
    settings: SeriesSettings,
    progress: Progress,
    known: Iterable[Link] = (),
    mended: Link | None = None,
) -> Solution:
    """The `known` links are not found again."""
    finder = LinkFinder(members, settings, known)
    if mended is not None:
        table = mended.landmarks
        assert table is not None
        is_short = not (table.found & table.active).any() or table.overruled.any()
        finder.add(finder.refined(mended) if is_short else mended)
    reference = _linked(finder, settings, lambda fraction: progress(0.9 * fraction))
    parts = finder.parts()
    if not parts:
        raise LandmarkError(f"None of the members can be used. {finder.problems[0]}")
    part = next((part for part in parts if reference in part), max(parts, key=len))
    links = sorted(finder.links.values(), key=lambda link: (link.moving, -link.fixed))
    good = [link for link in links if link.landmarks is not None and link.moving in part]
    placing = _Placing(members, settings, good, part_of(progress, 9, 10))
    if settings.kind == "sections" and good:
        placing.stack(part, reference)
    else:
        placing.follow_routes(part[0] if reference is None else reference)
    left_out = {
        at: finder.problems.get(at) or placing.problems.get(at) or _why_apart(at, parts)
        for at in range(len(members))
        if at not in placing.registrations
    }
    placed = {at: registration.project for at, registration in placing.registrations.items()}
    return Solution(
        settings,
        tuple(member.reference for member in members),
        reference,
        placing.frame,
        tuple(placed.get(at) for at in range(len(members))),
        left_out,
        tuple(replace(link, error=placing.error_of(link)) for link in links),
        members[0].stack is not None,
    )


def _linked(finder: LinkFinder, settings: SeriesSettings, progress: Progress) -> int | None:
    """Find the links, and give the reference. A default one that is bad gives way to the next."""
    reference = settings.reference
    if reference is not None:
        finder.prepare([] if finder.links else [reference])
        if reference in finder.problems:
            name = finder.members[reference].name
            raise LandmarkError(f"{name} cannot be the reference. {finder.problems[reference]}")
    if settings.kind == "sections":
        link_sections(finder, progress)
        return reference
    link = link_rounds if settings.kind == "rounds" else link_frames
    if reference is not None:
        link(finder, reference, progress)
        return reference
    for reference in range(len(finder.members)):
        finder.prepare([] if finder.links else [reference])
        if reference not in finder.problems:
            link(finder, reference, progress)
            break
    linked = [part[0] for part in finder.parts() if len(part) > 1]
    if linked and linked[0] != reference:
        reference = linked[0]
        link(finder, reference, lambda _: progress(1))
    return reference


def _why_apart(member: int, parts: Sequence[Sequence[int]]) -> str:
    if [member] in parts:
        return "It matches none of the members that it was tried with."
    return "It is in a part that no link joins to the rest."


class _Placing:
    """Fills `registrations`, or `problems` for a member whose pairs give no map."""

    frame: Geometry

    def __init__(
        self,
        members: Sequence[Member],
        settings: SeriesSettings,
        links: Sequence[Link],
        progress: Progress,
    ) -> None:
        self._members, self._settings, self._links = members, settings, links
        self._progress, self._frame_image = progress, ImageRef()
        self.registrations: dict[int, Registration] = {}
        self.problems: dict[int, str] = {}
        self._errors: dict[frozenset[int], float] = {}

    def stack(self, part: Sequence[int], reference: int | None) -> None:
        step = part_of(self._progress, 0, 2)
        self.frame, tables = stacked(self._members, part, self._links, reference, step)
        self._frame_image = ImageRef(self.frame, "common frame")
        for number, (member, table) in enumerate(tables.items()):
            self._progress(0.5 + number / len(tables) / 2)
            self._fit(member, altered(table, confidence=np.ones(len(table))), member == reference)
        self._errors = {link.ends: self.error_of(link) for link in self._links}
        for member, registration in self.registrations.items():
            # Its own pairs lie on a smooth map, so the error to expect is that of its links.
            errors = [error for ends, error in self._errors.items() if member in ends]
            table = registration.project.landmarks
            error = min(errors) * spread(table.moving) / spread(table.fixed)
            table = altered(table, uncertainty=np.full(len(table), error))
            registration.project = replace(registration.project, landmarks=table)

    def follow_routes(self, reference: int) -> None:
        self._frame_image = self._members[reference].reference
        self.frame = self._members[reference].grid
        self._fit(reference, Landmarks(corners(self.frame), corners(self.frame)), is_reference=True)
        steps, inherited = routes(self._links, reference, lambda _: 1), {reference: 0.0}
        for number, (member, before, link) in enumerate(steps):
            self._progress(number / len(steps))
            assert link.landmarks is not None
            table = link.landmarks if member == link.moving else link.landmarks.swapped()
            if before not in self.registrations:
                self.problems[member] = f"It depends on {self._members[before].name}."
                continue
            if before != reference:
                table = _carried_on(table, self.registrations[before], inherited[before])
            if (registration := self._fit(member, table, is_reference=False)) is not None:
                pairs = registration.maps.to_fixed.pairs
                errors = registration.leave_one_out()
                error = mean_error(errors) if np.isfinite(errors).any() else np.nan
                error *= spread(pairs.target) / (spread(pairs.source) or 1)
                self._errors[link.ends], inherited[member] = error, float(np.nan_to_num(error))

    def error_of(self, link: Link) -> float:
        """In the frame: how far its pairs land apart, with their own uncertainty."""
        table = link.landmarks
        if link.ends in self._errors:
            return self._errors[link.ends]
        if table is None:
            return np.nan
        own = np.nan_to_num(table.uncertainty[table.usable])
        if not link.ends <= self.registrations.keys():
            return float(own.mean())
        maps = {end: self.registrations[end].maps.to_fixed for end in link.ends}
        pairs = maps[link.moving].pairs
        misses = link.misses({end: each.evaluate for end, each in maps.items()})
        return mean_error(np.hypot(misses, own * spread(pairs.target) / spread(pairs.source)))

    def _fit(self, member: int, table: Landmarks, is_reference: bool) -> Registration | None:
        method = Translation() if is_reference else self._settings.method
        table = altered(table, references=(None, None))
        project = Project(
            table, method, "fixed", self._members[member].reference, self._frame_image
        )
        try:
            if "mirror" in method.parameters and is_mirrored(project.pairs):
                project = replace(
                    project, method=type(method)(**method.parameters | {"mirror": True})
                )
            with collect_warnings():  # of a mirror, which is told once for the whole series
                registration = Registration(project)
                if registration.maps.linear is not None and self._settings.kind != "sections":
                    registration = _without_strays(registration)
        except LandmarkError as error:
            self.problems[member] = str(error)
            return None
        self.registrations[member] = registration
        return registration


def _carried_on(table: Landmarks, onward: Registration, error: float) -> Landmarks:
    """Pairs to a member become pairs to the frame, with that member's error added."""

    def to_frame(points: Floats) -> Floats:
        landed = onward.maps.to_fixed.evaluate(np.nan_to_num(points))
        return np.where(is_placed(points)[:, None], landed, np.nan)

    fixed, unmatched = to_frame(table.fixed), table.unmatched
    rows = is_placed(fixed) & table.complete
    if unmatched is not None:
        unmatched = replace(unmatched, fixed=to_frame(unmatched.fixed))
        unmatched = unmatched.take(is_placed(unmatched.fixed))
    error *= spread(table.moving[rows]) / spread(fixed[rows])
    return altered(
        table,
        fixed=fixed,
        uncertainty=np.hypot(table.uncertainty, error),
        unmatched=unmatched,
        known_overruled=table.overruled,
    )


def _without_strays(registration: Registration) -> Registration:
    """A few cells that move must not drag a whole frame along. Their pairs are unticked."""
    project = registration.project
    table = project.landmarks
    before: np.ndarray | None = None
    for _ in range(3 if table.found.any() else 0):
        landed = registration.maps.to_moving.evaluate(np.nan_to_num(table.fixed))
        misses = np.linalg.norm(landed - table.moving, axis=1)
        limit = _STRAY * np.median(misses[table.usable]) + np.nan_to_num(table.uncertainty)
        active = table.active & ~(table.found & (misses > limit))
        if before is not None and np.array_equal(active, before):
            break
        before = active
        registration = Registration(project.with_landmarks(altered(table, active=active)))
    return registration
