"""The commands that write tables: points, convert and compare."""

import argparse
import math
from pathlib import Path

from ..data.landmarks import PointSet
from ..formats.landmarks import elastix, registry
from ..formats.landmarks.conventions import guess_placement, with_ndim
from ..formats.text.cells import as_text, write_csv
from ..paper.comparison import COLUMNS, run_schemes
from ..project import other_side
from ..support.errors import LandmarkError, counted
from ..transforms.base.transform import carry
from .inputs import (
    fit,
    landmark_paths,
    overridden,
    pinned,
    read_images,
    read_recipe,
    reading_options,
)
from .terminal import claim, progress_bar, report


def points(options: argparse.Namespace) -> None:
    claim(options, options.output)
    reading = registry.read(options.input, reading_options(options))
    if not isinstance(reading.table, PointSet):
        raise LandmarkError(f"{options.input} holds pairs. Give a single set of points.")
    fitted, side = fit(options, read_images(options)), other_side(options.to)
    given, grid = (
        with_ndim(reading.table.points, fitted.pairs.ndim),
        getattr(fitted.recipe, side).geometry,
    )
    if grid is not None:
        given = overridden(options, guess_placement(reading, side, given, grid)).to_world(
            given, grid
        )
    mapped = carry(fitted.to_fixed if options.to == "fixed" else fitted.to_moving, given)
    rows = (
        [as_text(name), *("" if math.isnan(value) else value for value in point)]
        for name, point in zip(reading.table.names, mapped[:, ::-1].tolist(), strict=True)
    )
    write_csv(options.output, [["name", *"xyz"[: fitted.pairs.ndim]], *rows])
    report(options, f"Wrote {counted(len(mapped), 'point')} to {options.output}")


def convert(options: argparse.Namespace) -> None:
    writer, output = registry.writer_for(options.output, options.format), Path(options.output)
    claim(options, *(elastix.side_paths(output) if writer.write is elastix.write else [output]))
    recipe = read_recipe(options, options.input, read_images(options))
    for file in writer.write(output, recipe, None):
        report(options, f"Wrote {file}")


def compare(options: argparse.Namespace) -> None:
    claim(options, options.output, options.figure)
    recipe = pinned(options, read_recipe(options, landmark_paths(options), read_images(options)))
    with progress_bar(options, "Comparing") as progress:
        comparison = run_schemes(recipe, options.preset, progress)
    report(options, "".join(name.ljust(15) for name in COLUMNS).rstrip())
    for row in comparison.rows:
        cells = [getattr(row, name) for name in COLUMNS]
        report(
            options,
            "".join(
                (cell if isinstance(cell, str) else f"{cell:.4g}").ljust(14) + " " for cell in cells
            ).rstrip(),
        )
    if options.output:
        comparison.write_csv(options.output)
    if options.figure:
        from ..paper.figures import save_summary

        save_summary(comparison, options.figure)
