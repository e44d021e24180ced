"""The basis functions, each signed so that it is (conditionally) positive definite.

Sections and equations are those of Allasia, Cavoretto and De Rossi's comparison.
"""

import math
from dataclasses import dataclass, field
from fractions import Fraction
from functools import cache

import numpy as np

from ..support import engine
from ..support.arrays import Floats
from .loops import arguments as codes
from .loops import reference

# Fewer values than this always take NumPy, so that a fit has the same bits in every process.
_MOST_PLAIN, _MOST_PLAIN_POINTS = 2**23, 4096
_SECONDS = 3e-8  # that NumPy takes for a value

# (1 - r)^power times a cubic, scaled to 1 at r = 0: section 5 of the paper.
_WENDLAND_RADIAL = {
    0: (2, 1, 0, 0, 0),
    2: (4, 1, 4, 0, 0),
    4: (6, 1, 6, 35 / 3, 0),
    6: (8, 1, 8, 25, 32),
}
_WENDLAND_LINE = {0: (1, 1, 0, 0, 0), 2: (3, 1, 3, 0, 0), 4: (5, 1, 5, 8, 0), 6: (7, 1, 7, 19, 21)}


@dataclass(frozen=True, eq=False)
class Kernel:
    """A function of the offset from a landmark, measured in radii."""

    code: int  # which compiled loop evaluates it
    table: Floats = field(default_factory=lambda: np.zeros((1, 1)))  # that loop's constants
    degree: int = -1  # of the polynomial that must go with it; -1 for none
    power: int = 0  # if it has no radius: stretching space by s scales it by s^power
    reach: float = math.inf  # beyond this on any axis, it is zero
    spacing: float = math.inf  # samples this close together reveal its shape
    analytic: bool = False  # so smooth that a wide one makes the system singular to rounding

    @property
    def product(self) -> bool:
        """Whether its support is a box; otherwise it is a ball."""
        return self.code in (codes.WENDLAND_PRODUCT, codes.SPLINE_PRODUCT)

    @property
    def compiled(self) -> codes.KernelCode:
        return codes.KernelCode(self.code, self.table)

    def between(self, points: Floats, centres: Floats, repeats: float = 1) -> Floats:
        """Values ``[..., centre, point]`` for ``(..., n, ndim)`` points and centres.

        `repeats` is how many such calls the whole work takes.
        """
        batch, count = points.shape[:-2], points.shape[-2]
        total = repeats * centres[..., 0].size * count
        is_small = count <= _MOST_PLAIN_POINTS and total <= _MOST_PLAIN
        if is_small or not engine.is_compiled(total * _SECONDS):
            across = [np.moveaxis(side, -1, 0) for side in (points, centres)]
            offsets = np.subtract(across[0][..., None, :], across[1][..., None], order="C")
            return reference.kernel_values(self.compiled, offsets)
        from .loops.kernel_loops import fill_matrices  # numba is slow to load

        values = np.empty((math.prod(batch), centres.shape[-2], points.shape[-2]))
        stacks = [
            np.array(side, order="C").reshape(len(values), *side.shape[-2:])
            for side in (points, centres)
        ]
        fill_matrices(self.code, self.table, stacks[0], stacks[1], values)
        return values.reshape(batch + values.shape[1:])

    def at(self, offsets: Floats) -> Floats:
        """Values at ``(n, ndim)`` offsets."""
        return self.between(offsets, np.zeros((1, offsets.shape[1])))[0]


def thin_plate() -> Kernel:
    """r² log r: the first Φ listed for equation (5), section 3."""
    return Kernel(codes.THIN_PLATE, degree=1, power=2)


def distance() -> Kernel:
    """-r in equation (5), which minimises bending in 3D. The paper does not list it."""
    return Kernel(codes.DISTANCE, degree=1, power=1)


def gaussian() -> Kernel:
    """exp(-r²): the second Φ listed for equation (5), with the radius 1 / α."""
    return Kernel(codes.GAUSSIAN, reach=6.5, spacing=0.4, analytic=True)  # exp(-6.5²) < 1e-18


def multiquadric(exponent: int) -> Kernel:
    """±(1 + r²)^(exponent / 2): the third Φ listed for equation (5), with the radius γ."""
    order = max(0, math.ceil(exponent / 2))
    table = np.array([[exponent / 2, (-1.0) ** order]])
    spacing = 0.5 / math.sqrt(max(1, -exponent / 2))
    return Kernel(codes.MULTIQUADRIC, table, degree=order - 1, spacing=spacing, analytic=True)


def wendland(smoothness: int, product: bool) -> Kernel:
    """Wendland's radial function, equation (9), or the product of his univariate ones, (10)."""
    if not product:
        table = np.array([_WENDLAND_RADIAL[smoothness]], dtype=float)
        return Kernel(codes.WENDLAND, table, reach=1.0, spacing=1 / 8)
    # C0 products crease along whole lines, and a ridge between two creases can be of any width.
    spacing = 1 / 8 if smoothness else 0.0
    table = np.array([_WENDLAND_LINE[smoothness]], dtype=float)
    return Kernel(codes.WENDLAND_PRODUCT, table, reach=1.0, spacing=spacing)


def lobachevsky(order: int) -> Kernel:
    """A product of the even splines of equation (12), scaled to support [-1, 1] and peak 1."""
    spacing = 0.25 / math.sqrt(order) if order > 2 else 0.0
    return Kernel(codes.SPLINE_PRODUCT, _spline_pieces(order).copy(), reach=1.0, spacing=spacing)


@cache
def _spline_pieces(order: int) -> Floats:
    """Each piece's Taylor coefficients at its outer knot, from the edge of the support inwards.

    The paper's alternating sum cancels badly in floating point, so it is expanded in integers.
    """
    degree = order - 1

    def coefficient(piece: int, power: int) -> int:
        terms = (
            (-1) ** k * math.comb(order, k) * (piece - k) ** (degree - power)
            for k in range(piece + 1)
        )
        return math.comb(degree, power) * sum(terms)

    pieces = [[coefficient(piece, power) for power in range(order)] for piece in range(order // 2)]
    peak = sum(pieces[-1])
    return np.array([[float(Fraction(value, peak)) for value in piece] for piece in pieces])
