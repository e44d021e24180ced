"""Pairs between two members, and what finds them."""

from collections import OrderedDict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..data.geometry import apply_matrix
from ..data.landmarks import Landmarks, altered, no_pairs, take
from ..matching.finder import match_prepared
from ..matching.initial_poses import Guide
from ..matching.masked_images import unit_box
from ..matching.preparation import PreparedImage
from ..matching.selection import spread_out
from ..matching.verification import GUIDED_LEAD, SEARCHED_LEAD
from ..registration.finding import guide_of, pyramid_of, rough_rows, with_matches
from ..support import blas
from ..support.arrays import Floats
from ..support.errors import LandmarkError, collect_warnings
from ..support.parallel import map_threads
from ..support.progress import Progress, no_progress
from .channels import shared_channels
from .members import Member
from .settings import SeriesSettings

UNCONFIRMED = "The images do not match, so it rests on your pairs."
_MOST_PREPARED = 14  # a batch, and the members before it that it may be linked to
_SECTION_PAIRS = 300  # several for each bump of the joint fit


@dataclass(frozen=True, eq=False)
class Link:
    """`landmarks` is None if the two did not match. `note` says why, or what is doubtful.

    `error` is in the unit of the common frame.
    """

    moving: int
    fixed: int
    landmarks: Landmarks | None
    note: str = ""
    error: float = float("nan")
    is_mended: bool = False

    def __repr__(self) -> str:
        state = "no match" if self.landmarks is None else f"error {self.error:.3g}"
        return f"<Link: {self.moving} to {self.fixed}, {state}>"

    @property
    def ends(self) -> frozenset[int]:
        return frozenset((self.moving, self.fixed))

    def points_on(self, member: int) -> Floats:
        """Of the pairs in use."""
        table = self.landmarks
        assert table is not None
        return (table.moving if member == self.moving else table.fixed)[table.usable]

    def misses(self, to_frame: Mapping[int, Callable[[Floats], Floats]]) -> Floats:
        """How far apart its pairs land in the common frame."""
        moving, fixed = (to_frame[end](self.points_on(end)) for end in (self.moving, self.fixed))
        return np.asarray(np.linalg.norm(moving - fixed, axis=1))


class Request(NamedTuple):
    """`pose` goes from fixed to moving. Unless it `is_known`, it is a guess that saves a search."""

    moving: int
    fixed: int
    pose: Floats | None = None
    is_known: bool = False


class LinkFinder:
    """It finds no link twice, and keeps only the latest members prepared."""

    def __init__(
        self, members: Sequence[Member], settings: SeriesSettings, known: Iterable[Link]
    ) -> None:
        self.members, self._settings = members, settings
        self._channels = shared_channels(members, settings.channel)
        self.problems = {at: each.problem for at, each in enumerate(members) if each.image is None}
        self.links: dict[frozenset[int], Link] = {}
        self._prepared: OrderedDict[int, PreparedImage] = OrderedDict()
        self._parts = list(range(len(members)))
        for link in known:
            self.add(link)

    def add(self, link: Link) -> None:
        self.links[link.ends] = link
        if link.landmarks is not None:
            kept, joined = self._parts[link.fixed], self._parts[link.moving]
            self._parts = [kept if part == joined else part for part in self._parts]

    def are_joined(self, first: int, second: int) -> bool:
        return self._parts[first] == self._parts[second]

    def parts(self) -> list[list[int]]:
        """The groups of members that links join, in order."""
        groups: dict[int, list[int]] = {}
        for index, part in enumerate(self._parts):
            if index not in self.problems:
                groups.setdefault(part, []).append(index)
        return list(groups.values())

    def find(self, requests: Iterable[Request], progress: Progress) -> None:
        requests = [each for each in requests if frozenset(each[:2]) not in self.links]
        with blas.sized_for(1):
            self.prepare([index for each in requests for index in each[:2]])
            requests = [each for each in requests if self.problems.keys().isdisjoint(each[:2])]
            for link in map_threads(self._found, requests, progress):
                self.add(link)

    def refined(self, link: Link) -> Link:
        """Found anew from a person's pairs, if the images allow that."""
        assert link.landmarks is not None
        own = altered(take(link.landmarks, ~link.landmarks.found), unmatched=None)
        self.prepare([link.moving, link.fixed])
        if not self.problems.keys().isdisjoint(link.ends):
            return link
        found = self._matched(link.moving, link.fixed, guide_of(own), None, own)
        if found.landmarks is None:
            return replace(link, note=UNCONFIRMED)
        return replace(found, is_mended=True)

    def prepare(self, indices: Sequence[int]) -> None:
        wanted = [index for index in dict.fromkeys(indices) if index not in self.problems]
        missing = [index for index in wanted if index not in self._prepared]
        for index in wanted:
            if index in self._prepared:
                self._prepared.move_to_end(index)
        while len(self._prepared) + len(missing) > max(_MOST_PREPARED, len(wanted)):
            self._prepared.popitem(last=False)
        for index, result in zip(missing, map_threads(self._preparing, missing), strict=True):
            if isinstance(result, str):
                self.problems[index] = result
            else:
                self._prepared[index] = result

    def _preparing(self, index: int) -> PreparedImage | str:
        member = self.members[index]
        assert member.image is not None
        try:
            pyramid = pyramid_of(member.image, member.name, self._channels[index])
            return PreparedImage(pyramid, None, no_progress)
        except LandmarkError as error:
            return str(error)

    def _found(self, request: Request) -> Link:
        moving, fixed, pose, is_known = request
        grid = self.members[fixed].grid
        nothing = no_pairs(grid.ndim)
        if pose is not None:
            points = grid.to_world((0.5 + unit_box(grid.ndim) / 2) * grid.shape)
            guide = Guide(points, apply_matrix(pose, points), np.zeros(len(points), bool))
            lead = GUIDED_LEAD if is_known else 2 * SEARCHED_LEAD
            link = self._matched(moving, fixed, guide, lead, nothing)
            if link.landmarks is not None or is_known:
                return link
        return self._matched(moving, fixed, guide_of(nothing), None, nothing)

    def _matched(
        self, moving: int, fixed: int, guide: Guide, lead: float | None, own: Landmarks
    ) -> Link:
        images = self._prepared[moving], self._prepared[fixed]
        mirror = None if self._settings.may_mirror or len(own) else False
        are_neighbours = self._settings.kind == "sections" and abs(moving - fixed) <= 2
        try:
            with collect_warnings() as notes:
                matches = match_prepared(
                    *images, guide, mirror=mirror, guided_lead=lead, are_neighbours=are_neighbours
                )
        except LandmarkError as error:
            cause = "No match can be trusted" if lead else str(error).partition(". ")[0]
            return Link(moving, fixed, None, f"{cause.rstrip('.')}.")
        if len(own):
            own = altered(own, rough=rough_rows(own, matches, is_first_search=False))
        if self._settings.kind == "sections":
            rows = spread_out(matches.fixed, _SECTION_PAIRS, matches.confidence)
            matches = replace(matches.take(rows), unmatched=matches.unmatched)
        grids = self.members[moving].grid, self.members[fixed].grid
        table = altered(with_matches(own, matches), references=grids)
        return Link(moving, fixed, table, " ".join(note.partition(". ")[0] + "." for note in notes))
