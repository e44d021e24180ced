"""Carry a layer of any type through a registration, from its moving side to its fixed one."""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from napari.layers import Layer

from ...data.geometry import Geometry, apply_matrix, in_unit
from ...data.landmarks import is_placed
from ...registration.registration import Registration
from ...registration.warps import covering_grid, plan_warp
from ...resampling.sources import finest
from ...resampling.warping import Sampling, Warp
from ...support.arrays import Floats
from ...support.errors import LandmarkError, counted, warn
from ...support.progress import Progress, no_progress
from ...transforms.maps.point_map import in_chunks
from .frames import Frame
from .landmark_layers import points_axes
from .outlines import bendable
from .outputs import Output, origin_of

EXTENTS = ("fixed", "all")
# Left out of a layer's state: they repeat other entries, or describe the old position.
_DROPPED = (
    "properties",
    "property_choices",
    "metadata",
    "visible",
    "plane",
    "experimental_clipping_planes",
    "locked_data_level",
)
_PIECES = 100  # an edge as long as the image is cut into this many


@dataclass(frozen=True)
class Snapshot:
    """A layer's contents, taken on the GUI thread for a worker to use."""

    kind: str
    data: Any
    state: dict[str, Any]
    frame: Frame
    origin: str

    @classmethod
    def of(cls, layer: Layer, axes: tuple[int, ...]) -> "Snapshot":
        data, state, kind = layer.as_layer_data_tuple()
        state = {name: value for name, value in state.items() if name not in _DROPPED}
        if kind in ("image", "labels"):
            data = list(data) if layer.multiscale else data
        else:
            data, state = copy.deepcopy((data, state))
        if kind == "tracks" and layer.ndim <= len(axes):
            raise LandmarkError(
                f"Mixed dimensions: the tracks of {layer.name!r} are not {len(axes)}D."
            )
        return cls(kind, data, state, Frame.of(layer, points_axes(layer, axes)), origin_of(layer))


def output_grid(registration: Registration, moving: Geometry, extent: str) -> Geometry:
    if extent not in EXTENTS:
        raise LandmarkError(f"extent must be 'fixed' or 'all', not {extent!r}.")
    fixed = registration.project.fixed.geometry or moving
    if extent == "fixed":
        return fixed
    return covering_grid(
        registration.maps, in_unit(moving, registration.project.moving.unit), fixed
    )


def layer_warp(
    registration: Registration, layer: Snapshot, sampling: Sampling, extent: str
) -> Warp:
    """The warp of an Image or Labels layer."""
    frame, first = layer.frame, finest(layer.data)
    riders = [axis for axis in range(len(first.shape)) if axis not in frame.columns]
    if layer.kind == "labels":
        sampling = Sampling(0, sampling.tolerance, 0)
    grid = output_grid(registration, frame.geometry, extent)
    return plan_warp(
        registration.project,
        registration.maps,
        layer.data,
        sampling,
        None,
        riders,
        frame.geometry,
        grid,
    )


def warped_layer(
    registration: Registration,
    layer: Snapshot,
    sampling: Sampling,
    extent: str = "fixed",
    like: Frame | None = None,
    progress: Progress = no_progress,
) -> Output:
    """The layer in the fixed image's pixels. `like` is that image's frame, if it is at hand."""
    state = dict(layer.state, name=f"{layer.frame.name} warped")
    if layer.kind in ("image", "labels"):
        warp = layer_warp(registration, layer, sampling, extent)
        data, grid = warp.run(progress), warp.fixed
        state["multiscale"] = isinstance(data, list)
    elif layer.kind in _WARPERS:
        grid = registration.project.fixed.geometry or layer.frame.geometry
        data = _WARPERS[layer.kind](_Mover(registration, layer.frame, grid), layer.data, state)
    else:
        raise LandmarkError(f"A {layer.kind} layer cannot be warped.")
    state |= layer.frame.placement(grid, like)
    return Output("warped", layer.origin, layer.kind, data, state)


class _Mover:
    """Moves rows of a layer's data into the fixed image's pixels."""

    def __init__(self, registration: Registration, frame: Frame, grid: Geometry) -> None:
        self._map, self._unit = registration.maps.to_fixed, registration.project.moving.unit
        self._frame, self._grid = frame, grid
        overall = (
            np.linalg.inv(grid.matrix) @ self._map.pairs.affine @ frame.spatial_matrix(self._unit)
        )
        self.zoom = abs(np.linalg.det(overall[-3:-1, -3:-1])) ** 0.5 or 1.0
        pixel = np.linalg.norm(frame.spatial_matrix(self._unit)[:-1, :-1], axis=0).min()
        self.edge_length = 4 * self._map.pairs.scale / pixel / _PIECES

    def __call__(self, rows: Any) -> Floats:
        moved = np.array(rows, dtype=float).reshape(-1, self._frame.ndim)
        world = self._frame.to_world(moved, self._unit)
        landed = in_chunks(self._map.evaluate, world)
        lost = is_placed(world) & ~is_placed(landed)
        if lost.any():
            landed[lost] = apply_matrix(self._map.pairs.affine, world[lost])
            warn(
                f"The inverse failed for {counted(int(lost.sum()), 'point')} of "
                f"{self._frame.name!r}, "
                "where the map folds; the best affine map placed them instead."
            )
        moved[:, self._frame.columns] = self._grid.to_pixels(landed)
        return moved


def _points(move: _Mover, data: Any, state: dict[str, Any]) -> Any:
    state["size"] = np.multiply(state["size"], move.zoom)
    return move(data)


def _shapes(move: _Mover, data: Any, state: dict[str, Any]) -> Any:
    if not len(data):
        return data
    outlines = [
        bendable(shape, kind, move.edge_length)
        for shape, kind in zip(data, state["shape_type"], strict=True)
    ]
    moved = move(np.concatenate([vertices for vertices, _ in outlines]))
    shapes = np.split(moved, np.cumsum([len(vertices) for vertices, _ in outlines])[:-1])
    for shape, original in zip(shapes, data, strict=True):
        # napari shows a shape only if it lies in one slice, so a flat one is kept flat.
        flat = np.flatnonzero(np.ptp(original, axis=0) == 0)[: original.shape[1] - 2]
        shape[:, flat] = shape[:, flat].mean(axis=0)
    state["shape_type"] = [kind for _, kind in outlines]
    state["edge_width"] = np.multiply(state["edge_width"], move.zoom).tolist()
    return shapes


def _vectors(move: _Mover, data: Any, state: dict[str, Any]) -> Any:
    """Both ends of each arrow as it is drawn."""
    length = state["length"] or 1.0
    starts, tips = move(data[:, 0]), move(data[:, 0] + length * data[:, 1])
    state["edge_width"] *= move.zoom
    return np.stack([starts, (tips - starts) / length], axis=1)


def _tracks(move: _Mover, data: Any, state: dict[str, Any]) -> Any:
    return np.column_stack([data[:, 0], move(data[:, 1:])])


def _surface(move: _Mover, data: Any, state: dict[str, Any]) -> Any:
    vertices = np.asarray(data[0])
    # Extra axes of the values lead the layer's axes, and the vertices have no columns for them.
    extra = max(0, np.ndim(data[2]) - 1) if len(data) > 2 else 0
    return (move(np.pad(vertices, ((0, 0), (extra, 0))))[:, extra:], *data[1:])


_WARPERS: dict[str, Callable[[_Mover, Any, dict[str, Any]], Any]] = {
    "points": _points,
    "shapes": _shapes,
    "vectors": _vectors,
    "tracks": _tracks,
    "surface": _surface,
}
