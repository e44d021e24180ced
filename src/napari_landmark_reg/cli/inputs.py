"""From flags to a project."""

import argparse
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..data.border_pins import with_border_pins
from ..data.conventions import STATED, WORLD, Convention, names_length
from ..data.geometry import BIGWARP, Geometry
from ..data.image import Image
from ..data.landmarks import PointSet, ndim_of
from ..formats.images.registry import read_image
from ..formats.landmarks import lmreg
from ..formats.landmarks.contents import ReadOptions
from ..formats.landmarks.on_images import read_onto_images
from ..methods import describe, make_method
from ..project import ImageFile, Project, other_side
from ..registration.assessment import checking_errors, error_summary
from ..registration.base import BaseRegistration
from ..registration.functions import with_mask
from ..registration.registration import Registration
from ..registration.warps.arguments import GivenImage
from ..registration.warps.placement import place, z_step_note
from ..support.errors import LandmarkError, counted, warn
from .parser import method_specs
from .terminal import progress_bar, protect, report

_MOST_SCORED = 3500  # pairs; past this the score would take longer than the warp
_NOT_FOR_CHAINS = (
    *("method", "fit_from", "mask", "mask_falloff", "pin_border", "swap"),
    *("moving_landmarks", "fixed_landmarks", "save_registration"),
)


def reading_options(options: argparse.Namespace) -> ReadOptions:
    specimen = int(options.specimen) if (options.specimen or "").isdecimal() else options.specimen
    columns = tuple(options.columns.split(",")) if options.columns else None
    return ReadOptions(
        specimen, options.image_height, columns, options.encoding, options.units, options.frame
    )


def read_images(options: argparse.Namespace) -> dict[str, Image]:
    paths = {"moving": options.moving and options.moving[0], "fixed": options.fixed}
    return {side: read_side(options, side, path) for side, path in paths.items() if path}


def read_side(options: argparse.Namespace, side: str, path: str) -> Image:
    if side == "fixed":
        series = options.series if options.fixed_series is None else options.fixed_series
        return protect(read_image(path, series))
    labels = getattr(options, "labels", False) or None
    return protect(read_image(path, options.series, labels=labels))


def read_mask(path: str | None) -> Image | None:
    return protect(read_image(path, labels=True)) if path else None


def has_landmarks(options: argparse.Namespace) -> bool:
    return bool(options.landmarks or options.moving_landmarks or options.fixed_landmarks)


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
    options: argparse.Namespace,
    paths: Sequence[str],
    images: dict[str, Image],
    reading: ReadOptions | None = None,
) -> Project:
    """The pairs, placed on the images if those are given, with the method that the file names."""
    reading = reading or reading_options(options)
    grids = {side: image.geometry for side, image in images.items()}
    found = replace(read_onto_images(paths, grids, reading), swapped=options.swap)
    for note in found.notes:
        warn(note)
    if (saved := found.files[0].project) is not None:
        saved = saved.swapped() if options.swap else saved
        return _saved_on_images(saved, images, options.rescale)
    if options.rescale:
        raise LandmarkError("--rescale needs a saved registration, which knows the images' sizes.")
    if len(paths) == 1 and isinstance(found.files[0].table, PointSet):
        raise LandmarkError(f"{paths[0]} holds one set of points. Give the other side's file too.")
    _check_units(reading, grids)
    project = found.placed()
    if len(images) == 1:
        _check_other_side(project, next(iter(images)))
    for side, image in images.items():
        if image.provenance.z_step_assumed and ndim_of(project.landmarks, side) == 3:
            warn(z_step_note(side))
    return project


def require_calibration(flag: str, unit: str | None, side: str, grid: Geometry | None) -> None:
    if unit is not None and grid is not None and Convention(unit).needs_calibration(grid):
        raise LandmarkError(f"{flag} {unit} cannot apply: the {side} image has no pixel size.")


def _check_units(reading: ReadOptions, grids: Mapping[str, Geometry]) -> None:
    is_length_alone = reading.frame is None and names_length(reading.units or WORLD)
    if len(grids) < 2 and (reading.units or reading.frame) and not is_length_alone:
        raise LandmarkError("--units and --frame need both --moving and --fixed.")
    for side, grid in grids.items():
        require_calibration("--units", reading.units, side, grid)


