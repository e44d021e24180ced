"""Rows of cells, from delimited text or a workbook; and cells that are safe to write."""

import csv
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from ...support.atomic import PathLike, write_text
from ...support.errors import LandmarkError
from .numbers import count_numbers
from .source import LARGEST_FILE, Source

Row = tuple[int, list[str]]  # the line's number, and its cells without trailing empty ones

HEAD_ROWS = 60  # a header is looked for this far down
_DELIMITERS = ("\t", ";", "|", " ", ",")  # in a tie, the comma is the decimal mark
_MOST_COLUMNS = 16384
_QUOTED_LINES = 20
_SPARE_CELLS = 2**23  # about a second of empty ones, beyond one for each byte
_FORMULA = re.compile(r"'*\s*[=+\-@]|'*[\t\r]")


@dataclass(frozen=True)
class Sheet:
    rows: list[Row]
    delimiter: str


def sheets(source: Source) -> Iterator[Sheet]:
    """The one table of a text file, or each sheet of a workbook."""
    if source.is_zip:
        yield from _workbook_sheets(source)
    else:
        yield split_lines(source, source.lines)


def split_lines(source: Source, lines: Sequence[tuple[int, str]]) -> Sheet:
    """Split with the delimiter that Excel's ``sep=`` line names, or that yields most numbers."""
    declared = re.fullmatch(r'"?sep=(.)"?', lines[0][1], re.I) if lines else None
    if declared:
        return Sheet(list(_rows(source, lines[1:], declared[1])), declared[1])
    sample = [
        (number, line[:2000]) for number, line in (*lines[:HEAD_ROWS], *lines[HEAD_ROWS:][-20:])
    ]

    def score(delimiter: str) -> tuple[int, int]:
        rows = [cells for _, cells in _rows(source, sample, delimiter)]
        counts = [count_numbers(cells) for cells in rows]
        return sum(count for count in counts if count > 1), sum(len(cells) > 1 for cells in rows)

    scores = {delimiter: score(delimiter) for delimiter in _DELIMITERS}
    # Spaces are in names too, so they separate only where nothing else does.
    commas_throughout = scores[","][1] and all("," in line for _, line in sample)
    if commas_throughout or any(scores[mark][0] for mark in "\t;|"):
        del scores[" "]
    delimiter = max(scores, key=scores.__getitem__)
    return Sheet(list(_rows(source, lines, delimiter)), delimiter)


def as_text(name: str) -> str:
    """Put an apostrophe before what a spreadsheet would run as a formula."""
    return f"'{name}" if _FORMULA.match(name) else name


def from_text(cell: str) -> str:
    """Undo `as_text`."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def write_csv(path: PathLike, rows: Iterable[Sequence[object]], *, quote_all: bool = False) -> None:
    """Write rows atomically. Floats keep every digit."""
    buffer = io.StringIO()
    quoting: Any = csv.QUOTE_ALL if quote_all else csv.QUOTE_MINIMAL
    line_end = "\n" if quote_all else "\r\n"
    csv.writer(buffer, quoting=quoting, lineterminator=line_end).writerows(rows)
    write_text(path, buffer.getvalue())


def _rows(source: Source, lines: Sequence[tuple[int, str]], delimiter: str) -> Iterator[Row]:
    index = 0
    while index < len(lines):
        number, line = lines[index]
        used = 1
        if '"' in line:
            cells, used = _quoted(lines, index, delimiter)
        else:
            cells = line.split(None if delimiter == " " else delimiter, _MOST_COLUMNS)
        if len(cells) > _MOST_COLUMNS:
            raise source.error(f"a row has more than {_MOST_COLUMNS:,} columns.", number)
        if cells := trimmed(cells):
            yield number, cells
        index += used


def _quoted(lines: Sequence[tuple[int, str]], index: int, delimiter: str) -> tuple[list[str], int]:
    """One row and the lines it took. A quote that is never closed must not swallow later rows."""
    last = min(len(lines), index + _QUOTED_LINES) - 1
    # Empty lines were dropped, but inside quotes they are part of the cell.
    breaks = [lines[at + 1][0] - lines[at][0] for at in range(index, last)] + [1]
    following = (lines[at][1] + "\n" * count for at, count in enumerate(breaks, index))
    reader = csv.reader(following, delimiter=delimiter, strict=True, skipinitialspace=True)
    try:
        return next(reader), reader.line_num
    except csv.Error:
        return [cell.strip().strip('"') for cell in lines[index][1].split(delimiter)], 1


def trimmed(cells: list[str]) -> list[str]:
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _workbook_sheets(source: Source) -> Iterator[Sheet]:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(source.content)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
    except Exception as error:  # zipfile raises many types on damaged input
        raise source.error("the workbook is damaged.") from error
    if unpacked > LARGEST_FILE:
        raise source.error("the workbook unpacks to more than the 1 GiB limit for landmarks.")
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles
            book = openpyxl.load_workbook(
                io.BytesIO(source.content), read_only=True, data_only=True
            )
        for sheet in sorted(book.worksheets, key=lambda sheet: sheet.sheet_state != "visible"):
            sheet.reset_dimensions()  # some writers state a wrong size, which would drop rows
            yield Sheet(list(_sheet_rows(source, sheet, unpacked + _SPARE_CELLS)), "\t")
    except LandmarkError:
        raise
    except Exception as error:  # so does openpyxl
        raise source.error(f"this is not an .xlsx workbook that can be read ({error}).") from error


def _sheet_rows(source: Source, sheet: Any, most_cells: int) -> Iterator[Row]:
    """openpyxl spells out each empty cell before one that has a format."""
    for number, row in enumerate(itertools.islice(sheet.iter_rows(), 2**20), 1):
        if (most_cells := most_cells - len(row)) < 0:
            raise source.error(
                "the workbook has formats on millions of empty cells. Clear them, or save it as "
                "CSV."
            )
        if cells := trimmed(["" if cell.value is None else _shown(cell) for cell in row]):
            yield number, cells


def _shown(cell: Any) -> str:
    """An id such as 0007 is a number with a format."""
    is_padded = type(cell.value) is int and set(cell.number_format) == {"0"}
    return str(cell.value).zfill(len(cell.number_format) if is_padded else 0)
