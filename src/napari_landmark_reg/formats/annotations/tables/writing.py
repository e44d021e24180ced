"""Write a table with its mapped coordinates, in the format that the output's suffix names."""

import csv
import gzip
import io
import itertools
import re
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, cast

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv
import pyarrow.parquet as pq

from ....data.landmarks import PointSet
from ....support.atomic import PathLike, replacing, resolved
from ....support.errors import LandmarkError
from ...text.cells import as_text, from_text
from ...text.numbers import looks_numeric
from .arrays import added_column
from .blocks import blocks_of
from .coordinates import PointMapper
from .parquet_table import ParquetTable, with_range_index
from .text_mapping import mapped_blocks
from .text_table import TextTable

_PARQUET = ".parquet"
_TABS = (".tsv", ".tab")
_TEXT = (".csv", *_TABS, ".txt", ".dat", "")
_NULL = ("", "NA", "NaN", "nan")
_NUMBER = r"^-?(0|[1-9]\d{0,14})(\.\d*)?([eE][-+]?\d+)?$"  # no id with zeros before it
_WHOLE = r"^-?(0|[1-9]\d{0,17})$"
_ID_TITLE = re.compile(r"(^|[ _.])(id|name|label|barcode)$|^$|[a-z](?-i:ID)$", re.I)


def table_suffix(path: PathLike) -> str:
    name = Path(path).name.lower()
    suffix = Path(name.removesuffix(".gz")).suffix
    if suffix not in _TEXT and not name.endswith(_PARQUET):
        raise LandmarkError(
            f"A table cannot be written as {Path(path).name}. End it in .csv, .tsv or .txt, "
            "each also with .gz, or in .parquet."
        )
    return suffix


def write_mapped(
    table: TextTable | ParquetTable, path: PathLike, mapper: PointMapper, ndim: int, unit: str
) -> None:
    suffix = table_suffix(path)
    if isinstance(table, ParquetTable):
        if table.outlines and suffix != _PARQUET:
            raise LandmarkError(f"{table.path.name} holds outlines, so write it as .parquet.")
        batches = table.mapped_batches(mapper, ndim, unit)
        _write_batches(path, batches if suffix == _PARQUET else with_range_index(batches))
        return
    blocks = mapped_blocks(table, mapper, ndim, unit)
    if suffix == _PARQUET:
        try:
            _write_text_as_parquet(table, path, blocks)
        except OSError as error:
            raise LandmarkError(f"Cannot write {path}: {error.strerror or error}.") from error
        return
    delimiter = "\t" if suffix in _TABS else table.delimiter
    delimiter = "," if (suffix, delimiter) == (".csv", "\t") else delimiter
    if delimiter != table.delimiter:
        blocks = (
            block.with_delimiter(delimiter)
            for content in blocks
            for block in blocks_of(table.source, io.BytesIO(content).read, table.delimiter)
        )
    with _writing(path) as stream:
        if not table.is_recoded:
            stream.writelines(blocks)
            return
        with io.TextIOWrapper(stream, table.encoding, "surrogateescape", newline="") as out:
            out.writelines(map(table.text_of, blocks))


def write_named(
    path: PathLike, sets: Iterable[PointSet], mapper: PointMapper, ndim: int, unit: str
) -> None:
    """The columns name, x, y, perhaps z and a label, and the unit unless that is empty."""
    kinds, suffix = [*"xyz"[:ndim], *mapper.added], table_suffix(path)
    titles = ["name", *kinds, *(["unit"] if unit else [])]

    def columns_of(points: PointSet) -> list[pa.Array]:
        landed = mapper(points.points).T
        numbers = map(added_column, kinds, [*landed[:ndim][::-1], *landed[ndim:]])
        return [*numbers, *([pa.repeat(unit, len(points))] if unit else [])]

    if suffix == _PARQUET:
        every = itertools.chain([PointSet(np.empty((0, ndim)), [])], sets)
        batches = (
            pa.record_batch([pa.array(each.names, pa.string()), *columns_of(each)], titles)
            for each in every
        )
        _write_batches(path, batches)
        return
    with _writing(path) as stream, io.TextIOWrapper(stream, "utf-8", "surrogateescape", "") as out:
        writer = csv.writer(out, delimiter="\t" if suffix in _TABS else ",")
        writer.writerow(titles)
        for points in sets:
            names = [name if looks_numeric(name) else as_text(name) for name in points.names]
            columns = (column.to_pylist() for column in columns_of(points))
            writer.writerows(zip(names, *columns, strict=True))


