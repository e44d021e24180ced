"""Displacement fields for ITK, ANTs and Slicer, as NRRD, MetaImage or NIfTI.

A point p of the grid maps to p + d(p). ITK lists axes and components as x, y, z, the reverse of
array order, and takes world coordinates to be LPS.
"""

import json
import math
import shutil
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import numpy as np
import psutil

from ...data.geometry import Geometry
from ...data.units import is_length, unit_symbol
from ...support.arrays import Floats
from ...support.atomic import PathLike, replacing
from ...support.errors import LandmarkError, warn
from ...support.parallel import spans
from ...support.progress import Progress

SUFFIXES = (".nrrd", ".mha", ".nii.gz", ".nii")
_CHUNK = 2**17


def write_field(
    path: PathLike, to_moving: Callable[[Floats], Floats], grid: Geometry, progress: Progress
) -> None:
    """Write exact displacements on a grid."""
    name = Path(path).name.lower()
    if not name.endswith(SUFFIXES):
        raise LandmarkError(
            f"A displacement field must end in .nrrd, .mha or .nii.gz, not {Path(path).name!r}."
        )
    size, is_nifti = 8 * grid.ndim * math.prod(grid.shape), name.endswith((".nii", ".nii.gz"))
    if is_nifti and grid.ndim == 3 and grid.shape[0] == 1:
        warn("ITK cannot read a NIfTI field of a single slice. Write .nrrd for it.")
    vectors = _vectors(to_moving, grid, progress)
    with replacing(path) as draft:
        # A NIfTI field is held in memory, and copied to be written.
        if size > shutil.disk_usage(draft.parent).free or (
            is_nifti and 4 * size > psutil.virtual_memory().available
        ):
            raise LandmarkError(
                f"The field would take {size / 1e9:,.0f} GB, and there is no room for that. Write "
                "it on a coarser grid with `step`."
            )
        if is_nifti:
            from ..images import nifti

            values = np.concatenate(list(vectors)).reshape(*grid.shape, grid.ndim)
            nifti.save(draft, nifti.nifti_image(draft, values, "ZYX"[-grid.ndim :] + "C", grid))
            return
        with draft.open("wb") as stream:
            header = _nrrd_header(grid) if name.endswith(".nrrd") else _meta_header(grid)
            stream.write(header.encode("ascii"))
            stream.writelines(part.tobytes() for part in vectors)


def _vectors(
    to_moving: Callable[[Floats], Floats], grid: Geometry, progress: Progress
) -> Iterator[Floats]:
    count = math.prod(grid.shape)
    for part in spans(count, _CHUNK):
        pixels = np.column_stack(np.unravel_index(np.arange(part.start, part.stop), grid.shape))
        points = grid.to_world(pixels)
        yield (to_moving(points) - points)[:, ::-1].astype("<f8")
        progress(part.stop / count)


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
    if is_length(grid.unit):
        unit = json.dumps(unit_symbol(grid.unit).replace("µ", "u").replace("Å", "angstrom"))
        lines.append(f"space units: {' '.join([unit] * grid.ndim)}")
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
