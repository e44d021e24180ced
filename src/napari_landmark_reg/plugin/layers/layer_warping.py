"""Carry a layer of any type through a registration, from its moving side to its fixed one."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...data.geometry import Geometry
from ...data.landmarks import ndim_of
from ...data.lazy_arrays import finest, levels_of
from ...data.units import unit_factor
from ...registration.assessment import moving_per_fixed
from ...registration.registration import Registration
from ...registration.warps.arguments import Resolution, WarpArguments
from ...registration.warps.result import LARGEST_CUT, PlannedWarp
from ...registration.warps.steps import plan_warp
from ...resampling.warping import Sampling
from ...support.arrays import Floats
from ...support.atomic import PathLike
from ...support.errors import LandmarkError, collect_warnings, counted, warn
from ...support.progress import Progress, no_progress
from ...transforms.maps.point_map import evaluated_or_affine
from .brightfield import bright_background
from .frames import AXIS_LABELS, EVERY_SLICE, Frame, own_axes_to_true
from .layers_to_image import image_of, with_file_calibration
from .outlines import bendable
from .outputs import Output
from .sections import with_labels
from .snapshots import IMAGE, Snapshot

_PIECES = 100  # an edge as long as the image is cut into this many


@dataclass(frozen=True)
class OutputSettings:
    sampling: Sampling
    extent: str = "fixed"
    resolution: Resolution = "fixed"
    fills_background: bool = False  # a brightfield image's own, in place of the sampling's fill


def warped_layer(
    registration: Registration,
    layer: Snapshot,
    settings: OutputSettings,
    like: Frame | None = None,
    progress: Progress = no_progress,
    label_volumes: Sequence[Snapshot] = (),
) -> Output:
    """The layer in the fixed image's pixels. `like` is that image's frame, if it is at hand.

    A section's points get a feature for each of the `label_volumes`.
    """
    frame = layer.frame.with_ndim(ndim_of(registration.project.landmarks, "fixed"))
    state: dict[str, Any] = dict(layer.state, name=f"{layer.frame.name} warped")
    if layer.kind in ("image", "labels"):
        planned = _planned(registration, layer, settings)
        data, grid = planned.run(progress), planned.output.calibrated
        state["multiscale"] = isinstance(data, list)
        if frame is not layer.frame:
            data, frame = _as_cut(layer, data, settings)
    elif registration.project.section_side is not None:
        if layer.kind != "points":
            registration.project.refuse_section(f"Carrying a {layer.kind} layer")
        grid = registration.project.fixed.geometry or Geometry((1,) * len(frame.axes))
        layer = _without_slider(layer) if grid.ndim == 3 else layer
        frame = layer.frame.with_ndim(grid.ndim)
        data = _across_dimensions(registration, layer, grid, state, label_volumes)
    elif layer.kind in _WARPERS:
        grid = registration.project.fixed.geometry or layer.frame.geometry
        data = _WARPERS[layer.kind](_Mover(registration, layer.frame, grid), layer.data, state)
    else:
        raise LandmarkError(f"A {layer.kind} layer cannot be warped.")
    to_true = registration.project.fixed.to_true
    if registration.project.fixed.axes is None and frame.to_true is not None:
        # The fixed image is no layer, so this is how it would open.
        to_true = own_axes_to_true(grid)
    state |= frame.placement(grid, like, to_true if grid.ndim == 3 else None)
    if layer.read_from is not None:
        state["metadata"] = state.get("metadata", {}) | {IMAGE: layer.read_from}
    return Output("warped", layer.origin, layer.kind, data, state)


def aligned_layer(registration: Registration, layer: Snapshot) -> Output:
    """A layer that shares the data, and is put on the fixed image by its affine alone."""
    if registration.maps.linear is None:
        raise LandmarkError(
            "Only translation, rigid, similarity and affine can be applied without resampling."
        )
    project, frame = registration.project, layer.frame
    matrix = registration.affine() @ frame.spatial_matrix(project.moving.unit)
    grid = Geometry(frame.geometry.shape, affine=matrix, unit=project.fixed.unit)
    state = layer.state | frame.placement(grid, to_true=project.fixed.to_true)
    return Output(
        "aligned", layer.origin, layer.kind, layer.data, state | {"name": f"{frame.name} aligned"}
    )


def export_layers(
    registration: Registration,
    moving: Sequence[Snapshot],
    fixed: Snapshot,
    settings: OutputSettings,
    path: PathLike,
    progress: Progress,
) -> None:
    """Warp the channels of one image into one file."""
    with collect_warnings():  # the fixed image gives only its grid
        onto = with_file_calibration(image_of([fixed]), fixed.path)
    image = with_file_calibration(image_of(moving), moving[0].path)
    arguments = WarpArguments(
        moving_geometry=moving[0].frame.geometry,
        onto=onto,
        resolution=settings.resolution,
        extent=settings.extent,
    )
    sampling = _sampling_for(moving[0], settings)
    planned = plan_warp(registration.project, registration.maps, image, arguments, sampling)
    inputs = [layer.path for layer in (*moving, fixed) if layer.path]
    planned.export(path, inputs, progress=progress)


def _planned(registration: Registration, layer: Snapshot, settings: OutputSettings) -> PlannedWarp:
    frame, project = layer.frame, registration.project
    axes = range(len(finest(layer.data).shape))
    arguments = WarpArguments(
        channel_axes=[axis for axis in axes if axis not in frame.columns],
        moving_geometry=frame.geometry,
        fixed_geometry=project.fixed.geometry or (None if project.section_side else frame.geometry),
        resolution=settings.resolution,
        extent=settings.extent,
    )
    sampling = _sampling_for(layer, settings)
    grid = project.fixed.geometry
    is_large_cut = project.section_side and grid and math.prod(grid.shape) > LARGEST_CUT
    data = levels_of(layer.data) if is_large_cut else layer.data
    return plan_warp(project, registration.maps, data, arguments, sampling)


def _as_cut(layer: Snapshot, data: Any, settings: OutputSettings) -> tuple[Any, Frame]:
    """Behind an axis of time, one thick slice stays, since napari lines axes up from the end."""
    dtype = np.dtype(finest(data).dtype)
    if (
        layer.kind == "image"
        and dtype.kind == "u"
        and dtype.itemsize > 2
        and settings.sampling.order
    ):
        warn(
            f"The values of {layer.frame.name!r} were blended. If they are labels, right-click "
            "that layer, choose Convert to Labels, and warp it again."
        )
    frame, depth = layer.frame, layer.frame.columns[0]
    if not depth:
        return data, frame.with_ndim(2)
    levels = [level[(*[slice(None)] * depth, None)] for level in levels_of(data)]
    matrix = frame.matrix.copy()
    matrix[depth, [depth, -1]] = EVERY_SLICE, 0
    return levels if isinstance(data, list) else levels[0], replace(
        frame, axes=frame.axes[1:], matrix=matrix
    )


def _without_slider(layer: Snapshot) -> Snapshot:
    """Beside a volume, napari gives a new Points layer on the section the volume's z too."""
    frame = layer.frame
    if frame.ndim == 2 or str(frame.parts["axis_labels"][-3]).lower() in AXIS_LABELS["T"]:
        return layer
    if len(np.unique(layer.data[:, -3])) > 1:
        raise LandmarkError(
            f"The points of {frame.name!r} lie in several slices. If they are the volume's, warp "
            "them in the other direction."
        )
    flat = replace(frame, axes=(-3, -2, -1)).with_ndim(2)
    return replace(layer, data=np.delete(layer.data, -3, axis=1), frame=flat)


