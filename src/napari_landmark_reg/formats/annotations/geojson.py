"""GeoJSON as QuPath writes it: x and y in pixels, from the image's top left corner."""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ...data.conventions import Convention
from ...data.units import PIXELS
from ...support.arrays import Floats, Ints
from ...support.atomic import PathLike, write_text
from ...support.errors import LandmarkError
from ..text.source import Source

CONVENTION = Convention(PIXELS, corner_origin=True)
SUFFIXES = (".geojson", ".json")
# How deep a geometry's lists of positions lie, and whether edges join those.
_KINDS = {
    "Point": (-1, False),
    "MultiPoint": (0, False),
    "LineString": (0, True),
    "MultiLineString": (1, True),
    "Polygon": (1, True),
    "MultiPolygon": (2, True),
}
_CONTAINERS = ("Feature", "FeatureCollection", "GeometryCollection")
_CHILDREN = ("features", "geometries", "geometry", "nucleusGeometry")

# Given runs of (y, x) vertices and which are outlines: the mapped runs, and for each new vertex
# the old one that it is or follows.
MapRuns = Callable[[list[Floats], list[bool]], list[tuple[Floats, Ints]]]


def content_of(source: Source) -> Any:
    """The file's GeoJSON, which may be a bare list of features; None if it is something else."""
    content = source.document.get("", source.document)
    first = content[0] if isinstance(content, list) and content else content
    kind = first.get("type") if isinstance(first, dict) else None
    return content if isinstance(kind, str) and kind in (*_KINDS, *_CONTAINERS) else None


def geometries(
    node: Any, feature: Mapping[str, Any] | None = None
) -> Iterator[tuple[dict[str, Any], Mapping[str, Any]]]:
    """Each geometry that has coordinates, with the feature that it belongs to."""
    if isinstance(node, list):
        for child in node:
            yield from geometries(child, feature)
    elif isinstance(node, dict) and str(node.get("type")) in _KINDS:
        yield node, feature or {}
    elif isinstance(node, dict) and node.get("type") in _CONTAINERS:
        for child in _children(node):
            yield from geometries(child, node if node["type"] == "Feature" else feature)
    elif node is not None:
        raise LandmarkError(f"This is not GeoJSON: {str(node)[:60]}")


def runs_of(geometry: Mapping[str, Any]) -> list[list[Any]]:
    """The geometry's own lists of positions; for a Point, a new list of its one position."""
    depth, coordinates = _KINDS[geometry["type"]][0], geometry.get("coordinates")
    try:
        runs: Any = [[coordinates]] if depth < 0 and coordinates else [coordinates]
        for _ in range(depth):
            runs = [run for group in runs for run in group]
        if all(isinstance(run, list) and np.isfinite(vertices(run)).all() for run in runs):
            return [run for run in runs if run]
    except (TypeError, ValueError, IndexError, KeyError, OverflowError):
        pass
    raise LandmarkError(f"The coordinates of a {geometry['type']} are not what GeoJSON asks for.")


def vertices(run: Sequence[Sequence[float]]) -> Floats:
    return np.array([(position[1], position[0]) for position in run], float).reshape(-1, 2)


def mapped(content: Any, map_runs: MapRuns) -> Any:
    """A copy with other coordinates. Any third number of a position stays."""
    content = json.loads(json.dumps(content))  # which also makes tuples lists
    found = [(geometry, run) for geometry, _ in geometries(content) for run in runs_of(geometry)]
    is_outline = [_KINDS[geometry["type"]][1] for geometry, _ in found]
    results = map_runs([vertices(run) for _, run in found], is_outline)
    for (geometry, run), (points, origins) in zip(found, results, strict=True):
        rows = zip(points.tolist(), origins.tolist(), strict=True)
        run[:] = [[x, y, *run[origin][2:]] for (y, x), origin in rows]
        if geometry["type"] == "Point":
            geometry["coordinates"] = run[0]
        geometry.pop("isEllipse", None)  # QuPath would draw an ellipse in its bounding box
    _update_boxes(content)
    return content


def write(path: PathLike, content: Any) -> None:
    write_text(path, json.dumps(content) + "\n")


def _children(node: Mapping[str, Any]) -> list[Any]:
    """QuPath keeps the objects within an object among its properties."""
    properties = node.get("properties")
    nested = properties.get("childObjects") if isinstance(properties, dict) else None
    return [*(node.get(key) for key in _CHILDREN), nested]


def _update_boxes(node: Any) -> None:
    if isinstance(node, list):
        for child in node:
            _update_boxes(child)
    elif isinstance(node, dict):
        _update_boxes(_children(node))
        if isinstance(node.get("bbox"), list) and len(node["bbox"]) >= 4:
            runs = [vertices(run) for geometry, _ in geometries(node) for run in runs_of(geometry)]
            if runs:
                points, half = np.concatenate(runs)[:, ::-1], len(node["bbox"]) // 2
                node["bbox"][:2] = points.min(axis=0).tolist()
                node["bbox"][half : half + 2] = points.max(axis=0).tolist()
