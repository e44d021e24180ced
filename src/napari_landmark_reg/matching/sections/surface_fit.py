"""Move and bend a surface through a volume until it shows what a section does.

Agreement is the squared correlation within small windows. So each window may have a contrast of its
own, and also the opposite one. The steps are Gauss and Newton's.
"""

import itertools
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from ...data.geometry import corners
from ...support.arrays import Floats
from .specimens import Specimen

_FINEST_WAVE = 9  # half waves across the section
_WAVES = np.array(
    sorted(itertools.product(range(_FINEST_WAVE + 1), repeat=2), key=np.linalg.norm)[1:]
)
_WINDOW = 2.0  # pixels: a Gaussian's sigma
_WIDE_WINDOW, _RIM = 6.0, 4  # pixels
_FLAT = 0.1  # of the typical contrast within a window: below it, a window counts less
_NOISE = 0.15  # of a window's variance, that even the best match leaves unexplained
# The size to expect of the longest wave, over the section's radius: in the plane, and out of it.
_BENDS = (0.1, 0.1, 0.03)
_SAME_BLUR = 1.3
_SETTLED, _LONGEST_STEP = 0.015, 1.5  # pixels
_MOST_GAIN = 5


@dataclass(frozen=True, eq=False)
class Surface:
    """A plane and cosine waves, from a `box` round the section into the volume."""

    box: Floats  # its least and its greatest corner
    weights: Floats  # a 3D vector for each of `terms`
    score: float = 0.0  # the information that the two share in a window
    inner_score: float = 0.0  # the correlation in wide windows, away from the outline

    @classmethod
    def flat(cls, section: Specimen, matrix: Floats) -> "Surface":
        box = corners(section.image.geometry)[[0, -1]]
        middle = matrix @ [*box.mean(axis=0), 1]
        return cls(box, np.vstack([(matrix[:, :2] * (box[1] - box[0])).T, middle]))

    def reflected(self, normal: Floats, point: Floats) -> "Surface":
        weights = self.weights - 2 * np.outer(self.weights @ normal, normal)
        weights[2] += 2 * (point @ normal) * normal
        return Surface(self.box, weights)

    def shifted(self, step: Floats) -> "Surface":
        return Surface(self.box, self.weights + np.outer(np.arange(len(self.weights)) == 2, step))

    @property
    def merit(self) -> float:
        """Once surfaces bend, all outlines fit, and they must not decide alone."""
        return self.score + (len(self.weights) > 3) * self.inner_score / 2

    def __call__(self, points: Floats) -> Floats:
        return terms(self.box, points, len(self.weights)) @ self.weights


def terms(box: Floats, points: Floats, count: int) -> Floats:
    places = (points - box[0]) / (box[1] - box[0])
    cosines = np.cos(np.pi * places[..., None] * np.arange(_FINEST_WAVE + 1))
    down, across = _WAVES[: count - 3].T
    waves = cosines[:, 0, down] * cosines[:, 1, across]
    return np.column_stack([places - 0.5, np.ones(len(points)), waves])


