"""The project's own file, ``*.lmreg.json``. docs/formats.md specifies it."""

import json
from pathlib import Path
from typing import Any

from ...data.geometry import Geometry
from ...data.landmarks import Landmarks, is_placed
from ...methods import make_method
from ...project import SIDES, ImageRef, Project
from ...support.arrays import Floats
from ...support.atomic import PathLike, write_text
from ...support.errors import LandmarkError
from ...transforms.base.method import Method
from ..text.numbers import json_points
from ..text.source import Source
from .contents import FileContents, ReadOptions

SUFFIX = ".lmreg.json"
_FORMAT, _VERSION = "napari-landmark-reg", 1


def is_lmreg(source: Source) -> bool:
    return source.document.get("format") == _FORMAT


def read(source: Source, options: ReadOptions) -> FileContents:
    project = _parse(source)
    return FileContents(
        project.landmarks, "saved registration", False, method=project.method, project=project
    )


def load(path: PathLike) -> Project:
    source = Source.open(path)
    if not is_lmreg(source):
        raise source.error(
            "this is not a saved registration, or it is damaged. For other landmark files "
            "use read_landmarks."
        )
    return _parse(source)


def write(path: Path, project: Project, errors: Floats | None = None) -> list[Path]:
    table = project.landmarks
    head = {
        "format": _FORMAT,
        "version": _VERSION,
        "ndim": table.ndim,
        "fit_from": project.fit_from,
        "method": _method_entry(project.method),
        "chosen": _method_entry(project.chosen) if project.chosen else None,
        **{side: _image_entry(getattr(project, side)) for side in SIDES},
    }
    sides = [_point_entries(points) for points in (table.moving, table.fixed)]
    keys = ("name", "active", "quasi", *SIDES)
    rows = zip(table.names, table.active.tolist(), table.quasi.tolist(), *sides, strict=True)
    # One setting or pair a line, so that versions of a file can be compared.
    pairs = ",\n".join(f"  {json.dumps(dict(zip(keys, row, strict=True)))}" for row in rows)
    settings = "".join(f" {json.dumps(key)}: {json.dumps(value)},\n" for key, value in head.items())
    write_text(path, f'{{\n{settings} "pairs": [\n{pairs}\n ]\n}}\n')
    return [path]


def _point_entries(points: Floats) -> list[list[float] | None]:
    rows = zip(points.tolist(), is_placed(points), strict=True)
    return [point if placed else None for point, placed in rows]


def _method_entry(method: Method) -> dict[str, Any]:
    return {"name": method.name, "parameters": method.parameters}


def _image_entry(image: ImageRef) -> dict[str, Any]:
    grid = image.geometry
    geometry = grid and {"shape": grid.shape, "matrix": grid.matrix.tolist(), "unit": grid.unit}
    return {"name": image.name, "axes": image.axes, "geometry": geometry}


def _parse(source: Source) -> Project:
    document = source.document
    version = document.get("version")
    if isinstance(version, int) and version > _VERSION:
        raise source.error(
            f"it was saved in format version {version} by a newer napari-landmark-reg, and "
            f"this one reads up to {_VERSION}. Upgrade to open it."
        )
    try:
        if version != _VERSION:
            raise LandmarkError(f"{version!r} is not a format version.")
        return Project(
            _landmarks(source),
            _method(document["method"]),
            _field(document, "fit_from", str),
            _image(document["moving"]),
            _image(document["fixed"]),
            None if document["chosen"] is None else _method(document["chosen"]),
        )
    except KeyError as error:
        raise source.error(f"the file is damaged: {error} is missing.") from error
    except LandmarkError as error:
        cause = str(error).removeprefix(f"{source.path.name}: ")
        raise source.error(f"the file is damaged: {cause}") from error


def _field(entry: Any, key: str, kind: Any) -> Any:
    if not isinstance(entry, dict) or not isinstance(entry[key], kind):
        raise LandmarkError(f"{key!r} is not what it should be.")
    return entry[key]


def _landmarks(source: Source) -> Landmarks:
    ndim, pairs = _field(source.document, "ndim", int), _field(source.document, "pairs", list)
    if ndim not in (2, 3):
        raise LandmarkError(f"ndim must be 2 or 3, not {ndim}.")

    def column(key: str, kind: Any) -> list[Any]:
        return [_field(pair, key, kind) for pair in pairs]

    moving, fixed = (json_points(source, column(side, list | None), ndim, side) for side in SIDES)
    return Landmarks(
        moving, fixed, column("name", str), column("active", bool), column("quasi", bool)
    )


def _method(entry: Any) -> Method:
    return make_method(_field(entry, "name", str), _field(entry, "parameters", dict))


def _image(entry: Any) -> ImageRef:
    grid, axes = _field(entry, "geometry", dict | None), _field(entry, "axes", list | None)
    if axes is not None and not all(isinstance(axis, int) for axis in axes):
        raise LandmarkError("'axes' must be whole numbers.")
    geometry = None
    if grid is not None:
        geometry = Geometry(
            _field(grid, "shape", list),
            affine=_field(grid, "matrix", list),
            unit=_field(grid, "unit", str),
        )
    return ImageRef(
        geometry, _field(entry, "name", str | None), None if axes is None else tuple(axes)
    )
