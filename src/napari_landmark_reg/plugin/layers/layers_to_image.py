"""Make one `Image` of the layers that show it."""

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from napari.utils.colormaps import ensure_colormap

from ...data.geometry import Geometry, last_axes, with_file_grid
from ...data.image import Channel, Image, Provenance, changed
from ...data.lazy_arrays import Stacked, finest, is_lazy, levels_of
from ...data.units import is_length, time_symbol, unit_factor
from ...formats.images.colour import ramp_color
from ...support.errors import LandmarkError, collect_warnings, warn
from .frames import AXIS_LABELS, Frame
from .snapshots import Snapshot

_NOUNS = {"T": "time", "C": "channels", "Z": "slices"}


def image_of(layers: Sequence[Snapshot]) -> Image:
    """Several layers are the channels of one image. The frame's axes become Y and X, or Z, Y, X."""
    first, frame = layers[0], layers[0].frame
    axes = _letters(first, taken="C" if len(layers) > 1 else "")
    step, unit = _time_step(frame, axes)
    geometry, z_step_assumed = _geometry(frame, axes)
    pyramids = [levels_of(layer.data) for layer in layers]
    levels = pyramids[0]
    if len(layers) > 1:
        _require_alike(layers)
        levels, axes = [_stacked(arrays) for arrays in zip(*pyramids, strict=False)], f"C{axes}"
    image = Image(
        levels, axes, geometry, time_step=step, time_unit=unit, labels=first.kind == "labels"
    )
    provenance = Provenance(anatomical=frame.to_true is not None, z_step_assumed=z_step_assumed)
    if first.read_from is not None and first.read_from.geometry.shape == geometry.shape:
        provenance = replace(first.read_from.provenance, path=None)
    if image.labels:
        return changed(image, provenance=provenance, label_table=_label_table(first))
    channels = image.channels
    if len(channels) == len(layers):
        channels = tuple(_channel(layer, is_named=len(layers) > 1) for layer in layers)
    return changed(image, provenance=provenance, channels=channels)


def with_file_calibration(image: Image, path: str | None) -> Image:
    """napari's own reader ignores a file's pixel size, which an export should not."""
    stored = _stored_image(path) if image.geometry == Geometry(image.geometry.shape) else None
    if stored is None:
        return image
    if stored.geometry.shape[-image.geometry.ndim :] != image.geometry.shape:
        return image
    grid = last_axes(stored.geometry, image.geometry.ndim)
    provenance = replace(stored.provenance, left_out="")
    image = changed(image, geometry=grid, provenance=provenance)
    if stored.axes != image.axes or stored.data.shape != image.data.shape:
        return image
    channels = stored.channels if stored.channel_names else image.channels
    return changed(image, channels=channels, time_step=stored.time_step, time_unit=stored.time_unit)


def grid_with_file(layer: Snapshot) -> Geometry:
    """A layer's grid, which also knows how its file is placed: by itself, and in Fiji."""
    grid, stored = layer.frame.geometry, layer.read_from or _stored_image(layer.path)
    if stored is None or stored.geometry.shape[-grid.ndim :] != grid.shape:
        return grid
    return with_file_grid(grid, last_axes(stored.geometry, grid.ndim))


def _stored_image(path: str | None) -> Image | None:
    from ...formats.images.registry import read_image  # tifffile and Pillow are slow to load

    with suppress(LandmarkError), collect_warnings():  # another plugin may have read it
        return read_image(path) if path else None
    return None


