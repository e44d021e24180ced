"""Images, most of them pairs with landmarks, that need no download."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from .data.geometry import Geometry, pixel_centres
from .data.landmarks import Landmarks
from .paper.cases import CASES
from .project import ImageRef, Project
from .support.arrays import Floats

_DRAWING = 512


@dataclass(frozen=True)
class Sample:
    moving: np.ndarray
    fixed: np.ndarray
    project: Project


def microscopy_truth(moving: Floats) -> Floats:
    """Where each point of the microscopy sample's moving image belongs in the fixed one."""
    y, x = (moving - 255.5).T
    turned = np.column_stack([0.93 * y + 0.1 * x, 0.93 * x - 0.1 * y])
    return 255.5 + turned + np.column_stack([15 * np.sin(x / 75), 13 * np.sin(y / 90 + 1)])


def microscopy() -> Sample:
    """scikit-image's stained colon section, and a copy bent by `microscopy_truth`."""
    from skimage import data

    fixed, grid = data.immunohistochemistry(), Geometry((512, 512))
    where = microscopy_truth(pixel_centres(grid)).T.reshape(2, *grid.shape)
    channels = [ndimage.map_coordinates(fixed[..., c], where, order=1, cval=255) for c in range(3)]
    points = _scattered(grid, (5, 5), margin=0.09)
    table = Landmarks(points, microscopy_truth(points))
    return _sample(np.stack(channels, axis=-1), fixed, table, grid, "tissue")


def volume_truth(moving: Floats) -> Floats:
    """Where each point of the 3D sample's moving volume belongs in the fixed one, in µm."""
    z, y, x = moving.T
    return moving + np.column_stack(
        [4 * np.sin(x / 40), 7 * np.sin(x / 32 + z / 60), 6 * np.cos(y / 36)]
    )


def volume() -> Sample:
    """Synthetic nuclei in thick slices, with a landmark on every other one."""
    grid = Geometry((40, 128, 128), scale=(2, 1, 1), unit="micrometer")
    centres = _scattered(grid, (3, 5, 5), margin=0.17)
    random = np.random.default_rng(1)
    radii, brightness = random.uniform(4.5, 8, len(centres)), random.uniform(110, 240, len(centres))
    nuclei = volume_truth(centres)

    def render(points: Floats) -> np.ndarray:
        from scipy.spatial import KDTree

        distance, nearest = KDTree(nuclei).query(points)
        inside = np.clip((radii[nearest] - distance) / 2 + 0.5, 0, 1)
        return (12 + brightness[nearest] * inside).reshape(grid.shape).astype(np.uint8)

    points = pixel_centres(grid)
    table = Landmarks(centres[::2], nuclei[::2])
    return _sample(render(volume_truth(points)), render(points), table, grid, "synthetic nuclei")


def organ(points: Floats) -> Floats:
    """A lopsided, veined body within 1 of the origin; from 0 outside to at most 1."""
    random = np.random.default_rng(2)
    fields = []
    for frequency, count in ((3, 8), (9, 20), (24, 30)):
        waves, phases = random.normal(0, frequency, (3, count)), random.uniform(0, 7, count)
        fields.append(np.sin(points @ waves + phases).sum(axis=-1) / np.sqrt(count))
    radius = np.linalg.norm(points / (1, 0.72, 0.86), axis=-1) + 0.1 * fields[0]
    inside = np.clip(40 * (0.95 - radius), 0, 1)
    shades = 0.55 + np.tanh(2 * np.stack(fields, axis=-1)) @ (0.15, 0.2, 0.1)
    return np.asarray(inside * shades)


def sections(count: int = 12, side: int = 192) -> np.ndarray:
    """Cuts through `organ`, each turned, shifted and bent on its slide."""
    random, planes = np.random.default_rng(3), []
    y, x = np.mgrid[-1.1 : 1.1 : side * 1j, -1.1 : 1.1 : side * 1j]
    for index in range(count):
        angle, (down, across), phase = (
            random.normal(0, 0.4),
            random.normal(0, 0.05, 2),
            random.uniform(0, 7),
        )
        depth = np.full_like(y, 0.012 * (index - count / 2))
        rows = np.cos(angle) * y - np.sin(angle) * x + down + 0.025 * np.sin(3 * x + phase)
        columns = np.sin(angle) * y + np.cos(angle) * x + across + 0.025 * np.cos(3 * y - phase)
        planes.append(organ(np.stack([depth, rows, columns], axis=-1)))
    return np.rint(255 * np.array(planes)).astype(np.uint8)


