"""The commands that write tables: points, convert and compare."""

import argparse
import math
from pathlib import Path

from ..data.landmarks import PointSet
from ..formats.landmarks import elastix, registry
from ..formats.landmarks.conventions import guess_convention, with_ndim
from ..formats.text.cells import as_text, write_csv
from ..paper.comparison import COLUMNS, run_schemes
from ..project import other_side
from ..support.errors import LandmarkError, counted
from .inputs import (
    fit,
    landmark_paths,
    overridden,
    pinned,
    read_images,
    read_project,
    reading_options,
)
from .terminal import claim, progress_bar, report


def points(options: argparse.Namespace) -> None:
    claim(options, options.output)
    contents = registry.read(options.input, reading_options(options))
    if not isinstance(contents.table, PointSet):
        raise LandmarkError(f"{options.input} holds pairs. Give a single set of points.")
    registration, side = fit(options, read_images(options)), other_side(options.to)
    given = with_ndim(contents.table.points, registration.landmarks.ndim)
    grid = getattr(registration.project, side).geometry
    if grid is not None:
        convention = overridden(options, guess_convention(contents, side, given, grid))
        given = convention.to_world(given, grid)
    mapped = (registration.to_fixed if options.to == "fixed" else registration.to_moving)(given)
    rows = (
        [as_text(name), *("" if math.isnan(value) else value for value in point)]
        for name, point in zip(contents.table.names, mapped[:, ::-1].tolist(), strict=True)
    )
    write_csv(options.output, [["name", *"xyz"[: registration.maps.pairs.ndim]], *rows])
    report(options, f"Wrote {counted(len(mapped), 'point')} to {options.output}")


def convert(options: argparse.Namespace) -> None:
    writer, output = registry.writer_for(options.output, options.format), Path(options.output)
    claim(options, *(elastix.side_paths(output) if writer.write is elastix.write else [output]))
    project = read_project(options, options.input, read_images(options))
    for file in writer.write(output, project, None):
        report(options, f"Wrote {file}")


def compare(options: argparse.Namespace) -> None:
    claim(options, options.output, options.figure)
    project = pinned(options, read_project(options, landmark_paths(options), read_images(options)))
    with progress_bar(options, "Comparing") as progress:
        comparison = run_schemes(project, options.preset, progress)
    report(options, "".join(name.ljust(15) for name in COLUMNS).rstrip())
    for row in comparison.rows:
        cells = [getattr(row, name) for name in COLUMNS]
        texts = [cell if isinstance(cell, str) else f"{cell:.4g}" for cell in cells]
        report(options, " ".join(text.ljust(14) for text in texts).rstrip())
    if options.output:
        comparison.write_csv(options.output)
    if options.figure:
        from ..paper.figures import save_summary

        save_summary(comparison, options.figure)
