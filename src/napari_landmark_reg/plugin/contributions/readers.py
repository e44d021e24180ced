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
    from ...project import SIDES, Project
    from ..layers.landmark_layers import as_layer_data

    paths = [path] if isinstance(path, str) else list(path)
    files = [registry.read(file) for file in paths]
    table = files[0].table if len(paths) == 1 else paired(*map(registry.single_set, files, paths))
    if isinstance(table, PointSet):
        rows = np.flatnonzero(is_placed(table.points))
        features = {"pair": rows + 1, "pair_name": np.array(table.names, object)[rows]}
        size = (np.ptp(table.points[rows], axis=0).max() if len(rows) else 0) / 60 or 10
        keywords = {"name": Path(paths[0]).stem, "features": features, "size": size}
        return [(table.points[rows], keywords, "points")]
    method = files[0].method
    project = files[0].project or (Project(table, method) if method else Project(table))
    return [as_layer_data(project, side) for side in SIDES]
