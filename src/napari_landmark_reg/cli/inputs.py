"""From flags to a project."""

import argparse
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..data.border_pins import with_border_pins
from ..data.geometry import Geometry, last_axes
from ..data.image import Image
from ..data.landmarks import Landmarks
from ..data.pairing import paired
from ..data.units import unit_symbol
from ..formats.images.registry import read_image
from ..formats.landmarks import registry
from ..formats.landmarks.contents import ReadOptions
from ..formats.landmarks.conventions import Convention
from ..formats.landmarks.on_images import FilesOnImages
from ..methods import describe, make_method
from ..project import SIDES, ImageRef, Project
from ..quality.leave_one_out import mean_error
from ..registration.grids import grid_in_world, z_step_note
from ..registration.registration import Registration
from ..support.errors import LandmarkError, counted, rounded, warn
from .parser import method_specs
from .terminal import progress_bar, report

_MOST_SCORED = 3000  # pairs; past this the score would take longer than the warp


def reading_options(options: argparse.Namespace) -> ReadOptions:
    specimen = int(options.specimen) if (options.specimen or "").isdecimal() else options.specimen
    columns = tuple(options.columns.split(",")) if options.columns else None
    return ReadOptions(specimen, options.image_height, columns, options.encoding)


def read_images(options: argparse.Namespace) -> dict[str, Image]:
    paths = {"moving": options.moving and options.moving[0], "fixed": options.fixed}
    return {side: read_side(options, side, path) for side, path in paths.items() if path}


def read_side(options: argparse.Namespace, side: str, path: str) -> Image:
    if side == "fixed":
        series = options.series if options.fixed_series is None else options.fixed_series
        return read_image(path, series)
    return read_image(path, options.series, labels=getattr(options, "labels", False) or None)


def landmark_paths(options: argparse.Namespace) -> list[str]:
    sides = [options.moving_landmarks, options.fixed_landmarks]
    if options.landmarks and not any(sides):
        return [options.landmarks]
    if all(sides) and not options.landmarks:
        return sides
    raise LandmarkError(
        "Give --landmarks (or --registration), or both --moving-landmarks and --fixed-landmarks."
    )


def read_project(
    options: argparse.Namespace, paths: Sequence[str], images: dict[str, Image]
) -> Project:
    """The pairs, placed on the images if those are given, with the method that the file names."""
    if len(paths) > 2:
        raise LandmarkError("Give one paired file, or two: the moving and the fixed points.")
    files = tuple(registry.read(path, reading_options(options)) for path in paths)
    first = files[0]
    sets = list(map(registry.single_set, files, paths)) if len(paths) == 2 else []
    if not sets and not isinstance(first.table, Landmarks):
        raise LandmarkError(f"{paths[0]} holds one set of points. Give the other side's file too.")
    if first.project is not None:
        saved = first.project.swapped() if options.swap else first.project
        grids = {
            side: grid_in_world(image, saved, side, options.rescale)
            for side, image in images.items()
        }
        return saved.with_grids(grids)
    if options.rescale:
        raise LandmarkError("--rescale needs a saved registration, which knows the images' sizes.")
    if len(images) == 2:
        ndim = min(points.points.shape[1] for _, points in FilesOnImages(files, {}).sets.values())
        ndim = min(ndim, *(image.geometry.ndim for image in images.values()))
        grids = {side: last_axes(images[side].geometry, ndim) for side in SIDES}
        found = FilesOnImages(files, grids, swapped=options.swap)
        chosen = {side: overridden(options, found.convention(side)) for side in SIDES}
        found = replace(found, chosen=chosen)
        for note in found.warnings():
            warn(note)
        table = found.table()
    elif options.units or options.frame:
        raise LandmarkError("--units and --frame need both --moving and --fixed.")
    else:
        table = first.table if isinstance(first.table, Landmarks) else paired(*sets)
        table = table.swapped() if options.swap else table
        grids = {side: last_axes(image.geometry, table.ndim) for side, image in images.items()}
        calibrated = any(grid != Geometry(grid.shape) for grid in grids.values())
        if calibrated and first.in_pixels is not False:
            raise LandmarkError(
                "The image has a pixel size, so give both --moving and --fixed to place the "
                "landmarks."
            )
    project = Project(
        table, moving=ImageRef(grids.get("moving")), fixed=ImageRef(grids.get("fixed"))
    )
    for side, image in images.items():
        if image.provenance.z_step_assumed and table.ndim == 3:
            warn(z_step_note(side))
    return replace(project, method=first.method) if first.method else project


def overridden(options: argparse.Namespace, guess: Convention) -> Convention:
    frame = options.frame.replace("-", " ") if options.frame else guess.frame
    return Convention(options.units or guess.unit, frame)


def pinned(options: argparse.Namespace, project: Project) -> Project:
    if not options.pin_border:
        return project
    if project.fixed.geometry is None:
        raise LandmarkError("--pin-border needs --fixed.")
    return project.with_landmarks(
        with_border_pins(project.landmarks, project.fixed.geometry, project.moving.geometry)
    )


def fit(options: argparse.Namespace, images: dict[str, Image]) -> Registration:
    """Fit what the flags say, and report how good it is."""
    project = pinned(options, read_project(options, landmark_paths(options), images))
    given = {
        name: value for name in method_specs() if (value := getattr(options, name)) is not None
    }
    if given or options.method or options.fit_from:
        name = options.method or project.method.name
        kept = project.method.parameters if name == project.method.name else {}
        method, fit_from = make_method(name, kept | given), options.fit_from or project.fit_from
        project = replace(project, method=method, fit_from=fit_from, chosen=None)
    with progress_bar(options, "Fitting") as progress:
        registration = Registration(project, progress)
    summary = (
        f"{describe(registration.maps.method)}; {counted(len(registration.maps.pairs), 'pair')}"
    )
    if len(registration.maps.pairs) <= _MOST_SCORED:
        registration.folds()
        error = np.nan
        if not options.quiet:
            with progress_bar(options, "Scoring") as progress:
                error = mean_error(registration.leave_one_out(progress=progress))
        if np.isfinite(error):
            summary += f"; leave-one-out error {rounded(error)} {unit_symbol(project.moving.unit)}"
    report(options, summary)
    return registration
