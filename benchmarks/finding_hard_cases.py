"""Seeded pairs of images that are hard to match, and unrelated ones that must be refused."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from finding_scenes import (
    Map,
    Random,
    bending,
    captioned,
    dusty,
    exposed,
    glowing,
    mounting,
    pixels_of,
    rigid,
    scanned,
    seen_through,
    with_hot_pixels,
)
from PIL import Image
from scipy import ndimage

import napari_landmark_reg as lr

SECTIONS = ("rat-kidney/fixed.jpg", "lung-lesion/fixed.jpg", "lung-lesion-3-five-stains/HE.jpg")
SLIDE = np.array([30.0, -31.0])


@dataclass
class HardCase:
    """It is right if 95 % of the points are within `limit`."""

    moving: Any
    fixed: Any
    moving_points: np.ndarray
    fixed_points: np.ndarray
    limit: float


def cells(
    random: Random,
    _: Path | None = None,
    count: int = 250,
    shape: tuple[int, ...] = (1000, 1000),
    sigma: Any = 4.0,
    mapping: Map | None = None,
    spacing: Any = 1.0,
    limit: float = 3,
) -> HardCase:
    """A seventh of them is washed off, and others come into view."""
    extent = np.multiply(shape, spacing)
    mapping = mapping or mounting(random, extent)
    centres = random.uniform(-0.25, 1.25, (int(count * 1.5 ** len(shape)), len(shape))) * extent
    glow, stays = random.uniform(0.3, 1, len(centres)), random.random(len(centres)) > 1 / 7
    landed = mapping(centres)
    fixed = glowing(shape, centres / spacing, glow, np.divide(sigma, spacing))
    moving = glowing(shape, landed[stays] / spacing, glow[stays], np.divide(sigma, spacing))
    rows = stays & _inside(centres / spacing, shape) & _inside(landed / spacing, shape)
    return HardCase(
        exposed(random, moving),
        exposed(random, fixed),
        landed[rows][:3000],
        centres[rows][:3000],
        limit,
    )


def spoilt(random: Random, _: Path, spoil: Callable[[np.ndarray], np.ndarray]) -> HardCase:
    case = cells(random)
    case.moving, case.fixed = spoil(case.moving), spoil(case.fixed)
    return case


def missing_values(random: Random, _: Path) -> HardCase:
    case = cells(random, count=5000, shape=(2600, 2600))
    for side in ("moving", "fixed"):
        image = getattr(case, side)
        setattr(case, side, np.where(random.random(image.shape) < 0.02, np.nan, image))
    return case


def on_a_grid(random: Random, _: Path) -> HardCase:
    """Only the cells tell one square from the next."""
    shape = (900, 900)
    mapping = rigid(random.uniform(-10, 10), np.divide(shape, 2), random.uniform(90, 180, 2))
    case = cells(random, count=120, shape=shape, mapping=mapping)
    for side, places in (("moving", pixels_of(shape)), ("fixed", mapping(pixels_of(shape)))):
        bars = np.cos(2 * np.pi * places / 75).max(axis=1).reshape(shape)
        setattr(case, side, getattr(case, side) + 900 * np.clip(20 * bars - 18, 0, 1))
    return case


def stack(random: Random, _: Path | None, degrees: float = 0, is_flipped: bool = False) -> HardCase:
    shape, spacing = (32, 256, 256), np.array([1.5, 0.5, 0.5])
    middle = shape * spacing / 2
    small, large = mounting(random, shape * spacing, 4), rigid(degrees, middle)
    flip = (-1 if is_flipped else 1, 1, 1)

    def mapping(points: np.ndarray) -> np.ndarray:
        return middle + flip * (large(small(points)) - middle)

    case = cells(random, None, 300, shape, (2.5, 2, 2), mapping, spacing, 2)
    grid = lr.Geometry(shape, scale=spacing, unit="um")
    case.moving, case.fixed = (lr.Image(side, "ZYX", grid) for side in (case.moving, case.fixed))
    return case


def multiplex(random: Random, _: Path | None, side: int = 6000) -> HardCase:
    """Two rounds of dense nuclei, with a bend of a few pixels every few hundred."""
    extent = np.array([side, side], float)
    pose = rigid(random.uniform(-1, 1), extent / 2, random.uniform(-50, 50, 2))
    bent = bending(random, extent, 0.9, side // 250)
    return cells(
        random, None, side**2 // 400, (side, side), 2.8, lambda p: pose(bent(p)), limit=0.5
    )


def section(random: Random, data: Path) -> np.ndarray:
    return np.asarray(Image.open(data / "pairs" / random.choice(SECTIONS)), np.float32)


def tissue(
    random: Random,
    image: np.ndarray,
    mapping: Map,
    shape: tuple[int, ...] | None = None,
    is_lost: Callable[[np.ndarray], np.ndarray] | None = None,
    lost_value: float = 242,
) -> HardCase:
    """`is_lost` says which fixed points show `lost_value` and no tissue."""
    shape = shape or image.shape[:2]
    fixed, pixels = seen_through(image, mapping, shape), pixels_of(shape)
    shows = (ndimage.uniform_filter(fixed.mean(axis=-1), 7) < 220).ravel()
    if is_lost is not None:
        fixed[is_lost(pixels).reshape(shape)] = lost_value
        shows &= ~is_lost(pixels)
    points = random.permutation(pixels[shows & _inside(pixels, shape)])[:20_000]
    points = points[_inside(mapping(points), image.shape[:2])][:1500]
    return HardCase(scanned(random, image), scanned(random, fixed), mapping(points), points, 5)


def in_piece(points: np.ndarray) -> np.ndarray:
    return np.abs(points - (260, 560)).max(axis=1) < 130


def slid_piece(random: Random, data: Path) -> HardCase:
    image = section(random, data)
    base = mounting(random, image.shape[:2])
    return tissue(random, image, lambda points: base(points + in_piece(points)[:, None] * SLIDE))


def foreign_piece(random: Random, data: Path) -> HardCase:
    """One piece is upside down in the fixed image. It cannot be right, so it has to be said."""
    image = section(random, data)
    base = mounting(random, image.shape[:2])

    def mapping(points: np.ndarray) -> np.ndarray:
        return base(np.where(in_piece(points)[:, None], (520, 0) + points * (-1, 1), points))

    return tissue(random, image, mapping)


def shattered(random: Random, data: Path) -> HardCase:
    """Three pieces that drifted and turned on their own, with glass between them."""
    image = section(random, data)
    seeds = np.array([[0.25, 0.3], [0.3, 0.75], [0.75, 0.5]]) * image.shape[:2]
    moves = [rigid(random.uniform(-20, 20), at, random.uniform(-45, 45, 2)) for at in seeds]

    def distances(points: np.ndarray) -> np.ndarray:
        return np.linalg.norm(points[:, None] - seeds, axis=2)

    def mapping(points: np.ndarray) -> np.ndarray:
        return np.choose(
            distances(points).argmin(axis=1)[:, None], [move(points) for move in moves]
        )

    def is_gap(points: np.ndarray) -> np.ndarray:
        return np.diff(np.sort(distances(points))[:, :2])[:, 0] < 70

    return tissue(random, image, mapping, None, is_gap)


def creased(random: Random, data: Path, width: float) -> HardCase:
    """Along a wavy line: a gap of this width or, if it is negative, a dark fold."""
    image = section(random, data)
    base, phase = mounting(random, image.shape[:2], 6), random.uniform(0, 6)

    def beside(points: np.ndarray) -> np.ndarray:
        return points[:, 1] - image.shape[1] / 2 - 50 * np.sin(points[:, 0] / 140 + phase)

    def mapping(points: np.ndarray) -> np.ndarray:
        return base(points - np.outer(np.sign(beside(points)), (0, width / 2)))

    def is_crease(points: np.ndarray) -> np.ndarray:
        return np.abs(beside(points)) < abs(width) / 2

    return tissue(random, image, mapping, None, is_crease, 242 if width > 0 else 50)


def strongly_bent(random: Random, data: Path) -> HardCase:
    image = section(random, data)
    return tissue(random, image, mounting(random, image.shape[:2], 25, 0.025))


def microarray(random: Random, data: Path) -> HardCase:
    """48 cores, off by more than one place, of which each has slid and turned a little."""
    source, pitch = section(random, data), 120
    places = pixels_of((6 * pitch, 8 * pitch))
    middles = (pixels_of((6, 8)) + 0.5) * pitch
    punched = np.divide(source.shape[:2], 2) + random.uniform(-170, 170, middles.shape)

    def core(points: np.ndarray) -> np.ndarray:
        return np.clip(points // pitch, 0, (5, 7)).astype(int) @ (8, 1)

    arms = places - middles[core(places)]
    image = seen_through(source, lambda _: punched[core(places)] + arms, (6 * pitch, 8 * pitch))
    image[np.linalg.norm(arms, axis=1).reshape(image.shape[:2]) > 46] = 242
    base = rigid(random.uniform(-5, 5), middles.mean(axis=0), random.uniform(125, 170, 2))
    moves = [rigid(random.uniform(-7, 7), at, random.uniform(-7, 7, 2)) for at in middles]

    def mapping(points: np.ndarray) -> np.ndarray:
        landed = base(points)
        cores = core(landed)
        for index, move in enumerate(moves):
            landed[cores == index] = move(landed[cores == index])
        return landed

    return tissue(random, image, mapping)


def neighbouring_tile(random: Random, data: Path) -> HardCase:
    """15 % of each tile is shared."""
    image = section(random, data)
    left = image.shape[1] // 2 - 390
    mapping = rigid(
        random.uniform(-3, 3), np.array([210, 210]), np.array([random.uniform(-15, 15), 357])
    )
    case = tissue(random, image[150:, left:], mapping, (420, 420))
    rows = _inside(case.moving_points, (420, 420))
    return HardCase(
        case.moving[:420, :420], case.fixed, case.moving_points[rows], case.fixed_points[rows], 5
    )


def close_up(random: Random, data: Path) -> HardCase:
    """At three times the detail, turned, and with no pixel size that says so."""
    image = section(random, data)
    onto = np.divide(image.shape[:2], 2) + random.uniform(-90, 90, 2) - 270
    return tissue(
        random, image, rigid(random.uniform(0, 360), np.array([270, 270]), onto, 1 / 3), (540, 540)
    )


HARD_CASES: dict[str, Callable[[Random, Path], HardCase]] = {
    "25 nuclei": partial(cells, count=25),
    "250 nuclei": cells,
    "1,500 nuclei": partial(cells, count=1500),
    "50 beads": partial(cells, count=50, shape=(1800, 1800), sigma=1.3, limit=2),
    "hot pixels": partial(spoilt, spoil=partial(with_hot_pixels, 1)),
    "dust": partial(spoilt, spoil=partial(dusty, 1)),
    "a caption": partial(spoilt, spoil=captioned),
    "2 % NaN": missing_values,
    "cells on a grid": on_a_grid,
    "a stack turned by 90°": partial(stack, degrees=90),
    "a stack flipped in z": partial(stack, is_flipped=True),
    "multiplex, 6000²": multiplex,
    "a slid piece": slid_piece,
    "three pieces": shattered,
    "a tear": partial(creased, width=44),
    "a fold": partial(creased, width=-44),
    "a strong bend": strongly_bent,
    "a microarray": microarray,
    "15 % overlap": neighbouring_tile,
    "a close-up": close_up,
    "a piece upside down": foreign_piece,
}


def unrelated_pairs(data: Path, count: int) -> Iterator[tuple[str, Any, Any]]:
    """Two fields of one dish, also through the same dirty optics; and crops of two specimens."""
    spoils = {
        "dust": partial(dusty, 1),
        "caption": captioned,
        "hot pixels": partial(with_hot_pixels, 1),
    }
    kinds = ["nuclei", "tissue", "nuclei", "round tissue", "nuclei", *spoils, "tissue", "tissue"]
    for seed, kind in zip(range(count), itertools.cycle(kinds)):
        random = np.random.default_rng([seed, 1])
        side = int(random.integers(140, 520))
        if seed % 50 == 49:
            yield "stacks", stack(random, None).moving, stack(random, None).fixed
        elif "tissue" in kind:
            names = random.permutation(SECTIONS)[:2]
            yield (
                kind,
                *(_crop(random, data / "pairs" / name, side, "round" in kind) for name in names),
            )
        else:
            number, spoil = int(2 ** random.uniform(4, 9)), spoils.get(kind, np.asarray)
            side = side if kind == "nuclei" else 512
            number = number if kind == "nuclei" else max(number, 60)
            yield kind, *(spoil(cells(random, None, number, (side, side)).fixed) for _ in "ab")


def _crop(random: Random, path: Path, side: int, is_round: bool) -> np.ndarray:
    image = np.asarray(Image.open(path), np.float32)
    top, left = random.integers(0, np.subtract(image.shape[:2], side))
    crop = image[top : top + side, left : left + side].copy()
    if is_round:
        arms = (pixels_of((side, side)) / side - 0.5) / (0.33, 0.45)
        crop[np.linalg.norm(arms, axis=1).reshape(side, side) > 1] = 242
    return scanned(random, crop)


def _inside(points: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    return ((points > 3) & (points < np.subtract(shape, 4))).all(axis=1)
