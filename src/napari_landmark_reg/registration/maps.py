"""The fitted map of a project, and its inverse."""

import copy
from typing import Self

import numpy as np

from ..data.geometry import homogeneous
from ..data.masks import Mask
from ..methods import fit_pairs
from ..project import Project, other_side
from ..support.arrays import Floats
from ..support.errors import LandmarkError
from ..support.progress import Progress
from ..transforms.maps.folds import folds_near_landmarks
from ..transforms.maps.inverse_map import InverseMap, RescaledMap
from ..transforms.maps.linear_map import LinearMap
from ..transforms.maps.masked_map import MaskedMap
from ..transforms.maps.point_map import PointMap
from .infill import with_infill


class TwoWayMap:
    """What warps and exports need. `linear` is the matrix from `direct_side`, if that is all."""

    to_moving: PointMap
    to_fixed: PointMap
    direct_side: str
    linear: Floats | None

    def swapped(self) -> Self:
        twin = copy.copy(self)
        twin.to_moving, twin.to_fixed = self.to_fixed, self.to_moving
        twin.direct_side = other_side(self.direct_side)
        return twin


class Maps(TwoWayMap):
    """`direct` starts from `direct_side`, and the other direction is its inverse.

    `plain` is the method's own map: without a mask, and in the unit that it starts from.
    """

    def __init__(self, project: Project, progress: Progress) -> None:
        self.pairs, factor = project.pairs, project.target_factor
        method = project.chosen or project.method
        self.plain, self.method = fit_pairs(with_infill(project), method, progress)
        self.direct: PointMap = self.plain if factor == 1 else RescaledMap(self.plain, factor)
        self.direct_side = project.fit_from
        self.linear = None
        if isinstance(self.plain, LinearMap):
            self.linear = homogeneous(np.eye(self.pairs.ndim) / factor, 0) @ self.plain.matrix
        if project.mask is not None:
            self._confine(project.mask)
        self.to_moving, self.to_fixed = self.direct, InverseMap(self.direct)
        if self.direct_side == "moving":
            self.to_moving, self.to_fixed = self.to_fixed, self.to_moving

    def _confine(self, mask: Mask) -> None:
        if self.linear is not None and mask.outside is None:
            return
        bent = self.direct if mask.side == self.direct_side else InverseMap(self.direct)
        self.direct = MaskedMap(bent, mask, bent.pairs.affine)
        self.direct_side, self.linear = mask.side, None
        if self.method.parameters.get("fold_free") and folds_near_landmarks(self.direct):
            raise LandmarkError(
                "Could not find a fold-free map: it folds where the mask falls off. Make the "
                "falloff wider."
            )