@contextmanager
def _writing(path: PathLike) -> Iterator[IO[bytes]]:
    with replacing(path) as draft:
        is_packed = draft.suffix.lower() == ".gz"
        with gzip.open(draft, "wb", 1) if is_packed else draft.open("wb") as stream:
            yield cast(IO[bytes], stream)


def _write_batches(path: PathLike, batches: Iterator[pa.RecordBatch]) -> None:
    first, suffix = next(batches), table_suffix(path)
    try:
        with _writing(path) as stream:
            if suffix == _PARQUET:
                writer = pq.ParquetWriter(stream, first.schema)
            else:
                options = arrow_csv.WriteOptions(delimiter="\t" if suffix in _TABS else ",")
                writer = arrow_csv.CSVWriter(stream, first.schema, write_options=options)
            with writer:
                for batch in itertools.chain([first], batches):
                    writer.write_batch(batch)
    except pa.ArrowException as error:
        raise LandmarkError(f"Cannot write {Path(path).name}: {error}.") from error


def _write_text_as_parquet(table: TextTable, path: PathLike, blocks: Iterator[bytes]) -> None:
    """A column becomes numbers only if every cell is one, which takes a pass of its own."""
    with tempfile.TemporaryFile(dir=resolved(path).parent) as scratch:
        scratch.writelines(table.text_of(block).encode("utf-8", "replace") for block in blocks)
        whole, number = dict[str, bool](), dict[str, bool]()
        try:
            for batch in _text_batches(table, scratch):
                for name, cells in zip(batch.schema.names, batch.columns, strict=True):
                    texts = _as_numbers(table, cells)
                    for kinds, pattern in ((whole, _WHOLE), (number, _NUMBER)):
                        if kinds.get(name, True):
                            fits = pc.all(pc.match_substring_regex(texts, pattern))
                            kinds[name] = fits.as_py() is not False
        except pa.ArrowInvalid as error:
            raise table.source.error(f"Parquet needs rows of one length ({error}).") from error
        coordinates = {table.columns.cells[at] for at in table.columns.sides[0].columns}
        types = {
            name: pa.int64() if whole[name] and name not in coordinates else pa.float64()
            for name in number
            if whole[name] or (number[name] and not _ID_TITLE.search(name))  # 1.10 is not 1.1
        }
        _write_batches(
            path, (_typed(table, batch, types) for batch in _text_batches(table, scratch))
        )


def _text_batches(table: TextTable, stream: IO[bytes]) -> Iterator[pa.RecordBatch]:
    """With every cell as text. At least one."""
    stream.seek(0)
    text = io.TextIOWrapper(stream, "utf-8-sig", newline="")
    for _ in range(table.header_line - 1):
        text.readline()
    first = next(csv.reader(text, delimiter=table.delimiter))
    text.detach().seek(0)
    has_header = bool(table.header_line) or first[0] == table.columns.cells[0]
    names = [""] * table.shift + (first if has_header else list(table.columns.cells))
    reader = arrow_csv.open_csv(
        stream,
        arrow_csv.ReadOptions(column_names=names, skip_rows=max(table.header_line, has_header)),
        arrow_csv.ParseOptions(delimiter=table.delimiter, newlines_in_values=True),
        arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
    )
    yield pa.RecordBatch.from_pylist([], reader.schema)
    yield from reader


def _as_numbers(table: TextTable, cells: pa.Array) -> pa.Array:
    """Still text, but with decimal points and nulls."""
    cells = pc.if_else(pc.is_in(cells, pa.array(_NULL)), None, cells)
    return cells if table.decimal == "." else pc.replace_substring(cells, ",", ".")


def _typed(table: TextTable, batch: pa.RecordBatch, types: dict[str, Any]) -> pa.RecordBatch:
    columns = []
    for name, cells in zip(batch.schema.names, batch.columns, strict=True):
        if name in types:
            cells = _as_numbers(table, cells).cast(types[name])
        elif table.plain_text is not None:  # Parquet has no formulas to guard against
            cells = pa.array(map(from_text, cells.to_pylist()), pa.string())
        columns.append(cells)
    return pa.record_batch(columns, batch.schema.names)
