"""The project's own file, ``*.lmreg.json``. docs/formats.md specifies it."""

import base64
import json
import math
import os
import zlib
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...data.conventions import STATED, WORLD, Convention
from ...data.geometry import Geometry, in_space, known_elsewhere
from ...data.landmarks import Landmarks, altered, dims_of, is_placed, with_leading_rough
from ...data.masks import BallMask, Mask, RegionMask, longest_side
from ...data.unmatched import Unmatched
from ...methods import make_method
from ...project import SIDES, ImageFile, ImageRef, Project
from ...support.arrays import Floats
from ...support.atomic import PathLike, write_text
from ...support.errors import LandmarkError
from ...transforms.base.method import Method
from ..text.numbers import json_points
from ..text.source import Source
from .contents import FileContents, ReadOptions

SUFFIX = ".lmreg.json"
_FORMAT, _VERSION = "napari-landmark-reg", 4
_MEASURES = ("confidence", "uncertainty")
_LARGEST_MASK = 2**26  # bytes


def is_lmreg(source: Source) -> bool:
    return source.document.get("format") == _FORMAT


def read(source: Source, options: ReadOptions) -> FileContents:
    project = _parse(source)
    return FileContents(
        project.stated_landmarks(), "saved registration", method=project.method, project=project
    )


def load(path: PathLike) -> Project:
    return project_in(Source.open(path))


def project_in(source: Source) -> Project:
    if not is_lmreg(source):
        raise source.error(
            "this is not a saved registration, or it is damaged. For other landmark files "
            "use read_landmarks."
        )
    return _parse(source)


def write(path: Path, project: Project, errors: Floats | None = None) -> list[Path]:
    write_text(path, f"{as_text(project, path)}\n")
    return [path]


def as_text(project: Project, path: Path) -> str:
    """Images' paths are given relative to `path`."""
    table = project.landmarks
    head = {
        "format": _FORMAT,
        "version": _VERSION if project.section_side else 3,
        "ndim": dims_of(table) if project.section_side else table.ndim,
        "fit_from": project.fit_from,
        "method": method_entry(project.method),
        "chosen": method_entry(project.chosen) if project.chosen else None,
        **{side: image_entry(getattr(project, side), path) for side in SIDES},
        "mask": project.mask and _mask_entry(project.mask),
        "unmatched": table.unmatched and _unmatched_entry(table.unmatched),
    }
    sides = [_point_entries(points) for points in (table.moving, table.fixed)]
    columns = {
        "name": table.names,
        "active": table.active.tolist(),
        "quasi": table.quasi.tolist(),
        **dict(zip(SIDES, sides, strict=True)),
    }
    for name in ("predicted", "rough", "overruled"):
        if getattr(table, name).any():
            columns[name] = getattr(table, name).tolist()
    if table.found.any():
        for name in _MEASURES:
            values = getattr(table, name).tolist()
            columns[name] = [value if math.isfinite(value) else None for value in values]
    keys, rows = list(columns), zip(*columns.values(), strict=True)
    # One setting or pair a line, so that versions of a file can be compared.
    pairs = ",\n".join(f"  {json.dumps(dict(zip(keys, row, strict=True)))}" for row in rows)
    settings = "".join(f" {json.dumps(key)}: {json.dumps(value)},\n" for key, value in head.items())
    return f'{{\n{settings} "pairs": [\n{pairs}\n ]\n}}'


def _point_entries(points: Floats) -> list[list[float] | None]:
    rows = zip(points.tolist(), is_placed(points), strict=True)
    return [point if placed else None for point, placed in rows]


def method_entry(method: Method) -> dict[str, Any]:
    return {"name": method.name, "parameters": method.parameters}


def image_entry(image: ImageRef, saved_as: Path) -> dict[str, Any]:
    return {
        "name": image.name,
        "axes": image.axes,
        "geometry": image.geometry and _geometry_entry(image.geometry),
        "convention": image.convention and asdict(image.convention),
        "files": [_file_entry(file, saved_as) for file in image.files],
        "channels": image.channels,
        "slices": image.slices,
    }


def _file_entry(file: ImageFile, saved_as: Path) -> dict[str, Any]:
    relative = None
    with suppress(ValueError):  # on Windows, another drive
        relative = Path(os.path.relpath(file.path, saved_as.resolve().parent)).as_posix()
    return {"path": file.path, "relative": relative, "series": file.series}


