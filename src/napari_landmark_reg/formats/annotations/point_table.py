"""A table of points of any length, read in batches and written again with other coordinates."""

import bisect
import csv
import gzip
import io
import re
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, Any, cast

from ...data.conventions import STATED
from ...data.landmarks import PointSet
from ...support.arrays import Floats
from ...support.atomic import PathLike, replacing
from ..landmarks import registry
from ..landmarks.contents import ReadOptions
from ..text.cells import Sheet, as_text, from_text, sheets, trimmed
from ..text.columns import Columns
from ..text.dialects import Dialect, dialect_of, require_one_unit, unit_column
from ..text.headers import find_header, warn_of_unused
from ..text.numbers import coordinates
from ..text.rows import data_rows
from ..text.source import Source

_HEAD = 2**18  # bytes in which the header, the encoding and the delimiter are looked for
_BATCH = 50_000  # rows
_BATCH_CHARACTERS = 2**23
_MOST_LINES = 1000  # of one quoted cell

Batch = tuple[list[int], list[list[str]]]  # line numbers, and each row's cells as they were typed


@dataclass(frozen=True)
class PointTable:
    """`columns` has one side. `batches` starts at the header, if the file has one."""

    source: Source
    columns: Columns
    dialect: Dialect
    delimiter: str
    decimal: str
    first_line: int  # of the data
    batches: Callable[[], Iterator[Batch]]

    def has_other_columns(self, ndim: int) -> bool:
        """Beside the coordinates, a name, the unit and the rows' numbers."""
        columns = self.columns
        known = {*columns.sides[0].columns[-ndim:], columns.name, unit_column(columns, 0)}
        return any(
            at not in known and title not in ("", "index")
            for at, title in enumerate(columns.titles)
        )

    def points(self, batch: Batch, ndim: int, is_last: bool) -> tuple[Batch, Floats, int]:
        """The rows that are points, their coordinates, and the cells before the header's first."""
        lines, rows = batch
        side, width, shift = self.columns.sides[0], len(self.columns.cells), 0
        if len(side.columns) < ndim:
            raise self.source.error(f"its points are 2D and the registration is {ndim}D.")
        if is_last or lines[0] == self.first_line or any(len(row) != width for row in rows):
            (lines, rows), shift = self._without_other_rows(batch, is_last)
        if (at := unit_column(self.columns, 0)) is not None:
            require_one_unit(self.source, [row[at + shift] for row in rows], lines)
        places = [place + shift for place in side.columns[-ndim:]]
        cells = [row[place].strip(' "') for row in rows for place in places]
        points = (
            coordinates(self.source, cells, lines, ndim, self.delimiter)
            * self.dialect.signs[-ndim:]
        )
        if side.slice_numbers and ndim == 3:
            points[:, 0] -= 1
        return (lines, rows), points, shift

    def _without_other_rows(self, batch: Batch, is_last: bool) -> tuple[Batch, int]:
        """Drop empty rows, units and totals. Only the ends and ragged rows need this slow look."""
        width, numbered = len(self.columns.cells), list(zip(*batch, strict=True))
        clean = [(line, trimmed(list(map(unquoted, row)))) for line, row in numbered]
        filled = [row for row in clean if row[1]]
        kept = dict(data_rows(self.source, self.delimiter, self.columns, filled, is_last=is_last))
        has_row_names = any(
            len(cells) > width and kept.get(line) == cells[1:] for line, cells in clean[:3]
        )
        rows = [row + [""] * (width - len(row)) for line, row in numbered if line in kept]
        return (list(kept), rows), int(has_row_names)

    def cells(self, points: Floats) -> list[list[str]]:
        """Undo `points`."""
        points = points * self.dialect.signs[-points.shape[1] :]
        if self.columns.sides[0].slice_numbers and points.shape[1] == 3:
            points[:, 0] += 1
        columns = [number_cells(column) for column in points.T]
        if self.decimal != ".":
            columns = [[cell.replace(".", self.decimal) for cell in column] for column in columns]
        return columns


