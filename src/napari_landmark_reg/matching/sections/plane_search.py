"""Compare a section with thousands of flat cuts of a volume, at every turn and both ways round.

Each is sampled on rings round a centre, so that a turn is a shift, and one Fourier transform tries
them all. A cut's centre and size are those of the specimen's outline in it. The section's are
varied instead, since it may be torn or partial.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.fft
from scipy.spatial.transform import Rotation

from ...data.geometry import contains
from ...support.arrays import Floats
from ...support.parallel import map_threads, spans
from ...support.progress import Progress, part_of
from .specimens import Specimen

_RINGS, _ANGLES = 18, 72
_RADII = np.linspace(0.1, 1.8, _RINGS)  # in radii of gyration; a disc ends at 1.41
_TURNS = np.linspace(0, 2 * np.pi, _ANGLES, endpoint=False)
_OFFSETS = _RADII[:, None, None] * np.column_stack([np.cos(_TURNS), np.sin(_TURNS)])
_BLUR = 0.08  # in radii
_TILTS = (-13, -6.5, 0, 6.5, 13)  # degrees; a fit reaches twice as far as the nearest
_DEPTHS = 40  # along the specimen's longest side
_SMALLEST_CUT = 0.06  # of the largest one's area
_SAMPLED = 50_000  # points of the specimen, for the cuts' outlines


@dataclass(frozen=True, eq=False)
class Cuts:
    """Each has a centre, two directions in it, a radius, and the spectrum of each ring."""

    centres: Floats
    directions: Floats
    radii: Floats
    spectra: np.ndarray  # by frequency, cut and ring


@dataclass(frozen=True, eq=False)
class Slab:
    """Where to look: `axes` has the normal and two directions as rows."""

    axes: Floats
    depths: tuple[float, float] = (-np.inf, np.inf)  # along the normal


def cuts_of(volume: Specimen, slabs: list[Slab], progress: Progress) -> Cuts:
    random = np.random.default_rng(0)
    points = volume.points[random.integers(len(volume.points), size=_SAMPLED)]
    points = points + volume.cell * random.uniform(-0.5, 0.5, points.shape)
    step, parts = float(np.ptp(points, axis=0).max()) / _DEPTHS, []
    for slab, tilt in itertools.product(slabs, itertools.product(_TILTS, repeat=2)):
        axes = Rotation.from_rotvec([0, *tilt], degrees=True).as_matrix() @ slab.axes
        centres, radii = _outlines(points, axes[0], step)
        depths = centres @ slab.axes[0]
        kept = (depths >= slab.depths[0]) & (depths <= slab.depths[1])
        parts.append((centres[kept], np.tile(axes[1:], (kept.sum(), 1, 1)), radii[kept]))
    centres, directions, radii = map(np.concatenate, zip(*parts, strict=True))
    spectra = np.empty((_ANGLES, len(radii), _RINGS), np.complex64)
    blurs = _BLUR * volume.radius * 2 ** (np.rint(2 * np.log2(radii / volume.radius)) / 2)

    def describe(rows: np.ndarray) -> None:
        rings = _OFFSETS @ (directions[rows] * radii[rows, None, None])[:, None]
        spectra[:, rows] = _spectra(
            volume.shades(rings + centres[rows, None, None], blurs[rows[0]])
        )

    groups = [np.flatnonzero(blurs == blur) for blur in np.unique(blurs)]
    map_threads(
        describe, [rows[part] for rows in groups for part in spans(len(rows), 100)], progress
    )
    return Cuts(centres, directions, radii, spectra)


def likely_planes(
    section: Specimen, cuts: Cuts, scales: tuple[float, float], is_partial: bool, progress: Progress
) -> Iterator[Floats]:
    """Best first, as ``(3, 3)`` matrices from the section's ``(y, x, 1)`` to the volume.

    `scales` bound a length in the volume over the same in the section.
    """
    sizes: tuple[float, ...]
    sizes, reach, step = (0.88, 1, 1.14), 1, 0.1
    if is_partial:
        sizes, reach, step = (0.6, 0.7, 0.82, 0.96, 1.12, 1.3, 1.52, 1.78, 2.08), 7, 0.13
    shifts = np.array(list(itertools.product(range(-reach, reach + 1), repeat=2)))
    shifts = step * shifts[np.linalg.norm(shifts, axis=1) <= reach + 0.5]
    found = []
    for number, radius in enumerate(section.radius * np.array(sizes)):
        rows = np.flatnonzero(
            (cuts.radii >= scales[0] * radius) & (cuts.radii <= scales[1] * radius)
        )
        centres = section.centre + radius * shifts
        rings = centres[:, None, None] + radius * _OFFSETS
        shades, is_shown = (
            section.shades(rings, _BLUR * radius),
            contains(section.image.geometry, rings),
        )
        for way in (1, -1) if len(rows) else ():
            order = way * np.arange(_ANGLES)
            own = (
                _spectra(shades[..., order], is_shown[..., order]).conj().transpose(0, 2, 1).copy()
            )
            scores, at, turns = _best(cuts, rows, own, part_of(progress, number, len(sizes)))
            found += [
                (score, row, centres[place], radius, _TURNS[turn], way)
                for score, row, place, turn in zip(scores, rows, at, turns, strict=True)
            ]
    for _, row, centre, radius, turn, way in sorted(found, key=lambda entry: -entry[0]):
        cos, sin = np.cos(turn), np.sin(turn)
        in_plane = np.array([[cos, -way * sin], [sin, way * cos]])
        linear = cuts.directions[row].T @ in_plane * cuts.radii[row] / radius
        yield np.column_stack([linear, cuts.centres[row] - linear @ centre])


def _best(cuts: Cuts, rows: np.ndarray, own: np.ndarray, progress: Progress) -> list[np.ndarray]:
    """Each cut's highest score, with the section's centre and the turn that give it."""

    def compare(part: slice) -> tuple[np.ndarray, ...]:
        scores = scipy.fft.ifft(cuts.spectra[:, rows[part]] @ own, axis=0, overwrite_x=True).real
        scores = scores.transpose(1, 2, 0).reshape(scores.shape[1], -1)
        return scores.max(axis=1), *np.divmod(scores.argmax(axis=1), _ANGLES)

    parts = map_threads(compare, spans(len(rows), 8000 // own.shape[2]), progress)
    return list(map(np.concatenate, zip(*parts, strict=True)))


def _outlines(points: Floats, normal: Floats, step: float) -> tuple[Floats, Floats]:
    """The centre and the radius of gyration of each slice of a cloud."""
    depths = points @ normal
    slices = ((depths - depths.min()) / step).astype(int)
    counts = np.bincount(slices)
    kept = counts > _SMALLEST_CUT * counts.max()
    sums = [np.bincount(slices, values)[kept] for values in (*points.T, (points**2).sum(axis=1))]
    means = np.transpose(sums) / counts[kept, None]
    return means[:, :3], np.sqrt(means[:, 3] - (means[:, :3] ** 2).sum(axis=1))


def _spectra(shades: np.ndarray, is_shown: np.ndarray | bool = True) -> np.ndarray:
    """Of the edges' directions, whatever their sign: each complex gradient is squared."""
    outward = np.gradient(shades, axis=1) / np.float32(_RADII[1] - _RADII[0])
    round_ = np.roll(shades, -1, axis=2) - np.roll(shades, 1, axis=2)
    slopes = outward + 1j * round_ / (2 * _TURNS[1] * _RADII[:, None]).astype(np.float32)
    slopes *= is_shown
    sizes = np.abs(slopes)
    edges = slopes**2 / (sizes**2 + sizes.mean(axis=(1, 2), keepdims=True) ** 2 + np.float32(1e-12))
    # Every outline runs round its centre, which says nothing of the cut.
    edges -= edges.mean(axis=2, keepdims=True)
    edges *= np.sqrt(_RADII[:, None]).astype(np.float32)
    edges /= np.linalg.norm(edges, axis=(1, 2), keepdims=True) + np.float32(1e-12)
    return np.asarray(scipy.fft.fft(edges, axis=2).transpose(2, 0, 1))
