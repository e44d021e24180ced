"""The layers that a section gives in its volume: itself as a surface, and its points."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from napari.layers import Labels, Layer
from scipy import ndimage

from ...data.geometry import Geometry, apply_matrix, coarsened, pixel_centres, resized
from ...data.lazy_arrays import finest
from ...project import ImageRef
from ...registration.label_lookup import label_lookup
from ...registration.registration import Registration
from ...support.arrays import Floats
from ..model.pictures import Picture
from .frames import Frame, is_raster, own_axes, placement, viewer_unit
from .outputs import Output
from .snapshots import Snapshot

_TEXTURE = 2**20  # pixels
_VERTICES = 96  # along a side


def onto_section(registration: Registration) -> Registration:
    """With a section as the fixed side, since results can only lie on that."""
    return registration.swapped() if registration.project.section_side == "moving" else registration


def surface_output(registration: Registration, picture: Picture, name: str, origin: str) -> Output:
    """The section as it is displayed, without its background, where it lies in the volume."""
    registration = onto_section(registration)
    volume, grid = registration.project.moving, picture.geometry
    mesh = resized(grid, (_VERTICES, _VERTICES))
    index = np.arange(_VERTICES**2).reshape(mesh.shape)
    is_tissue = ndimage.binary_fill_holes(picture.signal(None, mesh) > 20)
    is_tissue = ndimage.binary_opening(is_tissue, iterations=2)  # dust
    first = index[:-1, :-1][ndimage.binary_dilation(is_tissue | ~is_tissue.any())[:-1, :-1]][
        :, None
    ]
    faces = np.vstack([first + (0, 1, _VERTICES), first + (1, _VERTICES + 1, _VERTICES)])
    voxels = volume.geometry or Geometry((1, 1, 1), unit=volume.unit)
    vertices = voxels.to_pixels(registration.to_moving(pixel_centres(mesh)))
    rows, columns = (np.indices(mesh.shape).reshape(2, -1) + 0.5) / _VERTICES
    keywords = {
        "name": f"{name} in place",
        "texture": picture.colours(None, coarsened(grid, _TEXTURE)),
        "texcoords": np.column_stack([columns, 1 - rows]),
        "shading": "none",
        "blending": "opaque",
        **placement(voxels, (-3, -2, -1), to_true=volume.to_true),
    }
    return Output("in place", origin, "surface", (vertices, faces), keywords)


def is_volume(layer: Layer) -> bool:
    return is_raster(layer) and len(own_axes(layer)) == 3


def look_at_surface(viewer: Any, layer: Layer) -> None:
    """In 3D, from a little to one side."""
    viewer.dims.ndisplay = 3
    points = _in_viewer(viewer, Frame.of(layer, (-3, -2, -1)), layer.vertices)
    normal = np.linalg.svd(points - points.mean(axis=0), full_matrices=False)[2][2]
    up = -np.eye(3)[int(abs(normal[1]) < 0.7)]
    direction = normal + 0.5 * np.cross(normal, up)
    viewer.scene.camera.set_view_direction(tuple(direction), tuple(up))
    _frame_points(viewer, points, 0.7)


def look_at_section(viewer: Any, frame: Frame) -> None:
    """The view may have been on the volume, which lies in a world of its own."""
    viewer.dims.ndisplay = 2
    viewer.dims.order = tuple(range(viewer.dims.ndim))
    for axis in range(-frame.ndim, 0):
        if frame.shape and frame.shape[axis] == 1:
            viewer.dims.set_point(axis, frame.matrix[axis - 1, -1])
    edges = np.array([(0, 0), (0, 1), (1, 0), (1, 1)]) * frame.geometry.shape
    _frame_points(viewer, _in_viewer(viewer, frame, edges), 0.95)


def _in_viewer(viewer: Any, frame: Frame, pixels: Floats) -> Floats:
    return apply_matrix(
        replace(frame, to_true=None).spatial_matrix(viewer_unit(viewer, frame)), pixels
    )


def _frame_points(viewer: Any, points: Floats, share: float) -> None:
    low, high = points.min(axis=0), points.max(axis=0)
    viewer.scene.camera.center = tuple((low + high) / 2)
    viewer.scene.camera.zoom = share * min(viewer.canvas.size) / float(np.max(high - low))


def label_volumes(viewer: Any, volume: ImageRef) -> list[Snapshot]:
    layers = [each for each in viewer.layers if isinstance(each, Labels) and each.ndim == 3]
    return [Snapshot.of(layer, (-3, -2, -1), volume) for layer in layers]


def with_labels(
    registration: Registration, features: Any, points: Floats, volumes: Sequence[Snapshot]
) -> Any:
    """With a column for each Labels layer. `points` are in the volume's world."""
    columns = {}
    for layer in volumes:
        name = layer.frame.name
        look_up = label_lookup(registration.project, finest(layer.data), layer.frame.geometry)
        columns[f"{name} label" if name in features else name] = look_up(points)
    return features.assign(**columns)
