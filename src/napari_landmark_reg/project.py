"""The pairs, images and method of a registration: what is saved, fitted or not."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from .data.conventions import Convention, convention_of, names_length, with_ndim
from .data.geometry import Geometry, check_geometry, homogeneous, last_axes
from .data.landmarks import Landmarks, altered, carried, is_placed, ndim_of, section_side
from .data.masks import Mask
from .data.unit_guessing import PointsOnImage, settled, warn_of_misfit
from .data.units import PIXELS, unit_factor
from .support.arrays import Floats
from .support.errors import LandmarkError, warn
from .transforms.base.method import Method
from .transforms.maps.pairs import Pairs, checked_pairs
from .transforms.maps.section_map import SectionPairs
from .transforms.thin_plate import ThinPlate

SIDES = ("moving", "fixed")


@dataclass(frozen=True)
class ImageFile:
    path: str
    series: int = 0


@dataclass(frozen=True)
class ImageRef:
    """What is remembered of an image."""

    geometry: Geometry | None = None
    name: str | None = None
    axes: tuple[int, ...] | None = None  # the layer's spatial axes, counted from its end
    convention: Convention | None = None  # of its side's numbers, while there is no geometry
    # From the world that its layer is shown in to the true one, for an oblique volume. Not saved.
    to_true: Floats | None = field(default=None, compare=False)
    files: tuple[ImageFile, ...] = ()
    channels: tuple[str, ...] = ()  # the names of its layers
    slices: tuple[tuple[int, int], ...] = ()  # an axis that is not registered, and the index in use
    layer_ids: frozenset[str] = field(default=frozenset(), compare=False)  # not saved

    @property
    def unit(self) -> str:
        if self.geometry is not None:
            return self.geometry.unit
        stated = self.convention.unit if self.convention else PIXELS
        return stated if names_length(stated) else PIXELS

    def exported(self, points: Floats, wanted: Convention) -> Floats:
        """This side's points in another program's convention, as far as that is known."""
        if self.geometry is not None:
            return wanted.from_world(points, self.geometry)
        return points * unit_factor(self.unit, wanted.unit) if names_length(wanted.unit) else points


@dataclass(frozen=True)
class Project:
    """`method` is what was asked for; `chosen` is the same with nothing left to derive."""

    landmarks: Landmarks
    method: Method = field(default_factory=ThinPlate)
    fit_from: str = "fixed"
    moving: ImageRef = field(default_factory=ImageRef)
    fixed: ImageRef = field(default_factory=ImageRef)
    chosen: Method | None = None
    mask: Mask | None = None

    def __post_init__(self) -> None:
        if self.fit_from not in SIDES:
            raise LandmarkError(f"fit_from must be 'fixed' or 'moving', not {self.fit_from!r}.")
        if self.mask is not None:
            self.refuse_section("A mask")
        if self.mask is not None and len(self.mask.to_world) != self.landmarks.ndim + 1:
            raise LandmarkError(f"Mixed dimensions: the mask is not {self.landmarks.ndim}D.")
        for side in SIDES:
            check_geometry(
                getattr(self, side).geometry, ndim_of(self.landmarks, side), f"{side}_geometry"
            )

    @property
    def section_side(self) -> str | None:
        return section_side(self.landmarks)

    @property
    def source_side(self) -> str:
        """Where the fitted map starts. From a volume there is no map to a section."""
        return self.section_side or self.fit_from

    def refuse_section(self, subject: str) -> None:
        if self.section_side:
            raise LandmarkError(f"{subject} has no meaning between a 2D section and a volume.")

    @property
    def target_factor(self) -> float:
        """What turns the unit that the fitted map ends in into the one that it starts from."""
        source, target = (
            getattr(self, self.source_side),
            getattr(self, other_side(self.source_side)),
        )
        return unit_factor(target.unit, source.unit)

    @cached_property
    def pairs(self) -> Pairs:
        """The usable pairs, checked, with both sides in the unit that the map starts from.

        Those of a section are brought into its plane, so that they suit every method.
        """
        return self.section_pairs.combined if self.section_side else self._checked_pairs()

    @cached_property
    def section_pairs(self) -> SectionPairs:
        return SectionPairs.of(self._checked_pairs())

    def _checked_pairs(self) -> Pairs:
        table, source, target = self.landmarks, self.source_side, other_side(self.source_side)
        points = getattr(table, source), getattr(table, target) * self.target_factor
        pairs = checked_pairs(
            *points, roles=(source, target), names=table.names, used=table.usable, quasi=table.quasi
        )
        return replace(pairs, table_confidence=table.confidence, table_rough=table.rough)

    def with_landmarks(self, landmarks: Landmarks) -> Project:
        """Other pairs. Per-pair smoothing is kept for rows that stay, and is 0 for new ones."""
        method, smoothing = self.method, self.method.parameters.get("smoothing")
        if isinstance(smoothing, tuple) and len(smoothing) == len(self.landmarks):
            by_name = dict(zip(self.landmarks.names, smoothing, strict=True))
            values: Any = [by_name.get(name, 0.0) for name in landmarks.names]
            method = type(method)(**method.parameters | {"smoothing": values})
        return replace(self, landmarks=landmarks, method=method, chosen=None)

    def with_grids(self, grids: Mapping[str, Geometry]) -> Project:
        """The same map, for images that lie on these grids of its world."""
        project = self
        for side, grid in grids.items():
            project = project.with_side(side, geometry=grid, convention=None)
        return project

    def with_side(self, side: str, **fields: Any) -> Project:
        """With other things remembered of one image."""
        image: Any = replace(getattr(self, side), **fields)
        return replace(self, **{side: image})

    def on_grids(self, grids: Mapping[str, Geometry]) -> Project:
        """The same pairs on images that may be placed otherwise than when they were saved."""
        project = self
        for side, now in grids.items():
            saved = getattr(self, side).geometry
            if saved is None:
                continue
            if saved.shape != now.shape:
                carry = homogeneous(np.eye(now.ndim) * unit_factor(saved.unit, now.unit), 0)
                project = project.moved(side, carry)
                warn(
                    f"This was saved for a {side} image of shape {saved.shape}, not "
                    f"{now.shape}. Check that it is the right one."
                )
            elif saved != now:
                project = project.moved(side, now.matrix @ np.linalg.inv(saved.matrix))
                warn(
                    f"The {side} image is placed differently than when this was saved; its "
                    "points kept their pixels."
                )
        return project.placed_on(grids)

    def placed_on(self, grids: Mapping[str, Geometry]) -> Project:
        """With the numbers of a file turned into world coordinates on these images."""
        project = self
        for side, convention in self.settled_conventions(grids).items():
            project = project.moved(side, convention.matrix(grids[side]))
        return project.with_grids(grids)

    def settled_conventions(self, grids: Mapping[str, Geometry]) -> dict[str, Convention]:
        """Of the sides that have one, with a warning for each guess and each misfit."""
        sides = {
            side: PointsOnImage(getattr(self.landmarks, side), convention, grid)
            for side, grid in grids.items()
            if (convention := getattr(self, side).convention) is not None
        }
        conventions = settled(sides)
        for side, points in sides.items():
            warn_of_misfit(side, points._replace(convention=conventions[side]))
        return conventions

    def moved(self, side: str, matrix: Floats) -> Project:
        """After one side's world has gone through a matrix."""
        if np.array_equal(matrix, np.eye(len(matrix))):
            return self
        table = carried(self.landmarks, side, matrix)
        mask = self.mask and self.mask.following(side, matrix)
        return replace(self, landmarks=table, mask=mask, chosen=None)

    def flattened(self, grids: Mapping[str, Geometry]) -> Project:
        """Without the constant z that 3D formats give to the points of 2D images.

        Beside a 2D image, points in one stored slice of a volume are 2D too.
        """
        table, flat = self.landmarks, [side for side in grids if grids[side].ndim == 2]
        if self.section_side and other_side(self.section_side) in flat:
            raise LandmarkError(
                "Mixed dimensions: these pairs lie between a section and a volume, and the "
                f"{other_side(self.section_side)} image is taken as 2D. In napari, tick 'Cut the "
                "volume at any angle'."
            )
        if len(flat) == 1 and self.section_side is None:
            other = getattr(table, other_side(flat[0]))
            flat = list(SIDES) if len(np.unique(other[is_placed(other), 0])) < 2 else flat
        sides = {side: with_ndim(getattr(table, side), 2) for side in flat}
        is_same = all(points is getattr(table, side) for side, points in sides.items())
        return self if is_same else replace(self, landmarks=altered(table, **sides))

    def with_slice_as_section(self) -> Project:
        """A volume of one slice is a section, unless the method can keep it a volume."""
        grids = {side: grid for side in SIDES if (grid := getattr(self, side).geometry)}
        single = [side for side, grid in grids.items() if grid.ndim == 3 and grid.shape[0] == 1]
        if len(single) != 1 or self.section_side or self.method.needed_span(3) < 3:
            return self
        (side,), table = single, self.landmarks
        plane = last_axes(grids[side], 2)
        flat = plane.to_world(grids[side].to_pixels(getattr(table, side))[:, 1:])
        changes: Any = {side: replace(getattr(self, side), geometry=plane, axes=None)}
        return replace(self, landmarks=altered(table, **{side: flat}), chosen=None, **changes)

    def suited(self, grids: Mapping[str, Geometry]) -> dict[str, Geometry]:
        """Each grid with as many axes as its side's points."""
        return {
            side: last_axes(grid, ndim_of(self.landmarks, side)) for side, grid in grids.items()
        }

    def stated_landmarks(self) -> Landmarks:
        """The pairs, with what their numbers mean, for use without the images."""
        references = tuple(
            convention_of(image.geometry) if image.geometry else image.convention
            for image in (self.moving, self.fixed)
        )
        return altered(self.landmarks, references=references)

    def swapped(self) -> Project:
        """The very same map with moving and fixed exchanged."""
        return replace(
            self,
            landmarks=self.landmarks.swapped(),
            fit_from=other_side(self.fit_from),
            moving=self.fixed,
            fixed=self.moving,
            mask=self.mask and self.mask.swapped(),
        )


def project_for(table: Landmarks) -> Project:
    """With the default method, and with what the table knows of its images."""
    moving, fixed = (
        ImageRef(known) if isinstance(known, Geometry) else ImageRef(convention=known)
        for known in table.references
    )
    return Project(altered(table, known_overruled=None), moving=moving, fixed=fixed)


def other_side(side: str) -> str:
    return SIDES[1 - SIDES.index(side)]
