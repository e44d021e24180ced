"""The commands that write tables: convert and compare."""

import argparse
from pathlib import Path

from ..formats.landmarks import registry
from ..paper.comparison import COLUMNS, run_schemes
from .inputs import landmark_paths, pinned, read_images, read_project
from .terminal import claim, progress_bar, protect_landmarks, report


def convert(options: argparse.Namespace) -> None:
    writer, output = registry.writer_for(options.output, options.format), Path(options.output)
    claim(options, *writer.files(output))
    project = read_project(options, options.input, read_images(options))
    for file in writer.write(output, project, None):
        report(options, f"Wrote {file}")


def compare(options: argparse.Namespace) -> None:
    claim(options, options.output, options.figure)
    protect_landmarks(options)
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
