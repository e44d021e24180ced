"""The commands that write images: warp and field."""

import argparse
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..data.geometry import Geometry, unit_factor
from ..formats.images.raster import Raster, Runner
from ..formats.images.registry import check_image_path, read_image
from ..formats.landmarks import lmreg
from ..registration.registration import Registration
from ..registration.warps import covering_grid, export_warp, plan_warp
from ..resampling.warping import INTERPOLATIONS, Sampling
from ..support.errors import LandmarkError
from ..support.parallel import map_threads
from ..support.progress import Progress
from .inputs import fit, read_images, spatial_grid
from .terminal import claim, progress_bar, report


def warp(options: argparse.Namespace) -> None:
    order = 0 if options.labels else INTERPOLATIONS[options.interpolation]
    sampling = Sampling(order, options.tolerance, options.fill)
    targets = _targets(options.moving, options.output)
    for target in targets:
        check_image_path(target)
    inputs = {Path(path).resolve() for path in (*options.moving, options.fixed or ".")}
    if any(target.resolve() in inputs for target in targets):
        raise LandmarkError("The output would replace an input image. Choose another name.")
    for path in options.moving:
        if not Path(path).exists():
            raise LandmarkError(f"Cannot read {path}: no such file.")
    if targets != [Path(options.output)]:
        for target in targets:
            target.parent.mkdir(parents=True, exist_ok=True)
    claim(options, *targets, options.save_registration)
    images = read_images(options)
    registration = fit(options, images)
    if registration.project.fixed.geometry is None:
        raise LandmarkError("The fixed image's size is not known. Give --fixed.")
    with _runner(options.scheduler) as run:
        for path, target in zip(options.moving, targets, strict=True):
            with progress_bar(options, Path(path).name) as progress:
                raster = images.pop("moving") if "moving" in images else read_image(path)
                _warp_one(options, registration, raster, sampling, target, run, progress)
            report(options, f"Wrote {target}")
    if options.save_registration:
        lmreg.write(Path(options.save_registration), registration.project)


def field(options: argparse.Namespace) -> None:
    claim(options, options.output)
    registration = fit(options, read_images(options))
    side = options.direction.partition("-")[0]
    if getattr(registration.project, side).geometry is None:
        raise LandmarkError(f"The field lies on the {side} image's grid. Give --{side}.")
    with progress_bar(options, "Field") as progress:
        direction = options.direction.replace("-", "_")
        registration.export_field(
            options.output, direction=direction, step=options.step, progress=progress
        )
    report(options, f"Wrote {options.output}")


def _warp_one(
    options: argparse.Namespace,
    registration: Registration,
    raster: Raster,
    sampling: Sampling,
    target: Path,
    run: Runner,
    progress: Progress,
) -> None:
    if options.labels and raster.indices is not None:
        raster = Raster(raster.indices, "YX", raster.geometry)
    ndim, fixed = registration.maps.pairs.ndim, registration.project.fixed.geometry
    assert fixed is not None
    moving = spatial_grid(raster, ndim, registration.project.moving.geometry)
    grid = covering_grid(registration.maps, moving, fixed) if options.extent == "all" else fixed
    riders = [index for index, axis in enumerate(raster.axes) if axis not in "ZYX"[-ndim:]]
    warp = plan_warp(
        registration.project, registration.maps, raster.data, sampling, None, riders, moving, grid
    )
    stack = _stacked(warp.fixed, raster.geometry) if raster.geometry.ndim > ndim else None
    export_warp(warp, target, raster.axes, stack, run, progress)


def _stacked(plane: Geometry, volume: Geometry) -> Geometry:
    """A stack that was warped slice by slice keeps its slice spacing."""
    matrix = np.eye(4)
    matrix[1:, 1:] = plane.matrix
    matrix[0] = volume.matrix[0] * unit_factor(volume.unit, plane.unit)
    return Geometry((volume.shape[0], *plane.shape), affine=matrix, unit=plane.unit)


def _targets(moving: Sequence[str], output: str) -> list[Path]:
    names = [Path(path).stem.removesuffix(".ome") for path in moving]
    if "{name}" in output:
        return [Path(output.replace("{name}", name)) for name in names]
    folder = Path(output)
    is_folder = output.endswith("/") or (folder.is_dir() and folder.suffix.lower() != ".zarr")
    if folder.suffix and not is_folder:
        if len(moving) > 1:
            raise LandmarkError("For several moving images, -o must be a folder or hold {name}.")
        return [folder]
    return [folder / f"{name}_warped.ome.tif" for name in names]


@contextmanager
def _runner(address: str | None) -> Iterator[Runner]:
    if address is None:
        yield map_threads
        return
    try:
        from distributed import Client
    except ImportError as error:
        raise LandmarkError(
            "--scheduler needs the distributed package: pip install distributed"
        ) from error
    try:
        client = Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise LandmarkError(f"Cannot reach the scheduler at {address}: {error}") from error
    sent: dict[int, tuple[Any, Any]] = {}

    def run(function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        # The function carries the map, and perhaps the image, so it is sent once.
        if id(function) not in sent:
            sent[id(function)] = (function, client.scatter(function, hash=False))
        return client.gather(
            [client.submit(_call, sent[id(function)][1], item, pure=False) for item in items]
        )

    with client:
        yield run


def _call(function: Callable[[Any], Any], item: Any) -> Any:
    return function(item)
