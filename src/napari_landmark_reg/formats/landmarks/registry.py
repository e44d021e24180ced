"""The tables of landmark formats: readers chosen by content, writers by name or suffix."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import cast

from ...data.conventions import Convention
from ...data.landmarks import Landmarks, PointSet
from ...data.pairing import paired
from ...project import Project
from ...support.arrays import Floats
from ...support.atomic import PathLike
from ...support.errors import LandmarkError, listing, warn
from ..text.source import Source
from . import (
    bigwarp,
    elastix,
    imagej_roi,
    lmreg,
    matlab,
    minc,
    morphometrics,
    qupath,
    slicer,
    table,
)
from .contents import FileContents, ReadOptions, meaning


@dataclass(frozen=True)
class Writer:
    label: str
    suffixes: tuple[str, ...]
    write_files: Callable[[Path, Project, Floats | None], list[Path]]
    has_errors: bool = False
    files: Callable[[Path], list[Path]] = lambda path: [path]  # those that stand for a path

    def write(self, path: Path, project: Project, errors: Floats | None) -> list[Path]:
        if project.section_side and self.write_files not in (lmreg.write, table.write):
            raise LandmarkError(
                f"{self.label} cannot hold pairs between a 2D section and a volume. Save them as "
                f"{lmreg.SUFFIX} or .csv."
            )
        if project.landmarks.unmatched is not None and self.write_files is not lmreg.write:
            warn(
                f"{path.name} cannot say which parts of the specimen were not matched. Save a "
                f"{lmreg.SUFFIX} file too, which keeps that."
            )
        return self.write_files(path, project, errors)


WRITERS = {
    "lmreg": Writer("Registration", (lmreg.SUFFIX,), lmreg.write),
    "slicer": Writer("Slicer markups", (".mrk.json",), slicer.write),
    "bigwarp": Writer("BigWarp landmarks", (".bigwarp.csv",), bigwarp.write),
    "csv": Writer("Table with errors", (".csv",), table.write, has_errors=True),
    "elastix": Writer("elastix points", (".txt", ".pts"), elastix.write, files=elastix.side_paths),
}


def _refuse_json(source: Source, options: ReadOptions) -> FileContents:
    raise source.error(
        "this JSON holds no BigWarp landmarks, Slicer markups, GeoJSON or saved registration."
    )


_READERS: tuple[
    tuple[Callable[[Source], bool], Callable[[Source, ReadOptions], FileContents]], ...
] = (
    (imagej_roi.is_roi, imagej_roi.read),
    (matlab.is_mat, matlab.read),
    (lmreg.is_lmreg, lmreg.read),
    (slicer.is_json, slicer.read_json),
    (bigwarp.is_json, bigwarp.read_json),
    (qupath.is_geojson, qupath.read),
    (lambda source: bool(source.document), _refuse_json),
    (slicer.is_fcsv, slicer.read_fcsv),
    (minc.is_tag, minc.read),
    (morphometrics.is_tps, morphometrics.read),
    (elastix.is_output, elastix.read_output),
    (elastix.is_points, elastix.read_points),
)


def read(path: PathLike, options: ReadOptions | None = None) -> FileContents:
    """Read one file of any known format."""
    options = options or ReadOptions()
    source = Source.open(path, options.encoding)
    reader = next((reader for accepts, reader in _READERS if accepts(source)), table.read)
    contents = reader(source, options)
    is_text = not source.is_zip and reader not in (imagej_roi.read, matlab.read)
    if is_text and not all(name.isascii() for name in contents.table.names):
        source.warn_of_guessed_encoding()
    return _as_the_user_says(contents, options, source)


def _as_the_user_says(contents: FileContents, options: ReadOptions, source: Source) -> FileContents:
    if options.units is None and options.frame is None:
        return contents
    if contents.project is not None:
        raise source.error(
            "a saved registration knows its units and frame, so they cannot be given."
        )
    points = contents.table
    known = [points.convention] if isinstance(points, PointSet) else points.references
    conventions = [
        cast(Convention, side).overridden(options.units, options.frame) for side in known
    ]
    return replace(contents, table=meaning(points, *conventions))


def is_table(source: Source) -> bool:
    """Whether the start of a file, which is all that `source` need hold, fits no other format."""
    if imagej_roi.is_roi(source) or matlab.is_mat(source):
        return False
    return not re.match(r"\s*[\[{]", source.text) and not any(
        accepts(source) for accepts, _ in _READERS
    )


def single_set(contents: FileContents, path: PathLike) -> PointSet:
    if isinstance(contents.table, Landmarks):
        raise LandmarkError(f"{Path(path).name} holds pairs already: read it alone.")
    return contents.table


def read_landmarks(
    path: PathLike,
    fixed_path: PathLike | None = None,
    *,
    specimen: int | str | None = None,
    image_height: float | None = None,
    columns: Sequence[str] | None = None,
    encoding: str | None = None,
    units: str | None = None,
    frame: str | None = None,
) -> Landmarks | PointSet:
    """Read a landmark file of any supported format, which is recognised by its content.

    Every row is returned, in array order; a point that is not placed is NaN. Points in an
    anatomical frame come back in LPS. The numbers keep the file's unit, which the table remembers:
    `register` and `Registration.warp` convert them once they know the images.

    Parameters
    ----------
    path
        A paired file, which gives `Landmarks`, or a single set, which gives a `PointSet`.
    fixed_path
        A second single set. `path` is then the moving side, and the two are paired by name where
        the names match, else by row.
    specimen
        Which specimen of a .tps file, or point list of a .mrk.json: a position from 0, or a name.
    image_height
        Turns the upward y of a .tps file into rows.
    columns
        Names for the columns of a table without a usable header, such as ``["x", "y"]``; or the
        titles of the columns that hold x, y and perhaps z.
    encoding
        The code page of a file that is not Unicode; Windows-1252 if left out.
    units, frame
        What the file leaves open or has wrong: ``"pixel"``, ``"world"`` or a length such as
        ``"um"``; and ``"ras"``, ``"y up"`` or ``"transposed"``.
    """
    titles = columns.split(",") if isinstance(columns, str) else columns
    named = None if titles is None else tuple(titles)
    options = ReadOptions(specimen, image_height, named, encoding, units, frame)
    if fixed_path is None:
        return read(path, options).table
    return paired(*(single_set(read(file, options), file) for file in (path, fixed_path)))


def writer_for(path: PathLike, name: str | None = None) -> Writer:
    """The writer with that name, or else the one whose suffix the path has."""
    if name is not None:
        if name not in WRITERS:
            raise LandmarkError(
                f"Unknown format {name!r}. The formats are {listing(list(WRITERS))}."
            )
        return WRITERS[name]
    for writer in WRITERS.values():
        if Path(path).name.lower().endswith(writer.suffixes):
            return writer
    suffixes = [suffix for writer in WRITERS.values() for suffix in writer.suffixes]
    raise LandmarkError(
        f"Cannot tell the format of {Path(path).name}: end it in one of {', '.join(suffixes)}."
    )
