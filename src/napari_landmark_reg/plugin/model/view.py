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
MOST_TILT = 89  # degrees
_LEAST_TILT = 1  # less than this is not worth leaving the stored slices for
_TILT_PER_PIXEL = 0.2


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
    # In degrees, how far the slice's normal leans from that axis towards each of the other two.
    tilt: tuple[float, float] = (0.0, 0.0)

    @property
    def is_tilted(self) -> bool:
        return any(self.tilt)

    @property
    def normal(self) -> Floats:
        """Of a volume's slice, in the world."""
        return np.asarray(self.matrix[0, :-1] / np.linalg.norm(self.matrix[0, :-1]))

    @property
    def plane(self) -> list[int]:
        ndim = self.geometry.ndim
        return [axis for axis in range(ndim) if ndim == 2 or axis != self.across]

    @property
    def slice_index(self) -> int:
        return round(float(self.geometry.to_pixels(self.centre)[self.across]))

    @cached_property
    def upright(self) -> Floats:
        """From pixels to the pane before any turn. A volume is shown along its own axes."""
        grid = self.geometry
        if grid.ndim == 2:
            return grid.matrix[:-1, :-1] / grid.spacing.min()
        signs = np.sign(np.diagonal(grid.matrix)[:-1]) if is_along_axes(grid) else np.ones(3)
        signs[self.across] = 1  # so that the slider counts slices from the first
        return np.diag(signs * grid.spacing / grid.spacing.min())

    @cached_property
    def _tilted(self) -> Floats:
        """`upright`, and then so that the slice is level."""
        matrix = self.upright
        for axis, angle in (
            zip(self.plane, np.radians(self.tilt), strict=True) if self.is_tilted else ()
        ):
            turn, pair = np.eye(3), [self.across, axis]
            turn[np.ix_(pair, pair)] = [
                [np.cos(angle), np.sin(angle)],
                [-np.sin(angle), np.cos(angle)],
            ]
            matrix = turn @ matrix
        return matrix

    @cached_property
    def pixels_to_pane(self) -> Floats:
        cos, sin = math.cos(math.radians(self.angle)), math.sin(math.radians(self.angle))
        flip = np.diag([1, -1 if self.is_flipped else 1])
        turn = np.eye(self.geometry.ndim)
        turn[np.ix_(self.plane, self.plane)] = np.round([[cos, sin], [-sin, cos]], 12) @ flip
        return turn @ self._tilted

    @cached_property
    def matrix(self) -> Floats:
        """From the world to the screen."""
        rows = self.zoom * self.pixels_to_pane[self.plane]
        middle = np.divide(self.size, 2)
        if self.geometry.ndim == 3:
            depth = self._tilted[self.across] / self.upright[self.across, self.across]
            rows, middle = np.vstack([depth, rows]), np.append(0, middle)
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
        """On the stored slice nearest to a point; if tilted, on the point itself."""
        if self.geometry.ndim == 3 and not self.is_tilted:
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
        return self.stepped(float(self.to_screen(point)[0]))

    def stepped(self, slices: float) -> View:
        """Along the normal, as far as the volume reaches."""
        depths = self.to_screen(corners(self.geometry))[:, 0]
        step = np.linalg.inv(self.matrix)[:-1, 0]
        return self.centred(self.centre + np.clip(slices, depths.min(), depths.max()) * step)

    def with_tilt(self, tilt: ArrayLike) -> View:
        """About the middle of the pane."""
        first, second = (np.clip(tilt, -MOST_TILT, MOST_TILT).round(1) + 0.0).tolist()
        return replace(self, tilt=(first, second)).centred(self.centre)

    def dragged(self, shift: Floats) -> View:
        """Tilted by a drag of so many rows and columns."""
        turn = (self.pixels_to_pane @ np.linalg.inv(self._tilted))[np.ix_(self.plane, self.plane)]
        return self.with_tilt(self.tilt + _TILT_PER_PIXEL * shift @ turn)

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
            view = self._facing(in_pixels)
        left, sizes, right = np.linalg.svd((view._tilted @ in_pixels)[view.plane])
        is_edge_on = leader.geometry.ndim > self.geometry.ndim and sizes[1] < sizes[0] / 2
        if not sizes.min() > 0 or is_edge_on:
            return self
        turn = (left @ right).T
        return replace(
            view.centred(view.centre),
            zoom=float(1 / np.sqrt(sizes.prod())),
            angle=round(math.degrees(math.atan2(-turn[1, 0], turn[0, 0]))),
            is_flipped=bool(np.linalg.det(turn) < 0),
        )

    def _facing(self, steps: Floats) -> View:
        """Of the plane that two steps span, which are columns, in pixels."""
        across = int(np.argmax(np.abs(np.cross(*(self.geometry.spacing[:, None] * steps).T))))
        view = replace(self, across=across, tilt=(0.0, 0.0))
        normal = np.cross(*(view.upright @ steps).T)
        along, first, second = (normal * np.sign(normal[across]))[[across, *view.plane]]
        tilt = np.degrees([math.atan2(first, along), math.atan2(second, math.hypot(first, along))])
        return view.with_tilt(tilt) if np.abs(tilt).max() >= _LEAST_TILT else view
