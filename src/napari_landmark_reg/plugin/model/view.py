"""What a pane shows of its image, and the view of the other image that matches it."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ...data.geometry import Geometry, apply_matrix, corners, homogeneous, is_along_axes, subgrid
from ...support.arrays import Bools, Floats

_MARGIN = 12  # screen pixels


@dataclass(frozen=True, eq=False)
class View:
    """Screen coordinates are a row and a column, and for a volume first a depth in slices."""

    geometry: Geometry
    centre: Floats  # in the image's world
    size: tuple[int, int]  # height and width
    zoom: float = 1.0  # screen pixels to one of the image's finest
    angle: float = 0.0  # clockwise, in degrees
    is_flipped: bool = False  # left to right, before turning
    across: int = 0  # the axis that a volume is sliced along

    @property
    def plane(self) -> list[int]:
        ndim = self.geometry.ndim
        return [axis for axis in range(ndim) if ndim == 2 or axis != self.across]

    @property
    def slice_index(self) -> int:
        return round(float(self.geometry.to_pixels(self.centre)[self.across]))

    @cached_property
    def upright(self) -> Floats:
        """From pixels to the pane before any turn. A tilted volume is shown along its own axes."""
        grid = self.geometry
        if grid.ndim == 2:
            return grid.matrix[:-1, :-1] / grid.spacing.min()
        signs = np.sign(np.diagonal(grid.matrix)[:-1]) if is_along_axes(grid) else np.ones(3)
        signs[self.across] = 1  # so that the slider counts slices from the first
        return np.diag(signs * grid.spacing / grid.spacing.min())

    @cached_property
    def pixels_to_pane(self) -> Floats:
        cos, sin = math.cos(math.radians(self.angle)), math.sin(math.radians(self.angle))
        flip = np.diag([1, -1 if self.is_flipped else 1])
        turn = np.eye(self.geometry.ndim)
        turn[np.ix_(self.plane, self.plane)] = np.round([[cos, sin], [-sin, cos]], 12) @ flip
        return turn @ self.upright

    @cached_property
    def matrix(self) -> Floats:
        """From the world to the screen."""
        rows = self.zoom * self.pixels_to_pane[self.plane]
        middle = np.divide(self.size, 2)
        if self.geometry.ndim == 3:
            rows, middle = np.vstack([np.eye(3)[self.across], rows]), np.append(0, middle)
        linear = rows @ np.linalg.inv(self.geometry.matrix[:-1, :-1])
        return homogeneous(linear, middle - linear @ self.centre)

    def to_screen(self, world: ArrayLike) -> Floats:
        return apply_matrix(self.matrix, world)

    def to_world(self, position: ArrayLike) -> Floats:
        """The point on the slice at a screen row and column."""
        screen = np.append(np.zeros(self.geometry.ndim - 2), position)
        return apply_matrix(np.linalg.inv(self.matrix), screen)

    def depths(self, world: Floats) -> Floats:
        """How many slices away each point is."""
        screen = self.to_screen(world)
        return np.abs(screen[..., 0]) if self.geometry.ndim == 3 else np.zeros(screen.shape[:-1])

    def frames(self, world: Floats, margin: float = _MARGIN) -> Bools:
        """Which points are within the pane's edges, on whatever slice."""
        screen = self.to_screen(world)[..., -2:]
        return np.asarray(((screen >= margin) & (screen <= np.subtract(self.size, margin))).all(-1))

    def centred(self, point: Floats) -> View:
        """On the slice nearest to a point."""
        if self.geometry.ndim == 3:
            pixels = self.geometry.to_pixels(point)
            pixels[self.across] = np.clip(
                np.rint(pixels[self.across]), 0, self.geometry.shape[self.across] - 1
            )
            point = self.geometry.to_world(pixels)
        return replace(self, centre=np.asarray(point, float))

    def showing(self, point: Floats) -> View:
        """Go to a point's slice, and pan only if it is out of sight."""
        return self.at_slice_of(point) if self.frames(point) else self.centred(point)

    def at_slice_of(self, point: Floats) -> View:
        if self.geometry.ndim == 2:
            return self
        pixels = self.geometry.to_pixels(self.centre)
        pixels[self.across] = self.geometry.to_pixels(point)[self.across]
        return self.centred(self.geometry.to_world(pixels))

    def fitted(self) -> View:
        """The whole of the current slice."""
        shape = np.array(self.geometry.shape)
        extent = np.abs(self.pixels_to_pane[self.plane]) @ shape
        whole = self.centred(self.geometry.to_world((shape - 1) / 2)).at_slice_of(self.centre)
        return replace(whole, zoom=0.98 * float(np.min(np.maximum(self.size, 1) / extent)))

    def screen_grid(self) -> Geometry | None:
        """The screen's pixels that show the image, as a grid in its world."""
        edges = itertools.product(*((-0.5, size - 0.5) for size in self.geometry.shape))
        outline = self.to_screen(self.geometry.to_world(list(edges)))[:, -2:]
        start = np.maximum(np.floor(outline.min(axis=0)), 0)
        stop = np.minimum(np.ceil(outline.max(axis=0)), self.size)
        if (stop <= start).any():
            return None
        shape = [1, *(stop - start).astype(int).tolist()][-self.geometry.ndim :]
        linear = np.linalg.inv(self.matrix[:-1, :-1])
        matrix = homogeneous(linear, self.to_world(start + 0.5))
        return Geometry(shape, affine=matrix, unit=self.geometry.unit)

    def visible_part(self) -> Geometry | None:
        """The box of the image's pixels round what is shown; in a volume, as deep as it is wide."""
        if (screen := self.screen_grid()) is None:
            return None
        pixels, spacing = self.geometry.to_pixels(corners(screen)), self.geometry.spacing
        low, high = pixels.min(axis=0), pixels.max(axis=0)
        if self.geometry.ndim == 3:
            half = ((high - low) * spacing)[self.plane].min() / 2 / spacing[self.across]
            low[self.across] -= half
            high[self.across] += half
        start = np.clip(np.rint(low), 0, np.subtract(self.geometry.shape, 1))
        stop = np.clip(np.rint(high) + 1, start + 1, self.geometry.shape)
        return subgrid(self.geometry, (stop - start).astype(int).tolist(), start)

    def matching(self, leader: View, jacobian: Floats) -> View:
        """Turned, mirrored and zoomed like another view, given the map's Jacobian from there."""
        steps = np.linalg.inv(leader.matrix[:-1, :-1])[:, -2:]
        in_pixels = np.linalg.solve(self.geometry.matrix[:-1, :-1], jacobian @ steps)
        view = self
        if self.geometry.ndim == 3:
            normal = np.cross(*(self.geometry.spacing[:, None] * in_pixels).T)
            view = replace(self, across=int(np.argmax(np.abs(normal))))
        left, sizes, right = np.linalg.svd((view.upright @ in_pixels)[view.plane])
        if not sizes.min() > 0:
            return self
        turn = (left @ right).T
        return replace(
            view.centred(view.centre),
            zoom=float(1 / np.sqrt(sizes.prod())),
            angle=round(math.degrees(math.atan2(-turn[1, 0], turn[0, 0]))),
            is_flipped=bool(np.linalg.det(turn) < 0),
        )
