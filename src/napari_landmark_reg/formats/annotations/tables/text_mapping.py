"""Read a text table's coordinates block by block, and put others in their place."""

import csv
import io
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ....data.landmarks import PointSet
from ....support.arrays import Floats, Ints
from ....support.errors import warn
from ....support.parallel import map_ahead
from ...text.cells import from_text
from ...text.dialects import require_one_unit
from ...text.numbers import MISSING, looks_numeric, numbers
from .arrays import added_column, as_arrow, as_floats
from .blocks import Block
from .coordinates import UNIT_TITLE, VISIUM_TITLES, PointMapper
from .text_table import TextTable


def mapped_blocks(table: TextTable, mapper: PointMapper, ndim: int, unit: str) -> Iterator[bytes]:
    """A `unit` that is not empty is stated in a column."""
    coordinates, reader = table.coordinates, _ValueReader(table, ndim)
    adds_unit, decimal = coordinates.adds_unit(unit), table.decimal
    added = [*coordinates.added_titles(mapper), *[UNIT_TITLE] * adds_unit]
    added = [f'"{title}"' if table.delimiter in title else title for title in added]
    if not table.header_line and (added or table.columns.cells != VISIUM_TITLES):
        yield f"{table.delimiter.join([*table.columns.cells, *added])}\n".encode()

    def mapped(block: Block) -> bytes:
        rows, values = reader.placed(block)
        spans = [block.spans(place, rows) for place in reader.places]
        landed, more = np.hsplit(coordinates.mapped(values, mapper), [len(spans)])
        texts = [_number_cells(as_arrow(column + 0.0), decimal) for column in landed.T]
        if added:
            header = np.flatnonzero(block.lines == table.header_line)
            every = reader.data_rows(block, least_cells=2)
            columns = np.full((len(mapper.added), len(every)), np.nan)
            columns[:, np.searchsorted(every, rows)] = more.T
            cells = [
                _number_cells(each, decimal) for each in map(added_column, mapper.added, columns)
            ]
            for own, width, parts in (
                (header, len(table.columns.cells), added),
                (every, reader.width, [*cells, *[unit] * adds_unit]),
            ):
                ends = block.spans(width - 1, own)[1]
                gaps = pc.binary_repeat(table.delimiter, np.maximum(width - block.counts[own], 0))
                spans.append((ends, ends))
                texts.append(pc.binary_join_element_wise(gaps, *parts, table.delimiter))
        if unit and not adds_unit and reader.unit_at is not None:
            own = rows[block.counts[rows] > reader.unit_at]
            spans.append(block.spans(reader.unit_at, own))
            texts.append(pa.repeat(unit, len(own)))
        return block.exchanged(spans, texts)

    yield from map_ahead(mapped, table.blocks())


def named_points(table: TextTable, ndim: int) -> Iterator[PointSet]:
    """For a plain list."""
    reader, done = _ValueReader(table, ndim), 0
    for block in table.blocks():
        rows = reader.data_rows(block, least_cells=2)
        placed, values = reader.placed(block)
        points = np.full((len(block.lines), ndim), np.nan)
        points[placed] = table.coordinates.points(values)
        names = [str(done + number) for number in range(1, len(rows) + 1)]
        if table.columns.name is not None:
            names = [from_text(cell) for cell in reader.texts(block, table.columns.name, rows)]
        yield PointSet(points[rows], names)
        done += len(rows)


def _number_cells(values: pa.Array, decimal: str) -> pa.Array:
    cells = values.cast(pa.string())
    cells = cells.fill_null("") if cells.null_count else cells
    return cells if decimal == "." else pc.replace_substring(cells, ".", decimal)


