"""QuPath's points, exported as GeoJSON."""

import numpy as np

from ...data.landmarks import PointSet
from ...support.arrays import Floats
from ...support.errors import LandmarkError, counted, warn
from ..annotations import geojson
from ..text.source import Source
from .contents import FileContents, ReadOptions, meaning


def is_geojson(source: Source) -> bool:
    return geojson.content_of(source) is not None


def read(source: Source, options: ReadOptions) -> FileContents:
    points: list[Floats] = []
    names: list[str | None] = []
    others = 0
    try:
        for geometry, feature in geojson.geometries(geojson.content_of(source)):
            if geometry["type"] not in ("Point", "MultiPoint"):
                others += 1
                continue
            properties = feature.get("properties")
            name = properties.get("name") if isinstance(properties, dict) else None
            for run in geojson.runs_of(geometry):
                points.append(geojson.vertices(run))
                names += [name] if len(run) == 1 else [None] * len(run)
    except LandmarkError as error:
        raise source.error(str(error)) from error
    if not names:
        raise source.error("it holds no points. To carry outlines, use `points` or warp_geojson.")
    if others:
        warn(
            f"{source.path.name}: only points were read, and {counted(others, 'outline')} left out."
        )
    table = PointSet(np.concatenate(points), [name or str(at) for at, name in enumerate(names, 1)])
    return FileContents(meaning(table, geojson.CONVENTION), "QuPath GeoJSON")
