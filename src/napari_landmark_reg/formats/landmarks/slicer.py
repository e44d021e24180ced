"""3D Slicer's point lists: .fcsv and .mrk.json."""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from ...data.conventions import Convention
from ...data.landmarks import Landmarks, PointSet, is_placed
from ...data.units import is_length
from ...project import SIDES, Project
from ...support.arrays import Floats
from ...support.atomic import write_text
from ...support.errors import warn
from ..text.cells import HEAD_ROWS, split_lines
from ..text.numbers import coordinates, json_points
from ..text.source import Source
from .contents import FileContents, ReadOptions, chosen_index, meaning

RAS_TO_LPS = np.array([1, -1, -1])  # in array order

_SCHEMA = (
    "https://raw.githubusercontent.com/slicer/slicer/master/Modules/Loadable/Markups/Resources/"
    "Schema/markups-schema-v1.0.3.json#"
)
# Code 2 was meant for voxel indices, but Slicer always wrote RAS under it.
_FRAMES = {"0": "RAS", "1": "LPS", "2": "RAS", "RAS": "RAS", "LPS": "LPS"}
_COLUMNS = "id,x,y,z,ow,ox,oy,oz,vis,sel,lock,label,desc,associatednodeid"
_OLD_COLUMNS = "label,x,y,z,sel,vis"
_SETTING = re.compile(r'["\s]*#\s*([A-Za-z ]{1,60})=(.*)')
_STRAY_TAIL = re.compile(r"[,;\t]\d[,;\t]\d[,;\t ]*")
_STATUS_COLUMN = 14
_STATUSES = ("defined", "undefined", "preview", "missing")
_IN_MM = Convention("mm")


def is_fcsv(source: Source) -> bool:
    settings = _settings(source)
    head = source.text[:200].lower()
    return (
        "markups fiducial file version" in settings
        or "coordinatesystem" in settings
        or "# fiducial list file" in head
        or (source.path.suffix.lower() == ".fcsv" and bool(source.lines))
    )


def read_fcsv(source: Source, options: ReadOptions) -> FileContents:
    settings = _settings(source)
    versioned = "markups fiducial file version" in settings or "coordinatesystem" in settings
    line, stated = settings.get("coordinatesystem", (0, "LPS" if versioned else "RAS"))
    if stated.upper() not in _FRAMES:
        raise source.error(f"the coordinate system {stated[:20]!r} is neither RAS nor LPS.", line)
    sheet = split_lines(source, _data_lines(source))
    wide = versioned or any(len(cells) > 8 for _, cells in sheet.rows[:1])
    named = settings.get("columns", (0, ""))[1].lower()
    titles = re.split(r"\s*[,;\t|]\s*", named)
    if not {"x", "y", "z"} <= set(titles):
        titles = (_COLUMNS if wide else _OLD_COLUMNS).split(",")
    places = [titles.index(axis) for axis in "zyx"]
    for line, cells in sheet.rows:
        if not max(places) < len(cells) <= max(len(titles), _STATUS_COLUMN) + 2:
            raise source.error(
                f"the row has {len(cells)} fields, which does not fit the columns.", line
            )
    cells = [row[place] for _, row in sheet.rows for place in places]
    points = coordinates(source, cells, [line for line, _ in sheet.rows], 3, sheet.delimiter)
    unplaced = [
        len(row) > _STATUS_COLUMN and row[_STATUS_COLUMN] in ("0", "1", "3")
        for _, row in sheet.rows
    ]
    points[np.array(unplaced, bool)] = np.nan
    label = titles.index("label") if "label" in titles else 0
    names = [row[label] if label < len(row) else "" for _, row in sheet.rows]
    table = PointSet(_to_lps(points, _FRAMES[stated.upper()]), names)
    return FileContents(meaning(table, _IN_MM), "Slicer .fcsv", anatomical=True)


def is_json(source: Source) -> bool:
    return "markups" in source.document


