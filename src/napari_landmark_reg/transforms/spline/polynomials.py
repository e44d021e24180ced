"""The polynomial part of a spline."""

import itertools

import numpy as np

from ...support.arrays import Floats


def terms(ndim: int, degree: int) -> list[tuple[int, ...]]:
    """Each monomial as the axes it multiplies: the constant, the linear ones, then the rest."""
    return [
        axes
        for order in range(degree + 1)
        for axes in itertools.combinations_with_replacement(range(ndim), order)
    ]


def monomials(points: Floats, degree: int) -> Floats:
    """Values ``[..., point, term]``; no columns for degree -1."""
    products = terms(points.shape[-1], degree)
    values = np.empty((*points.shape[:-1], len(products)))
    for column, axes in enumerate(products):
        values[..., column] = points[..., axes].prod(axis=-1)
    return values


def monomial_gradients(points: Floats, degree: int) -> Floats:
    """Derivatives ``[point, term, axis]``."""
    products = terms(points.shape[1], degree)
    gradients = np.zeros((len(points), len(products), points.shape[1]))
    for column, axes in enumerate(products):
        for place, axis in enumerate(axes):
            gradients[:, column, axis] += points[:, axes[:place] + axes[place + 1 :]].prod(axis=1)
    return gradients
