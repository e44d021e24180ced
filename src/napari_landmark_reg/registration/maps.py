"""The fitted map of a project, and its inverse."""

import copy
from dataclasses import replace
from typing import Self

import numpy as np

from ..data.geometry import homogeneous
from ..data.masks import Mask
from ..methods import fit_pairs
from ..project import Project, other_side
from ..support import blas
from ..support.arrays import Floats
from ..support.errors import LandmarkError, collect_warnings
from ..support.progress import Progress
from ..transforms.base.method import Method, Nonrigid
from ..transforms.linear import Affine
from ..transforms.maps.folds import folds_near_landmarks
from ..transforms.maps.inverse_map import InverseMap, RescaledMap
from ..transforms.maps.linear_map import LinearMap
from ..transforms.maps.masked_map import MaskedMap
from ..transforms.maps.point_map import PointMap
from ..transforms.maps.section_map import NearestOnSection, SectionMap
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

    direct: PointMap

    def __init__(self, project: Project, progress: Progress) -> None:
        self.pairs, factor = project.pairs, project.target_factor
        method = project.chosen or project.method
        if project.section_side is not None:
            self._fit_section(project, method, progress)
            return
        self.plain, self.method = fit_pairs(with_infill(project), method, progress)
        self.direct = self.plain if factor == 1 else RescaledMap(self.plain, factor)
        self.direct_side = project.fit_from
        self.linear = None
        if isinstance(self.plain, LinearMap):
            self.linear = homogeneous(np.eye(self.pairs.ndim) / factor, 0) @ self.plain.matrix
        if project.mask is not None:
            self._confine(project.mask)
        self.to_moving, self.to_fixed = self.direct, InverseMap(self.direct)
        if self.direct_side == "moving":
            self.to_moving, self.to_fixed = self.to_fixed, self.to_moving

    def _fit_section(self, project: Project, method: Method, progress: Progress) -> None:
        """`direct` is then the bend within the plane, which alone can fold."""
        pairs = project.section_pairs
        method.check(self.pairs)
        with blas.sized_for(len(self.pairs)):
            self.method = method.resolved(self.pairs, progress)
            self.plain = self.direct = self.method.build(pairs.in_plane, progress)
            across = depth_method(self.method)
            with collect_warnings():  # the same system has given them already
                depths = across.build(pairs.depths) if isinstance(across, Nonrigid) else None
        ahead = SectionMap(pairs, self.plain, depths, project.target_factor)
        self.direct_side, self.linear = project.source_side, None
        self.to_moving, self.to_fixed = ahead, NearestOnSection(ahead)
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


def depth_method(method: Method) -> Method:
    """What fits a section's depths, given what bends it within its plane."""
    if not isinstance(method, Nonrigid):
        return Affine()
    return replace(method.as_step(), smoothing=method.smoothing, fold_free=False)