def read_json(source: Source, options: ReadOptions) -> FileContents:
    markups = source.document["markups"]
    if not (
        isinstance(markups, list) and markups and all(isinstance(entry, dict) for entry in markups)
    ):
        raise source.error("'markups' must be a list that holds a point list.")
    titles = [str(entry.get("name", "")) for entry in markups]
    table: Landmarks | PointSet
    if options.specimen is None and titles == list(SIDES):
        (moving, selected), (fixed, also) = (_point_list(source, entry) for entry in markups)
        if len(moving) != len(fixed):
            raise source.error("the moving and fixed point lists differ in length.")
        active = selected & also & is_placed(moving.points) & is_placed(fixed.points)
        table, used = Landmarks(moving.points, fixed.points, moving.names, active), markups
    else:
        index = chosen_index(source, [[title] for title in titles], options.specimen, "point list")
        if options.specimen is None and len(markups) > 1:
            index = next(
                (at for at, entry in enumerate(markups) if entry.get("type") == "Fiducial"), 0
            )
            warn(
                f"{source.path.name} holds {len(markups)} markups, and number {index} (from 0) was "
                "read. Choose another with `specimen`."
            )
        table, used = _point_list(source, markups[index])[0], [markups[index]]
    conventions = [_convention(source, entry) for entry in used]
    return FileContents(meaning(table, *conventions), "Slicer .mrk.json", anatomical=True)


def write(path: Path, project: Project, errors: Floats | None) -> list[Path]:
    """Two point lists in one file, which pair up by row. They are in mm, and in 2D at z = 0."""
    table = project.landmarks
    is_used, markups = table.active & ~table.overruled, []
    for side in SIDES:
        image = getattr(project, side)
        points = np.pad(
            image.exported(getattr(table, side), _IN_MM)[:, ::-1], ((0, 0), (0, 3 - table.ndim))
        )
        rows = zip(table.names, is_used.tolist(), is_placed(points), points.tolist(), strict=True)
        entry: dict[str, Any] = {"name": side, "type": "Fiducial", "coordinateSystem": "LPS"}
        entry["coordinateUnits"] = "mm"
        entry["controlPoints"] = [
            {
                "label": name,
                "position": point if placed else "",
                "selected": active,
                "positionStatus": "defined" if placed else "undefined",
            }
            for name, active, placed, point in rows
        ]
        markups.append(entry)
    write_text(
        path, json.dumps({"@schema": _SCHEMA, "markups": markups}, ensure_ascii=False) + "\n"
    )
    return [path]


def _settings(source: Source) -> dict[str, tuple[int, str]]:
    matches = ((number, _SETTING.match(line)) for number, line in source.lines[:HEAD_ROWS])
    return {
        match[1].strip().lower(): (number, match[2].strip(' \t,;|"'))
        for number, match in matches
        if match
    }


def _data_lines(source: Source) -> list[tuple[int, str]]:
    """The rows after the first comment. Some files have a stray line end before the last fields."""
    lines: list[tuple[int, str]] = []
    comments = [at for at, (_, line) in enumerate(source.lines[:HEAD_ROWS]) if _SETTING.match(line)]
    start = comments[0] if comments else 0
    if any(len(line.split(",")) > 5 for _, line in source.lines[:start]):
        start = 0  # the lines above the comment are points, not a title
    for number, line in source.lines[start:]:
        if lines and _STRAY_TAIL.fullmatch(line):
            lines[-1] = (lines[-1][0], lines[-1][1] + line)
        elif not line.lstrip('" ').startswith("#"):
            lines.append((number, line))
    return lines


def _point_list(source: Source, entry: dict[str, Any]) -> tuple[PointSet, np.ndarray]:
    frame = str(entry.get("coordinateSystem", "LPS")).upper()
    controls = entry.get("controlPoints", [])
    if frame not in ("LPS", "RAS"):
        raise source.error(f"the coordinate system {frame[:20]!r} is neither RAS nor LPS.")
    if not isinstance(controls, list) or not all(isinstance(point, dict) for point in controls):
        raise source.error("'controlPoints' must be a list of points.")
    positions = [_position(source, point) for point in controls]
    points = json_points(source, positions, 3, "controlPoints")[:, ::-1]
    names = ["" if point.get("label") is None else point["label"] for point in controls]
    selected = np.array([point.get("selected", True) is not False for point in controls], bool)
    return PointSet(_to_lps(points, frame), names), selected


def _position(source: Source, point: dict[str, Any]) -> Any:
    status = str(point.get("positionStatus") or "defined").strip().lower()
    if status not in _STATUSES:
        raise source.error(f"a point's positionStatus, {status[:20]!r}, is not one of Slicer's.")
    return point["position"] if status == "defined" and point.get("position") else None


def _convention(source: Source, entry: dict[str, Any]) -> Convention:
    unit = entry.get("coordinateUnits") or "mm"
    if isinstance(unit, list):  # a coded entry starts with its code
        unit = unit[0]
    if not isinstance(unit, str) or not is_length(unit):
        raise source.error(f"its coordinateUnits, {str(unit)[:20]!r}, are not a known length.")
    return Convention(unit)


def _to_lps(points: Floats, frame: str) -> Floats:
    return points * RAS_TO_LPS + 0.0 if frame == "RAS" else points
