"""Equation (7) in plain NumPy: for work that does not repay the loop, and to test that against."""

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from ...support.arrays import Floats, Ints
from ...support.parallel import spans
from ..loops.arguments import KernelCode
from ..loops.far_field_reference import squaring_rows, values_in_place
from ..loops.reference import kernel_gradients, kernel_values
from .arguments import AT_LANDMARK, BACKGROUND_WEIGHT, TINY, PackedFunctions, Weighting

_BATCH = 384  # points at once; they lie close together, and so feel few functions
_FEW = 30  # functions, of which it is not worth leaving any out


class Blender:
    def __init__(self, kernel: KernelCode, nodal: PackedFunctions, weighting: Weighting) -> None:
        self._kernel, self._centres, self._weighting = kernel, nodal.centres, weighting
        self._nodal, self._coefficients = nodal, _coefficients(nodal)
        self._affine = np.concatenate([nodal.affine, weighting.background[None]])

    def blend(self, points: Floats, cutoffs: Floats, out: Floats, shares: Floats) -> None:
        """As the compiled `blend`, for points in the kernel's coordinates.

        Part 0 is the value, and any others are its derivatives. With `cutoffs`, the weights are the
        paper's.
        """
        finite, order = np.nan_to_num(points, posinf=0, neginf=0), np.arange(len(points))
        if len(self._centres) > _FEW and len(points) > _BATCH:
            order = KDTree(finite, leafsize=_BATCH // 4, compact_nodes=False).indices
        for batch in spans(len(points), _BATCH):
            rows = order[batch]
            own = cutoffs[rows] if len(cutoffs) else None
            felt = self._felt(finite[rows], own)
            out[:, rows], shares[:, rows, 0] = self._blended(points[rows], own, felt, len(out))

    def blend_grids(self, origins: Floats, offsets: Floats, out: Floats, shares: Floats) -> None:
        """The values on grids, for thin plate functions and smooth weights, by matrix products.

        Each grid has products of its own, so that its bits do not depend on the others.
        """
        count, ndim = offsets.shape
        rows, box = squaring_rows(offsets).T.copy(), np.array([offsets.min(0), offsets.max(0)])
        for grid, origin in enumerate(origins):
            felt = self._felt(origin + box, None)
            members, coefficients = self._dense(felt)
            centres = self._centres[members] - origin
            columns = np.column_stack([np.ones(len(members)), np.square(centres).sum(1), centres])
            terms = np.empty((len(members) + 1 + ndim, count))
            squared = np.matmul(columns, rows, out=terms[: len(members)])
            # A function's own landmark is one of its members.
            weights = np.empty((len(felt) + 1, count))
            _smooth_weights(
                np.abs(squared[members.searchsorted(felt)]), self._weighting.supports[felt], weights
            )
            values_in_place(self._kernel.code, squared)
            terms[len(members)], terms[-ndim:] = 1, (origin + offsets).T
            local = (coefficients @ terms).reshape(len(weights), ndim, count)
            total = weights.sum(axis=0)
            out[grid] = (np.einsum("fp,fop->op", weights, local) / total).T
            shares[grid] = weights[-1] / total

    def _dense(self, felt: Ints) -> tuple[Ints, Floats]:
        """The functions' landmarks, and ``[function and output axis, landmark or affine term]``."""
        ndim, runs = self._centres.shape[1], self._nodal.runs[felt]
        lengths = runs[:, 1] - runs[:, 0]
        owners = np.repeat(np.arange(len(felt)), lengths)
        entries = np.arange(len(owners)) + (runs[:, 1] - np.cumsum(lengths))[owners]
        members, columns = np.unique(self._nodal.members[entries], return_inverse=True)
        table = np.zeros((len(felt) + 1, ndim, len(members) + 1 + ndim))
        table[owners, :, columns] = self._nodal.weights[entries]
        table[:, :, len(members) :] = self._affine[np.append(felt, -1)].swapaxes(1, 2)
        return members, table.reshape(-1, table.shape[2])

    def _felt(self, points: Floats, cutoffs: Floats | None) -> Ints:
        centres = self._centres
        reach = self._weighting.supports if cutoffs is None else cutoffs.max()
        gaps = centres - np.clip(centres, points.min(axis=0), points.max(axis=0))
        return np.flatnonzero(np.einsum("fa,fa->f", gaps, gaps) <= reach**2)

    def _blended(
        self, points: Floats, cutoffs: Floats | None, felt: Ints, parts: int
    ) -> tuple[Floats, Floats]:
        """The background is one more function."""
        ndim, functions = points.shape[1], np.append(felt, len(self._centres))
        own = self._coefficients[(functions[:, None] * ndim + np.arange(ndim)).ravel()]
        members, columns = np.unique(own.indices, return_inverse=True)
        coefficients = sparse.csr_array(
            (own.data, columns, own.indptr), (own.shape[0], len(members))
        )
        across = np.ascontiguousarray(points.T)[:, None]
        offsets, arms = (across - self._centres[rows].T[:, :, None] for rows in (members, felt))
        if cutoffs is None:
            weights = _weights(arms, self._weighting.supports[felt], parts)
        else:
            weights = _paper_weights(arms, cutoffs, self._weighting.half_box, parts)
        values, affine = kernel_values(self._kernel, offsets), self._affine[functions]
        shape = (len(functions), ndim, len(points))
        local = (coefficients @ values).reshape(shape) + affine[:, 0, :, None]
        for axis in range(ndim):
            local += affine[:, 1 + axis, :, None] * across[axis]
        total, out = weights[0].sum(axis=0), np.empty((parts, ndim, len(points)))
        out[0] = mean = np.einsum("fp,fop->op", weights[0], local) / total
        if parts > 1:
            for part, gradient in enumerate(kernel_gradients(self._kernel, offsets, values), 1):
                slopes = (coefficients @ gradient).reshape(shape) + affine[:, part, :, None]
                terms = weights[0, :, None] * slopes + weights[part, :, None] * (local - mean)
                out[part] = terms.sum(axis=0) / total
        shares = weights[:, -1] / total
        shares[1:] -= shares[0] * weights[1:].sum(axis=1) / total
        return out.swapaxes(1, 2), shares


def _coefficients(nodal: PackedFunctions) -> sparse.csr_array:
    """``[function and output axis, landmark]``; the background's rows are empty."""
    count, ndim = nodal.centres.shape
    order = np.argsort(nodal.runs[:, 0])
    owners = np.repeat(order, np.diff(nodal.runs[order]).ravel())
    rows = owners[:, None] * ndim + np.arange(ndim)
    entries = nodal.weights.ravel(), (rows.ravel(), nodal.members.repeat(ndim))
    return sparse.csr_array(entries, shape=((count + 1) * ndim, count))


def _weights(offsets: Floats, supports: Floats, parts: int) -> Floats:
    """``[part, function, point]``; the last function is the background."""
    squared = np.einsum("a...,a...->...", offsets, offsets)
    weights = np.empty((parts, len(supports) + 1, offsets.shape[-1]))
    excess, lack = _smooth_weights(squared, supports, weights[0])
    if parts > 1:
        slopes = np.where(squared > AT_LANDMARK, -2 * excess * (excess + 1) / squared, 0)
        weights[1:, :-1] = slopes * offsets
        weights[1:, -1] = -2 * BACKGROUND_WEIGHT * lack * weights[1:, :-1].sum(axis=1)
    return weights


def _smooth_weights(squared: Floats, supports: Floats, out: Floats) -> tuple[Floats, Floats]:
    """Write Franke and Little's ``((R - d) / d)²``, then the background's; return their roots."""
    excess = np.maximum(supports[:, None] / np.sqrt(squared + TINY) - 1, 0)
    lack = np.maximum(1 - np.square(excess, out=out[:-1]).sum(axis=0), 0)
    out[-1] = BACKGROUND_WEIGHT * lack**2
    return excess, lack


def _paper_weights(offsets: Floats, cutoffs: Floats, half_box: float, parts: int) -> Floats:
    """``1 / d²`` within the cutoff and the box; the background only where there is no other."""
    squared = np.einsum("a...,a...->...", offsets, offsets)
    is_felt = (squared <= cutoffs**2) & (np.abs(offsets) <= half_box).all(axis=0)
    weights = np.zeros((parts, len(squared) + 1, len(cutoffs)))
    weights[0, :-1] = np.where(is_felt, 1 / (squared + TINY), 0)
    weights[0, -1] = ~is_felt.any(axis=0)
    if parts > 1:
        weights[1:, :-1] = np.where(squared > AT_LANDMARK, -2 * weights[0, :-1] ** 2, 0) * offsets
    return weights
