"""Which label of a volume lies at a point."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..data.geometry import Geometry, contains
from ..data.image import Image, axis_sizes
from ..data.lazy_arrays import is_lazy, read_part, rearranged
from ..project import Project, other_side
from ..support.arrays import Floats
from ..support.errors import LandmarkError
from .finding import as_image
from .warps.arguments import GivenImage
from .warps.placement import place

_BOX = 128  # voxels along a side that are read at once


def label_lookup(
    project: Project, labels: Any, stated: Geometry | None = None, rescale: bool = False
) -> Callable[[Floats], np.ndarray]:
    """For points of the world of a section's volume. It is the nearest voxel's, as in a warp."""
    image, side = as_image(labels, "label"), other_side(project.source_side)
    others = {image.axes.index(axis): 0 for axis in image.axes if axis not in "ZYX"}
    if "Z" not in image.axes or any(axis_sizes(image)[image.axes[at]] > 1 for at in others):
        raise LandmarkError(f"The labels must be one volume, but their axes are {image.axes}.")
    is_bare, known = not isinstance(labels, Image), stated or getattr(project, side).geometry
    if is_bare and known and known.shape != image.geometry.shape:
        raise LandmarkError(
            f"The labels have the shape {image.geometry.shape}, and the volume {known.shape}. "
            "Give them as an Image with their own geometry."
        )
    grid = place(GivenImage(image, stated, rescale, is_bare), project, side).in_world
    values = rearranged(image.data, [image.axes.index(axis) for axis in "ZYX"], others)

    def look_up(points: Floats) -> np.ndarray:
        is_inside = contains(grid, points)
        voxels = np.floor(grid.to_pixels(points[is_inside]) + 0.5).astype(int)
        found = np.zeros(points.shape[:-1], values.dtype)
        found[is_inside] = _values_at(values, np.minimum(voxels, np.subtract(grid.shape, 1)))
        if found.dtype.kind == "f" and (found != np.rint(found)).any():
            raise LandmarkError("Labels must be whole numbers, and this volume holds others.")
        return found

    return look_up


def _values_at(values: Any, voxels: np.ndarray) -> np.ndarray:
    if not is_lazy(values):
        return np.asarray(values[tuple(voxels.T)])
    found = np.empty(len(voxels), values.dtype)
    boxes = np.ravel_multi_index(tuple((voxels // _BOX).T), values.shape)
    for box in np.unique(boxes):
        own = voxels[boxes == box]
        low, high = own.min(axis=0), own.max(axis=0) + 1
        part = read_part(values, tuple(map(slice, low.tolist(), high.tolist())))
        found[boxes == box] = part[tuple((own - low).T)]
    return found