def _across_dimensions(
    registration: Registration,
    layer: Snapshot,
    grid: Geometry,
    state: dict[str, Any],
    label_volumes: Sequence[Snapshot],
) -> Floats:
    """Points gain their z, or go to the nearest place on the section."""
    frame, unit = layer.frame, registration.project.moving.unit
    landed = registration.to_fixed(frame.to_world(layer.data, unit))
    after = frame.with_ndim(grid.ndim)
    rows = np.zeros((len(landed), after.ndim))
    rows[:, after.columns] = grid.to_pixels(landed)
    rows[:, np.delete(np.arange(after.ndim), after.columns)] = np.delete(
        layer.data, frame.columns, 1
    )
    pixel = frame.geometry.spacing.min() * unit_factor(frame.geometry.unit, unit)
    state["size"] = np.multiply(
        state["size"], pixel / moving_per_fixed(registration.maps) / grid.spacing.min()
    )
    state["ndim"], state["text"] = after.ndim, dict(state["text"], translation=0)
    if label_volumes:
        state["features"] = with_labels(registration, state["features"], landed, label_volumes)
        del state["feature_defaults"]
    return rows


def _sampling_for(layer: Snapshot, settings: OutputSettings) -> Sampling:
    if layer.kind == "labels":
        return replace(settings.sampling, labels=True, fill=0)
    if settings.fills_background and (background := bright_background(layer)) is not None:
        return replace(settings.sampling, fill=background)
    return settings.sampling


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
        landed, lost = evaluated_or_affine(self._map, self._frame.to_world(moved, self._unit))
        if lost:
            warn(
                f"The inverse failed for {counted(lost, 'point')} of {self._frame.name!r}, where "
                "the map folds; the best affine map placed them instead."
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
