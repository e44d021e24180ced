"""Find the header of a table of points."""

from collections.abc import Sequence

from ...support.errors import listing, warn
from .cells import HEAD_ROWS, Row, Sheet
from .columns import AmbiguousHeaderError, Columns, picked_columns, read_header
from .numbers import count_numbers, looks_numeric
from .source import Source


def find_header(
    source: Source, sheet: Sheet, titles: Sequence[str] | None, remedy: str | None = None
) -> tuple[Columns, list[Row]] | None:
    """The columns, and the rows under them. `remedy` is advised if the header is ambiguous."""

    def header_in(cells: Sequence[str], line: int | None) -> Columns | None:
        try:
            return read_header(list(cells))
        except AmbiguousHeaderError as error:
            raise source.error(error.advised(remedy), line) from None

    if titles is not None:
        for index, (_, cells) in enumerate(sheet.rows[:HEAD_ROWS]):
            renamed = header_in(titles, None) if len(cells) == len(titles) else None
            if (renamed is None or renamed.unused) and (columns := picked_columns(cells, titles)):
                return columns, sheet.rows[index + 1 :]
        columns = header_in(titles, None)
        if columns is None:
            raise source.error(f"columns={titles!r} are not in its header, and name no x and y.")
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
        return _bare_list(source, sheet)
    for line, cells in sheet.rows[: found[1]]:
        places = found[0].sides[0].columns
        if max(places) < len(cells) and all(looks_numeric(cells[place]) for place in places):
            raise source.error("there are coordinates above the header.", line)
    return found[0], sheet.rows[found[1] + 1 :]


def _bare_list(source: Source, sheet: Sheet) -> tuple[Columns, list[Row]] | None:
    rows = [row for row in sheet.rows if not row[1][0].startswith("#")]
    widths = {len(cells) for _, cells in rows[:HEAD_ROWS]}
    if widths not in ({2}, {3}) or not all(map(looks_numeric, rows[0][1])):
        return None
    titles = list("xyz"[: len(rows[0][1])])
    warn(
        f"{source.path.name} has no header, so its columns were read as {listing(titles)}. If that "
        "is wrong, name them with `columns` (--columns)."
    )
    columns = picked_columns(titles, titles)
    return (columns, rows) if columns else None


def warn_of_unused(source: Source, columns: Columns) -> None:
    if columns.unused:
        used = [columns.cells[at] for side in columns.sides for at in sorted(side.columns)]
        warn(
            f"{source.path.name}: the coordinates in {listing(used)} were used, and not those in "
            f"{listing(columns.unused)}. Choose with `columns` (--columns)."
        )
