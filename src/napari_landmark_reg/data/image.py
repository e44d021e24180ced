"""An image with all that is known about it."""

from __future__ import annotations

import copy
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..support.errors import LandmarkError, counted
from .geometry import Geometry, resized
from .lazy_arrays import as_levels, finest, levels_of, rearranged
from .units import is_length, time_symbol, unit_symbol

AXES = "TCZYXS"
UNNAMED = "?"  # an axis of a bare array that is not space


class Channel(NamedTuple):
    name: str | None = None
    color: str | None = None  # "#rrggbb"
    limits: tuple[float, float] | None = None  # of its display


@dataclass(frozen=True)
class Provenance:
    """Where an image was read from, and what its file leaves open."""

    path: Path | None = None
    series: int = 0
    files: tuple[Path, ...] = ()  # all that its pixels come from; a folder counts as a whole
    anatomical: bool = False  # its world is the patient's, in LPS
    z_step_assumed: bool = False
    left_out: str = ""  # what else the file holds; said when the image is warped


@dataclass(frozen=True, eq=False, init=False)
class Image:
    """Pixels with named axes, a place in the world, and their meaning.

    Parameters
    ----------
    data
        An array, a lazy array, or a list of those for a pyramid, finest level first.
    axes
        A letter for each axis: T, C, Z, Y, X, or S for red, green, blue and perhaps alpha. Space
        is put in the order Z, Y, X, and S last.
    geometry
        Of the spatial axes, in that order; plain pixels if left out.
    channel_names, channel_colors
        One for each channel, or None where it is not known. Colours are ``"#rrggbb"``.
    time_step, time_unit
        The time from one frame to the next.
    labels
        Whether the values name objects, and so must never be blended.

    Examples
    --------
    >>> Image(np.zeros((2, 40, 50)), "CYX", channel_names=["DAPI", "CD8"])
    <Image: CYX 2×40×50, float64>
    """

    levels: tuple[Any, ...]
    axes: str
    geometry: Geometry
    time_step: float | None
    time_unit: str | None
    labels: bool
    # The rest serves the package, and may change.
    channels: tuple[Channel, ...]
    label_table: Mapping[str, Any]  # OME-Zarr's "colors" and "properties"
    level_grids: tuple[Geometry, ...]  # in the pixels of the finest level
    provenance: Provenance

    def __init__(
        self,
        data: Any,
        axes: str,
        geometry: Geometry | None = None,
        *,
        channel_names: Sequence[str | None] | None = None,
        channel_colors: Sequence[str | None] | None = None,
        time_step: float | None = None,
        time_unit: str | None = "s",
        labels: bool = False,
    ) -> None:
        levels, axes = _in_order(levels_of(as_levels(data)), axes)
        level_grids = _level_grids(levels, axes)
        pixels = level_grids[0]
        if geometry is not None and getattr(geometry, "shape", None) != pixels.shape:
            raise LandmarkError(f"geometry must be a Geometry of the shape {pixels.shape}.")
        if time_step is not None and not 0 < time_step < math.inf:
            raise LandmarkError(f"time_step must be above zero, not {time_step!r}.")
        if time_unit is not None and time_symbol(time_unit) is None:
            raise LandmarkError(f"time_unit must be such as 's', 'ms' or 'min', not {time_unit!r}.")
        count = levels[0].shape[axes.index("C")] if "C" in axes else 1
        vars(self).update(
            levels=tuple(levels),
            axes=axes,
            geometry=geometry or pixels,
            time_step=None if time_step is None else float(time_step),
            time_unit=time_symbol(time_unit) if time_step and time_unit else None,
            labels=bool(labels),
            channels=_checked_channels(count, channel_names, channel_colors),
            label_table={},
            level_grids=level_grids,
            provenance=Provenance(),
        )

    def __repr__(self) -> str:
        parts = [f"{self.axes} {'×'.join(map(str, self.data.shape))}", str(self.data.dtype)]
        if is_length(self.geometry.unit):
            sizes = "×".join(f"{size:.4g}" for size in self.geometry.spacing)
            parts.append(f"pixels of {sizes} {unit_symbol(self.geometry.unit)}")
        if len(self.levels) > 1:
            parts.append(counted(len(self.levels), "level"))
        return f"<Image: {', '.join(parts)}>"

    @property
    def data(self) -> Any:
        """The finest level."""
        return self.levels[0]

    @property
    def channel_names(self) -> tuple[str | None, ...]:
        """One for each channel; empty if none has a name."""
        names = tuple(channel.name for channel in self.channels)
        return names if any(names) else ()

    @property
    def channel_colors(self) -> tuple[str | None, ...]:
        """One ``"#rrggbb"`` for each channel; empty if none has a colour."""
        colors = tuple(channel.color for channel in self.channels)
        return colors if any(colors) else ()