def _geometry_entry(grid: Geometry) -> dict[str, Any]:
    entry = {"shape": grid.shape, "matrix": grid.matrix.tolist(), "unit": grid.unit}
    entry |= {"space": grid.space} if grid.space else {}
    others = {name: _geometry_entry(other) for name, other in grid.elsewhere.items()}
    return entry | {"elsewhere": others} if others else entry


def _mask_entry(mask: Mask) -> dict[str, Any]:
    outside = None if mask.outside is None else mask.outside.tolist()
    entry = {"side": mask.side, "to_world": mask.to_world.tolist(), "outside": outside}
    if isinstance(mask, BallMask):
        return entry | {"radius": mask.radius, "width": mask.width, "falloff": mask.falloff}
    assert isinstance(mask, RegionMask)
    cells = base64.b64encode(zlib.compress(np.packbits(mask.cells).tobytes())).decode()
    return entry | {"shape": mask.cells.shape, "cell_sizes": mask.cell_sizes, "cells": cells}


def _unmatched_entry(unmatched: Unmatched) -> dict[str, Any]:
    return {name: values.tolist() for name, values in asdict(unmatched).items()}


def _parse(source: Source) -> Project:
    document = source.document
    version = document.get("version")
    if isinstance(version, int) and version > _VERSION:
        raise source.error(
            f"it was saved in format version {version} by a newer napari-landmark-reg, and "
            f"this one reads up to {_VERSION}. Upgrade to open it."
        )
    try:
        if version not in (1, 2, 3, _VERSION):
            raise LandmarkError(f"{version!r} is not a format version.")
        return Project(
            _landmarks(source),
            method_in(document["method"]),
            field_of(document, "fit_from", str),
            image_in(document["moving"], source.path),
            image_in(document["fixed"], source.path),
            None if document["chosen"] is None else method_in(document["chosen"]),
            _mask(document.get("mask")),
        )
    except KeyError as error:
        raise source.error(f"the file is damaged: {error} is missing.") from error
    except LandmarkError as error:
        cause = str(error).removeprefix(f"{source.path.name}: ")
        raise source.error(f"the file is damaged: {cause}") from error


def field_of(entry: Any, key: str, kind: Any) -> Any:
    if not isinstance(entry, dict) or not isinstance(entry[key], kind):
        raise LandmarkError(f"{key!r} is not what it should be.")
    return entry[key]


def _landmarks(source: Source) -> Landmarks:
    ndim, pairs = (
        field_of(source.document, "ndim", int | list),
        field_of(source.document, "pairs", list),
    )
    if ndim not in (2, 3, [2, 3], [3, 2]):
        raise LandmarkError(f"ndim must be 2 or 3, or one of each, not {ndim}.")
    dims = [int(each) for each in np.broadcast_to(ndim, 2)]

    def column(key: str, kind: Any) -> list[Any]:
        return [field_of(pair, key, kind) for pair in pairs]

    moving, fixed = (
        json_points(source, column(side, list | None), count, side)
        for side, count in zip(SIDES, dims, strict=True)
    )
    marks: dict[str, Any] = {}
    for name in ("predicted", "rough", "overruled"):
        is_stated = pairs and name in pairs[0]
        marks[name] = np.array(column(name, bool) if is_stated else [False] * len(pairs), bool)
    rough, overruled = marks.pop("rough"), marks.pop("overruled")
    for name in _MEASURES:
        if pairs and name in pairs[0]:
            marks[name] = column(name, float | int | None)
    flags = column("active", bool), column("quasi", bool)
    table = Landmarks(moving, fixed, column("name", str), *flags, **marks)
    if source.document["version"] < 3:
        rough = with_leading_rough(table).rough
    unmatched = _unmatched(source.document.get("unmatched"), dims)
    # The pairs that gave way are as saved, so that the map is too. In version 2 none did.
    return altered(table, rough=rough, unmatched=unmatched, known_overruled=overruled & table.found)


def _unmatched(entry: Any, dims: list[int]) -> Unmatched | None:
    if entry is None:
        return None
    try:
        centres = [np.array(entry[side], float) for side in SIDES]
        lengths = [np.array(entry[name], float) for name in ("radius", "error")]
        count = len(lengths[0])
        shapes = [(count, ndim) for ndim in dims] + [(count,), (count,)]
        if [each.shape for each in centres + lengths] != shapes:
            raise ValueError
        if not all(np.isfinite(each).all() for each in centres + lengths):
            raise ValueError
    except (TypeError, ValueError, OverflowError) as error:
        raise LandmarkError("'unmatched' is not what it should be.") from error
    return Unmatched(*centres, *lengths)


