"""The deformation grid: a regular grid on the moving image, as it lands on the fixed one.

Its lines are contours of the fixed-to-moving map's coordinates, so no inverse is needed and folds
show as loops.
"""

import math

import contourpy
import numpy as np

from ...data.geometry import Geometry, apply_matrix, pixel_centres, subgrid
from ...support.arrays import Floats
from ...support.progress import Progress, no_progress
from ...transforms.maps.point_map import PointMap, in_chunks
from .frames import Axes, padded, placement_on_every_slice
from .outputs import Output

_CELLS = 16  # along the moving image's longer side
_SAMPLES = {2: 128, 3: 48}
_MOST_PLANES = 20  # napari builds every path of a Shapes layer, seen or not


def grid_output(
    point_map: PointMap,
    moving: Geometry,
    fixed: Geometry,
    axes: Axes,
    origin: str,
    *,
    across: int = 0,
    to_true: Floats | None = None,
    progress: Progress = no_progress,
) -> Output:
    """The Shapes layer.

    In 3D it is drawn `across` one axis, on planes that each stand for a slab.
    """
    frame, paths = fixed, []
    if fixed.ndim == 2:
        paths = grid_paths(point_map, moving, fixed)
    else:
        step, start, shape = np.ones(3), np.zeros(3), list(fixed.shape)
        step[across] = math.ceil(shape[across] / _MOST_PLANES)
        start[across] = (step[across] - 1) / 2
        shape[across] = math.ceil(shape[across] / step[across])
        frame = subgrid(fixed, shape, start, step)
        for index in range(shape[across]):
            progress(index / shape[across])
            offset = np.eye(3)[across] * index
            lines = grid_paths(point_map, moving, one_slice(frame, across, index), across)
            paths += [path + offset for path in lines]
    in_plane = [size for axis, size in enumerate(fixed.shape) if fixed.ndim == 2 or axis != across]
    keywords = {
        "name": "deformation grid",
        "ndim": -min(axes),
        "shape_type": "path",
        "edge_width": max(in_plane) / 330,
        "edge_color": "#00c8ff",
        "opacity": 0.8,
        **placement_on_every_slice(frame, axes, to_true),
    }
    return Output("grid", origin, "shapes", [padded(path, axes) for path in paths], keywords)


def one_slice(volume: Geometry, across: int, index: int) -> Geometry:
    shape = [1 if axis == across else size for axis, size in enumerate(volume.shape)]
    return subgrid(volume, shape, np.eye(3)[across] * index)


def grid_paths(
    point_map: PointMap, moving: Geometry, plane: Geometry, across: int | None = None
) -> list[Floats]:
    """Paths in the pixels of a plane."""
    inside = [axis for axis in range(plane.ndim) if axis != across]
    counts = [_SAMPLES[plane.ndim] if axis in inside else 1 for axis in range(plane.ndim)]
    step = np.maximum(np.subtract(plane.shape, 1), 1) / np.maximum(np.subtract(counts, 1), 1)
    landed = moving.to_pixels(
        in_chunks(point_map.evaluate, pixel_centres(subgrid(plane, counts, 0, step)))
    )
    landed = landed.reshape(_SAMPLES[plane.ndim], _SAMPLES[plane.ndim], -1)
    to_plane = np.zeros((plane.ndim + 1, 3))
    to_plane[inside, [1, 0]] = step[inside]  # contours come as (x, y)
    drawn = list(range(moving.ndim))
    if moving.ndim == 3:  # the moving axis that varies least in the plane would only add clutter
        spans = np.fmax.reduce(landed, axis=(0, 1)) - np.fmin.reduce(landed, axis=(0, 1))
        drawn.remove(int(np.argmin(np.nan_to_num(spans * moving.spacing))))
    lengths = moving.spacing * moving.shape
    cell = lengths[drawn].max() / (_CELLS if across is None else _CELLS * 0.6)
    paths = []
    for axis, other in (drawn, drawn[::-1]):
        outside = ~(
            np.abs(landed[..., other] - (moving.shape[other] - 1) / 2)
            <= 0.505 * moving.shape[other]
        )
        contours = contourpy.contour_generator(
            z=np.ma.array(landed[..., axis], mask=outside), line_type="Separate"
        )
        for level in np.linspace(
            0, moving.shape[axis] - 1, max(1, round(lengths[axis] / cell)) + 1
        ):
            paths += [
                apply_matrix(to_plane, _thinned(np.asarray(line)))
                for line in contours.lines(level)
                if len(line) > 2
            ]
    return paths


def _thinned(line: Floats) -> Floats:
    """Contours cross cell corners in tiny steps, at which napari's line joints spike."""
    travelled = np.concatenate([[0], np.cumsum(np.linalg.norm(np.diff(line, axis=0), axis=1))])
    stops = np.linspace(0, travelled[-1], max(2, round(travelled[-1] / 1.5) + 1))
    return np.column_stack([np.interp(stops, travelled, column) for column in line.T])
