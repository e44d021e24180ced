"""The commands that write images and maps: warp, field and affine."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from ..formats.images.ome_zarr import writer as zarr_writer
from ..formats.images.ome_zarr.drafts import Resumption
from ..formats.images.registry import image_writer
from ..formats.images.replacement import check_replaceable, files_behind
from ..formats.landmarks import lmreg
from ..registration.warps import PlannedWarp, WarpLayout
from ..resampling.warping import INTERPOLATIONS, Sampling
from ..support.errors import LandmarkError
from .cluster import runner_for
from .find_command import found_project
from .fingerprint import fingerprint
from .inputs import as_flags_say, fit, fitted, has_landmarks, read_images, read_side, with_files
from .terminal import claim, progress_bar, report


def warp(options: argparse.Namespace) -> None:
    order, labels = INTERPOLATIONS[options.interpolation], options.labels
    sampling = Sampling(order, options.tolerance, options.fill, options.antialias, labels)
    targets = _targets(options.moving, options.output)
    given = (
        *options.moving,
        options.fixed,
        options.landmarks,
        options.moving_landmarks,
        options.fixed_landmarks,
    )
    inputs = [path for path in given if path]
    for target in targets:
        if image_writer(target) is not zarr_writer and options.resume:
            raise LandmarkError("--resume works for .ome.zarr only.")
        check_replaceable(target, inputs)
    for path in options.moving:
        if not Path(path).exists():
            raise LandmarkError(f"Cannot read {path}: no such file.")
    if targets != [Path(options.output)]:
        for target in targets:
            target.parent.mkdir(parents=True, exist_ok=True)
    is_finding = options.find or not has_landmarks(options)
    saves = _saved_files(options, is_finding)
    claim(options, *targets, *saves)
    if is_finding and not options.fixed:
        raise LandmarkError("Give --landmarks or --registration; or --fixed, to have pairs found.")
    if not is_finding and (options.search_mask or options.moving_channel or options.fixed_channel):
        raise LandmarkError("--search-mask and the channels are for finding pairs. Add --find.")
    images, failures = read_images(options), []
    registration = None if is_finding else fit(options, images)
    if registration and registration.project.fixed.geometry is None:
        raise LandmarkError("The fixed image's size is not known. Give --fixed.")
    layout = WarpLayout(
        onto=images.get("fixed"),
        resolution=options.resolution,
        rescale=options.rescale,
        extent=options.extent,
    )
    for index, (path, target) in enumerate(zip(options.moving, targets, strict=True)):
        if index:
            images["moving"] = read_side(options, "moving", path)
        if is_finding:
            try:
                project = with_files(found_project(options, images), images)
            except LandmarkError as error:  # the other images may still match
                failures.append(f"{Path(path).name}: {error}")
                continue
            registration = fitted(options, as_flags_say(options, project))
        assert registration is not None
        planned = PlannedWarp(
            registration.project, registration.maps, images["moving"], sampling, layout
        )
        resumption = None
        if image_writer(target) is zarr_writer:
            used = [path, *(file for file in (*given[len(targets) :], options.mask) if file)]
            resumption = Resumption(
                fingerprint(options, registration.project, used), options.resume
            )
        sources = list(files_behind(planned.warp.image))
        with (
            runner_for(options.scheduler, sources) as run,
            progress_bar(options, Path(path).name) as progress,
        ):
            planned.export(target, inputs, run, progress, resumption)
        report(options, f"Wrote {target}")
        if index < len(saves):
            lmreg.write(saves[index], registration.project)
    if failures:
        raise LandmarkError(" ".join(failures))


def field(options: argparse.Namespace) -> None:
    claim(options, options.output)
    registration = fit(options, read_images(options))
    side = options.direction.partition("-")[0]
    if getattr(registration.project, side).geometry is None:
        raise LandmarkError(f"The field lies on the {side} image's grid. Give --{side}.")
    with progress_bar(options, "Field") as progress:
        direction = options.direction.replace("-", "_")
        registration.export_field(
            options.output,
            direction=direction,
            step=options.step,
            unit=options.field_units,
            progress=progress,
        )
    report(options, f"Wrote {options.output}")


def affine(options: argparse.Namespace) -> None:
    claim(options, options.output)
    fit(options, read_images(options)).export_affine(options.output)
    report(options, f"Wrote {options.output}")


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
