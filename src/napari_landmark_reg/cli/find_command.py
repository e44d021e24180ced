"""The command that finds pairs, which `warp` shares."""

import argparse
from dataclasses import replace
from pathlib import Path

from ..data.image import Image
from ..data.landmarks import altered
from ..formats.landmarks import registry
from ..project import Project, project_for
from ..quality.auto import Auto
from ..registration.finding import find_landmarks
from .inputs import (
    fitted,
    has_landmarks,
    landmark_paths,
    read_images,
    read_mask,
    read_project,
    with_files,
)
from .terminal import claim, progress_bar, report


def find(options: argparse.Namespace) -> None:
    writer, output = registry.writer_for(options.output, options.format), Path(options.output)
    claim(options, *writer.files(output))
    images = read_images(options)
    registration = fitted(
        options, with_files(found_project(options, images, options.mirror), images)
    )
    errors = registration.leave_one_out() if writer.has_errors else None
    for file in writer.write(output, registration.project, errors):
        report(options, f"Wrote {file}")


def found_project(
    options: argparse.Namespace, images: dict[str, Image], mirror: bool | None
) -> Project:
    """With the automatic method. Landmarks that are given guide the search."""
    guide = None
    if has_landmarks(options):
        guide = altered(
            read_project(options, landmark_paths(options), images).landmarks,
            references=(None, None),
        )
    with progress_bar(options, "Finding pairs") as progress:
        pairs = find_landmarks(
            images["moving"],
            images["fixed"],
            guide,
            mask=read_mask(options.search_mask),
            mirror=mirror,
            axis=options.axis,
            moving_channel=options.moving_channel,
            fixed_channel=options.fixed_channel,
            progress=progress,
        )
    return replace(project_for(pairs), method=Auto())
