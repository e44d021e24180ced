"""A table as delimited text, perhaps gzipped, or as a workbook."""

import codecs
import csv
import gzip
import io
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import cast

from ....support.errors import LandmarkError, warn
from ...gzipped import open_unpacked
from ...landmarks import registry
from ...landmarks.contents import ReadOptions
from ...text.cells import Row, Sheet, as_text, sheets
from ...text.columns import Columns, read_header
from ...text.headers import find_header
from ...text.numbers import looks_numeric
from ...text.source import Source
from .blocks import Block, blocks_of
from .coordinates import (
    CHOOSE,
    VISIUM_TITLES,
    Coordinates,
    coordinates_of,
    is_visium_row,
    merscope_columns,
)

_HEAD = 2**18  # bytes in which the header, the encoding and the delimiter are looked for
_AS_BYTES = ("utf-8", "utf-8-sig", "cp1252")  # in these, no character holds an ASCII byte
_NAME_TITLES = ("name", "names", "label", "landmark", "point", "pair")


@dataclass(frozen=True)
class TextTable:
    source: Source  # of the file's start
    coordinates: Coordinates
    columns: Columns
    head: list[Row]  # the first rows of data
    header_line: int  # 0 if it has none
    delimiter: str
    plain_text: bytes | None = None  # as CSV, if the file is not delimited text

    @property
    def encoding(self) -> str:
        return "utf-8" if self.plain_text is not None else self.source.encoding

    @property
    def is_recoded(self) -> bool:
        """Whether its blocks are UTF-8, and not the file's own bytes."""
        return codecs.lookup(self.encoding).name not in _AS_BYTES

    @cached_property
    def decimal(self) -> str:
        """That of the coordinates; if they are whole numbers, that of the other columns."""
        places = [at + self.shift for at in self.columns.sides[0].columns]
        own = [cells[at] for _, cells in self.head for at in places if at < len(cells)]
        every = [cell for _, cells in self.head for cell in cells]
        for sample in (own, every):
            marks = set(",.") & set("".join(filter(looks_numeric, sample)))
            if marks:
                return "," if "," in marks and self.delimiter != "," else "."
        return "."

    @cached_property
    def shift(self) -> int:
        """1 if the rows start with a name that has no title above it, as R writes them."""
        rows, width = [cells for _, cells in self.head], len(self.columns.cells)
        if not rows or any(len(cells) != width + 1 for cells in rows[:3]):
            return 0
        names = [cells[0] for cells in rows]
        is_quoted = self.source.text.split("\n", self.head[0][0])[self.head[0][0] - 1][:1] == '"'
        return int(is_quoted or _counts(names) or not any(map(looks_numeric, names)))

    @cached_property
    def width(self) -> int:
        """ImageJ, once its blank title is lost, may number the rows in a last column."""
        width = len(self.columns.cells) + self.shift
        is_wider = bool(self.head) and all(len(cells) == width + 1 for _, cells in self.head)
        return width + (is_wider and _counts([cells[-1] for _, cells in self.head]))

    def is_plain_list(self, ndim: int) -> bool:
        """Whether it has nothing but coordinates, their unit, and names or the rows' numbers."""
        titles, own = (
            self.columns.titles,
            (*self.coordinates.places(ndim), self.coordinates.unit_at),
        )
        others = [at for at in range(len(titles)) if at not in own]
        if self.shift or len(others) > 1:
            return False
        if not others or titles[others[0]] in _NAME_TITLES:
            return True
        is_numbered = titles[0] == "" and _counts([cells[0] for _, cells in self.head])
        return others == [0] and is_numbered and len(self.source.content) < _HEAD / 2

    def blocks(self) -> Iterator[Block]:
        with self._reader() as read:
            yield from blocks_of(self.source, read, self.delimiter)

    def text_of(self, content: bytes) -> str:
        return content.decode("utf-8" if self.is_recoded else self.encoding, "surrogateescape")

    @contextmanager
    def _reader(self) -> Iterator[Callable[[int], bytes]]:
        if self.plain_text is not None:
            yield io.BytesIO(self.plain_text).read
            return
        with open_unpacked(self.source.path) as stream:
            if not self.is_recoded:
                yield partial(_read, self.source.path, stream.read)
                return
            text = io.TextIOWrapper(stream, self.encoding, "surrogateescape", newline="")
            yield partial(
                _read,
                self.source.path,
                lambda size: text.read(size).encode("utf-8", "surrogateescape"),
            )


