"""The npe2 reader. napari calls `get_reader` for any matching name, so it imports nothing heavy."""

from collections.abc import Callable, Sequence
from typing import Any


def get_reader(path: str | Sequence[str]) -> Callable[[str | Sequence[str]], list[Any]] | None:
    """One file, or a stack of two single sets, moving first."""
    return read_layers if isinstance(path, str) or len(path) in (1, 2) else None


def read_layers(path: str | Sequence[str]) -> list[Any]:
    """Two Points layers for pairs, one for a single set."""
    from pathlib import Path

    import numpy as np

    from ...data.landmarks import PointSet, is_placed
    from ...data.pairing import paired
    from ...formats.landmarks import registry
    from ...project import SIDES, project_for
    from ..layers.frames import placement
    from ..layers.landmark_layers import as_layer_data

    paths = [path] if isinstance(path, str) else list(path)
    files = [registry.read(file) for file in paths]
    table = files[0].table if len(paths) == 1 else paired(*map(registry.single_set, files, paths))
    if isinstance(table, PointSet):
        rows = np.flatnonzero(is_placed(table.points))
        features = {"pair": rows + 1, "pair_name": np.array(table.names, object)[rows]}
        size = (np.ptp(table.points[rows], axis=0).max() if len(rows) else 0) / 60 or 10
        keywords = {"name": Path(paths[0]).stem, "features": features, "size": size}
        points = table.points[rows]
        if files[0].anatomical and (image := _volume_under(points)) is not None:
            keywords |= placement(image.geometry, (-3, -2, -1), to_true=image.to_true)
            points = image.geometry.to_pixels(points)
            keywords["size"] = size / image.geometry.spacing[-1]
        return [(points, keywords, "points")]
    project = files[0].as_project() if len(paths) == 1 else project_for(table)
    for side in SIDES:
        saved, points = getattr(project, side), getattr(project.landmarks, side)
        if (files[0].anatomical or saved.geometry) and (
            image := _volume_under(points, saved.geometry)
        ):
            grid = saved.geometry or image.geometry
            project = project.with_side(side, geometry=grid, to_true=image.to_true)
    if project.moving.files and project.fixed.files:
        _mention_reopening(project)
    return [as_layer_data(project, side) for side in SIDES]


def _mention_reopening(project: Any) -> None:
    import napari
    from napari.utils.notifications import show_info

    from ..layers.channels import find_image
    from ..layers.frames import unwrapped

    viewer = unwrapped(napari.current_viewer())
    if viewer is not None and not find_image(list(viewer.layers), project.fixed):
        show_info("Plugins > Landmark Registration can reopen the images of these landmarks.")


def _volume_under(points: Any, grid: Any = None) -> Any:
    """The frame of the topmost open medical volume that holds the points, if that is oblique."""
    import napari

    from ...data.geometry import contains, is_along_axes
    from ..layers.frames import TO_TRUE, Frame, is_raster, unwrapped

    viewer = unwrapped(napari.current_viewer())
    if viewer is None or points.shape[1] != 3 or not len(points):
        return None
    volumes = [layer for layer in viewer.layers if is_raster(layer) and TO_TRUE in layer.metadata]
    volumes.sort(key=lambda layer: layer in viewer.layers.selection)
    for layer in reversed(volumes):
        frame = Frame.of(layer, (-3, -2, -1))
        is_saved_one = grid is None or grid.shape == frame.geometry.shape
        if is_saved_one and contains(frame.geometry, points).mean() > 0.5:
            return None if is_along_axes(frame.geometry) else frame
    return None
