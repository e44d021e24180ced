"""A table as Parquet, which may hold outlines."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ....data.conventions import OPEN, STATED, WORLD, Convention
from ....support.errors import LandmarkError, listing, warn
from ....support.parallel import map_ahead
from ...landmarks.contents import ReadOptions
from ...text.columns import AmbiguousHeaderError, Columns, picked_columns, read_header
from .arrays import added_column, as_arrow, as_floats
from .coordinates import (
    CHOOSE,
    UNIT_TITLE,
    Coordinates,
    PointMapper,
    coordinates_of,
    merscope_columns,
    on_merscope_mosaic,
)
from .wkb import mapped_outlines

MAGIC = b"PAR1"
_BATCH = 2**16  # rows
_OUTLINE_BATCH = 2**13


@dataclass(frozen=True)
class ParquetTable:
    path: Path
    coordinates: Coordinates
    outlines: tuple[str, ...]  # the columns that hold them

    def mapped_batches(self, mapper: PointMapper, ndim: int, unit: str) -> Iterator[pa.RecordBatch]:
        """At least one. A `unit` that is not empty is stated in a column."""
        coordinates, places = self.coordinates, self.coordinates.places(ndim)
        if self.outlines and mapper.added:
            raise LandmarkError(
                f"{self.path.name} holds flat outlines, which cannot go into a volume."
            )
        to_vertices = mapper.vertices if places else mapper

        def mapped(batch: pa.RecordBatch) -> pa.RecordBatch:
            arrays, fields = dict(enumerate(batch.columns)), list(batch.schema)
            with _naming(self.path):
                if places:
                    values = np.column_stack([as_floats(arrays[at]) for at in places])
                    is_known = np.isfinite(values[:, :ndim])
                    if (is_known.any(axis=1) & ~is_known.all(axis=1)).any():
                        raise ValueError("a point has only some of its coordinates")
                    landed, more = np.hsplit(coordinates.mapped(values, mapper), [len(places)])
                    added = map(added_column, mapper.added, more.T)
                    for title, cells in zip(coordinates.added_titles(mapper), added, strict=True):
                        arrays[len(fields)] = cells
                        fields.append(pa.field(title, cells.type))
                    for at, column in zip(places, landed.T, strict=True):
                        kind = pa.float32() if arrays[at].type == pa.float32() else pa.float64()
                        arrays[at] = as_arrow(column).cast(kind)
                for at in map(batch.schema.get_field_index, self.outlines):
                    arrays[at] = mapped_outlines(
                        arrays[at], lambda points: to_vertices(coordinates.points(points))
                    )
            if coordinates.adds_unit(unit):
                arrays[len(fields)] = pa.repeat(unit, len(batch))
                fields.append(pa.field(UNIT_TITLE, pa.string()))
            elif unit and coordinates.unit_at is not None:
                arrays[coordinates.unit_at] = pa.repeat(unit, len(batch))
            for at in arrays:
                fields[at] = fields[at].with_type(arrays[at].type)
                fields[at] = fields[at].with_nullable(fields[at].nullable or at in places)
            schema = pa.schema(fields, _true_metadata(batch.schema.metadata or {}, fields, places))
            return pa.RecordBatch.from_arrays(list(arrays.values()), schema=schema)

        return map_ahead(mapped, self._batches())

    def _batches(self) -> Iterator[pa.RecordBatch]:
        with _naming(self.path), pq.ParquetFile(self.path, pre_buffer=False) as file:
            if not file.metadata.num_rows:
                yield pa.RecordBatch.from_pylist([], file.schema_arrow)
            yield from file.iter_batches(_OUTLINE_BATCH if self.outlines else _BATCH)


def with_range_index(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """pandas keeps ids that count up in the metadata alone, for which text has no place."""
    done = 0
    for batch in batches:
        for index in (batch.schema.pandas_metadata or {}).get("index_columns", ()):
            if isinstance(index, dict) and (index["name"] or index["start"] or index["step"] != 1):
                ids = index["start"] + index["step"] * (done + np.arange(len(batch)))
                batch = batch.add_column(0, str(index["name"] or ""), as_arrow(ids))
        done += len(batch)
        yield batch


def open_parquet_table(path: Path, options: ReadOptions) -> ParquetTable:
    with _naming(path), pq.ParquetFile(path) as file:
        schema, first = file.schema_arrow, next(file.iter_batches(1), None)
        row = [str(column[0]) for column in first.columns] if first else []
        described = json.loads((schema.metadata or {}).get(b"geo", "{}")).get("columns", {})
    if any(entry.get("encoding") != "WKB" for entry in described.values()):
        raise LandmarkError(f"{path.name}: only outlines in well-known binary can be carried.")
    outlines = tuple(described)
    if any("covering" in entry for entry in described.values()):
        warn(f"{path.name}: its column of bounding boxes was left alone, and no longer fits.")
    if columns := _columns(path, schema.names, options):
        return ParquetTable(path, coordinates_of(path, columns, row), outlines)
    if not outlines:
        raise LandmarkError(
            f"{path.name} has no x and y among {listing(schema.names)}. Name them with "
            "--coordinates."
        )
    coordinates = Coordinates(None, Convention(WORLD, certainty=OPEN))
    if UNIT_TITLE in schema.names and row:
        at = schema.names.index(UNIT_TITLE)
        coordinates = Coordinates(None, Convention(certainty=STATED).overridden(row[at], None), at)
    elif {"EntityID", "ZIndex"} <= set(schema.names):
        coordinates = on_merscope_mosaic(path, coordinates)
    return ParquetTable(path, coordinates, outlines)


def _columns(path: Path, titles: list[str], options: ReadOptions) -> Columns | None:
    if options.columns:
        if (columns := picked_columns(titles, options.columns)) is None:
            raise LandmarkError(f"{path.name} has no columns {listing(options.columns)}.")
        return columns
    try:
        columns = merscope_columns(titles) or read_header(titles)
    except AmbiguousHeaderError as error:
        raise LandmarkError(f"{path.name}: {error.advised(CHOOSE)}") from None
    return columns


def _true_metadata(
    metadata: dict[bytes, bytes], fields: list[pa.Field], places: list[int]
) -> dict[bytes, bytes] | None:
    """Without GeoParquet's bounding box, and with the types that pandas gives the coordinates."""
    described = {key: json.loads(metadata[key]) for key in (b"geo", b"pandas") if key in metadata}
    for entry in described.get(b"geo", {}).get("columns", {}).values():
        entry.pop("bbox", None)
        entry.pop("covering", None)
    types = {fields[at].name: f"float{fields[at].type.bit_width}" for at in places}
    for entry in described.get(b"pandas", {}).get("columns", ()):
        if (kind := types.get(entry.get("field_name"))) is not None:
            entry.update(pandas_type=kind, numpy_type=kind, metadata=None)
    return metadata | {key: json.dumps(own).encode() for key, own in described.items()} or None


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except LandmarkError:
        raise
    except (pa.ArrowException, OSError, ValueError) as error:
        raise LandmarkError(f"Cannot read {path.name}: {str(error).rstrip('.')}.") from error
