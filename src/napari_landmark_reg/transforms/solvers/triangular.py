"""The diagonal of an inverse, from the inverses of its two triangular factors."""

import ctypes
from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.linalg import cython_lapack

from ...support.arrays import Floats
from ...support.parallel import spans


def diagonal_of_inverse(factors: Floats, pivots: np.ndarray) -> Floats:
    """From `dgetrf`'s results, which are overwritten. NaN if the matrix is singular."""
    size = len(factors)
    factors = np.asfortranarray(factors, float)
    if not (_invert(factors, b"U", b"N") and _invert(factors, b"L", b"U")):
        return np.full(size, np.nan)
    order = list(range(size))
    for row, other in enumerate(pivots.tolist()):
        order[row], order[other] = order[other], order[row]
    columns, every, diagonal = np.argsort(order), np.arange(size), np.empty(size)
    for rows in spans(size, 256):
        upper = np.where(every >= every[rows, None], factors[rows], 0)
        lower = np.where(every > columns[rows, None], factors.T[columns[rows]], 0)
        lower[np.arange(len(lower)), columns[rows]] = 1
        diagonal[rows] = np.einsum("ij,ij->i", upper, lower)
    return diagonal


def _invert(factors: Floats, triangle: bytes, diagonal: bytes) -> bool:
    size, status = ctypes.byref(ctypes.c_int(len(factors))), ctypes.c_int()
    _dtrtri()(triangle, diagonal, size, factors.ctypes.data, size, ctypes.byref(status))
    return status.value == 0


@cache
def _dtrtri() -> Callable[..., None]:
    """SciPy's Python wrapper would hold the GIL, and so freeze a window for seconds."""
    capsule = cython_lapack.__pyx_capi__["dtrtri"]
    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)
    address_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    name = name_of(("PyCapsule_GetName", ctypes.pythonapi))(capsule)
    address = address_of(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, name)
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 6)(address)
