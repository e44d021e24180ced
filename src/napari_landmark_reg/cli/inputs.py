"""From flags to a recipe."""

import argparse
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..data.border_pins import with_border_pins
from ..data.geometry import Geometry, unit_symbol
from ..data.landmarks import Landmarks
from ..data.pairing import paired
from ..formats.images.raster import Raster
from ..formats.images.registry import read_image
from ..formats.landmarks import registry
from ..formats.landmarks.contents import Options
from ..formats.landmarks.conventions import Placement
from ..formats.landmarks.on_images import Import
from ..methods import describe, make_method
from ..project import SIDES, ImageRef, Recipe
from ..quality.leave_one_out import mean_error
from ..registration.maps import Fitted
from ..support.errors import LandmarkError, counted, rounded, warn
from .parser import method_specs
from .terminal import progress_bar, report

_MOST_SCORED = 3000  # pairs; past this the score would take longer than the warp


def reading_options(options: argparse.Namespace) -> Options:
    specimen = int(options.specimen) if (options.specimen or "").isdecimal() else options.specimen
    columns = tuple(options.columns.split(",")) if options.columns else None
    return Options(specimen, options.image_height, columns, options.encoding)


def read_images(options: argparse.Namespace) -> dict[str, Raster]:
    paths = {"moving": options.moving and options.moving[0], "fixed": options.fixed}
    return {side: read_image(path) for side, path in paths.items() if path}


def spatial_grid(raster: Raster, ndim: int, saved: Geometry | None = None) -> Geometry:
    """An image's grid in `ndim` axes. A saved one of that shape wins: its points are on it."""
    grid = raster.geometry
    if grid.ndim < ndim:
        raise LandmarkError(
            f"Mixed dimensions: the landmarks are {ndim}D and an image is {grid.ndim}D."
        )
    if saved is not None and saved.shape == grid.shape[-ndim:]:
        return saved
    return Geometry(
        grid.shape[-ndim:], affine=grid.matrix[-ndim - 1 :, -ndim - 1 :], unit=grid.unit
    )


def landmark_paths(options: argparse.Namespace) -> list[str]:
    sides = [options.moving_landmarks, options.fixed_landmarks]
    if options.landmarks and not any(sides):
        return [options.landmarks]
    if all(sides) and not options.landmarks:
        return sides
    raise LandmarkError(
        "Give --landmarks (or --registration), or both --moving-landmarks and --fixed-landmarks."
    )


def read_recipe(
    options: argparse.Namespace, paths: Sequence[str], images: dict[str, Raster]
) -> Recipe:
    """The pairs, placed on the images if those are given, with the method that the file names."""
    if len(paths) > 2:
        raise LandmarkError("Give one paired file, or two: the moving and the fixed points.")
    readings = tuple(registry.read(path, reading_options(options)) for path in paths)
    first = readings[0]
    sets = (
        [registry.single_set(reading, path) for reading, path in zip(readings, paths, strict=True)]
        if len(paths) == 2
        else []
    )
    if not sets and not isinstance(first.table, Landmarks):
        raise LandmarkError(f"{paths[0]} holds one set of points. Give the other side's file too.")
    if first.recipe is not None:
        saved = first.recipe.swapped() if options.swap else first.recipe
        grids = {
            side: spatial_grid(image, saved.landmarks.ndim, getattr(saved, side).geometry)
            for side, image in images.items()
        }
        return saved.on_grids(grids)
    if len(images) == 2:
        ndim = min(points.points.shape[1] for _, points in Import(readings, {}).sets.values())
        ndim = min(ndim, *(image.geometry.ndim for image in images.values()))
        found = Import(
            readings,
            {side: spatial_grid(images[side], ndim) for side in SIDES},
            swapped=options.swap,
        )
        found = replace(
            found, chosen={side: overridden(options, found.placement(side)) for side in SIDES}
        )
        for note in found.warnings():
            warn(note)
        table, grids = found.table(), dict(found.grids)
    elif options.units or options.frame:
        raise LandmarkError("--units and --frame need both --moving and --fixed.")
    else:
        table = first.table if isinstance(first.table, Landmarks) else paired(*sets)
        table = table.swapped() if options.swap else table
        grids = {side: spatial_grid(image, table.ndim) for side, image in images.items()}
        if (
            any(grid != Geometry(grid.shape) for grid in grids.values())
            and first.in_pixels is not False
        ):
            raise LandmarkError(
                "The image has a pixel size, so give both --moving and --fixed to place the "
                "landmarks."
            )
    recipe = Recipe(table, moving=ImageRef(grids.get("moving")), fixed=ImageRef(grids.get("fixed")))
    return replace(recipe, method=first.method) if first.method else recipe


def overridden(options: argparse.Namespace, guess: Placement) -> Placement:
    return Placement(
        options.units or guess.unit,
        options.frame.replace("-", " ") if options.frame else guess.frame,
    )


def pinned(options: argparse.Namespace, recipe: Recipe) -> Recipe:
    if not options.pin_border:
        return recipe
    if recipe.fixed.geometry is None:
        raise LandmarkError("--pin-border needs --fixed.")
    return recipe.with_landmarks(
        with_border_pins(recipe.landmarks, recipe.fixed.geometry, recipe.moving.geometry)
    )


def fit(options: argparse.Namespace, images: dict[str, Raster]) -> Fitted:
    """Fit what the flags say, and report how good it is."""
    recipe = pinned(options, read_recipe(options, landmark_paths(options), images))
    given = {
        name: value for name in method_specs() if (value := getattr(options, name)) is not None
    }
    if given or options.method or options.fit_from:
        name = options.method or recipe.method.name
        kept = recipe.method.parameters if name == recipe.method.name else {}
        recipe = replace(
            recipe,
            method=make_method(name, kept | given),
            fit_from=options.fit_from or recipe.fit_from,
            chosen=None,
        )
    with progress_bar(options, "Fitting") as progress:
        fitted = Fitted(recipe, progress)
    summary = f"{describe(fitted.method)}; {counted(len(fitted.pairs), 'pair')}"
    if len(fitted.pairs) <= _MOST_SCORED:
        fitted.folds()
        with progress_bar(options, "Scoring") as progress:
            error = np.nan if options.quiet else mean_error(fitted.leave_one_out(progress))
        summary += (
            f"; leave-one-out error {rounded(error)} {unit_symbol(recipe.moving.unit)}"
            * bool(np.isfinite(error))
        )
    report(options, summary)
    return fitted