def open_text_table(path: Path, options: ReadOptions) -> TextTable | None:
    """None if the file is of another format."""
    source = _head_of(path, options.encoding)
    if not registry.is_table(source):
        return None
    every = sheets(source)
    for sheet in every:
        if found := _header_in(source, sheet, options.columns):
            break
    else:
        return None
    columns, head = found
    if any(other.rows for other in every):
        warn(f"{path.name}: only its first sheet with coordinates was carried.")
    coordinates = coordinates_of(path, columns, head[0][1] if head else ())
    above = sheet.rows[: len(sheet.rows) - len(head)]
    header_line = above[-1][0] if above and above[-1][1][-1] == columns.cells[-1] else 0
    if not source.is_zip and sheet.delimiter != " ":
        return TextTable(source, coordinates, columns, head, header_line, sheet.delimiter)
    whole = sheet if source.is_zip else next(sheets(Source.open(path, options.encoding)))
    text = _as_csv(whole, columns, header_line, is_workbook=source.is_zip)
    plain = Source(path, text[: text.rfind(b"\n", 0, _HEAD) + 1], "utf-8")
    return TextTable(plain, coordinates, columns, head[:1000], header_line, ",", text)


def _header_in(
    source: Source, sheet: Sheet, titles: Sequence[str] | None
) -> tuple[Columns, list[Row]] | None:
    if titles is None and sheet.rows:
        first = sheet.rows[0][1]
        if is_visium_row(first):
            return cast(Columns, read_header(list(VISIUM_TITLES))), sheet.rows
        if columns := merscope_columns(first):
            return columns, sheet.rows[1:]
    return find_header(source, sheet, titles, CHOOSE)


def _counts(cells: Sequence[str]) -> bool:
    return all(cell == str(number) for number, cell in enumerate(cells, 1))


def _as_csv(sheet: Sheet, columns: Columns, header_line: int, *, is_workbook: bool) -> bytes:
    """Each row keeps its line's number. A workbook's text must not become a formula."""
    buffer, line = io.StringIO(), 1
    writer = csv.writer(buffer, lineterminator="\n")
    for number, cells in sheet.rows:
        buffer.write("\n" * (number - line))
        if is_workbook:
            cells = [cell if looks_numeric(cell) else as_text(cell) for cell in cells]
        cells = list(columns.cells) if number == header_line and not is_workbook else cells
        writer.writerow(cells + [""] * (len(columns.cells) - len(cells)) * (number > header_line))
        line = number + 1
    return buffer.getvalue().encode()


def _read(path: Path, read: Callable[[int], bytes], size: int) -> bytes:
    try:
        return read(size)
    except (EOFError, zlib.error, gzip.BadGzipFile, UnicodeError) as error:
        raise LandmarkError(f"{path.name} is cut short or damaged.") from error


def _head_of(path: Path, encoding: str | None) -> Source:
    if not path.is_file():
        return Source.open(path)  # which says what is wrong
    with open_unpacked(path) as stream:
        head = _read(path, stream.read, _HEAD)
    if head.startswith(b"PK"):
        return Source.open(path, encoding)
    if len(head) == _HEAD:  # cut at a line's end, where every encoding has a whole character
        end = max(head.rfind(b"\n"), head.rfind(b"\r"), 0) + 1
        width = 4 if head[1:4].count(0) > 1 else 2  # of a character in UTF-32 or UTF-16
        zeros = head.count(0, end, end + -end % width)  # the rest of a little-endian line end
        head = head[: end + zeros]
    return Source(path, head, encoding)