def changed(image: Image, **fields: Any) -> Image:
    """A copy with other values in some fields, unchecked."""
    twin = copy.copy(image)
    vars(twin).update(fields)
    return twin


def with_pixels(image: Image, data: Any, geometry: Geometry) -> Image:
    """Other pixels on another grid, with the same axes and meaning."""
    levels = tuple(levels_of(data))
    grids = _level_grids(levels, image.axes)
    return changed(image, levels=levels, geometry=geometry, level_grids=grids)


def unnamed_image(data: Any, spatial: Sequence[int]) -> Image:
    """An array or a pyramid with any number of other axes, which stay where they are."""
    shape = finest(data).shape
    letters = dict(zip(spatial, "ZYX"[-len(spatial) :], strict=True))
    axes = "".join(letters.get(axis, UNNAMED) for axis in range(len(shape)))
    template = changed(Image(np.zeros((1, 1)), "YX"), axes=axes)
    return with_pixels(template, data, Geometry([shape[axis] for axis in spatial]))


def space_axes(axes: str) -> list[int]:
    return [index for index, axis in enumerate(axes) if axis in "ZYX"]


def axis_sizes(image: Image) -> dict[str, int]:
    return dict(zip(image.axes, image.data.shape, strict=True))


def read_region(image: Image, parts: Mapping[str, slice | int], order: str) -> np.ndarray:
    """Part of the finest level, with the axes that remain in the given order."""
    key = tuple(parts.get(axis, slice(None)) for axis in image.axes)
    kept = [axis for axis, part in zip(image.axes, key, strict=True) if isinstance(part, slice)]
    values = np.asarray(image.data[key])
    return values.transpose([kept.index(axis) for axis in order if axis in kept])


def hex_color(rgb: Iterable[float]) -> str:
    """From red, green and blue between 0 and 255; any alpha is ignored."""
    return "#" + bytes(round(float(value)) for value in list(rgb)[:3]).hex()


def _level_grids(levels: Sequence[Any], axes: str) -> tuple[Geometry, ...]:
    grids = [Geometry([level.shape[axis] for axis in space_axes(axes)]) for level in levels]
    return tuple(resized(grids[0], grid.shape) for grid in grids)


def _in_order(levels: list[Any], axes: str) -> tuple[list[Any], str]:
    letters = axes.upper() if isinstance(axes, str) else ""
    distinct = set(letters)
    if len(distinct) < len(letters) or not set("YX") <= distinct <= set(AXES):
        raise LandmarkError(f"axes must be distinct letters of {AXES} with Y and X, not {axes!r}.")
    for level in levels:
        if len(level.shape) != len(letters):
            raise LandmarkError(f"axes {axes!r} do not fit data of shape {tuple(level.shape)}.")
    if "S" in letters and levels[0].shape[letters.index("S")] not in (3, 4):
        raise LandmarkError("The colour axis S must have 3 or 4 samples. Use C for channels.")
    space = iter(axis for axis in "ZYX" if axis in letters)
    wanted = [next(space) if axis in "ZYX" else axis for axis in letters]
    wanted.sort(key=lambda axis: axis == "S")
    order = [letters.index(axis) for axis in wanted]
    return [rearranged(level, order) for level in levels], "".join(wanted)


def _checked_channels(
    count: int, names: Sequence[str | None] | None, colors: Sequence[str | None] | None
) -> tuple[Channel, ...]:
    names = [None] * count if names is None or not len(names) else names
    colors = [None] * count if colors is None or not len(colors) else colors
    if isinstance(names, str) or not len(names) == len(colors) == count:
        raise LandmarkError(f"Give a name and a colour for each of {counted(count, 'channel')}.")
    for color in colors:
        if color is not None and not re.fullmatch("#[0-9a-fA-F]{6}", str(color)):
            raise LandmarkError(f"A channel's colour must be like '#00ff00', not {color!r}.")
    return tuple(
        Channel(str(name) if name else None, color and color.lower())
        for name, color in zip(names, colors, strict=True)
    )