def _check_other_side(project: Project, known: str) -> None:
    """With one calibrated image, the other side's numbers must mean something without theirs."""
    grid, other = getattr(project, known).geometry, getattr(project, other_side(known)).convention
    is_world = other.unit in (WORLD, BIGWARP) and other.certainty == STATED
    if grid != Geometry(grid.shape) and not (is_world or names_length(other.unit)):
        raise LandmarkError(
            "The image has a pixel size, so give both --moving and --fixed to place the landmarks."
        )


def _saved_on_images(saved: Project, images: Mapping[str, Image], rescale: bool) -> Project:
    if saved.moving.convention:
        saved = saved.flattened({side: image.geometry for side, image in images.items()})
    unplaced = {side for side in images if getattr(saved, side).convention and not rescale}
    saved = saved.placed_on(
        saved.suited({side: images[side].geometry for side in sorted(unplaced)})
    )
    given = {side: GivenImage(image, rescale=rescale) for side, image in images.items()}
    grids = {side: place(given[side], saved, side).in_world for side in given}
    return saved.with_grids(grids)


def pinned(options: argparse.Namespace, project: Project) -> Project:
    if not options.pin_border:
        return project
    project.refuse_section("A pinned border")
    if project.fixed.geometry is None:
        raise LandmarkError("--pin-border needs --fixed.")
    return project.with_landmarks(
        with_border_pins(project.landmarks, project.fixed.geometry, project.moving.geometry)
    )


def fit(
    options: argparse.Namespace, images: dict[str, Image], reading: ReadOptions | None = None
) -> Registration:
    project = read_project(options, landmark_paths(options), images, reading)
    return fitted(options, as_flags_say(options, with_files(project, images)))


def fit_or_chain(
    options: argparse.Namespace, images: dict[str, Image], reading: ReadOptions | None = None
) -> BaseRegistration:
    if not options.then:
        return fit(options, images, reading)
    for name in (*_NOT_FOR_CHAINS, *method_specs()):
        value = getattr(options, name, None)
        if value is not None and (value is not False or name in method_specs()):
            raise LandmarkError(
                f"--{name.replace('_', '-')} cannot apply to a chain of saved registrations."
            )
    steps = [lmreg.load(path) for path in (options.landmarks, *options.then)]
    for index, side in ((0, "moving"), (-1, "fixed")):
        if side in images:
            steps[index] = _saved_on_images(steps[index], {side: images[side]}, options.rescale)
    chain: BaseRegistration = fitted(options, steps[0])
    for step in steps[1:]:
        chain = chain.then(fitted(options, step))
    return chain


def with_files(project: Project, images: Mapping[str, Image]) -> Project:
    for side, image in images.items():
        files = (ImageFile(str(image.provenance.path), image.provenance.series),)
        project = project.with_side(side, files=files)
    return project


def as_flags_say(options: argparse.Namespace, project: Project) -> Project:
    """With the pins, the mask and the method that were asked for."""
    project = pinned(options, project)
    project = with_mask(project, read_mask(options.mask), options.mask_falloff)
    given = {
        name: value for name in method_specs() if (value := getattr(options, name)) is not None
    }
    if given or options.method or options.fit_from:
        name = options.method or project.method.name
        kept = project.method.parameters if name == project.method.name else {}
        method, fit_from = make_method(name, kept | given), options.fit_from or project.fit_from
        project = replace(project, method=method, fit_from=fit_from, chosen=None)
    return project.with_slice_as_section()


def fitted(options: argparse.Namespace, project: Project) -> Registration:
    """Reports how good it is."""
    with progress_bar(options, "Fitting") as progress:
        registration = Registration(project, progress)
    summary = (
        f"{describe(registration.maps.method)}; {counted(len(registration.maps.pairs), 'pair')}"
    )
    if len(registration.maps.pairs) <= _MOST_SCORED:
        registration.folds()
        if not options.quiet:
            with progress_bar(options, "Scoring") as progress:
                errors = registration.leave_one_out(progress=progress)
            if np.isfinite(errors).any():
                checks = checking_errors(registration.project)
                summary = "; ".join([summary, *error_summary(project, errors, checks)])
    report(options, summary)
    return registration