class SurfaceFit:
    """At one `spacing` on the section, with up to so many half `waves` across it.

    `scale` is a length in the volume over the same in the section, or 0 if that is still open.
    """

    def __init__(
        self, section: Specimen, volume: Specimen, spacing: float, waves: int, scale: float
    ) -> None:
        self._section, self._volume = section, volume
        box = corners(section.image.geometry)[[0, -1]]
        self.spacing = max(spacing, section.image.spacing)
        self._usual_pixel = scale * self.spacing
        lines = [np.arange(low, high, self.spacing) for low, high in box.T]
        self.points = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(-1, 2)
        self.shape = len(lines[0]), len(lines[1])
        self._blurs = [_blur_matrix(size, _WINDOW) for size in self.shape]
        frequencies = np.linalg.norm(_WAVES, axis=1)
        self._stiffness = np.append(np.zeros(3), frequencies[frequencies <= waves] ** 4)
        self._terms = terms(box, self.points, len(self._stiffness)).astype(np.float32)
        shades = section.shades(self.points, self.spacing).reshape(self.shape)
        self._own = self._normalised(shades)[0]

    @cached_property
    def structure(self) -> np.ndarray:
        """From 0 where the section is flat, to 1."""
        return self._mean(self._own**2)

    def improved(self, surface: Surface, steps: int) -> Surface:
        weights = np.zeros((len(self._stiffness), 3))
        weights[: len(surface.weights)] = surface.weights
        gain = 1.5
        before: Floats = np.zeros(1)
        for _ in range(steps):
            change, moves = self._step(weights)
            length = float(np.linalg.norm(moves))
            # Noise adds to the slopes, so steps fall short. They grow while they keep their course.
            if before.any():
                course = np.vdot(moves, before) / (length * np.linalg.norm(before) + 1e-30)
                gain = np.clip(gain * (1 + 0.6 * course), 1, _MOST_GAIN)
            weights, before = weights + min(gain, _LONGEST_STEP / (length + 1e-9)) * change, moves
            if not length > _SETTLED:
                break
        if not np.isfinite(weights).all():
            return Surface(surface.box, surface.weights)
        cut = self._normalised(self._cut(*self._placed(weights)))[0]
        information = -np.log1p(-(self._correlation(cut) ** 2) / (1 + _NOISE))
        score = float(
            information[self._is_scored].sum() / (self.structure[self._is_scored].sum() + 1e-9)
        )
        return Surface(surface.box, weights, score, self._inner_score(cut))

    @cached_property
    def roughness(self) -> float:
        """About 1 for detail as fine as the pixels, and less for a smooth image."""
        slopes = np.square(np.gradient(self._own)).sum(axis=0)
        return float(
            slopes[self.is_inside].sum() / (np.square(self._own[self.is_inside]).sum() + 1e-9)
        )

    @cached_property
    def is_inside(self) -> np.ndarray:
        """The pixels within the section's outline."""
        distances = KDTree(self._section.points).query(self.points)[0]
        return np.asarray(distances < 0.75 * self._section.cell).reshape(self.shape)

    @cached_property
    def is_inner(self) -> np.ndarray:
        """Those whose windows do not reach it."""
        return np.asarray(ndimage.binary_erosion(self.is_inside, iterations=_RIM))

    @cached_property
    def _is_scored(self) -> np.ndarray:
        """Not the background's noise; nor, once it bends, a block's edge, which any cut can fit."""
        if self._volume.is_block and len(self._stiffness) > 3:
            return self.is_inner
        return np.asarray(ndimage.binary_dilation(self.is_inside, iterations=_RIM))

    def agreement(self, surface: Surface) -> np.ndarray:
        """The share of the section's structure that the volume explains, round each pixel."""
        cut = self._normalised(self._cut(*self._placed(surface.weights)))[0]
        down, across = (_blur_matrix(size, _WIDE_WINDOW / 2) for size in self.shape)
        explained, whole = down @ np.stack([self._correlation(cut) ** 2, self.structure]) @ across.T
        return np.asarray(explained / (whole + 0.05))

    def _inner_score(self, cut: np.ndarray) -> float:
        inner = self.is_inner
        down, across = (_blur_matrix(size, _WIDE_WINDOW) for size in self.shape)
        both, weight = down @ np.stack([self._own * cut * inner, inner]).astype("f4") @ across.T
        squares = np.square(both / np.maximum(weight, 0.4))[inner]
        return float(np.sqrt(squares.sum() / max(len(squares), 1)))

    def _placed(self, weights: Floats) -> tuple[Floats, Floats]:
        """Each pixel's place; and as rows, the mean steps to its neighbours, and one across."""
        places = (self._terms[:, : len(weights)] @ weights).reshape(*self.shape, 3)
        steps = [
            np.tensordot(np.delete(self.structure, 0, axis), np.diff(places, axis=axis), 2)
            / (np.delete(self.structure, 0, axis).sum() + 1e-9)
            for axis in (0, 1)
        ]
        normal = np.cross(*steps)
        return places, np.array([*steps, normal / np.sqrt(np.linalg.norm(normal) + 1e-30)])

    def _cut(self, places: Floats, frame: Floats) -> np.ndarray:
        pixel = np.clip(np.linalg.norm(frame[2]), 1e-9, self._volume.radius / 4)
        if 1 / _SAME_BLUR < self._usual_pixel / pixel < _SAME_BLUR:  # more blur would score higher
            pixel = self._usual_pixel
        return self._volume.shades(places, float(pixel))

    def _step(self, weights: Floats) -> tuple[Floats, Floats]:
        """The change of the weights; and the pixels' moves, scaled so that their norm is a mean."""
        places, frame = self._placed(weights)
        if not abs(np.linalg.det(frame)) > 0:
            return np.full_like(weights, np.nan), np.full(1, np.nan)
        below, above = self._cut(
            places + np.array([-0.5, 0.5])[:, None, None, None] * frame[2], frame
        )
        shades = self._cut(places, frame)
        cut, spread = self._normalised(shades)
        correlation = self._correlation(cut)
        slopes = np.stack([*np.gradient(shades), above - below])
        slopes = (slopes - self._mean(slopes)) / spread
        slopes -= cut * self._mean(cut * slopes)  # a change of contrast alone explains nothing
        trust = 1 / np.sqrt((1 + _NOISE - correlation**2) * np.float32(4 * np.pi * _WINDOW))
        slopes = (slopes * correlation * trust).reshape(3, -1, 1)
        design = np.hstack(list(slopes * self._terms))
        misses = ((self._own - correlation * cut) * trust).ravel()
        bends = np.array(_BENDS) * self._section.radius / self.spacing
        prior = np.outer(bends**-2, self._stiffness).ravel()
        local = np.linalg.solve(frame.T, weights.T).ravel()
        normal = design.T @ design + np.diag(prior + 0.1)
        change = np.linalg.solve(normal, design.T @ misses - prior * local).reshape(3, -1).T
        shares = np.sqrt(self.structure / (self.structure.sum() + 1e-9)).reshape(-1, 1)
        return change @ frame, shares * (self._terms @ change)

    def _mean(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(self._blurs[0] @ values @ self._blurs[1].T)

    def _normalised(self, shades: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The departure from each window's mean, over its spread; and that spread."""
        departures = shades - self._mean(shades)
        variances = self._mean(departures**2)
        spread = np.sqrt(variances + _FLAT**2 * np.quantile(variances, 0.75) + np.float32(1e-5))
        return departures / spread, spread

    def _correlation(self, cut: np.ndarray) -> np.ndarray:
        energy = np.maximum(self.structure * self._mean(cut**2), 1)
        return np.asarray(self._mean(self._own * cut) / np.sqrt(energy))


@lru_cache(maxsize=32)
def _blur_matrix(size: int, sigma: float) -> np.ndarray:
    distances = np.subtract.outer(np.arange(size), np.arange(size)) / sigma
    weights = np.where(np.abs(distances) < 4, np.exp(-0.5 * distances**2), 0)
    return np.asarray(weights / weights.sum(axis=1, keepdims=True), np.float32)
