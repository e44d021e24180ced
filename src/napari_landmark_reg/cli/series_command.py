"""The command that registers a series, and writes it as one image."""

import argparse
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from ..data.units import unit_symbol
from ..formats.images.ome_zarr.drafts import finished_fingerprint
from ..formats.images.registry import image_writer
from ..formats.images.replacement import check_replaceable
from ..methods import make_method
from ..resampling.warping import INTERPOLATIONS, Sampling
from ..series import series_file
from ..series.files import without_suffix
from ..series.members import Member, members_of
from ..series.remarks import summary
from ..series.series import Series, load_series, solved_series, with_warnings
from ..series.settings import SeriesSettings
from ..support.atomic import resolved
from ..support.errors import LandmarkError, rounded
from .exporting import check_resumable, write_resumably
from .fingerprint import fingerprint
from .terminal import claim, progress_bar, protect_files, report

_FOR_FINDING = ("reference", "channel", "method", "mirror")


def series(options: argparse.Namespace) -> None:
    order = INTERPOLATIONS[options.interpolation]
    sampling = Sampling(order, options.tolerance, options.fill, options.antialias, options.labels)
    _check_flags(options)
    target = Path(options.output) if options.output else None
    is_finished = bool(target and options.resume and finished_fingerprint(target))
    resumed = [Path(path) for path in (options.save_series, is_finished and target) if path]
    claim(options, target, options.save_series, resumed=resumed if options.resume else ())
    loaded = load_series(options.load_series) if options.load_series else None
    members = _members(options, loaded)
    files = [Path(member.file.path) for member in members if member.file]
    protect_files([*files, *([resolved(options.load_series)] if loaded else [])])
    saves = _claimed_registrations(options, members)
    if loaded is None:
        found = _found(options, members, files)
    else:
        step = options.slice_step or loaded.solution.settings.slice_step
        settings = replace(loaded.solution.settings, slice_step=step)
        found = with_warnings(replace(loaded.solution, settings=settings), members)
    _report(options, found)
    if options.save_series:
        found.save(options.save_series)
    for path, registration in zip(saves, found if saves else (), strict=True):
        if registration is not None:
            registration.save(path)
    if target is not None:
        planned = found.planned(members, sampling, options.drop_repeated, options.slice_step)
        stamp = partial(fingerprint, options, filter(None, found.solution.projects), planned.files)
        export = partial(planned.export, target)
        write_resumably(options, target, target.name, stamp, planned.files, export)
        _kept_links(target).unlink(missing_ok=True)


def _check_flags(options: argparse.Namespace) -> None:
    if not (options.output or options.save_series or options.save_registration):
        raise LandmarkError("Give -o for the image, or --save-series for the links and maps.")
    if options.output:
        image_writer(options.output)
        check_resumable(options, Path(options.output))
        check_replaceable(options.output)
    if options.save_registration and "{name}" not in options.save_registration:
        raise LandmarkError("Each member has its own map, so --save-registration must hold {name}.")
    if options.load_series:
        for name in _FOR_FINDING:
            if getattr(options, name) is not None:
                raise LandmarkError(f"--{name} cannot apply to a saved series.")
    elif not options.images or not options.kind:
        raise LandmarkError(
            "Give the images and --kind rounds, sections or time; or --load-series."
        )
    elif options.drop_repeated and options.kind != "rounds":
        raise LandmarkError("--drop-repeated is for rounds only.")


def _members(options: argparse.Namespace, loaded: Series | None) -> Sequence[Member]:
    if loaded is not None and options.kind not in (None, loaded.kind):
        raise LandmarkError(f"The saved series is of {loaded.kind}, not of {options.kind}.")
    if loaded is not None and not options.images:
        return loaded.members()
    # An earlier result in the folder is no member.
    ignored = [resolved(options.output)] if options.output else []
    images = options.images[0] if len(options.images) == 1 else options.images
    kind = options.kind if loaded is None else loaded.kind
    with progress_bar(options, "Reading") as progress:
        return members_of(images, kind, labels=options.labels, ignored=ignored, progress=progress)


def _claimed_registrations(options: argparse.Namespace, members: Sequence[Member]) -> list[Path]:
    if not (pattern := options.save_registration):
        return []
    names = [without_suffix(member.name).replace("/", "_") for member in members]
    paths = [Path(pattern.replace("{name}", name)) for name in names]
    for path in paths:
        path.parent.mkdir(parents=True, exist_ok=True)
    claim(options, *paths, resumed=paths if options.resume else ())
    return paths


def _found(options: argparse.Namespace, members: Sequence[Member], files: Sequence[Path]) -> Series:
    """With --resume, the links are kept beside the output until that is finished."""
    method = make_method(options.method or "auto", {})
    settings = SeriesSettings(
        options.kind, None, options.channel, method, options.mirror, options.slice_step
    )
    kept = _kept_links(Path(options.output)) if options.resume and options.output else None
    stamp = fingerprint(options, [], files) if kept else ""
    if kept and kept.exists() and series_file.stamp_of(kept) == stamp:
        return with_warnings(series_file.read(kept), members)
    with progress_bar(options, "Finding links") as progress:
        found = solved_series(members, settings, options.reference, progress)
    if kept:
        series_file.write(kept, found.solution, stamp)
    return found


def _kept_links(target: Path) -> Path:
    return resolved(target).with_name(f".links-{target.name}{series_file.SUFFIX}")


def _report(options: argparse.Namespace, found: Series) -> None:
    """The order that was used, and each member's links."""
    unit, width = unit_symbol(found.geometry.unit), max(map(len, found.names))
    for index, (name, member) in enumerate(zip(found.names, found.members(), strict=False)):
        states = [f"for {member.name}"] * (member.name != name)
        states += ["reference"] * (index == found.reference)
        states += ["left out"] * (index in found.left_out)
        for link in found.links:
            if link.moving == index and link.landmarks is not None:
                states.append(f"{rounded(link.error)} {unit} to {link.fixed}")
        report(options, f"{index:>4}  {name:<{width}}  {', '.join(states)}".rstrip())
    report(options, summary(found.solution))
