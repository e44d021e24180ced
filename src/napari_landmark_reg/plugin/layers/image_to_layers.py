"""Show an `Image` as napari layers, one for each channel."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from napari.layers import Layer

from ...data.image import AXES, Image
from ...data.lazy_arrays import rearranged
from ...data.units import PIXELS, time_name
from ...project import ImageRef
from .frames import Frame, own_axes_to_true, place, placement
from .snapshots import IMAGE

_FALLBACK_COLORS = ("magenta", "green", "cyan", "yellow", "red", "blue")


def layers_of(image: Image, name: str) -> list[tuple[Any, dict[str, Any], str]]:
    order = sorted((axis for axis in image.axes if axis != "C"), key=AXES.index)
    columns = [image.axes.index(axis) for axis in order]
    layers = []
    for index, channel in enumerate(image.channels):
        position = {image.axes.index("C"): index} if "C" in image.axes else {}
        levels = [rearranged(level, columns, position) for level in image.levels]
        keywords = _placement(image, [axis for axis in order if axis != "S"])
        keywords["multiscale"] = len(levels) > 1
        keywords["name"] = (
            name if len(image.channels) == 1 else channel.name or f"{name} {index + 1}"
        )
        if image.labels and "S" not in order and image.data.dtype.kind in "biu":
            kind, style = "labels", _label_style(image.label_table)
        else:
            kind, style = "image", _channel_style(image, index)
        layers.append((levels if len(levels) > 1 else levels[0], keywords | style, kind))
    return layers


def layers_as_saved(image: Image, saved: ImageRef, is_added: bool) -> list[Layer]:
    """With the name and placement that it had. `is_added` shows it on top of other channels."""
    stem = image.provenance.path.name.partition(".")[0] if image.provenance.path else "image"
    name = stem if is_added else saved.name or stem
    layers = [Layer.create(*data) for data in layers_of(image, name)]
    for layer in layers:
        grid = saved.geometry
        if grid is not None and layer.ndim >= grid.ndim:
            frame = Frame.of(layer, range(-grid.ndim, 0))
            if frame.geometry.shape == grid.shape and frame.geometry != grid:
                place(layer, frame.placement(grid, to_true=frame.to_true))
        if is_added:
            layer.blending = "additive"
    return layers


def _placement(image: Image, order: list[str]) -> dict[str, Any]:
    grid = image.geometry
    to_true = own_axes_to_true(grid) if image.provenance.anatomical and grid.ndim == 3 else None
    keywords = placement(grid, tuple(range(-grid.ndim, 0)), len(order), to_true)
    if image.time_step and order[0] == "T":
        keywords["scale"][0] = image.time_step
        keywords["units"][0] = time_name(image.time_unit) if image.time_unit else PIXELS
    keywords["axis_labels"] = tuple(axis.lower() for axis in order)
    keywords["metadata"] = keywords.get("metadata", {}) | {IMAGE: image}
    return keywords


def _channel_style(image: Image, index: int) -> dict[str, Any]:
    channel, is_one_of_many = image.channels[index], len(image.channels) > 1
    style: dict[str, Any] = {"rgb": "S" in image.axes}
    if style["rgb"]:
        return style | {"visible": index == 0}
    if channel.limits and channel.limits[0] < channel.limits[1]:
        style["contrast_limits"] = channel.limits
    if channel.color:
        style["colormap"] = {"name": channel.color, "colors": ["#000000", channel.color]}
    elif is_one_of_many:
        style["colormap"] = _FALLBACK_COLORS[index % len(_FALLBACK_COLORS)]
    return style | {"blending": "additive"} if index else style


def _label_style(table: Mapping[str, Any]) -> dict[str, Any]:
    import pandas

    style: dict[str, Any] = {}
    colors = {
        int(entry["label-value"]): np.divide(entry["rgba"], 255)
        for entry in table.get("colors", ())
        if "rgba" in entry
    }
    if colors:
        style["colormap"] = colors | {0: "transparent", None: "grey"}
    if table.get("properties"):
        style["features"] = pandas.DataFrame(table["properties"]).rename(
            columns={"label-value": "index"}
        )
    return style
