"""Tables with a header: ImageJ, ANHIR, napari, ANTs, bUnwarpJ, Slicer's export and users' own."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ...data.landmarks import Landmarks, PointSet, is_placed
from ...project import SIDES, Project
from ...support.arrays import Bools, Floats
from ...support.errors import warn
from ..text.cells import HEAD_ROWS, Row, Sheet, as_text, from_text, sheets, write_csv
from ..text.columns import AmbiguousHeaderError, Columns, Side, read_header
from ..text.numbers import coordinates, count_numbers, looks_numeric
from ..text.rows import data_rows
from ..text.source import Source
from . import bigwarp
from .contents import FileContents, ReadOptions

_FLAGS = dict.fromkeys(("true", "1", "1.0", "yes", "y", "t", "x", "wahr", "vrai", "ja"), True)
_FLAGS |= dict.fromkeys(("false", "0", "0.0", "no", "n", "f", "", "falsch", "faux", "nein"), False)


def read(source: Source, options: ReadOptions) -> FileContents:
    """The last resort among the readers: it reads the file or says why it cannot."""
    first_line = None
    for sheet in sheets(source):
        if options.columns is None and bigwarp.is_headerless_table(sheet):
            return bigwarp.read_table(source, sheet)
        if found := _find_header(source, sheet, options):
            return _read_rows(source, sheet.delimiter, *found)
        if bigwarp.is_table(sheet):
            return bigwarp.read_table(source, sheet)
        first_line = first_line or (sheet.rows[0][0] if sheet.rows else None)
    if first_line is None:
        raise source.error("the file is empty.")
    raise source.error(
        "this is no landmark format that is known, and no header names the coordinates. Add a row "
        "such as x,y or moving_x,moving_y,fixed_x,fixed_y, or name the columns with `columns`.",
        first_line,
    )


def write(path: Path, project: Project, errors: Floats | None) -> list[Path]:
    """One row a pair, with named columns and the leave-one-out error."""
    table, axes = project.landmarks, "xyz"[: project.landmarks.ndim]
    titles = [f"{side}_{axis}" for side in SIDES for axis in axes]
    header = ["name", "active", "quasi", *titles, "error"]
    scores = np.full(len(table), np.nan) if errors is None else errors
    values = np.column_stack([table.moving[:, ::-1], table.fixed[:, ::-1], scores])
    rows = (
        [
            as_text(name),
            str(active).lower(),
            str(quasi).lower(),
            *(value if np.isfinite(value) else "" for value in row),
        ]
        for name, active, quasi, row in zip(
            table.names, table.active, table.quasi, values.tolist(), strict=True
        )
    )
    write_csv(path, [header, *rows])
    return [path]


def _find_header(
    source: Source, sheet: Sheet, options: ReadOptions
) -> tuple[Columns, list[Row]] | None:
    def header_in(cells: Sequence[str], line: int | None) -> Columns | None:
        try:
            return read_header(list(cells))
        except AmbiguousHeaderError as error:
            raise source.error(str(error), line) from None

    if options.columns is not None:
        columns = header_in(options.columns, None)
        if columns is None:
            raise source.error(f"columns={options.columns!r} names no x and y.")
        start = next(
            (at for at, row in enumerate(sheet.rows) if count_numbers(row[1])), len(sheet.rows)
        )
        return columns, sheet.rows[start:]
    found = None
    for index, (line, cells) in enumerate(sheet.rows[:HEAD_ROWS]):
        cells = cells[1:] if cells[0] == "#" and sheet.delimiter == " " else cells  # numpy.savetxt
        # A title can mention x and y too, so the last header before the numbers counts.
        if columns := header_in(cells, line):
            found = columns, index
        elif found and count_numbers(cells) > 1:
            break
    if found is None:
        return None
    for line, cells in sheet.rows[: found[1]]:
        places = found[0].sides[0].columns
        if max(places) < len(cells) and all(looks_numeric(cells[place]) for place in places):
            raise source.error("there are coordinates above the header.", line)
    return found[0], sheet.rows[found[1] + 1 :]


def _read_rows(source: Source, delimiter: str, columns: Columns, rows: list[Row]) -> FileContents:
    if columns.find("shape-type", "vertex-index") is not None:
        raise source.error("this is a napari Shapes file. Save a Points layer instead.")
    rows = data_rows(source, delimiter, columns, rows)
    lines = [line for line, _ in rows]

    def column(index: int) -> list[str]:
        return [cells[index] if index < len(cells) else "" for _, cells in rows]

    def flags(index: int | None) -> Bools | None:
        return None if index is None else _flags(source, column(index), lines)

    sides = [_points(source, side, rows, delimiter) for side in columns.sides]
    names = None if columns.name is None else [from_text(name) for name in column(columns.name)]
    label, in_pixels, anatomical = _dialect(columns)
    if anatomical and (defined := flags(columns.find("defined"))) is not None:
        sides[0][~defined] = np.nan
    table: Landmarks | PointSet = PointSet(sides[0], names)
    if len(sides) == 2:
        if sides[0].shape != sides[1].shape:
            raise source.error("mixed dimensions: one side has a z column and the other has none.")
        active = flags(columns.active)
        active = is_placed(sides[0]) & is_placed(sides[1]) if active is None else active
        table = Landmarks(sides[0], sides[1], names, active, flags(columns.find("quasi")))
    if not columns.sides_known:
        first, second = (side.key or "x, y" for side in columns.sides)
        warn(
            f"{source.path.name} does not say which side is moving: {first!r} was taken as moving "
            f"and {second!r} as fixed. Swap the sides if that is wrong."
        )
    if columns.unit is not None:
        in_pixels = columns.unit == "pixel"
    unit = None if in_pixels else columns.unit
    return FileContents(table, label, in_pixels, unit, anatomical, sides_known=columns.sides_known)


def _points(source: Source, side: Side, rows: list[Row], delimiter: str) -> Floats:
    cells = [row[index] if index < len(row) else "" for _, row in rows for index in side.columns]
    points = coordinates(source, cells, [line for line, _ in rows], len(side.columns), delimiter)
    varies = np.nan_to_num(
        np.fmax.reduce(points, initial=-np.inf) > np.fmin.reduce(points, initial=np.inf)
    )
    if side.slice_numbers:
        if not varies[0]:
            return points[:, 1:]
        if np.nanmin(points[:, 0]) >= 1:
            points[:, 0] -= 1
    if varies[:-3].any():
        warn(f"{source.path.name} has {points.shape[1]} axes; only the last three were read.")
    return points[:, -3:] * (1, -1, -1) if side.system == ("s", "a", "r") else points[:, -3:]


def _flags(source: Source, cells: list[str], lines: list[int]) -> Bools:
    for cell, line in zip(cells, lines, strict=True):
        if cell.lower() not in _FLAGS:
            raise source.error(f"{cell[:40]!r} is neither true nor false.", line)
    return np.array([_FLAGS[cell.lower()] for cell in cells], bool)


def _dialect(columns: Columns) -> tuple[str, bool | None, bool]:
    """The table's likely maker, whether it counts in pixels, and whether it is anatomical."""
    system = columns.sides[0].system
    if system[0] == "axis-0":
        return "napari points CSV", True, False
    if system[0] == "s":
        return "Slicer table", False, True
    if columns.titles[:4] == ("x", "y", "z", "t"):
        return "ANTs CSV", False, True
    if columns.titles == ("index", "xsource", "ysource", "xtarget", "ytarget"):
        return "bUnwarpJ landmarks", True, False
    return "table", True if "row" in system else None, False
