"""The fitted map of a project, and its inverse."""

import copy
from typing import Self

from ..methods import fit_pairs
from ..project import Project
from ..support.progress import Progress
from ..transforms.maps.inverse_map import InverseMap, RescaledMap
from ..transforms.maps.point_map import PointMap


class Maps:
    """`direct` starts from the `fit_from` side; `plain` ends in that side's unit too."""

    def __init__(self, project: Project, progress: Progress) -> None:
        self.pairs, factor = project.pairs, project.target_factor
        self.plain, self.method = fit_pairs(self.pairs, project.chosen or project.method, progress)
        self.direct = self.plain if factor == 1 else RescaledMap(self.plain, factor)
        self.to_moving: PointMap = self.direct
        self.to_fixed: PointMap = InverseMap(self.direct)
        if project.fit_from == "moving":
            self.to_moving, self.to_fixed = self.to_fixed, self.to_moving

    def swapped(self) -> Self:
        twin = copy.copy(self)
        twin.to_moving, twin.to_fixed = self.to_fixed, self.to_moving
        return twin
