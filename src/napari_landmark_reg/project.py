"""The pairs, images and method of a registration: what is saved, fitted or not."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from .data.geometry import Geometry, check_geometry
from .data.landmarks import Landmarks, with_side
from .data.units import PIXELS, unit_factor
from .support.arrays import Floats
from .support.errors import LandmarkError, warn
from .transforms.base.method import Method
from .transforms.maps.pairs import Pairs, checked_pairs
from .transforms.thin_plate import ThinPlate

SIDES = ("moving", "fixed")


@dataclass(frozen=True)
class ImageRef:
    """What is remembered of an image."""

    geometry: Geometry | None = None
    name: str | None = None
    axes: tuple[int, ...] | None = None  # the layer's spatial axes, counted from its end
    # From the world that its layer is shown in to the true one, for an oblique volume. Not saved.
    to_true: Floats | None = field(default=None, compare=False)

    @property
    def unit(self) -> str:
        return self.geometry.unit if self.geometry else PIXELS


@dataclass(frozen=True)
class Project:
    """`method` is what was asked for; `chosen` is the same with nothing left to derive."""

    landmarks: Landmarks
    method: Method = field(default_factory=ThinPlate)
    fit_from: str = "fixed"
    moving: ImageRef = field(default_factory=ImageRef)
    fixed: ImageRef = field(default_factory=ImageRef)
    chosen: Method | None = None

    def __post_init__(self) -> None:
        if self.fit_from not in SIDES:
            raise LandmarkError(f"fit_from must be 'fixed' or 'moving', not {self.fit_from!r}.")
        for side in SIDES:
            check_geometry(getattr(self, side).geometry, self.landmarks.ndim, f"{side}_geometry")

    @property
    def target_factor(self) -> float:
        """What turns the unit that the fitted map ends in into the one that it starts from."""
        source, target = getattr(self, self.fit_from), getattr(self, other_side(self.fit_from))
        return unit_factor(target.unit, source.unit)

    @cached_property
    def pairs(self) -> Pairs:
        """The usable pairs, checked, with both sides in the unit that the map starts from."""
        table, source, target = self.landmarks, self.fit_from, other_side(self.fit_from)
        points = getattr(table, source), getattr(table, target) * self.target_factor
        return checked_pairs(
            *points, roles=(source, target), names=table.names, used=table.usable, quasi=table.quasi
        )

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
            image: Any = replace(getattr(self, side), geometry=grid)
            project = replace(project, **{side: image})
        return project

    def on_grids(self, grids: Mapping[str, Geometry]) -> Project:
        """The same pairs on images that may be placed otherwise than when they were saved."""
        project = self
        for side, now in grids.items():
            saved, table = getattr(self, side), project.landmarks
            project = replace(project, **{side: replace(saved, geometry=now)})
            if saved.geometry is None or saved.geometry == now:
                continue
            if saved.geometry.shape == now.shape:
                points = now.to_world(saved.geometry.to_pixels(getattr(table, side)))
                warn(
                    f"The {side} image is placed differently than when this was saved; its "
                    "points kept their pixels."
                )
            else:
                points = getattr(table, side) * unit_factor(saved.unit, now.unit)
                warn(
                    f"This was saved for a {side} image of shape {saved.geometry.shape}, not "
                    f"{now.shape}. Check that it is the right one."
                )
            project = replace(project, landmarks=with_side(table, side, points), chosen=None)
        return project

    def swapped(self) -> Project:
        """The very same map with moving and fixed exchanged."""
        return replace(
            self,
            landmarks=self.landmarks.swapped(),
            fit_from=other_side(self.fit_from),
            moving=self.fixed,
            fixed=self.moving,
        )


def other_side(side: str) -> str:
    return SIDES[1 - SIDES.index(side)]