def section_truth(section: Floats) -> Floats:
    """Where each pixel of `section_in_volume`'s section lies in its volume, in voxels."""
    y, x = (section - 119.5).T / 2.5
    flat = np.column_stack(
        [52 + 0.17 * y - 0.1 * x, 47.5 + 0.88 * y + 0.42 * x, 47.5 + 0.9 * x - 0.41 * y]
    )
    return flat + np.column_stack([0.6 * np.cos(y / 20), np.sin(x / 14), np.cos(y / 17)])


def section_in_volume() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A slanted, bent and stained section of `organ`; a scan of it; and regions of that scan."""
    places = pixel_centres(Geometry((96,) * 3)).astype(np.float32) / 47.5 - 1
    scan = organ(places).reshape((96,) * 3)
    regions = np.where(
        scan > 0.05, 1 + np.digitize(ndimage.gaussian_filter(scan, 2), (0.45, 0.6)), 0
    )
    density = organ(section_truth(pixel_centres(Geometry((240, 240)))) / 47.5 - 1)
    section = 245 * np.exp(-density.reshape(240, 240, 1) * (0.9, 1.9, 0.6))
    return section.astype(np.uint8), (255 * scan).astype(np.uint8), regions.astype(np.uint8)


def paper_case(key: str) -> Sample:
    """One of the paper's cases, drawn on an image whose side stands for the unit square."""
    case, grid = CASES[key].landmarks, Geometry((_DRAWING, _DRAWING))
    sides = [points[:, ::-1] for points in (case.moving, case.fixed)]
    if key == "cervical":  # y points up in the paper, and a spine should stand upright
        sides = [points * (-1, 1) + (1, 0) for points in sides]
    draw = {"cervical": _phantom, "expansion": _tumour, "contraction": _tumour}.get(key, _square)
    places = pixel_centres(grid).reshape(*grid.shape, 2) / (_DRAWING - 1)
    images = [np.rint(255 * draw(places, points[~case.quasi])).astype(np.uint8) for points in sides]
    table = Landmarks(sides[0] * (_DRAWING - 1), sides[1] * (_DRAWING - 1), quasi=case.quasi)
    name = "synthetic spine phantom" if key == "cervical" else key
    return _sample(images[0], images[1], table, grid, name)


def _sample(
    moving: np.ndarray, fixed: np.ndarray, table: Landmarks, grid: Geometry, name: str
) -> Sample:
    images = {side: ImageRef(grid, f"{side} {name}") for side in ("moving", "fixed")}
    return Sample(moving, fixed, Project(table, moving=images["moving"], fixed=images["fixed"]))


def _scattered(grid: Geometry, counts: tuple[int, ...], margin: float) -> Floats:
    """A jittered lattice of pixel centres."""
    lattice = np.indices(counts).reshape(len(counts), -1).T / np.subtract(counts, 1)
    jitter = np.random.default_rng(0).uniform(-0.04, 0.04, lattice.shape)
    return grid.to_world(np.rint((margin + lattice * (1 - 2 * margin) + jitter) * grid.shape))


def _filled(distance: Floats) -> Floats:
    """1 where a signed distance is negative, with an edge one pixel wide."""
    return np.clip(0.5 - distance * _DRAWING, 0, 1)


def _chequered(places: Floats) -> Floats:
    return 0.12 + 0.08 * (np.floor(places * 15.999).sum(axis=-1) % 2)


def _square(places: Floats, outline: Floats) -> Floats:
    inside = _filled(np.abs(places - outline.mean(axis=0)).max(axis=-1) - np.ptp(outline[:, 0]) / 2)
    return _chequered(places) + 0.65 * inside


def _tumour(places: Floats, outline: Floats) -> Floats:
    radius = np.linalg.norm(places - 0.5, axis=-1)
    skull, brain = _filled(np.abs(radius - 0.41) - 0.01), _filled(radius - 0.4)
    tumour = _filled(radius - np.ptp(outline[:, 0]) / 2)
    return _chequered(places) + 0.75 * skull + 0.2 * brain + 0.45 * tumour


def _phantom(places: Floats, vertebrae: Floats) -> Floats:
    spine = np.interp(places[..., 0], *vertebrae[np.argsort(vertebrae[:, 0])].T)
    image = 0.08 + 0.3 * np.exp(-(((places[..., 1] - spine) / 0.2) ** 4))
    for centre in vertebrae:
        extent = np.sum(((places - centre) / (0.04, 0.06)) ** 4, axis=-1) ** 0.25
        image = np.maximum(image, 0.85 * _filled((extent - 1) * 0.02))
    return image
