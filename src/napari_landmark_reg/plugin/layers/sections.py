"""The layers that a section gives in its volume: itself as a surface, and its points."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from napari.layers import Labels, Layer
from scipy import ndimage

from ...data.geometry import Geometry, coarsened, pixel_centres, resized
from ...data.lazy_arrays import finest
from ...project import ImageRef
from ...registration.label_lookup import label_lookup
from ...registration.registration import Registration
from ...support.arrays import Floats
from ..model.pictures import Picture
from .frames import placement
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


def look_at(viewer: Any, layer: Layer) -> None:
    """From a little to one side. Flat layers, which may be far larger, do not count."""
    low, high = layer.extent.world[:, -3:]
    points = np.array([layer.data_to_world(vertex) for vertex in layer.vertices[::97]])
    _, across, normal = np.linalg.svd(points - points.mean(axis=0))[2]
    camera = viewer.scene.camera
    camera.set_view_direction(tuple(normal + 0.5 * across), tuple(np.cross(normal, across)))
    camera.center = tuple((low + high) / 2)
    camera.zoom = 0.7 * min(viewer.canvas.size) / float(np.max(high - low))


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
