"""Turn cells into coordinates, whichever decimal mark the file uses."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...support.arrays import Floats
from ...support.errors import warn
from .source import Source

MISSING = ("", "na", "n/a", "#n/a", "none", "null")
_DIGITS = r"\d+([.,]\d*)?|[.,]\d+|\d{1,3}([.,'’ \xa0\u202f]\d{3})+([.,]\d*)?"
_NUMBER = re.compile(rf"[-+−]?(({_DIGITS})(e[-+]?\d+)?|inf|infinity|nan)(?<!,)", re.I)
_SPACERS = str.maketrans({"−": "-", "'": None, "’": None, "\xa0": None, "\u202f": None})
_SPACED = re.compile(r"[-+]?\d{1,3}( \d{3})+([.,]\d*)?")


def looks_numeric(cell: str) -> bool:
    return len(cell) < 100 and _NUMBER.fullmatch(cell) is not None


def count_numbers(cells: Sequence[str]) -> int:
    return sum(map(looks_numeric, cells))


def coordinates(
    source: Source, cells: Sequence[str], lines: Sequence[int], ndim: int, delimiter: str = " "
) -> Floats:
    """Points from `ndim` cells each, in the cells' order; NaN for a point that is not placed."""
    points = numbers(source, cells, lines, ndim, delimiter).reshape(-1, ndim)
    finite = np.isfinite(points)
    partial = np.flatnonzero(finite.any(axis=1) & ~finite.all(axis=1))
    if len(partial):
        raise source.error("a point has only some of its coordinates.", lines[partial[0]])
    return np.where(finite, points, np.nan)


def numbers(
    source: Source, cells: Sequence[str], lines: Sequence[int], per_line: int, delimiter: str
) -> Floats:
    """One number a cell; NaN for an empty one."""
    joined = "\n".join(cells)
    if "_" not in joined and (delimiter != ";" or "." not in joined):
        try:
            return np.fromiter(map(float, cells), float, len(cells))
        except ValueError:
            pass
    cleaned = [_without_spacers(cell) for cell in cells]
    decimal = _decimal_mark(source, cleaned, lines, per_line, delimiter)
    grouping = "," if decimal == "." else "."
    values = np.empty(len(cells))
    for index, cell in enumerate(cleaned):
        line = lines[index // per_line]
        if grouping in cell and looks_numeric(cell):
            if not _is_grouped(cell.partition(decimal)[0], grouping):
                raise source.error(
                    f"{cell!r} has another decimal mark than the rest of the file.", line
                )
            cell = cell.replace(grouping, "")
        cell = "nan" if cell.lower() in MISSING else cell
        try:
            values[index] = float(cell.replace(decimal, ".").replace("_", "?"))
        except ValueError:
            raise source.error(f"{cells[index][:40]!r} is not a number.", line) from None
    return values


def json_points(source: Source, rows: Any, ndim: int, subject: str) -> Floats:
    """Points from a JSON list of lists; NaN for one that is null or infinite."""
    if not isinstance(rows, list):
        raise source.error(f"{subject} is missing, or is not a list.")
    points = np.full((len(rows), ndim), np.nan)
    for index, row in enumerate(rows):
        if row is None:
            continue
        try:
            if not isinstance(row, list) or len(row) != ndim or bool in map(type, row):
                raise ValueError
            points[index] = [float(value) for value in row]
        except (TypeError, ValueError, OverflowError):
            raise source.error(f"point {index + 1} of {subject} is not {ndim} numbers.") from None
    finite = np.isfinite(points)
    partial = np.flatnonzero(finite.any(axis=1) & ~finite.all(axis=1))
    if len(partial):
        raise source.error(f"point {partial[0] + 1} of {subject} has only some of its coordinates.")
    return np.where(finite, points, np.nan)


def _without_spacers(cell: str) -> str:
    if " " in cell and _SPACED.fullmatch(cell):
        return cell.replace(" ", "")
    return cell.translate(_SPACERS)


def _is_grouped(cell: str, mark: str) -> bool:
    return re.fullmatch(rf"[-+]?[1-9]\d{{0,2}}([{mark}]\d{{3}})+", cell) is not None


def _decimal_mark(
    source: Source, cells: Sequence[str], lines: Sequence[int], per_line: int, delimiter: str
) -> str:
    """Go by the first number that can be read in one way only, such as 1,5 but not 1,500."""
    unsure: dict[str, int] = {}
    has_small = has_ungrouped = False
    for index, cell in enumerate(cells):
        if not looks_numeric(cell):
            continue
        last = max(cell.rfind(","), cell.rfind("."))
        if last < 0:
            has_small, has_ungrouped = True, has_ungrouped or len(cell.lstrip("+-")) > 3
        elif not _is_grouped(cell, cell[last]):
            return cell[last]
        elif cell.count(cell[last]) > 1:
            return "," if cell[last] == "." else "."
        else:
            unsure.setdefault(cell[last], index)
    mark = "," if "," in unsure else "."
    if not unsure or (has_ungrouped and len(unsure) == 1):
        return mark
    cell, line = cells[unsure[mark]], lines[unsure[mark] // per_line]
    if mark == "," and delimiter != ";":
        if "." in unsure and delimiter == ",":
            return "."
        raise source.error(
            f"the comma in {cell!r} could mark decimals or thousands. Save the file with a "
            "decimal point and no thousands separator.",
            line,
        )
    if mark == "." and delimiter == ";" and has_small:
        warn(f"{source.path.name}, line {line}: the point in {cell!r} was read as a decimal point.")
    return mark
