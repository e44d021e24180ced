"""Displacement fields for ITK, ANTs and Slicer, as NRRD or MetaImage.

A point p of the grid maps to p + d(p). ITK lists axes and components as x, y, z, the reverse of
array order, and takes world coordinates to be LPS.
"""

import math
import shutil
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from ...data.geometry import Geometry, apply_matrix
from ...data.landmarks import is_placed
from ...support.atomic import PathLike, replacing
from ...support.errors import LandmarkError, counted, warn
from ...support.parallel import spans
from ...support.progress import Progress
from ...transforms.maps.point_map import PointMap, in_chunks

SUFFIXES = (".nrrd", ".mha")
_CHUNK = 2**17


def write_field(
    path: PathLike, point_map: PointMap, grid: Geometry, factor: float, progress: Progress
) -> None:
    """Write exact displacements on a grid; `factor` turns the map's output into the grid's unit."""
    suffix = Path(path).suffix.lower()
    if suffix not in SUFFIXES:
        raise LandmarkError(
            f"A displacement field must end in .nrrd or .mha, not {Path(path).name!r}."
        )
    header = _nrrd_header(grid) if suffix == ".nrrd" else _meta_header(grid)
    count, lost = math.prod(grid.shape), 0
    with replacing(path) as draft, draft.open("wb") as stream:
        if 8 * grid.ndim * count > shutil.disk_usage(draft.parent).free:
            raise LandmarkError(
                f"The field would take {8 * grid.ndim * count / 1e9:,.0f} GB, more than the "
                "disk has free. Write it on a coarser grid with `step`."
            )
        stream.write(header.encode("ascii"))
        for part in spans(count, _CHUNK):
            pixels = np.column_stack(np.unravel_index(np.arange(part.start, part.stop), grid.shape))
            points = grid.to_world(pixels)
            landed = in_chunks(point_map.evaluate, points)
            failed = ~is_placed(landed)
            landed[failed] = apply_matrix(point_map.pairs.affine, points[failed])
            lost += int(failed.sum())
            stream.write((landed * factor - points)[:, ::-1].astype("<f8").tobytes())
            progress(part.stop / count)
    if lost:
        warn(
            f"The inverse failed at {counted(lost, 'point')} of the field, where the map "
            "folds; the best affine map stands in there."
        )


def _nrrd_header(grid: Geometry) -> str:
    def vector(values: Iterable[float]) -> str:
        return f"({','.join(repr(float(value)) for value in values)})"

    steps = grid.matrix[:-1, :-1][::-1, ::-1].T
    lines = [
        "NRRD0004",
        "type: double",
        f"dimension: {grid.ndim + 1}",
        "space: left-posterior-superior" if grid.ndim == 3 else "space dimension: 2",
        f"sizes: {grid.ndim} {_listed(grid.shape[::-1])}",
        f"space directions: none {' '.join(map(vector, steps))}",
        f"kinds: vector{' domain' * grid.ndim}",
        "endian: little",
        "encoding: raw",
        f"space origin: {vector(grid.matrix[:-1, -1][::-1])}",
    ]
    return "\n".join(lines) + "\n\n"


def _meta_header(grid: Geometry) -> str:
    directions = (grid.matrix[:-1, :-1] / grid.spacing)[::-1, ::-1].T
    entries = {
        "ObjectType": "Image",
        "NDims": grid.ndim,
        "BinaryData": True,
        "BinaryDataByteOrderMSB": False,
        "CompressedData": False,
        "TransformMatrix": _listed(directions.ravel().tolist()),
        "Offset": _listed(grid.matrix[:-1, -1][::-1].tolist()),
        "ElementSpacing": _listed(grid.spacing[::-1].tolist()),
        "DimSize": _listed(grid.shape[::-1]),
        "ElementNumberOfChannels": grid.ndim,
        "ElementType": "MET_DOUBLE",
        "ElementDataFile": "LOCAL",
    }
    return "".join(f"{key} = {value}\n" for key, value in entries.items())


def _listed(values: Iterable[float]) -> str:
    return " ".join(map(repr, values))
