"""Between a layer's world and what the viewer shows."""

from typing import Any

import numpy as np
from napari.layers import Labels, Layer
from napari.utils.colormaps import label_colormap

from ...data.geometry import Geometry, apply_matrix, corners, homogeneous
from ...data.lazy_arrays import as_array, is_lazy
from ...data.units import unit_factor
from ...support.arrays import Floats
from ..layers.frames import Axes, Frame, display_shift
from ..model.pictures import Picture
from ..model.tile_cache import CachedImage, TileStore


def viewer_unit(viewer: Any, frame: Frame) -> str:
    """The unit that the viewer lays a layer's spatial axes out in."""
    units = viewer.layers.units
    return (
        str(units[frame.axes[-1]])
        if units and len(units) >= -frame.axes[-1]
        else frame.geometry.unit
    )


def unit_matrix(viewer: Any, frame: Frame) -> Floats:
    """From the layer's own unit to the viewer's."""
    ndim = len(frame.axes)
    return homogeneous(
        np.eye(ndim) * unit_factor(frame.geometry.unit, viewer_unit(viewer, frame)), 0
    )


def to_screen(viewer: Any, layer: Layer, frame: Frame) -> Floats:
    """From the layer's world to the viewer's, any display shift included."""
    shift = display_shift(layer)
    rows = [*frame.columns, frame.ndim]
    return unit_matrix(viewer, frame) @ shift[np.ix_(rows, rows)]


def displayed_axes(viewer: Any) -> list[int]:
    return [axis - viewer.dims.ndim for axis in viewer.dims.displayed]


def slicing_axis(viewer: Any, axes: Axes) -> int:
    """Which of three spatial axes the slider moves along."""
    return next((index for index, axis in enumerate(axes) if axis not in displayed_axes(viewer)), 0)


def pane_size(viewer: Any) -> Floats:
    """The height and width of one pane, in world units."""
    return np.array(viewer.canvas.viewbox_size(viewer.layers), float) / viewer.scene.camera.zoom


def data_per_screen_pixel(viewer: Any, layer: Layer, frame: Frame) -> float:
    """The size that makes a point one screen pixel wide. napari goes by the last axis's scale."""
    return float(
        1 / viewer.scene.camera.zoom / unit_matrix(viewer, frame)[0, 0] / abs(layer.scale[-1])
    )


def label_colour(image: Layer) -> str:
    """A colour for text that stands out from an image."""
    thumbnail = image.thumbnail
    lit = thumbnail[..., :3].mean(axis=-1)[thumbnail[..., :3].any(axis=-1)]
    return "black" if lit.size and np.median(lit) > 120 else "yellow"


def visible_grid(viewer: Any, frame: Frame) -> tuple[Geometry, list[int]] | None:
    """The screen's pixels that show the image, as a grid in its world with the plane's axes last.

    Also returns which spatial axis each of the grid's axes is. None if no plane of it is in view.
    """
    shown = displayed_axes(viewer)
    if len(shown) != 2 or not set(shown) <= set(frame.axes):
        return None
    image = frame.geometry
    factor = unit_matrix(viewer, frame)[0, 0]
    plane = [frame.axes.index(axis) for axis in shown]
    half = np.linalg.norm(image.matrix[:-1, :-1], axis=1) / 2
    low, high = corners(image).min(axis=0) - half, corners(image).max(axis=0) + half
    centre, size = np.array(viewer.scene.camera.center[-2:]) / factor, pane_size(viewer) / factor
    start, stop = (
        np.maximum(low[plane], centre - size / 2),
        np.minimum(high[plane], centre + size / 2),
    )
    if (stop <= start).any():
        return None
    counts = np.clip(np.ceil((stop - start) * viewer.scene.camera.zoom * factor), 2, 4096).astype(
        int
    )
    origin, steps, shape = (
        np.array([viewer.dims.point[axis] for axis in frame.axes]) / factor,
        2 * half,
        np.ones(image.ndim, int),
    )
    steps[plane], shape[plane] = (stop - start) / counts, counts
    origin[plane] = start + steps[plane] / 2
    order = [axis for axis in range(image.ndim) if axis not in plane] + sorted(plane)
    matrix = homogeneous(np.diag(steps)[:, order], origin)
    return Geometry(shape[order].tolist(), affine=matrix, unit=image.unit), order


def picture_of(viewer: Any, layer: Layer, frame: Frame, store: TileStore) -> Picture:
    """The layer at the sliders' position on its other axes."""
    position = np.rint(layer.world_to_data(viewer.dims.point))
    levels: list[Any] = []
    for level in map(as_array, list(layer.data) if layer.multiscale else [layer.data]):
        places = np.clip(
            position * np.divide(level.shape[: frame.ndim], frame.shape or 1),
            0,
            np.subtract(level.shape[: frame.ndim], 1),
        )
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
        colours, limits = (
            layer.colormap.map(np.linspace(0, 1, 256) ** layer.gamma),
            tuple(layer.contrast_limits),
        )
    palette = np.rint(255 * colours).astype(np.uint8, order="C")
    palette[:, 3] = 255
    return Picture(
        levels, frame.geometry, (limits[0], limits[1]), palette, isinstance(layer, Labels)
    )


def look_at(viewer: Any, layer: Layer, frame: Frame, point: Floats, *, always_centre: bool) -> None:
    """Move the sliders to a world point of a layer, and the camera too if it is out of view."""
    position = dict(
        zip(frame.axes, apply_matrix(to_screen(viewer, layer, frame), point).tolist(), strict=True)
    )
    shown, camera = displayed_axes(viewer), viewer.scene.camera
    for axis, value in position.items():
        if axis not in shown:
            viewer.dims.set_point(axis, value)
    centre = np.array(camera.center[-len(shown) :])
    wanted = np.array([position.get(axis, at) for axis, at in zip(shown, centre, strict=True)])
    if always_centre or (np.abs(wanted - centre)[-2:] > 0.48 * pane_size(viewer)).any():
        camera.center = tuple(wanted)