class _ValueReader:
    def __init__(self, table: TextTable, ndim: int) -> None:
        self._table, self._ndim, self._decimal = table, ndim, table.decimal
        shift, unit_at = table.shift, table.coordinates.unit_at
        self.places = [place + shift for place in table.coordinates.places(ndim)]
        self.unit_at = None if unit_at is None else unit_at + shift
        self.width = table.width
        head = [cells for _, cells in table.head[:1] if len(cells) > (self.unit_at or 0)]
        self._first_unit = [cells[self.unit_at or 0] for cells in head]
        self._has_warned = False

    def data_rows(self, block: Block, least_cells: int = 1) -> Ints:
        first = self._table.head[0][0] if self._table.head else self._table.header_line + 1
        return np.flatnonzero((block.lines >= first) & (block.counts >= least_cells))

    def placed(self, block: Block) -> tuple[Ints, Floats]:
        """The rows that have coordinates, and the values at `places`."""
        rows = self.data_rows(block)
        try:
            values = np.column_stack([self._plain_numbers(block, at, rows) for at in self.places])
        except pa.ArrowInvalid:
            values = self._any_numbers(block, rows)
        is_known = np.isfinite(values[:, : self._ndim])
        if len(partial := rows[is_known.any(axis=1) & ~is_known.all(axis=1)]):
            cause = "a point has only some of its coordinates."
            raise self._table.source.error(cause, int(block.lines[partial[0]]))
        rows, values = rows[is_known[:, 0]], values[is_known[:, 0]]
        self._require_width(block, rows[block.counts[rows] > self.width])
        if self.unit_at is not None and len(rows):
            self._require_one_unit(block, self.unit_at, rows)
        return rows, values

    def texts(self, block: Block, column: int, rows: Ints) -> list[str]:
        cells = (
            self._table.text_of(cell).strip() for cell in block.cells(column, rows).to_pylist()
        )
        return [
            next(csv.reader(io.StringIO(cell)))[0] if cell[:1] == '"' else cell for cell in cells
        ]

    def _plain_numbers(self, block: Block, column: int, rows: Ints) -> Floats:
        cells = block.cells(column, rows).cast(pa.large_string())
        if self._decimal != ".":
            if pc.any(pc.match_substring(cells, ".")).as_py():
                raise pa.ArrowInvalid("two marks")
            cells = pc.replace_substring(cells, self._decimal, ".")
        try:
            values = cells.cast(pa.float64())
        except pa.ArrowInvalid:
            cells = pc.ascii_trim(cells, ' "')
            is_missing = pc.is_in(pc.ascii_lower(cells), pa.array(MISSING, cells.type))
            values = pc.if_else(is_missing, None, cells).cast(pa.float64())
        return as_floats(values)

    def _any_numbers(self, block: Block, rows: Ints) -> Floats:
        """Slowly. Rows of text, such as remarks or units, have no coordinates."""
        table, lines = self._table, block.lines[rows].tolist()
        typed = list(zip(*(self.texts(block, at, rows) for at in self.places), strict=True))
        for index, first in enumerate(self.texts(block, 0, rows)):
            if any(map(looks_numeric, typed[index])):
                continue
            has_text = any(cell.lower() not in MISSING for cell in typed[index])
            if first[:1] != "#" and any(cell[:1].isdigit() for cell in typed[index]):
                continue  # which gives an error
            if has_text and first[:1] != "#" and not self._has_warned:
                self._has_warned = True
                warn(
                    f"{table.source.path.name}, line {lines[index]}: this row has text for its "
                    "coordinates, so it and any like it were left as they are."
                )
            typed[index] = ("",) * len(self.places)
        cells = [cell for row in typed for cell in row]
        values = numbers(table.source, cells, lines, len(self.places), table.delimiter)
        return values.reshape(-1, len(self.places))

    def _require_width(self, block: Block, rows: Ints) -> None:
        """Further cells are fine if they are empty."""
        extra = block.spans(block.counts[rows] - 1, rows)[1] - block.spans(self.width - 1, rows)[1]
        if len(long := rows[extra > block.counts[rows] - self.width]):
            cause = f"the row has {block.counts[long[0]]} cells and the header {self.width}."
            if self._table.delimiter == ",":
                cause += " Decimal commas need semicolons between the columns."
            raise self._table.source.error(cause, int(block.lines[long[0]]))

    def _require_one_unit(self, block: Block, column: int, rows: Ints) -> None:
        kinds = np.asarray(block.cells(column, rows).dictionary_encode().indices)
        firsts = rows[np.unique(kinds, return_index=True)[1]]
        cells = self.texts(block, column, firsts)
        lines = [0] * len(self._first_unit) + block.lines[firsts].tolist()
        require_one_unit(self._table.source, self._first_unit + cells, lines)
