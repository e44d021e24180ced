"""Pictures with an exactly known map between them. Each map takes fixed points to moving ones."""

from collections.abc import Callable

import numpy as np
from scipy import ndimage
from skimage import draw

Map = Callable[[np.ndarray], np.ndarray]
Random = np.random.Generator


def rigid(degrees: float, pivot: np.ndarray, shift: np.ndarray | float = 0, zoom: float = 1) -> Map:
    """A turn in the plane of the last two axes."""

    def moved(points: np.ndarray) -> np.ndarray:
        arms = np.array(points - pivot, float)
        turned = (arms[:, -2] + 1j * arms[:, -1]) * np.exp(1j * np.radians(degrees))
        arms[:, -2], arms[:, -1] = turned.real, turned.imag
        return pivot + zoom * arms + shift

    return moved


def bending(random: Random, extent: np.ndarray, size: float, knots: int = 4) -> Map:
    """A cubic spline through random offsets at `knots` places a side; `size` is their spread."""
    offsets = random.normal(0, size, (len(extent), *[knots] * len(extent)))

    def bent(points: np.ndarray) -> np.ndarray:
        places = (points / extent * (knots - 1)).T
        return points + np.transpose(
            [ndimage.map_coordinates(part, places, mode="mirror") for part in offsets]
        )

    return bent


def mounting(random: Random, extent: np.ndarray, degrees: float = 12, bend: float = 0.003) -> Map:
    """As a specimen lies when it is put back under the microscope."""
    extent = np.asarray(extent, float)
    shift = random.uniform(-0.05, 0.05, len(extent)) * extent
    pose = rigid(random.uniform(-degrees, degrees), extent / 2, shift)
    bent = bending(random, extent, bend * extent.max())
    return lambda points: pose(bent(points))


def pixels_of(shape: tuple[int, ...]) -> np.ndarray:
    return np.argwhere(np.ones(shape, bool)).astype(float)


def seen_through(image: np.ndarray, mapping: Map, shape: tuple[int, ...]) -> np.ndarray:
    """A colour picture, on white glass."""
    places = mapping(pixels_of(shape)).T
    planes = [ndimage.map_coordinates(image[..., at], places, cval=242) for at in range(3)]
    return np.stack(planes, axis=-1).reshape(*shape, 3)


def scanned(random: Random, image: np.ndarray) -> np.ndarray:
    """With another scanner's colours and noise."""
    values = 255 * (np.clip(image, 0, 255) / 255) ** random.uniform(0.7, 1.4, 3)
    return np.clip(values + random.normal(0, 6, image.shape), 0, 255).astype(np.uint8)


def glowing(
    shape: tuple[int, ...], centres: np.ndarray, glow: np.ndarray, sigma: np.ndarray | float
) -> np.ndarray:
    """Round objects with these peak values. A third of them each is smaller and larger."""
    picture = np.zeros(shape, np.float32)
    is_inside = ((centres >= 0) & (centres < np.subtract(shape, 1))).all(axis=1)
    for index, factor in enumerate((0.75, 1, 1.3)):
        rows = is_inside & (np.floor(1000 * glow) % 3 == index)
        whole, share = np.divmod(centres[rows], 1)
        impulses = np.zeros(shape, np.float32)
        for corner in np.ndindex(*[2] * len(shape)):
            weights = np.prod(np.where(corner, share, 1 - share), axis=1)
            np.add.at(impulses, tuple((whole + corner).astype(int).T), weights * glow[rows])
        sigmas = np.broadcast_to(factor * np.asarray(sigma), len(shape))
        area = np.float32(np.prod(np.sqrt(2 * np.pi) * sigmas))
        picture += area * ndimage.gaussian_filter(impulses, sigmas, truncate=3)
    return np.tanh(1.5 * picture)


def exposed(random: Random, picture: np.ndarray) -> np.ndarray:
    """As a 16-bit camera counts it."""
    mean = 15 + np.float32(random.uniform(200, 900)) * picture
    counts = 200 + mean + np.sqrt(mean + 4) * random.standard_normal(mean.shape, np.float32)
    return counts.astype(np.uint16)


def dusty(seed: int, image: np.ndarray) -> np.ndarray:
    """With the specks that one seed leaves on the optics."""
    random = np.random.default_rng(seed)
    specks = glowing(
        image.shape, random.uniform(0, image.shape, (35, 2)), random.uniform(0.5, 1, 35), 4
    )
    return (image + 500 * specks).astype(np.uint16)


def captioned(image: np.ndarray) -> np.ndarray:
    """With a scale bar and a line of glyphs, always the same."""
    out, random, unit = image.copy(), np.random.default_rng(0), len(image) // 25
    out[-2 * unit : -2 * unit + unit // 3, -7 * unit : -unit] = image.max()
    for glyph in range(12):
        for ends in random.integers(0, unit, (3, 4)) + unit * np.array([1, glyph + 1] * 2):
            rows, columns = draw.line(*ends)
            for across in np.ndindex(3, 3):
                out[rows + across[0], columns + across[1]] = image.max()
    return out


def with_hot_pixels(seed: int, image: np.ndarray) -> np.ndarray:
    random = np.random.default_rng(seed)
    return np.where(random.random(image.shape) < 0.002, 60_000, image).astype(np.uint16)
