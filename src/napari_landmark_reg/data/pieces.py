"""A piece of a specimen that a person's pairs show to have moved as one."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import ConvexHull

from ..support.arrays import Bools, Floats

_OUTLINE = 1.4  # times the pairs' convex hull, since nobody clicks on the very edge
_LATTICE = {2: 28, 3: 14}  # points along a side; a few hundred of them fall on the piece
_THINNEST = 0.1  # width over length; pairs along a line say nothing of the rest


@dataclass(frozen=True, eq=False)
class Piece:
    fixed: Floats
    moving: Floats

    @property
    def is_spanned(self) -> bool:
        """Whether the pairs settle a map of their own."""
        sizes = np.linalg.svd(self.fixed - self.fixed.mean(axis=0), compute_uv=False)
        return len(self.fixed) > self.fixed.shape[1] and sizes[-1] > _THINNEST * sizes[0]

    def contains(self, points: Floats) -> Bools:
        centre = self.fixed.mean(axis=0)
        faces = ConvexHull(_OUTLINE * (self.fixed - centre)).equations
        return np.asarray(((points - centre) @ faces[:, :-1].T + faces[:, -1] <= 0).all(axis=1))

    def lattice(self) -> tuple[Floats, float]:
        """Points over the piece and as far again round it, and their step."""
        ndim, width = self.fixed.shape[1], float(np.ptp(self.fixed, axis=0).max())
        line, step = np.linspace(-1.5 * width, 1.5 * width, _LATTICE[ndim], retstep=True)
        offsets = np.stack(np.meshgrid(*[line] * ndim), axis=-1).reshape(-1, ndim)
        return self.fixed.mean(axis=0) + offsets, float(step)

    def partners(self, points: Floats) -> Floats:
        """By a spline through the piece's pairs alone."""
        from scipy.interpolate import RBFInterpolator  # slow to load

        rows = np.unique(self.fixed, axis=0, return_index=True)[1]
        return np.asarray(RBFInterpolator(self.fixed[rows], self.moving[rows])(points))
