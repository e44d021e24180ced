"""Tell a table's data from the other rows that people leave under its header."""

import re

from ...support.errors import listing, warn
from .cells import Row
from .columns import Columns
from .numbers import count_numbers
from .source import Source

# What a spreadsheet's user, or ImageJ's Summarize, adds at the foot.
_SUMMARIES = {"total", "sum", "mean", "average", "sd", "min", "max"}
_UNIT = re.compile(r"[(\[]?(-|px|pixels?|voxels?|[mnuµμ]m|microns?)[)\]]?", re.I)


def data_rows(source: Source, delimiter: str, columns: Columns, rows: list[Row]) -> list[Row]:
    """The rows that are points. One that does not fit the header is refused."""
    rows = [row for row in rows if not _is_remark(row[1], columns)]
    if rows and _is_units(rows[0][1], columns):
        warn(
            f"{source.path.name}, line {rows[0][0]}: the row of units was skipped; check the "
            "points' unit."
        )
        rows = rows[1:]
    rows = _without_summaries(source, rows)
    width = len(columns.titles)
    # R, and ImageJ once its blank title is lost, number the rows in a column without a title.
    for place, kept in ((-1, slice(-1)), (0, slice(1, None))):
        if rows and all(
            len(cells) == width + 1 and cells[place] == str(number)
            for number, (_, cells) in enumerate(rows, 1)
        ):
            return [(line, cells[kept]) for line, cells in rows]
    needed = width if delimiter == " " else min(max(side.columns) for side in columns.sides) + 1
    for line, cells in rows:
        is_short = len(cells) < needed and count_numbers(cells[1:])
        if is_short and delimiter != " ":
            empty = min(at for side in columns.sides for at in side.columns if at >= len(cells))
            raise source.error(f"the column {columns.cells[empty]!r} is empty.", line)
        if len(cells) > width or is_short:
            cause = f"the row has {len(cells)} cells and the header {width}."
            if delimiter == "," and len(cells) > width:
                cause += " Decimal commas need semicolons between the columns."
            raise source.error(cause, line)
    return rows


def _is_remark(cells: list[str], columns: Columns) -> bool:
    """A comment, a footnote or the header again. A lone name is a point that is not placed."""
    if len(cells) == 1:
        holds_data = columns.name == 0 or any(0 in side.columns for side in columns.sides)
        return cells[0].startswith("#") or not (holds_data or count_numbers(cells))
    if cells[0].startswith("#") and columns.name != 0 and not count_numbers(cells):
        return True
    return cells[-1].lower() == columns.titles[-1] and columns.titles == tuple(
        cell.strip("# ").lower() for cell in cells
    )


def _is_units(cells: list[str], columns: Columns) -> bool:
    return all(
        column < len(cells) and _UNIT.fullmatch(cells[column])
        for side in columns.sides
        for column in side.columns
    )


def _without_summaries(source: Source, rows: list[Row]) -> list[Row]:
    """A last row called Max or SD may be a landmark; a summary always has a total or a mean."""
    labels: list[str] = []
    for _, cells in reversed(rows[1:][-len(_SUMMARIES) :]):
        label = next((cell for cell in cells[:2] if cell.lower() in _SUMMARIES), None)
        if label is None:
            break
        labels.insert(0, label)
    while labels and labels[0].lower() in ("sd", "min", "max"):
        del labels[0]
    if not labels:
        return rows
    warn(
        f"{source.path.name}, line {rows[-len(labels)][0]}: {listing(labels)} taken for a "
        "summary, not for points."
    )
    return rows[: -len(labels)]
