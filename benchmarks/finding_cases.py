"""The public pairs that finding is measured on, with their own landmarks."""

import itertools
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

import napari_landmark_reg as lr

STAINS = ("HE", "CD31", "Cc10", "Ki67", "proSPC")


@dataclass
class Case:
    """The points are in each image's world."""

    name: str
    moving: Any
    fixed: Any
    moving_points: np.ndarray
    fixed_points: np.ndarray
    zoom: float = 1.0  # by which the moving image was enlarged

    @property
    def diagonal(self) -> float:
        grid = getattr(self.moving, "geometry", None)
        lengths = self.moving.shape[:2] if grid is None else grid.shape * grid.spacing
        return float(np.linalg.norm(lengths))

    def error(self, registration: Any, rows: Any = slice(None)) -> float:
        misses = registration.to_moving(self.fixed_points[rows]) - self.moving_points[rows]
        return float(np.median(np.linalg.norm(misses, axis=1)))

    def clicked_error(self, count: int) -> float:
        """Of a thin plate spline through some landmarks, at the rest; the mean of 30 draws."""
        random, errors = np.random.default_rng(0), []
        for _ in range(30):
            used, rest = np.split(random.permutation(len(self.fixed_points)), [count])
            with warnings.catch_warnings(action="ignore"):
                fit = lr.register(self.moving_points[used], self.fixed_points[used])
            errors.append(self.error(fit, rest))
        return float(np.mean(errors))


def read_case(folder: Path, moving: str = "moving", fixed: str = "fixed") -> Case:
    images: list[Any] = []
    with warnings.catch_warnings(action="ignore"):
        for stem in (moving, fixed):
            image = lr.read_image(next(f for f in folder.glob(f"{stem}.*") if f.suffix != ".csv"))
            images.append(image if image.geometry.ndim == 3 else np.asarray(image.data))
        table = lr.read_landmarks(folder / f"{moving}.csv", folder / f"{fixed}.csv")
    name = folder.name if moving == "moving" else f"{moving} to {fixed}"
    return Case(name, *images, table.moving[table.complete], table.fixed[table.complete])


def stains(data: Path) -> Iterator[Case]:
    for name in ("lung-lesion", "rat-kidney"):
        yield read_case(data / "pairs" / name)
    for fixed, moving in itertools.combinations(STAINS, 2):
        yield read_case(data / "pairs" / "lung-lesion-3-five-stains", moving, fixed)


def multimodal(data: Path) -> Iterator[Case]:
    return map(read_case, sorted((data / "multimodal").iterdir()))


def turned(case: Case, seed: int) -> Case:
    """With the moving image turned, perhaps mirrored, and rescaled by 0.7 to 1.4."""
    random = np.random.default_rng(seed)
    angle, zoom = random.uniform(0, 2 * np.pi), 2 ** random.uniform(-0.5, 0.5)
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    linear = zoom * turn * (1, random.choice([-1, 1]))
    size = np.array(case.moving.shape[:2])
    shape = np.ceil(np.abs(linear) @ size).astype(int)
    offset = shape / 2 - linear @ size / 2
    back, fill = np.linalg.inv(linear), random.choice([0, 255])
    planes = [
        ndimage.affine_transform(plane, back, -back @ offset, shape, order=1, cval=fill)
        for plane in np.moveaxis(np.atleast_3d(case.moving), 2, 0)
    ]
    points = case.moving_points @ linear.T + offset
    return Case(case.name, np.stack(planes, -1), case.fixed, points, case.fixed_points, zoom)


def unrelated(data: Path) -> Iterator[Case]:
    """Two organs, two lesions, two people's eyes, two places, and noise."""
    lesion, kidney, *others = stains(data)
    random = np.random.default_rng(0)
    images = {case.name: (case.moving, case.fixed) for case in multimodal(data)}
    images |= {case.name: (case.moving, case.fixed) for case in (lesion, kidney, *others[::3])}
    images["noise"] = tuple(ndimage.gaussian_filter(random.random((600, 600)), 2) for _ in "ab")
    names = [(lesion.name, kidney.name), (kidney.name, lesion.name), ("noise", "noise")]
    names += [(lesion.name, case.name) for case in others[::3]]
    names += [(case.name, lesion.name) for case in others[::3]]
    names += [("noise", kidney.name), ("retina-24", "retina-80"), ("retina-101", "fire-p01")]
    names += [("rs-cs2", "rs-oo2"), ("rs-dn1", "rs-so1"), ("mr-t1_t2_80", "omics-merfish")]
    for moving, fixed in names:
        none = np.empty((0, 2))
        yield Case(f"{moving} / {fixed}", images[moving][0], images[fixed][1], none, none)
