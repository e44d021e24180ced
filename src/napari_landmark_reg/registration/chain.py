"""Two registrations, one after the other."""

import numpy as np

from ..data.geometry import homogeneous, is_same_grid
from ..data.landmarks import Landmarks
from ..data.units import is_length, unit_factor, unit_symbol
from ..project import ImageRef, Project
from ..support.arrays import Floats
from ..support.errors import LandmarkError, rounded, warn
from ..transforms.maps.composed_map import ChainedMap, followed_by
from ..transforms.maps.inverse_map import InverseMap
from ..transforms.maps.linear_map import LinearMap
from .base import BaseRegistration
from .exports import best_affine
from .maps import TwoWayMap


class Chain(BaseRegistration):
    """What `Registration.then` gives. It maps, warps and exports as a `Registration` does.

    It has no pairs of its own, so errors are measured, and files saved, for each step.
    """

    def __init__(self, first: BaseRegistration, second: BaseRegistration) -> None:
        if not isinstance(second, BaseRegistration):
            raise LandmarkError(f"then takes a Registration, not {type(second).__name__}.")
        for step in (first, second):
            step.project.refuse_section("A chain")
        self.maps = _ChainedMaps(first.maps, _joint(first.project, second.project), second.maps)
        pairs = self.maps.to_moving.pairs
        # Its pairs only tell a warp where the specimen lies.
        table = Landmarks(pairs.target, pairs.source)
        self.project = Project(table, moving=first.project.moving, fixed=second.project.fixed)

    def __repr__(self) -> str:
        return f"<Chain: {_described(self.project.moving)} to {_described(self.project.fixed)}>"


class _ChainedMaps(TwoWayMap):
    def __init__(self, first: TwoWayMap, joint: Floats, second: TwoWayMap) -> None:
        self.direct_side, self.linear = "fixed", None
        back = followed_by(second.to_moving, np.linalg.inv(joint))
        self.to_moving = ChainedMap(back, first.to_moving)
        if first.linear is None or second.linear is None:
            self.to_fixed = ChainedMap(followed_by(first.to_fixed, joint), second.to_fixed)
            return
        self.linear = np.linalg.inv(best_affine(second) @ joint @ best_affine(first))
        self.to_moving = LinearMap(self.to_moving.pairs, self.linear)
        self.to_fixed = InverseMap(self.to_moving)


def _joint(first: Project, second: Project) -> Floats:
    """From the world that the first ends in to the one that the second starts from."""
    end, start, ndim = first.fixed, second.moving, first.landmarks.ndim
    sides = f"The first registration ends on {_described(end)}, and the second starts from"
    sides += f" {_described(start)}"
    if second.landmarks.ndim != ndim:
        raise LandmarkError(f"{sides}. One is {ndim}D and the other is not, so they do not meet.")
    are_others = _is_same(end, start) is False
    is_misordered = _is_same(first.moving, start) or _is_same(first.moving, second.fixed)
    if (are_others and is_misordered) or _are_other_grids(end, start):
        raise LandmarkError(
            f"{sides}, so they do not meet. Check their order, and whether one must be swapped."
        )
    if are_others:
        warn(f"{sides}. They were taken to be aligned with each other.")
    if is_length(end.unit) != is_length(start.unit):
        if end.geometry and start.geometry:
            return start.geometry.matrix @ np.linalg.inv(end.geometry.matrix)
        warn(f"{sides}. Only one has a unit, so the other's numbers were taken to be in it.")
    return homogeneous(unit_factor(end.unit, start.unit) * np.eye(ndim), 0)


def _are_other_grids(end: ImageRef, start: ImageRef) -> bool:
    if end.geometry is None or start.geometry is None:
        return False
    if is_length(end.unit) != is_length(start.unit):
        return end.geometry.shape != start.geometry.shape
    return not is_same_grid(end.geometry, start.geometry)


def _is_same(one: ImageRef, other: ImageRef) -> bool | None:
    """None if that is not known."""
    if one.files and other.files:
        return bool(set(one.files) & set(other.files))
    return one.name == other.name if one.name and other.name else None


def _described(image: ImageRef) -> str:
    name = image.files[0].path if image.files else image.name
    words = repr(name) if name else "an image"
    if (grid := image.geometry) is None:
        return f"{words} in {unit_symbol(image.unit)}" if is_length(image.unit) else words
    words += f" of {'×'.join(map(str, grid.shape))} pixels"
    if is_length(grid.unit):
        origin = "; ".join(map(rounded, grid.matrix[:-1, -1]))
        words += f" of {rounded(grid.spacing[-1])} {unit_symbol(grid.unit)} at ({origin})"
    return words
