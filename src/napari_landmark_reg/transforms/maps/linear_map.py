"""The map of a matrix."""

import numpy as np

from ...data.geometry import apply_matrix
from ...support.arrays import Floats
from .pairs import Pairs, checked_pairs
from .point_map import Detail, PointMap


class LinearMap(PointMap):
    """A homogeneous matrix."""

    def __init__(self, pairs: Pairs, matrix: Floats) -> None:
        self.pairs, self.matrix = pairs, matrix
        self.condition = float(np.linalg.cond(matrix[:-1, :-1]))

    def evaluate(self, points: Floats) -> Floats:
        return apply_matrix(self.matrix, points)

    def linearise(self, points: Floats) -> tuple[Floats, Floats]:
        return self.evaluate(points), np.tile(self.matrix[:-1, :-1], (len(points), 1, 1))

    def invert(self, points: Floats) -> Floats:
        return apply_matrix(np.linalg.inv(self.matrix), points)

    def find_detail(self) -> Detail:
        nowhere = self.pairs.source[:0]
        return Detail(nowhere, nowhere, np.empty(0), np.empty(0))


def identity_map(ndim: int) -> LinearMap:
    """To resample an image on another grid without bending it."""
    origin = np.zeros((1, ndim))
    return LinearMap(checked_pairs(origin, origin), np.eye(ndim + 1))
