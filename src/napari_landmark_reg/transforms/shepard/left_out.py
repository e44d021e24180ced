"""What a nodal function gives at a landmark that it was fitted without."""

import numpy as np

from ...support.arrays import Floats, Ints
from ...support.parallel import map_threads, spans
from ...support.progress import Progress, part_of
from .nodal import BATCH_ENTRIES, NodalProblem, fit_nodal, nearest, systems, thickness


def values_left_out(
    problem: NodalProblem, nodes: Ints, omitted: Ints, progress: Progress
) -> Floats:
    """One value for each of `nodes`, at the landmark that `omitted` names for it."""
    values = np.full((len(nodes), problem.pairs.ndim), np.nan)
    if problem.kernel.power and problem.size < len(problem.pairs):
        members, predicted = _by_inverses(problem, part_of(progress, 0, 2))
        for part in spans(len(nodes), 100_000):
            rows, places = np.nonzero(members[nodes[part]] == omitted[part, None])
            values[part.start + rows] = predicted[nodes[part][rows], places]
    rest = np.flatnonzero(np.isnan(values).any(axis=1))
    for part in spans(len(rest), 20_000):
        progress(0.5 + 0.5 * part.start / len(rest))
        for batch in fit_nodal(problem, nodes[rest[part]], omitted[rest[part]]):
            rows = rest[part][batch.index]
            points = problem.centres[omitted[rows]][:, None]
            kernel = problem.kernel.between(problem.centres[batch.members], points)
            trend = batch.affine[:, :1] + points @ batch.affine[:, 1:]
            values[rows] = (kernel @ batch.weights + trend)[:, 0]
    return values


def _by_inverses(problem: NodalProblem, progress: Progress) -> tuple[Ints, Floats]:
    """Each neighbourhood with one landmark more, and what the rest of it predicts for each."""
    everyone, size = np.arange(len(problem.pairs)), problem.size + 1
    thinnest = problem.thinnest

    def solve(part: slice) -> tuple[Ints, Floats]:
        members = nearest(problem.pairs, everyone[part], size)
        predicted = np.full((*members.shape, problem.pairs.ndim), np.nan)
        thicknesses = thickness(problem.centres[members])
        rows = thicknesses > thinnest
        values, keeps = _predictions(problem, members[rows])
        # A neighbourhood that the omission may leave flat has to grow, and so to be refitted.
        is_thick = thicknesses[rows, None] ** 2 * keeps > thinnest**2
        predicted[rows] = np.where(is_thick[..., None], values, np.nan)
        return members, predicted

    parts = map_threads(solve, spans(len(everyone), BATCH_ENTRIES // size**2 + 1), progress)
    members, predicted = zip(*parts, strict=True)
    return np.concatenate(members), np.concatenate(predicted)


def _predictions(problem: NodalProblem, members: Ints) -> tuple[Floats, Floats]:
    """By Rippa's formula; and the least share of any variance that each omission keeps."""
    size, (matrices, right, _, _) = members.shape[1], systems(problem, members)
    basis = matrices[:, :size, size + 1 :]  # centred, with a mean square length of 1
    leverages = np.square(np.linalg.qr(basis)[0]).sum(axis=2)
    inverse, values = np.linalg.inv(matrices)[:, :size, :size], right[:, :size]
    weights, diagonal = inverse @ values, np.diagonal(inverse, axis1=1, axis2=2)
    if problem.smoothing.any():
        # Smoothing is relative to the spread, which each omission changes: Woodbury's identity.
        variances = (size - np.square(basis).sum(axis=2) * size / (size - 1)) / (size - 1)
        changes = np.abs(variances[..., None]) ** (problem.kernel.power / 2) - 1
        roots = np.sqrt(problem.smoothing[members])[:, None]
        strengths, modes = np.linalg.eigh(roots.swapaxes(1, 2) * inverse * roots)
        modes = (inverse * roots) @ modes
        scaled = modes * changes / (1 + changes * strengths[:, None])
        weights = weights - scaled @ (modes.swapaxes(1, 2) @ values)
        diagonal = diagonal - np.sum(scaled * modes, axis=2)
    with np.errstate(divide="ignore", invalid="ignore"):
        return values - weights / diagonal[..., None], 1 - leverages * size / (size - 1)
