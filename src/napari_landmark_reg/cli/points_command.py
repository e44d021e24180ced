"""The command that carries a table of points, or GeoJSON, to the other image."""

import argparse
import threading
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import numpy as np
from tqdm import tqdm

from ..data.conventions import STATED, USUAL, WORLD, Convention, with_ndim
from ..data.geometry import FILE, Geometry, apply_matrix, contains
from ..data.landmarks import PointSet, is_placed, ndim_of
from ..data.unit_guessing import settled_unseen
from ..data.units import PIXELS, is_length, unit_symbol
from ..formats.annotations import geojson
from ..formats.annotations.tables.parquet_table import MAGIC, ParquetTable, open_parquet_table
from ..formats.annotations.tables.text_mapping import named_points
from ..formats.annotations.tables.text_table import TextTable, open_text_table
from ..formats.annotations.tables.writing import table_suffix, write_mapped, write_named
from ..formats.landmarks import lmreg, registry
from ..formats.landmarks.contents import ReadOptions
from ..formats.text.dialects import unit_cell
from ..formats.text.source import Source
from ..project import other_side
from ..registration.annotations import mapped_geojson, number_map
from ..registration.base import BaseRegistration
from ..registration.label_lookup import label_lookup
from ..support.arrays import Floats
from ..support.errors import LandmarkError, counted, warn
from .inputs import fit_or_chain, read_images, read_mask, reading_options, require_calibration
from .terminal import claim, protect_landmarks, report

_LABELS_NEED_SECTION = "--label-volume is for a section's points on their way into a volume."


def points(options: argparse.Namespace) -> None:
    claim(options, options.output)
    protect_landmarks(options)
    reading = replace(reading_options(options), units=None, frame=None)
    if options.coordinates:
        reading = replace(reading, columns=tuple(options.coordinates.split(",")))
    table = _table(Path(options.input).expanduser(), reading)
    source = None if table else _json_source(options.input, options.encoding)
    content = source and geojson.content_of(source)
    if source and content and options.output.lower().endswith(geojson.SUFFIXES):
        source.warn_of_guessed_encoding()
        _carry_geojson(options, _fitted(options), content)
    else:
        table_suffix(options.output)
        _carry_points(options, _fitted(options), table or _single_set(options.input, reading))


def _table(path: Path, reading: ReadOptions) -> TextTable | ParquetTable | None:
    if path.is_file():
        with path.open("rb") as stream:
            if stream.read(len(MAGIC)) == MAGIC:
                return open_parquet_table(path, reading)
    return open_text_table(path, reading)


def _single_set(path: str, reading: ReadOptions) -> PointSet:
    single = registry.read(path, reading).table
    if not isinstance(single, PointSet):
        raise LandmarkError(f"{path} holds pairs. Give a single set of points.")
    return single


def _carry_geojson(
    options: argparse.Namespace, registration: BaseRegistration, content: Any
) -> None:
    registration.project.refuse_section("GeoJSON, which is flat,")
    if options.label_volume:
        raise LandmarkError(_LABELS_NEED_SECTION)
    given = _given(options, registration, geojson.CONVENTION)
    wanted = _wanted(options, registration, replace(given, frame="as is"))
    numbers = number_map(registration.project, registration.maps, options.to, given, wanted)
    geojson.write(options.output, mapped_geojson(content, numbers, options.tolerance))
    report(options, f"Wrote {options.output}")


def _carry_points(
    options: argparse.Namespace,
    registration: BaseRegistration,
    source: TextTable | ParquetTable | PointSet,
) -> None:
    ndim = ndim_of(registration.project.landmarks, other_side(options.to))
    if not isinstance(source, PointSet) and source.coordinates.to_pixels is not None:
        options, source = _on_mosaic(options, source)
    if registration.project.section_side and not isinstance(source, PointSet):
        ndim = max(ndim, source.coordinates.ndim)  # so that no earlier z is left in its place
    batches: Iterable[PointSet] = ()
    table, is_converted = None, False
    if isinstance(source, PointSet):
        stated = cast(Convention, source.convention)
        batches = [PointSet(with_ndim(source.points, ndim), source.names)]
    else:
        stated, is_converted = (
            source.coordinates.convention,
            source.coordinates.to_pixels is not None,
        )
        if isinstance(source, TextTable) and source.is_plain_list(ndim):
            batches = named_points(source, ndim)
        else:
            table = source
    given, keeps_layout = _given(options, registration, stated), table is not None
    # A title or a program's layout that fixes the unit must stay true.
    is_fixed = stated.certainty in (STATED, USUAL) and given == stated and not is_converted
    keeps_unit = keeps_layout and is_fixed
    if keeps_unit and options.output_units not in (None, stated.unit):
        raise LandmarkError(
            f"--output-units cannot apply: the columns of {options.input} have their unit."
        )
    wanted = _wanted(
        options,
        registration,
        given if keeps_unit else Convention(slice_index=keeps_layout and given.slice_index),
    )
    if registration.project.section_side and ndim == 2:
        wanted = replace(wanted, slice_index=False)
    mapper = _BatchMapper(options, registration, given, wanted, ndim)
    unit = "" if keeps_unit else _unit_to_state(registration, options.to, wanted)
    if is_converted:  # it no longer has its maker's unit
        unit = unit or "px"
    if table is not None:
        write_mapped(table, options.output, mapper, ndim, unit)
    else:
        write_named(options.output, batches, mapper, ndim, unit)
    mapper.finish()


