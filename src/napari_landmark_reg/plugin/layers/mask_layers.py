"""The region that a Shapes or Labels layer marks on the fixed image."""

import math

import numpy as np

from ...data.geometry import Geometry, coarsened, in_unit_of, resized
from ...data.lazy_arrays import levels_of
from ...data.masks import Mask, region_mask
from ...support.errors import LandmarkError
from .outlines import bendable
from .snapshots import Snapshot

_MOST_PIXELS = 2**22


def marked_region(layer: Snapshot, fixed: Geometry) -> tuple[np.ndarray, Geometry]:
    """An array that is true within the region, on a grid of the fixed world."""
    frame = layer.frame
    if layer.kind == "shapes":
        grid = coarsened(fixed, _MOST_PIXELS)
        return _filled_shapes(layer, grid), grid
    if layer.kind not in ("labels", "image"):
        raise LandmarkError(f"A mask is a Shapes or a Labels layer, and {frame.name!r} is neither.")
    levels = levels_of(layer.data)
    level = next(
        (level for level in levels if math.prod(level.shape) <= 16 * _MOST_PIXELS), levels[-1]
    )
    riders = tuple(axis for axis in range(len(level.shape)) if axis not in frame.columns)
    region = np.asarray(np.any(np.asarray(level), axis=riders))
    return region, in_unit_of(resized(frame.geometry, region.shape), fixed.unit)


def mask_of(layer: Snapshot, fixed: Geometry, falloff: float | None) -> Mask:
    return region_mask(*marked_region(layer, fixed), falloff)


def _filled_shapes(layer: Snapshot, grid: Geometry) -> np.ndarray:
    """In a volume, a shape marks the one slice that it was drawn on."""
    from skimage.draw import polygon2mask

    region = np.zeros(grid.shape, bool)
    for vertices, kind in zip(layer.data, layer.state["shape_type"], strict=True):
        outline, closed = bendable(vertices, kind, math.inf)
        if closed != "polygon":
            continue
        pixels = grid.to_pixels(layer.frame.to_world(outline, grid.unit))
        if grid.ndim == 2:
            region |= polygon2mask(grid.shape, pixels)
            continue
        across = int(np.argmin(np.ptp(pixels, axis=0)))
        planes, at = np.moveaxis(region, across, 0), round(pixels[:, across].mean())
        if 0 <= at < len(planes):
            planes[at] |= polygon2mask(planes.shape[1:], np.delete(pixels, across, axis=1))
    return region
