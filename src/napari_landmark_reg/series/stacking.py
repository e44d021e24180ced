"""Place linked sections in one frame that holds them all."""

import math
from collections.abc import Sequence

import numpy as np

from ..data.geometry import Geometry, contains, homogeneous, in_unit_of, pixel_centres, subgrid
from ..data.landmarks import Landmarks
from ..data.units import is_length
from ..matching.deformation import is_mirror, scale_of
from ..matching.finder import unit_scale
from ..support.arrays import Floats
from ..support.errors import rounded, warn
from ..support.progress import Progress
from ..transforms.maps.pairs import checked_pairs, is_mirrored
from ..transforms.maps.similarity import best_similarity
from .joint_fit import Bend, fit_jointly
from .links import Link
from .members import Member, series_unit
from .routes import routes

_OTHER_MAGNIFICATION = 1.6  # neighbours differ by less, even near the end of an organ
_ON_TISSUE, _BEYOND = 14, 5  # pairs along a side that describe a section's map


def stacked(
    members: Sequence[Member],
    part: Sequence[int],
    links: Sequence[Link],
    reference: int | None,
    progress: Progress,
) -> tuple[Geometry, dict[int, Landmarks]]:
    """The frame, and the pairs from each section of a `part` to it."""
    root = _typical(members, part) if reference is None else reference
    rigid = _rigid_chain(members, links, root)
    if reference is None:
        turn = _mean_turn(list(rigid.values()))
        rigid = {member: turn @ matrix for member, matrix in rigid.items()}
    bends = fit_jointly(rigid, links, reference, progress)
    points = {member: _describing_points(members[member].grid, bends[member]) for member in part}
    landed = {member: bends[member](points[member]) for member in part}
    if reference is not None:
        landed[reference] = points[reference]
    grid = members[root].grid
    pixels = grid.to_pixels(np.concatenate(list(landed.values())))
    low, high = np.floor(pixels.min(axis=0) + 1e-6), np.ceil(pixels.max(axis=0) - 1e-6)
    frame = Geometry((high - low + 1).astype(int).tolist(), scale=grid.spacing, unit=grid.unit)
    frame = in_unit_of(frame, series_unit(members))
    return frame, {
        member: Landmarks(points[member], frame.to_world(grid.to_pixels(landed[member]) - low))
        for member in part
    }


def _typical(members: Sequence[Member], part: Sequence[int]) -> int:
    """The frame takes its pixel size."""
    calibrated = [at for at in part if is_length(members[at].grid.unit)] or part
    first = members[calibrated[0]].grid
    sizes = {
        at: members[at].grid.spacing[-1] * unit_scale(first, members[at].grid) for at in calibrated
    }
    return sorted(sizes, key=sizes.__getitem__)[len(sizes) // 2]


def _rigid_chain(members: Sequence[Member], links: Sequence[Link], root: int) -> dict[int, Floats]:
    """Into the root's world. Sizes change only by what the pixel sizes say."""
    matrices: dict[int, Floats] = {root: np.eye(3)}
    for member, before, link in routes(links, root, lambda link: (link.moving - link.fixed) ** 2):
        grids = members[before].grid, members[member].grid
        pairs = checked_pairs(link.points_on(member), link.points_on(before))
        similar, scale = best_similarity(pairs, True, is_mirrored(pairs)), unit_scale(*grids)
        ratio = scale_of(similar) / scale
        is_open = not all(is_length(grid.unit) for grid in grids)
        if is_open and abs(math.log(ratio)) > math.log(_OTHER_MAGNIFICATION):
            warn(
                f"The pixels of {members[member].name} were taken to be {rounded(ratio)} times as "
                f"large as those of {members[before].name}."
            )
            ratio = 1
        linear = similar[:-1, :-1] / ratio
        step = homogeneous(linear, pairs.target.mean(axis=0) - linear @ pairs.centre)
        matrices[member] = matrices[before] @ step
    return matrices


def _mean_turn(matrices: Sequence[Floats]) -> Floats:
    """What leaves most sections the right way up, and turns them least."""
    flip = np.diag([1, -1 if np.mean(list(map(is_mirror, matrices))) > 0.5 else 1, 1])
    upright = [(flip @ matrix)[:-1, :-1] for matrix in matrices if not is_mirror(flip @ matrix)]
    cos, sin = np.sum([linear[:, 0] / np.linalg.norm(linear[:, 0]) for linear in upright], axis=0)
    angle = math.atan2(sin, cos)
    back = np.array([[math.cos(angle), math.sin(angle)], [-math.sin(angle), math.cos(angle)]])
    return np.asarray(homogeneous(back, 0) @ flip)


def _describing_points(grid: Geometry, bend: Bend) -> Floats:
    """Close together on the tissue, and a few out to the image's corners."""
    end = np.subtract(grid.shape, 1)
    box = grid.to_pixels(np.stack(np.meshgrid(*zip(bend.low, bend.high, strict=True)), -1))
    low, high = box.min(axis=(0, 1)), box.max(axis=(0, 1))
    low, high = np.maximum(low - 0.1 * (high - low), 0), np.minimum(high + 0.1 * (high - low), end)
    tissue = subgrid(grid, (_ON_TISSUE,) * 2, low, (high - low) / (_ON_TISSUE - 1))
    whole = pixel_centres(subgrid(grid, (_BEYOND,) * 2, 0, end / (_BEYOND - 1)))
    return np.concatenate([pixel_centres(tissue), whole[~contains(tissue, whole)]])