def open_table(path: PathLike, options: ReadOptions) -> PointTable | None:
    """None if the file is of another format."""
    source = _head_of(Path(path).expanduser(), options.encoding)
    if not registry.is_table(source):
        return None
    for sheet in sheets(source):
        if found := find_header(source, sheet, options.columns):
            break
    else:
        return None
    columns, rows = found
    if len(columns.sides) == 2:
        raise source.error(
            "it holds pairs. Give a single set of points, or choose with --coordinates."
        )
    warn_of_unused(source, columns)
    first_line = rows[0][0] if rows else sys.maxsize
    dialect = dialect_of(columns, rows[0][1] if rows else ())
    numbers = [cells[at] for _, cells in rows for at in columns.sides[0].columns if at < len(cells)]
    if source.is_zip or sheet.delimiter == " ":
        batches = partial(_parsed_batches, source, path, options, sheet)
        return PointTable(source, columns, dialect, ",", ".", first_line, batches)
    decimal = "," if sheet.delimiter != "," and any("," in cell for cell in numbers) else "."
    batches = partial(_typed_batches, source, sheet.delimiter)
    return PointTable(source, columns, dialect, sheet.delimiter, decimal, first_line, batches)


def write_mapped(
    table: PointTable, path: PathLike, function: Callable[[Floats], Floats], ndim: int, unit: str
) -> None:
    """Every other cell stays as it was typed. A `unit` that is not empty gets a column."""
    unit_at, places = unit_column(table.columns, 0), table.columns.sides[0].columns[-ndim:]
    adds_unit = bool(unit) and (unit_at is None or table.dialect.conventions[0].certainty != STATED)
    with writing_text(path, table.source.encoding) as out:
        for head, batch, is_last in data_batches(table):
            if head is not None:
                has_header = bool(head) and trimmed(list(map(unquoted, head[-1]))) == list(
                    table.columns.cells
                )
                head = head if has_header else [list(table.columns.cells)]
                head[-1] = [*head[-1], "coordinate_unit"] if adds_unit else head[-1]
                out.writelines(f"{table.delimiter.join(row)}\n" for row in head)
            if not batch[0]:
                continue
            (_, rows), points, shift = table.points(batch, ndim, is_last)
            for place, cells in zip(places, table.cells(function(points)), strict=True):
                for row, cell in zip(rows, cells, strict=True):
                    row[place + shift] = cell
            if unit and unit_at is not None and not adds_unit:
                for row in rows:
                    row[unit_at + shift] = unit
            end = f"{table.delimiter}{unit}\n" if adds_unit else "\n"
            out.writelines(table.delimiter.join(row) + end for row in rows)


def named_points(table: PointTable, ndim: int) -> Iterator[PointSet]:
    """For a table that has nothing else."""
    done = 0
    for _, batch, is_last in data_batches(table):
        if not batch[0]:
            continue
        (_, rows), points, shift = table.points(batch, ndim, is_last)
        at = table.columns.name
        names = [str(done + number) for number in range(1, len(rows) + 1)]
        yield PointSet(
            points, names if at is None else [from_text(unquoted(row[at + shift])) for row in rows]
        )
        done += len(rows)


def write_named(path: PathLike, sets: Iterable[PointSet], ndim: int, unit: str) -> None:
    """The columns name, x, y, perhaps z, and the unit unless that is empty."""
    with writing_text(path, "utf-8") as out:
        writer = csv.writer(out)
        writer.writerow(["name", *"xyz"[:ndim], *(["unit"] if unit else [])])
        for points in sets:
            columns = [map(as_text, points.names), *map(number_cells, points.points.T[::-1])]
            units = [[unit] * len(points)] if unit else []
            writer.writerows(zip(*columns, *units, strict=True))


