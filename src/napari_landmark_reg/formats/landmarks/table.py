"""Tables with a header: ImageJ, ANHIR, napari, ANTs, bUnwarpJ, Slicer's export and users' own."""

from pathlib import Path
from typing import cast

import numpy as np

from ...data.conventions import Convention
from ...data.landmarks import Landmarks, PointSet, altered, ndim_of, with_leading_rough
from ...project import SIDES, Project
from ...support.arrays import Bools, Floats
from ...support.errors import warn
from ..text.cells import Row, as_text, from_text, sheets, write_csv
from ..text.columns import Columns, Side
from ..text.dialects import dialect_of, require_one_unit, unit_cell, unit_column
from ..text.headers import find_header, warn_of_unused
from ..text.numbers import coordinates
from ..text.rows import data_rows
from ..text.source import Source
from . import bigwarp
from .contents import FileContents, ReadOptions, meaning

_FLAGS = dict.fromkeys(("true", "1", "1.0", "yes", "y", "t", "x", "on", "wahr", "vrai", "ja"), True)
_FLAGS |= dict.fromkeys(
    ("false", "0", "0.0", "no", "n", "f", "", "off", "falsch", "faux", "nein"), False
)


def read(source: Source, options: ReadOptions) -> FileContents:
    """The last resort among the readers: it reads the file or says why it cannot."""
    first_line = None
    for sheet in sheets(source):
        if options.columns is None and bigwarp.is_headerless_table(sheet):
            return bigwarp.read_table(source, sheet)
        if found := find_header(source, sheet, options.columns):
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
    """One row a pair, with named columns, the leave-one-out error and the units."""
    table = project.landmarks
    titles = [f"{side}_{axis}" for side in SIDES for axis in "xyz"[: ndim_of(table, side)]]
    header = ["name", *titles, "error", "moving_unit", "fixed_unit"]
    units = [unit_cell(cast(Convention, known)) for known in project.stated_landmarks().references]
    scores = np.full(len(table), np.nan) if errors is None else errors
    values = np.column_stack([table.moving[:, ::-1], table.fixed[:, ::-1], scores])
    if table.found.any():
        header[-2:-2] = ("found_confidence", "found_uncertainty")
        values = np.column_stack([values, table.confidence, table.uncertainty])
    marks = {"active": table.active, "quasi": table.quasi}
    if table.found.any() and not table.found.all():
        marks["rough"] = table.rough
    header[1:1] = marks
    rows = (
        [
            as_text(name),
            *(str(flag).lower() for flag in flags),
            *(value if np.isfinite(value) else "" for value in row),
            *units,
        ]
        for name, row, *flags in zip(table.names, values.tolist(), *marks.values(), strict=True)
    )
    write_csv(path, [header, *rows])
    return [path]


def _read_rows(source: Source, delimiter: str, columns: Columns, rows: list[Row]) -> FileContents:
    if columns.find("shape-type", "vertex-index") is not None:
        raise source.error("this is a napari Shapes file. Save a Points layer instead.")
    rows = data_rows(source, delimiter, columns, rows)
    lines = [line for line, _ in rows]

    def column(index: int) -> list[str]:
        return [cells[index] if index < len(cells) else "" for _, cells in rows]

    def flags(index: int | None) -> Bools | None:
        return None if index is None else _flags(source, column(index), lines)

    def numbers(title: str) -> Floats | None:
        index = columns.find(title)
        return (
            None if index is None else coordinates(source, column(index), lines, 1, delimiter)[:, 0]
        )

    def in_use() -> Bools | None:
        active, inactive = flags(columns.active), flags(columns.inactive)
        if inactive is None:
            return active
        return ~inactive if active is None else active & ~inactive

    dialect = dialect_of(columns, rows[0][1] if rows else ())
    for index in range(len(columns.sides)):
        if (at := unit_column(columns, index)) is not None:
            require_one_unit(source, column(at), lines)
    sides = [_points(source, side, rows, delimiter) for side in columns.sides]
    sides[0] = sides[0] * dialect.signs[-sides[0].shape[1] :] + 0.0
    names = None if columns.name is None else [from_text(name) for name in column(columns.name)]
    if dialect.anatomical and (defined := flags(columns.find("defined"))) is not None:
        sides[0][~defined] = np.nan
    table: Landmarks | PointSet
    if len(sides) == 1:
        table = altered(PointSet(sides[0], names), active=in_use())
    else:
        table = Landmarks(
            sides[0],
            sides[1],
            names,
            in_use(),
            flags(columns.find("quasi")),
            confidence=numbers("found_confidence"),
            uncertainty=numbers("found_uncertainty"),
        )
        rough = flags(columns.find("rough")) if table.found.any() else None
        table = with_leading_rough(table) if rough is None else altered(table, rough=rough)
    if not columns.sides_known:
        first, second = (side.key or "x, y" for side in columns.sides)
        warn(
            f"{source.path.name} does not say which side is moving: {first!r} was taken as moving "
            f"and {second!r} as fixed. Swap the sides if that is wrong."
        )
    warn_of_unused(source, columns)
    return FileContents(meaning(table, *dialect.conventions), dialect.name, dialect.anatomical)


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
    return points[:, -3:]


def _flags(source: Source, cells: list[str], lines: list[int]) -> Bools:
    for cell, line in zip(cells, lines, strict=True):
        if cell.lower() not in _FLAGS:
            raise source.error(f"{cell[:40]!r} is neither true nor false.", line)
    return np.array([_FLAGS[cell.lower()] for cell in cells], bool)
