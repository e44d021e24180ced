"""The command that warps images, by given or found pairs."""

import argparse
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np

from ..data.image import Image
from ..formats.images.ome_zarr.drafts import finished_fingerprint
from ..formats.images.registry import read_image
from ..formats.images.replacement import check_replaceable, files_behind
from ..formats.landmarks import lmreg
from ..project import SIDES, Project
from ..registration.base import BaseRegistration
from ..registration.registration import Registration
from ..registration.warps.arguments import WarpArguments
from ..registration.warps.steps import plan_warp
from ..resampling.warping import INTERPOLATIONS, Sampling
from ..support.errors import LandmarkError, collect_warnings
from .exporting import check_resumable, write_resumably
from .find_command import found_project
from .fingerprint import fingerprint
from .inputs import (
    as_flags_say,
    fit_or_chain,
    fitted,
    has_landmarks,
    read_images,
    read_side,
    with_files,
)
from .parser import method_specs
from .terminal import PartlyDoneError, claim, protect


def warp(options: argparse.Namespace) -> None:
    order = INTERPOLATIONS[options.interpolation]
    sampling = Sampling(order, options.tolerance, options.fill, options.antialias, options.labels)
    is_finding = options.find or not has_landmarks(options)
    targets, saves = _targets(options.moving, options.output), _saved_files(options, is_finding)
    _check_flags(options, targets, is_finding)
    if targets != [Path(options.output)]:
        for target in targets:
            target.parent.mkdir(parents=True, exist_ok=True)
    finished = [target for target in targets if options.resume and finished_fingerprint(target)]
    claim(options, *targets, *saves, resumed=[*finished, *saves[: len(finished)]])
    if options.overwrite and any(file.exists() for file in (*targets, *saves)):
        _protect_later_images(options)
    images, failures = read_images(options), []
    given = None if is_finding else fit_or_chain(options, images)
    for index, (path, target) in enumerate(zip(options.moving, targets, strict=True)):
        try:
            if index:
                images["moving"] = read_side(options, "moving", path)
            registration = given or _found(options, images)
            _export(options, registration, images, sampling, path, target)
        except LandmarkError as error:  # the other images may still do
            if given and len(targets) == 1:
                raise
            failures.append(f"{Path(path).name}: {error}")
            continue
        is_first_written = len(failures) == index
        if saves and (is_finding or is_first_written):  # one for each image, or else one for all
            _save(options, saves[index if is_finding else 0], registration.project)
    if failures:
        kind = PartlyDoneError if len(failures) < len(targets) else LandmarkError
        raise kind(" ".join(failures))


def _protect_later_images(options: argparse.Namespace) -> None:
    """Only its reader knows an image's files, and an earlier result must not replace one."""
    for path in options.moving[1:]:
        try:
            with collect_warnings():
                image = read_image(path, options.series)
        except LandmarkError:  # which is told in its turn
            continue
        protect(image)


def _save(options: argparse.Namespace, path: Path, project: Project) -> None:
    """The run that is resumed may have saved it already."""
    if options.overwrite or not (options.resume and path.exists()):
        lmreg.write(path, project)
        return
    with suppress(LandmarkError):
        saved = lmreg.load(path)
        if (saved.landmarks, saved.method) == (project.landmarks, project.method):
            return
    raise LandmarkError(f"{path} exists. Give --overwrite to replace it.")


def _check_flags(options: argparse.Namespace, targets: list[Path], is_finding: bool) -> None:
    for target in targets:
        check_resumable(options, target)
        check_replaceable(target, [*options.moving, *_shared_inputs(options)])
    for path in options.moving:
        if not Path(path).exists():
            raise LandmarkError(f"Cannot read {path}: no such file.")
    if is_finding and options.then:
        raise LandmarkError("--find cannot apply to a chain of saved registrations.")
    if is_finding and not options.fixed:
        raise LandmarkError("Give --landmarks or --registration; or --fixed, to have pairs found.")
    searching = options.search_mask, options.axis, options.moving_channel, options.fixed_channel
    if not is_finding and any(searching):
        raise LandmarkError(
            "--search-mask, --axis and the channels are for finding pairs. Add --find."
        )


def _shared_inputs(options: argparse.Namespace) -> list[str]:
    names = ("fixed", "landmarks", "moving_landmarks", "fixed_landmarks", "mask", "search_mask")
    return [path for name in names if (path := getattr(options, name))] + [*options.then]


def _found(options: argparse.Namespace, images: dict[str, Image]) -> Registration:
    """--mirror is the search's, unless the method has a parameter of that name."""
    if [np.sum(np.array(images[side].geometry.shape) > 1) for side in SIDES] == [2, 3]:
        raise LandmarkError("To cut a volume along a section, give the volume as --moving.")
    mirror = None
    if options.method not in method_specs()["mirror"][1]:
        mirror, options = options.mirror, argparse.Namespace(**vars(options) | {"mirror": None})
    project = with_files(found_project(options, images, mirror), images)
    return fitted(options, as_flags_say(options, project))


def _export(
    options: argparse.Namespace,
    registration: BaseRegistration,
    images: dict[str, Image],
    sampling: Sampling,
    path: str,
    target: Path,
) -> None:
    project, shared = registration.project, _shared_inputs(options)
    if project.fixed.geometry is None:
        raise LandmarkError("The fixed image's size is not known. Give --fixed.")
    arguments = WarpArguments(
        onto=images.get("fixed"),
        resolution=options.resolution,
        rescale=options.rescale,
        extent=options.extent,
    )
    planned = plan_warp(project, registration.maps, images["moving"], arguments, sampling)
    read_from = [file for image in images.values() for file in image.provenance.files]
    stamp = partial(fingerprint, options, [project], [*read_from, *shared])
    sources = list(files_behind(images["moving"].levels))
    export = partial(planned.export, target, [*options.moving, *shared])
    write_resumably(options, target, Path(path).name, stamp, sources, export)


def _saved_files(options: argparse.Namespace, is_finding: bool) -> list[Path]:
    """One for each image if its pairs are found, and else one for all."""
    pattern = options.save_registration
    if not pattern or not is_finding:
        return [Path(pattern)] if pattern else []
    if len(options.moving) > 1 and "{name}" not in pattern:
        raise LandmarkError(
            "Each image gets pairs of its own, so --save-registration must hold {name}."
        )
    return [Path(pattern.replace("{name}", name)) for name in _names(options.moving)]


def _names(moving: Sequence[str]) -> list[str]:
    return [Path(Path(path).name.removesuffix(".gz")).stem.removesuffix(".ome") for path in moving]


def _targets(moving: Sequence[str], output: str) -> list[Path]:
    names = _names(moving)
    if "{name}" in output:
        return [Path(output.replace("{name}", name)) for name in names]
    folder = Path(output)
    is_folder = output.endswith("/") or (folder.is_dir() and folder.suffix.lower() != ".zarr")
    if folder.suffix and not is_folder:
        if len(moving) > 1:
            raise LandmarkError("For several moving images, -o must be a folder or hold {name}.")
        return [folder]
    return [folder / f"{name}_warped.ome.tif" for name in names]