def data_batches(table: PointTable) -> Iterator[tuple[list[list[str]] | None, Batch, bool]]:
    """The rows above the data, with the first batch only; the batch; and whether it is the last."""
    batches = table.batches()
    lines, rows = next(batches, ([], []))
    start = bisect.bisect_left(lines, table.first_line)
    head: list[list[str]] | None = rows[:start]
    batch = (lines[start:], rows[start:])
    for following in batches:
        yield head, batch, False
        head, batch = None, following
    yield head, batch, True


def number_cells(values: Floats) -> list[str]:
    return ["" if cell == "nan" else cell for cell in map(repr, values.tolist())]


def unquoted(cell: str) -> str:
    cell = cell.strip()
    return cell[1:-1].replace('""', '"') if len(cell) > 1 and cell[0] == cell[-1] == '"' else cell


@contextmanager
def writing_text(path: PathLike, encoding: str) -> Iterator[IO[str]]:
    """Atomically, and compressed if the name ends in .gz. Bytes that were no text pass through."""
    settings: dict[str, Any] = {"encoding": encoding, "errors": "surrogateescape", "newline": ""}
    with replacing(path) as draft:
        opener: Any = partial(gzip.open, compresslevel=1) if draft.suffix.lower() == ".gz" else open
        with opener(draft, "wt", **settings) as stream:
            yield stream


def _open_bytes(path: Path) -> IO[bytes]:
    with path.open("rb") as stream:
        is_packed = stream.read(2) == b"\x1f\x8b"
    return cast(IO[bytes], gzip.open(path)) if is_packed else path.open("rb")


def _head_of(path: Path, encoding: str | None) -> Source:
    if not path.is_file():
        return Source.open(path)  # which says what is wrong
    with _open_bytes(path) as stream:
        head = stream.read(_HEAD)
    if head.startswith(b"PK"):
        return Source.open(path, encoding)
    if len(head) == _HEAD:  # cut at a line's end, where every encoding has a whole character
        end = max(head.rfind(b"\n"), head.rfind(b"\r"), 0) + 1
        width = 4 if head[1:4].count(0) > 1 else 2  # of a character in UTF-32 or UTF-16
        zeros = head.count(0, end, end + -end % width)  # the rest of a little-endian line end
        head = head[: end + zeros]
    return Source(path, head, encoding)


def _typed_batches(source: Source, delimiter: str) -> Iterator[Batch]:
    mark = re.escape(delimiter)
    cell = re.compile(rf'( *"(?:[^"]|"")*"[^{mark}]*|[^{mark}]*){mark}')
    unclosed = re.compile(
        rf'(?: *+"(?:[^"]|"")*+"[^{mark}]*+{mark}|(?! *")[^{mark}]*+{mark})*+ *"(?:[^"]|"")*+'
    )
    with io.TextIOWrapper(_open_bytes(source.path), source.encoding, "surrogateescape") as stream:
        lines: list[int] = []
        rows: list[list[str]] = []
        numbered, size = enumerate(stream, 1), 0
        for number, text in numbered:
            if '"' in text:
                while unclosed.fullmatch(text):
                    last, more = next(numbered, (sys.maxsize, ""))
                    if last > number + _MOST_LINES:
                        raise source.error("a quote is never closed.", number)
                    text += more
                rows.append(cell.findall(text.removesuffix("\n") + delimiter))
            elif text.strip():
                rows.append(text.removesuffix("\n").split(delimiter))
            else:
                continue
            lines.append(number)
            size += len(text)
            if len(rows) == _BATCH or size > _BATCH_CHARACTERS:
                yield lines, rows
                lines, rows, size = [], [], 0
        if rows:
            yield lines, rows


def _parsed_batches(
    source: Source, path: PathLike, options: ReadOptions, sheet: Sheet
) -> Iterator[Batch]:
    """A workbook, or a table with spaces between its cells, becomes plain CSV."""
    if not source.is_zip:
        sheet = next(sheets(Source.open(path, options.encoding)))
    rows = [
        [
            '"' + cell.replace('"', '""') + '"' if re.search('[,"\n]', cell) else cell
            for cell in cells
        ]
        for _, cells in sheet.rows
    ]
    yield [line for line, _ in sheet.rows], rows