def method_in(entry: Any) -> Method:
    return make_method(field_of(entry, "name", str), field_of(entry, "parameters", dict))


def image_in(entry: Any, saved_as: Path) -> ImageRef:
    grid, axes = field_of(entry, "geometry", dict | None), field_of(entry, "axes", list | None)
    if axes is not None and not all(isinstance(axis, int) for axis in axes):
        raise LandmarkError("'axes' must be whole numbers.")
    convention = entry.get("convention")  # version 1 has none, nor any other optional key
    return ImageRef(
        None if grid is None else _geometry(grid),
        field_of(entry, "name", str | None),
        None if axes is None else tuple(axes),
        None if convention is None else _convention(convention),
        files=tuple(_file(file, saved_as) for file in _list(entry, "files", dict)),
        channels=tuple(_list(entry, "channels", str)),
        slices=tuple(map(_slice, _list(entry, "slices", list))),
    )


def _list(entry: Any, key: str, kind: type) -> list[Any]:
    values = field_of(entry, key, list) if key in entry else []
    if not all(isinstance(value, kind) for value in values):
        raise LandmarkError(f"{key!r} is not what it should be.")
    return values


def _slice(entry: list[Any]) -> tuple[int, int]:
    if len(entry) != 2 or not all(isinstance(number, int) for number in entry):
        raise LandmarkError("'slices' must hold an axis and an index.")
    return entry[0], entry[1]


def _file(entry: Any, saved_as: Path) -> ImageFile:
    """The relative path comes first, so that a folder can be moved or copied as a whole."""
    path, relative = field_of(entry, "path", str), field_of(entry, "relative", str | None)
    with_folder = saved_as.resolve().parent / (relative or path)
    with suppress(OSError):  # such as a name that is too long
        if with_folder.exists():
            path = os.path.normpath(with_folder)
    return ImageFile(path, field_of(entry, "series", int))


def _geometry(entry: Any) -> Geometry:
    shape, matrix = field_of(entry, "shape", list), field_of(entry, "matrix", list)
    grid = Geometry(shape, affine=matrix, unit=field_of(entry, "unit", str))
    grid = in_space(grid, field_of(entry, "space", int) if "space" in entry else 0)
    others = field_of(entry, "elsewhere", dict) if "elsewhere" in entry else {}
    return known_elsewhere(grid, {name: _geometry(other) for name, other in others.items()})


def _convention(entry: Any) -> Convention:
    flags = (field_of(entry, key, bool) for key in ("corner_origin", "slice_index"))
    stated = Convention(WORLD, "as is", STATED, *flags)
    stated = stated.overridden(field_of(entry, "unit", str), field_of(entry, "frame", str))
    return replace(stated, certainty=field_of(entry, "certainty", str))


def _mask(entry: Any) -> Mask | None:
    if entry is None:
        return None
    try:
        ndim, outside = len(entry["to_world"]) - 1, entry["outside"]
        common: dict[str, Any] = {
            "side": SIDES[SIDES.index(entry["side"])],
            "to_world": Geometry((1,) * ndim, affine=entry["to_world"]).matrix,
            "outside": None if outside is None else Geometry((1,) * ndim, affine=outside).matrix,
        }
        if "cells" not in entry:
            return BallMask(**common, **{key: entry[key] for key in ("radius", "width", "falloff")})
        shape = Geometry(entry["shape"]).shape
        if max(shape) > longest_side(len(shape)):
            raise ValueError
        sizes = Geometry(shape, scale=entry["cell_sizes"]).spacing
        packed = zlib.decompressobj().decompress(base64.b64decode(entry["cells"]), _LARGEST_MASK)
        cells = np.unpackbits(np.frombuffer(packed, np.uint8))[: math.prod(shape)].reshape(shape)
        return RegionMask(**common, cells=cells.astype(bool), cell_sizes=tuple(sizes.tolist()))
    except (TypeError, ValueError, OverflowError, zlib.error) as error:
        raise LandmarkError("'mask' is not what it should be.") from error