def _on_mosaic(
    options: argparse.Namespace, table: TextTable | ParquetTable
) -> tuple[argparse.Namespace, TextTable | ParquetTable]:
    """MERSCOPE's matrix turns µm into pixels, so a flag either agrees with it or sets it aside."""
    if unit_symbol(options.point_units or options.units or "µm") == "µm":
        return argparse.Namespace(**vars(options) | {"point_units": PIXELS}), table
    return options, replace(table, coordinates=replace(table.coordinates, to_pixels=None))


class _BatchMapper:
    """Maps batches of points, and gives one warning for each kind of trouble at the end."""

    def __init__(
        self,
        options: argparse.Namespace,
        registration: BaseRegistration,
        given: Convention,
        wanted: Convention,
        ndim: int,
    ) -> None:
        self._options, self._side = options, other_side(options.to)
        self._grid = getattr(registration.project, self._side).geometry
        self._map = number_map(registration.project, registration.maps, options.to, given, wanted)
        project = registration.project
        self.added: tuple[str, ...] = ()
        if project.section_side == self._side:
            self.added = ("z",) if ndim == 2 else ("section_z",)
        self._labels = None
        if options.label_volume:
            if not self.added:
                raise LandmarkError(_LABELS_NEED_SECTION)
            self._labels = label_lookup(
                project, read_mask(options.label_volume), None, options.rescale
            )
            self.added += ("label",)
        self._total = self._lost = self._outside = 0
        self._counting = threading.Lock()
        self._bar = tqdm(
            unit=" points", unit_scale=True, leave=False, disable=options.quiet or None
        )

    def __call__(self, points: Floats) -> Floats:
        given, points = points, points[:, 1 - len(self._map.before) :]
        landed, placed = self._map(points), is_placed(points)
        is_outside = np.zeros(len(points), bool)
        if self._grid is not None:
            is_outside = placed & ~contains(self._grid, apply_matrix(self._map.before, points))
        with self._counting:  # batches come from several threads
            self._total += len(points)
            self._lost += int((placed & ~is_placed(landed)).sum())
            self._outside += int(is_outside.sum())
            self._bar.update(len(points))
        if landed.shape[1] < points.shape[1]:  # on the section, z is 0
            return np.column_stack([0 * landed[:, 0], landed])
        if not self.added:
            return landed
        columns = [landed[:, 1:], landed[:, 0]] if "z" in self.added else [landed, given[:, 0]]
        if self._labels is not None:
            found = self._labels(apply_matrix(np.linalg.inv(self._map.after), landed))
            columns.append(np.where(placed, found, np.nan))
        return np.column_stack(columns)

    def vertices(self, points: Floats) -> Floats:
        return self._map(points)[:, -points.shape[1] :]

    def finish(self) -> None:
        self._bar.close()
        total = counted(self._total, "point")
        if self._outside:
            warn(
                f"{self._outside:,} of {total} lie outside the {self._side} image. Check their "
                "unit."
            )
        if self._lost:
            warn(
                f"The inverse failed for {self._lost:,} of {total}, which are left empty: the map "
                "folds there or does not reach them. Try smoothing or --fold-free."
            )
        report(self._options, f"Wrote {total} to {self._options.output}")


def _fitted(options: argparse.Namespace) -> BaseRegistration:
    """--units and --frame describe the landmarks too, unless those are a saved registration."""
    reading = reading_options(options)
    source = _json_source(options.landmarks) if options.landmarks else None
    if source and lmreg.is_lmreg(source):
        reading = replace(reading, units=None, frame=None)
    return fit_or_chain(options, read_images(options), reading)


def _json_source(path: str, encoding: str | None = None) -> Source | None:
    """The file, already parsed, if it is JSON."""
    source = Source.open(path, encoding)
    is_binary = source.content.startswith((b"Iout", b"MATLAB "))
    return source if not is_binary and source.document else None


def _given(
    options: argparse.Namespace, registration: BaseRegistration, stated: Convention
) -> Convention:
    side, unit = other_side(options.to), options.point_units or options.units
    grid = getattr(registration.project, side).geometry
    require_calibration("--units", unit, side, grid)
    given = _of_full_size(options, stated.overridden(unit, options.frame), grid)
    return given if grid is None else settled_unseen(given, grid, Path(options.input).name)


def _wanted(
    options: argparse.Namespace, registration: BaseRegistration, default: Convention
) -> Convention:
    grid = getattr(registration.project, options.to).geometry
    require_calibration("--output-units", options.output_units, options.to, grid)
    return _of_full_size(options, default.overridden(options.output_units, None), grid)


def _of_full_size(
    options: argparse.Namespace, convention: Convention, grid: Geometry | None
) -> Convention:
    """With --rescale, the image's own units are those of its file and not of the thumbnail."""
    if not options.rescale or convention.unit != WORLD or grid is None or is_length(grid.unit):
        return convention
    is_open = convention.certainty != STATED
    if FILE in grid.elsewhere and is_open:
        warn(
            f"{Path(options.input).name} does not say its unit, so it was taken to be in pixels. "
            "Say which with --units."
        )
    unit = grid.elsewhere[FILE].unit if FILE in grid.elsewhere and not is_open else PIXELS
    return convention.overridden(unit, None)


def _unit_to_state(registration: BaseRegistration, side: str, wanted: Convention) -> str:
    """Empty where pixels are all there is."""
    own = getattr(registration.project, side).unit
    if wanted.unit == WORLD:
        return unit_cell(Convention(own)) if is_length(own) else ""
    return unit_cell(wanted)