def _letters(layer: Snapshot, taken: str) -> str:
    frame, shape = layer.frame, finest(layer.data).shape
    letters = dict(zip(frame.columns, "ZYX"[-len(frame.axes) :], strict=True))
    if len(shape) > frame.ndim:
        letters[frame.ndim] = "S"
    riders = [axis for axis in range(frame.ndim) if axis not in letters]
    for axis in riders:
        stated = _stated_letter(str(frame.parts["axis_labels"][axis]), frame.units[axis])
        if stated and stated not in (*letters.values(), taken):
            letters[axis] = stated
    for axis in reversed([axis for axis in riders if axis not in letters]):
        likely = "CZT" if shape[axis] <= 4 and frame.matrix[axis, axis] == 1 else "ZTC"
        free = [letter for letter in likely if letter not in (*letters.values(), taken)]
        if not free:
            raise LandmarkError(f"{frame.name!r} has more axes than time, channels and space.")
        letters[axis] = free[0]
        warn(
            f"Axis {frame.parts['axis_labels'][axis]} of {frame.name!r} was taken to be "
            f"{_NOUNS[free[0]]}. To say otherwise, label it t, c or z."
        )
    return "".join(letters[axis] for axis in range(len(shape)))


def _stated_letter(label: str, unit: str) -> str | None:
    for letter, names in AXIS_LABELS.items():
        if label.lower() in names:
            return letter
    if time_symbol(unit):
        return "T"
    return "Z" if is_length(unit) else None


def _geometry(frame: Frame, axes: str) -> tuple[Geometry, bool]:
    """With the slices of a stack that is registered in 2D; and whether their step is unknown."""
    plane = frame.geometry
    if "Z" not in axes or plane.ndim == 3 or frame.shape is None:
        return plane, False
    column = axes.index("Z")
    step, start = frame.matrix[column, [column, -1]] * unit_factor(frame.units[column], plane.unit)
    is_assumed = is_length(plane.unit) and not is_length(frame.units[column])
    matrix = np.eye(4)
    matrix[1:, 1:], matrix[0, [0, 3]] = plane.matrix, (step, start)
    return Geometry((frame.shape[column], *plane.shape), affine=matrix, unit=plane.unit), is_assumed


def _time_step(frame: Frame, axes: str) -> tuple[float | None, str | None]:
    if "T" not in axes:
        return None, None
    column = axes.index("T")
    step, unit = abs(frame.matrix[column, column]), time_symbol(frame.units[column])
    return (step, unit) if unit or step != 1 else (None, None)


def _require_alike(layers: Sequence[Snapshot]) -> None:
    first = layers[0]
    for layer in layers[1:]:
        is_alike = finest(layer.data).shape == finest(first.data).shape and layer.kind == first.kind
        if not is_alike or layer.frame.geometry != first.frame.geometry:
            raise LandmarkError(
                f"{first.frame.name!r} and {layer.frame.name!r} differ in kind, size or placement, "
                "so they are not channels of one image."
            )


def _stacked(arrays: Sequence[Any]) -> Any:
    return Stacked(arrays) if any(map(is_lazy, arrays)) else np.stack(arrays)


def _channel(layer: Snapshot, is_named: bool) -> Channel:
    """A colormap that is not a ramp of one colour has no counterpart in the formats."""
    if layer.state["rgb"]:
        return Channel(layer.frame.name if is_named else None)
    palette = 255 * ensure_colormap(layer.state["colormap"]).map(np.linspace(0, 1, 32))[:, :3]
    color = ramp_color(palette)
    is_named |= layer.read_from is not None and bool(layer.read_from.channel_names)
    low, high = map(float, layer.state["contrast_limits"])
    is_plain = color == "#ffffff" and not is_named
    return Channel(layer.frame.name if is_named else None, None if is_plain else color, (low, high))


def _label_table(layer: Snapshot) -> Mapping[str, Any]:
    table = dict(layer.read_from.label_table) if layer.read_from else {}
    chosen = getattr(layer.state["colormap"], "color_dict", {})
    colors = [
        {"label-value": int(value), "rgba": np.rint(255 * np.array(rgba)).astype(int).tolist()}
        for value, rgba in chosen.items()
        if value
    ]
    features = layer.state["features"]
    rows = json.loads(features.to_json(orient="records")) if features.size else []
    # napari matches a row to the label in its "index" column, or else to its own number.
    properties = [{"label-value": int(row.pop("index", at)), **row} for at, row in enumerate(rows)]
    return table | {
        key: rows for key, rows in (("colors", colors), ("properties", properties)) if rows
    }
