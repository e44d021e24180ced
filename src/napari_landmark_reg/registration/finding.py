"""Have pairs found from what two images show."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from ..data.geometry import Geometry, contains, in_unit_of, last_axes
from ..data.image import Image, axis_sizes
from ..data.landmarks import (
    Landmarks,
    altered,
    dims_of,
    dims_text,
    joined,
    no_pairs,
    section_side,
    take,
)
from ..data.lazy_arrays import as_levels, finest, rearranged
from ..data.unmatched import united
from ..matching.finder import find_matches
from ..matching.initial_poses import Guide
from ..matching.matches import Matches
from ..matching.pyramids import Pyramid, PyramidLevel
from ..matching.sections.finder import find_in_volume
from ..matching.sections.search import Plane
from ..matching.selection import usual_gap
from ..project import SIDES, other_side, project_for
from ..support.arrays import Bools, Floats, spread
from ..support.errors import LandmarkError, listing, warn
from ..support.progress import Progress, no_progress
from .assessment import precedence_note


def find_landmarks(
    moving: Any,
    fixed: Any,
    guide: Landmarks | None = None,
    *,
    mask: Any = None,
    mirror: bool | None = None,
    axis: int | str | None = None,
    moving_channel: int | str | None = None,
    fixed_channel: int | str | None = None,
    progress: Progress = no_progress,
) -> Landmarks:
    """Find matching points in two images, or raise a `LandmarkError` if none can be trusted.

    Parameters
    ----------
    moving, fixed
        Each an `Image`, whose points are in its world; or an array or a pyramid of them, whose
        points are pixels. An axis of at most four entries, first or last, holds channels.
    guide
        Your own pairs. Two or three rough ones rescue a failed start, and a part that did not
        match is searched from those that lie on it. They come back unchanged, ahead of the found
        ones.
    mask
        An array on the fixed image's grid, or an `Image`: look only where it is not zero.
    mirror
        Whether one image is the mirror image of the other, if you know. Left open, it is mirrored
        only if that matches clearly better.
    axis
        If one image is a 2D section and the other a volume: the volume's axis that it was cut
        across, as 0, 1, 2 or ``"z"``, ``"y"``, ``"x"``. By default all three are searched.
    moving_channel, fixed_channel
        A number from 0, or a name. By default all channels are used.

    Returns
    -------
    Landmarks
        For ``register(pairs, method="auto")``. A part of the specimen that did not match has no
        pairs and a high `Registration.expected_error`, and a warning says where it is.
    """
    if mirror is not None and not isinstance(mirror, bool | np.bool_):
        raise LandmarkError(f"mirror must be True, False or None, not {mirror!r}.")
    pyramids = {
        "moving": pyramid_of(as_image(moving, "moving"), "moving", moving_channel),
        "fixed": pyramid_of(as_image(fixed, "fixed"), "fixed", fixed_channel),
    }
    grids = {side: pyramid.geometry for side, pyramid in pyramids.items()}
    own = _own_pairs(guide, grids)
    where = None if mask is None else marked_by(mask, grids["fixed"])
    if grids["moving"].ndim != grids["fixed"].ndim:
        if mask is not None:
            project_for(own).refuse_section("A mask")
        matches = section_matches(pyramids, own, _checked_axis(axis), mirror, progress)
    elif axis is not None:
        raise LandmarkError("axis is for finding a 2D section in a volume.")
    else:
        images = pyramids["moving"], pyramids["fixed"]
        matches = find_matches(
            *images, guide_of(own), mirror=mirror, where=where, progress=progress
        )
    # The pairs remember the images' grids, so that `register` needs to be told nothing more.
    references = tuple(grids[side] for side in SIDES)
    is_first_search = guide is None or not guide.found.any()
    own = altered(own, rough=rough_rows(own, matches, is_first_search), unmatched=None)
    pairs = altered(with_matches(own, matches), references=references)
    if note := precedence_note(pairs):
        warn(f"The images do not bear out all of your pairs, so {note}. Check there.")
    return pairs


def section_matches(
    pyramids: Mapping[str, Pyramid],
    guides: Landmarks,
    near: int | Plane | None,
    mirror: bool | None,
    progress: Progress,
) -> Matches:
    """With the section on either side."""
    side = str(section_side(guides))
    section, volume = pyramids[side], pyramids[other_side(side)]
    guide = guide_of(guides if side == "fixed" else guides.swapped())
    found = find_in_volume(section, volume, guide, near=near, mirror=mirror, progress=progress)
    if side == "fixed":
        return found
    scale = spread(found.moving) / spread(found.fixed)
    return replace(
        found,
        moving=found.fixed,
        fixed=found.moving,
        uncertainty=found.uncertainty / scale,
        unmatched=found.unmatched and found.unmatched.swapped(scale),
    )


def _checked_axis(axis: int | str | None) -> int | None:
    names = {"0": 0, "1": 1, "2": 2, "z": 0, "y": 1, "x": 2, "none": None}
    if str(axis).lower() not in names:
        raise LandmarkError(f"axis must be 0, 1 or 2, or 'z', 'y' or 'x', not {axis!r}.")
    return names[str(axis).lower()]


def guide_of(table: Landmarks) -> Guide:
    rows = _guiding_rows(table)
    return Guide(table.fixed[rows], table.moving[rows], ~(table.found | table.predicted)[rows])


def rough_rows(table: Landmarks, matches: Matches, is_first_search: bool) -> Bools:
    """Which pairs of the table that guided a search count as rough after it.

    One that was placed with found pairs in view is meant as it is, and stays so.
    """
    borne_out = np.zeros(len(table), bool)
    borne_out[_guiding_rows(table)] = matches.borne_out
    return borne_out & (table.rough | is_first_search)


def with_matches(others: Landmarks, matches: Matches) -> Landmarks:
    """Found pairs go last, without those that would crowd the others, and with new names."""
    kept, in_use = np.ones(len(matches), bool), others.usable & ~others.rough
    if in_use.any():
        room = KDTree(matches.fixed).query(matches.fixed, k=[2])[0][:, 0]
        kept = KDTree(others.fixed[in_use]).query(matches.fixed)[0] > 0.5 * room
    if others.usable.any():  # one point may not have two partners
        kept &= KDTree(others.fixed[others.usable]).query(matches.fixed)[0] > 0.01 * usual_gap(
            matches.fixed
        )
    taken = set(others.names)
    names = [
        name
        for number in range(1, len(kept) + len(taken) + 1)
        if (name := f"f{number}") not in taken
    ]
    found = Landmarks(
        matches.moving[kept],
        matches.fixed[kept],
        names[: kept.sum()],
        confidence=matches.confidence[kept].round(3),
        uncertainty=matches.uncertainty[kept],
    )
    return altered(joined(others, found), unmatched=united(others.unmatched, matches.unmatched))


def _guiding_rows(table: Landmarks) -> Bools:
    return table.usable & ~table.quasi


def pyramid_of(image: Image, side: str, channel: int | str | None = None) -> Pyramid:
    sizes = axis_sizes(image)
    is_flat = sizes.get("Z", 1) == 1
    if sizes.get("T", 1) > 1:
        warn(f"The pairs were found on the first time point of the {side} image.")
    if np.dtype(image.data.dtype).kind not in "biuf":
        raise LandmarkError(f"The {side} image must hold real numbers, not {image.data.dtype}.")
    spatial = "YX" if is_flat else "ZYX"
    colour = "S" if "S" in sizes and ("C" not in sizes or sizes["C"] == 1) else "C"
    picks = [{axis: 0 for axis in image.axes if axis not in (*spatial, colour)}]
    if channel is not None:
        index = _channel_index(image, side, channel, sizes.get(colour, 1))
        picks = [picks[0] | {colour: index}] if colour in sizes else picks
    elif colour == "S" and sizes["S"] in (2, 4):  # without the alpha
        picks = [picks[0] | {"S": index} for index in range(sizes["S"] - 1)]
    elif colour == "C" and "S" in sizes:
        picks = [picks[0] | {"S": index} for index in range(min(sizes["S"], 3))]
    levels: list[PyramidLevel] = []
    for array, grid in zip(image.levels, image.level_grids, strict=True):
        world = Geometry(
            grid.shape, affine=image.geometry.matrix @ grid.matrix, unit=image.geometry.unit
        )
        arrays = [
            rearranged(
                array,
                [
                    image.axes.index(axis)
                    for axis in (colour, *spatial)
                    if axis in sizes and axis not in pick
                ],
                {image.axes.index(axis): index for axis, index in pick.items()},
            )
            for pick in picks
        ]
        levels.append(
            PyramidLevel(arrays, last_axes(world if levels else image.geometry, len(spatial)))
        )
    return Pyramid(levels, side)


def _channel_index(image: Image, side: str, channel: int | str, count: int) -> int:
    if channel in image.channel_names:
        return image.channel_names.index(str(channel))
    if str(channel).isdecimal() and int(channel) < count:
        return int(channel)
    choices = [repr(name) for name in image.channel_names if name] or list(map(str, range(count)))
    raise LandmarkError(f"The {side} image has no channel {channel!r}, only {listing(choices)}.")


def as_image(image: Any, side: str) -> Image:
    if isinstance(image, Image):
        return image
    levels = as_levels(image)
    shape = tuple(finest(levels).shape)
    first = "C" if len(shape) > 2 and shape[0] <= 4 else ""
    last = "S" if len(shape) > 2 and shape[-1] <= 4 else ""
    count = len(shape) - len(first + last)
    if count not in (2, 3) or not math.prod(shape):
        raise LandmarkError(
            f"The {side} image has the shape {shape}, which does not say what is space. Pass an "
            "Image with named axes."
        )
    return Image(levels, first + "ZYX"[-count:] + last)


def _own_pairs(guide: Landmarks | None, grids: dict[str, Geometry]) -> Landmarks:
    """In the images' worlds. Pairs that were found earlier are found anew."""
    dims = grids["moving"].ndim, grids["fixed"].ndim
    if guide is None:
        return no_pairs(dims)
    if not isinstance(guide, Landmarks):
        raise LandmarkError(
            "guide must be Landmarks, such as Landmarks(moving_points, fixed_points)."
        )
    project = project_for(take(guide, ~guide.found))
    if dims_of(guide) != dims and project.moving.convention is not None:
        project = project.flattened(grids)
    if dims_of(project.landmarks) != dims:
        own, theirs = dims_text(dims_of(guide)), dims_text(dims)
        raise LandmarkError(f"Mixed dimensions: the guide is {own} and the images {theirs}.")
    return project.placed_on(grids).landmarks


def marked_by(mask: Any, fixed: Geometry) -> Callable[[Floats], Bools]:
    values, grid = (mask.data, mask.geometry) if isinstance(mask, Image) else (mask, fixed)
    values = np.asarray(values)
    if values.shape != grid.shape or grid.ndim != fixed.ndim:
        raise LandmarkError(
            f"The mask has the shape {values.shape}, and the fixed image {fixed.shape}."
        )
    if grid == Geometry(grid.shape) and grid.shape == fixed.shape:
        grid = fixed
    grid = in_unit_of(grid, fixed.unit)

    def is_marked(points: Floats) -> Bools:
        pixels = np.clip(np.rint(grid.to_pixels(points)), 0, np.subtract(grid.shape, 1)).astype(int)
        return np.asarray((values[tuple(pixels.T)] != 0) & contains(grid, points))

    return is_marked
