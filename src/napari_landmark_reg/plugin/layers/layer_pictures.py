"""Layers as pictures and as pyramids for matching, which other threads may sample."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from napari.layers import Labels, Layer
from napari.utils.colormaps import label_colormap

from ...data.geometry import resized
from ...data.lazy_arrays import as_array, is_lazy, rearranged
from ...matching.pyramids import Pyramid, PyramidLevel
from ..model.pictures import Picture, PictureChannel
from ..model.tile_cache import CachedImage, TileStore
from .frames import Frame, channel_axes


def shown_channels(channels: Sequence[Layer]) -> list[Layer]:
    """Hiding some channels is followed; hiding the whole image is not."""
    return [layer for layer in channels if layer.visible] or list(channels)


def picture_of(
    channels: Sequence[Layer], frame: Frame, position: Sequence[float], store: TileStore
) -> Picture:
    """`position` has an index for each axis of the layers; those of the spatial ones are unused."""
    return Picture(
        [_channel(layer, frame, position, store) for layer in shown_channels(channels)],
        frame.geometry,
    )


def pyramid_of_layers(
    channels: Sequence[Layer], frame: Frame, position: Sequence[float], side: str
) -> Pyramid:
    """For matching. A short axis that is not registered holds channels, and all of them count."""
    riders = [axis for axis in range(frame.ndim) if axis not in frame.columns]
    colours = [axis for axis in riders if axis - frame.ndim in channel_axes(frame)][-1:]
    pyramids = [_levels_of(layer) for layer in channels]
    levels = []
    for arrays in zip(*pyramids, strict=False):
        parts = []
        for array in map(as_array, arrays):
            places = _places_on(array, frame, position)
            is_rgb = len(array.shape) > frame.ndim
            first = [frame.ndim] if is_rgb else colours
            held = {axis: int(places[axis]) for axis in riders if axis not in first}
            if is_rgb and array.shape[-1] == 4:  # without the alpha
                parts += [
                    rearranged(array, frame.columns, held | {frame.ndim: at}) for at in range(3)
                ]
            else:
                parts.append(rearranged(array, [*first, *frame.columns], held))
        levels.append(
            PyramidLevel(parts, resized(frame.geometry, parts[0].shape[-len(frame.axes) :]))
        )
    return Pyramid(levels, side)


def _levels_of(layer: Layer) -> list[Any]:
    return list(layer.data) if layer.multiscale else [layer.data]


def _places_on(level: Any, frame: Frame, position: Sequence[float]) -> np.ndarray:
    shape = np.array(level.shape[: frame.ndim])
    return np.clip(np.rint(position) * shape / (frame.shape or 1), 0, shape - 1)


def _channel(
    layer: Layer, frame: Frame, position: Sequence[float], store: TileStore
) -> PictureChannel:
    levels: list[Any] = []
    for level in map(as_array, _levels_of(layer)):
        places = _places_on(level, frame, position)
        index = tuple(
            None if axis in frame.columns or axis >= frame.ndim else int(places[axis])
            for axis in range(len(level.shape))
        )
        if is_lazy(level):
            levels.append(CachedImage(level, index, len(frame.axes), store))
        else:
            levels.append(
                np.asarray(level)[tuple(slice(None) if at is None else at for at in index)]
            )
    if isinstance(layer, Labels):
        colours, limits = label_colormap(255).map(np.arange(256)), (0.0, 255.0)
    else:
        colours = layer.colormap.map(np.linspace(0, 1, 256) ** layer.gamma)
        limits = (layer.contrast_limits[0], layer.contrast_limits[1])
    palette = np.rint(255 * colours[:, :3]).astype(np.uint8)
    label_colours = layer.colormap.map if isinstance(layer, Labels) else None
    return PictureChannel(levels, limits, palette, label_colours)
