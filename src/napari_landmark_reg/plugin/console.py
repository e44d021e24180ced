"""What the widget does, for the console."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from napari.layers import Layer, Points

from ..data.image import Image
from ..methods import make_method
from ..project import SIDES, Project
from ..registration.registration import Registration
from ..registration.warps.arguments import Resolution
from ..resampling.warping import DEFAULT_TOLERANCE, INTERPOLATIONS, Sampling
from ..support.errors import LandmarkError
from ..support.progress import no_progress
from .layers import outputs
from .layers.frames import (
    Axes,
    Frame,
    guess_axes,
    is_raster,
    own_axes,
    unwrapped,
    volume_beside_section,
)
from .layers.landmark_layers import axes_of, points_axes, read_layers
from .layers.layer_pictures import picture_of
from .layers.layer_warping import OutputSettings, warped_layer
from .layers.layers_to_image import image_of
from .layers.mask_layers import mask_of
from .layers.results import applied
from .layers.sections import is_volume, label_volumes, onto_section, surface_output
from .layers.snapshots import Snapshot
from .model.tile_cache import TileStore

_FEWEST_SLICES = 16  # a shorter axis on which the points differ holds channels or times


class Registered(NamedTuple):
    """What `register_layers` gives."""

    registration: Registration
    warped: Layer
    grid: Layer


def register_layers(
    moving: Layer,
    fixed: Layer,
    moving_points: Points,
    fixed_points: Points,
    method: str = "tps",
    *,
    viewer: Any = None,
    fit_from: str = "fixed",
    interpolation: str = "linear",
    tolerance: float = DEFAULT_TOLERANCE,
    fill: float = 0,
    extent: str = "fixed",
    resolution: Resolution = "fixed",
    antialias: bool = False,
    spatial_axes: Sequence[int] | None = None,
    mask: Layer | None = None,
    mask_falloff: float | None = None,
    **parameters: Any,
) -> Registered:
    """Register two napari layers, as the widget's Apply does.

    Parameters
    ----------
    moving, fixed
        Image or Labels layers.
    moving_points, fixed_points
        Points layers. Those of the plugin pair by their ``pair`` feature, any others by row. If
        one image is 2D, and the other's points lie in several slices, it is placed in that volume.
    method, fit_from, **parameters
        As for `register`.
    viewer
        Where the results are added, or updated; by default the current viewer, if it holds
        `moving`.
    interpolation
        ``"nearest"``, ``"linear"`` or ``"cubic"``. Labels are never blended.
    tolerance, fill, resolution, antialias
        As for `Registration.warp`.
    extent
        ``"fixed"`` for the fixed image's grid, or ``"all"`` to hold all of the warped image.
    spatial_axes
        The axes to register, counted from the end, such as ``(-2, -1)``. The rest ride along.
        Three, beside a 2D image, place that in the volume.
    mask, mask_falloff
        A Shapes or Labels layer on the fixed image; otherwise as for `register`.

    Returns
    -------
    named tuple
        ``registration``, and the layers ``warped`` and ``grid``.
    """
    images = [unwrapped(layer) for layer in (moving, fixed)]
    points = [unwrapped(layer) for layer in (moving_points, fixed_points)]
    if not all(map(is_raster, images)) or not all(isinstance(layer, Points) for layer in points):
        raise LandmarkError(
            "Give the moving and fixed Image or Labels layers, then their two Points layers."
        )
    frames = [
        Frame.of(image, axes)
        for image, axes in zip(images, _axes(images, points, spatial_axes), strict=True)
    ]
    references = {side: frame.reference for side, frame in zip(SIDES, frames, strict=True)}
    table = read_layers(dict(zip(SIDES, points, strict=True)), references, strict=True)[0]
    asked = make_method(method, parameters)
    project = Project(table, asked, fit_from, references["moving"], references["fixed"])
    if mask is not None:
        drawn = Snapshot.of(unwrapped(mask), frames[1].axes, references["fixed"])
        project = replace(project, mask=mask_of(drawn, frames[1].geometry, mask_falloff))
    sampling = _sampling(interpolation, tolerance, fill, antialias)
    registration = Registration(project)
    registration.folds()
    settings = OutputSettings(sampling, extent, resolution)
    moved, onto = (1, 0) if project.section_side == "moving" else (0, 1)
    snapshot = Snapshot.of(images[moved], frames[moved].axes)
    results = applied(
        onto_section(registration), [snapshot], frames[onto], settings, 0, no_progress
    )
    return Registered(registration, *(_delivered(result, images[0], viewer) for result in results))


def warp_layer(
    registration: Registration,
    layer: Layer,
    *,
    viewer: Any = None,
    interpolation: str = "linear",
    tolerance: float = DEFAULT_TOLERANCE,
    fill: float = 0,
    extent: str = "fixed",
    resolution: Resolution = "fixed",
    antialias: bool = False,
) -> Layer:
    """Carry a layer from the moving side to the fixed one, keeping its features and colours.

    It may be an Image, Labels, Points, Shapes, Vectors, Tracks or Surface layer. For the other
    way, pass ``registration.swapped()``. The keywords are those of `register_layers`.
    """
    layer, sampling = unwrapped(layer), _sampling(interpolation, tolerance, fill, antialias)
    snapshot = Snapshot.of(
        layer, axes_of(registration.project, "moving"), registration.project.moving
    )
    settings, volumes = OutputSettings(sampling, extent, resolution), []
    if registration.project.section_side == "moving":
        if is_volume(layer):
            raise LandmarkError(
                f"{layer.name!r} is a volume. To cut it, pass registration.swapped()."
            )
        if is_raster(layer):
            picture = picture_of([layer], snapshot.frame, [0] * layer.ndim, TileStore())
            return _delivered(
                surface_output(registration, picture, layer.name, snapshot.origin), layer, viewer
            )
        if (holder := viewer or _viewer_holding(layer)) is not None:
            volumes = label_volumes(unwrapped(holder), registration.project.fixed)
    result = warped_layer(registration, snapshot, settings, label_volumes=volumes)
    return _delivered(result, layer, viewer)


def image_from_layers(*layers: Layer) -> Image:
    """An `Image` of one Image or Labels layer, or of several that are its channels.

    It has their data, placement, units, axis labels, names and colours.
    """
    layers = tuple(map(unwrapped, layers))
    if not layers or not all(map(is_raster, layers)):
        raise LandmarkError("Give one or more Image or Labels layers.")
    axes = own_axes(layers[0])
    return image_of([Snapshot.of(layer, axes) for layer in layers])


def _sampling(interpolation: str, tolerance: float, fill: float, antialias: bool) -> Sampling:
    # By name, because `order` is a parameter of the Lobachevsky method.
    if interpolation not in INTERPOLATIONS:
        raise LandmarkError(
            f"interpolation must be 'nearest', 'linear' or 'cubic', not {interpolation!r}."
        )
    return Sampling(INTERPOLATIONS[interpolation], tolerance, fill, antialias)


def _axes(
    images: list[Layer], points: list[Points], asked: Sequence[int] | None
) -> tuple[Axes, Axes]:
    volume = volume_beside_section(*images)
    if volume is not None and _lie_in_depth(points[images.index(volume)], volume, asked):
        return own_axes(images[0]), own_axes(images[1])
    if asked is not None:
        first, second = (
            tuple(sorted({axis - image.ndim if axis >= 0 else axis for axis in asked}))
            for image in images
        )
        if len(first) not in (2, 3) or max(first + second) >= 0:
            raise LandmarkError(
                f"spatial_axes must be two or three axes of both images, not {asked!r}."
            )
        return first, second
    guessed = guess_axes(*images)
    fewest = min(layer.ndim for layer in points)
    if any(layer.ndim > image.ndim for layer, image in zip(points, images, strict=True)):
        raise LandmarkError(
            f"Mixed dimensions: the images are {images[0].ndim}D and {images[1].ndim}D, and their "
            f"points {points[0].ndim}D and {points[1].ndim}D."
        )
    return guess_axes(images[0], images[1], fewest) if fewest < len(guessed[0]) else guessed


def _lie_in_depth(points: Points, volume: Layer, asked: Sequence[int] | None) -> bool:
    axes = own_axes(volume)
    if asked is not None:
        return {axis - volume.ndim if axis >= 0 else axis for axis in asked} == set(axes)
    frame = Frame.of(volume, axes)
    grid = frame.geometry
    if points.ndim < 3 or not len(points.data) or grid.shape[0] < _FEWEST_SLICES:
        return False
    world = Frame.of(points, points_axes(points, axes), frame.reference).to_world(
        points.data, grid.unit
    )
    return bool(np.ptp(grid.to_pixels(world)[:, 0]) > 0.5)


def _delivered(result: outputs.Output, source: Layer, viewer: Any) -> Layer:
    if viewer is None:
        viewer = _viewer_holding(source)
    return result.create() if viewer is None else outputs.show(unwrapped(viewer), result)


def _viewer_holding(layer: Layer) -> Any:
    import napari

    viewer = napari.current_viewer()
    return viewer if viewer is not None and layer in viewer.layers else None
