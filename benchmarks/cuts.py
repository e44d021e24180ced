"""Sections with a known truth, cut from aligned planes or from a volume. All is in pixels."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

Map = Callable[[np.ndarray], np.ndarray]


def waves(random: np.random.Generator, side: float, share: float) -> Map:
    """A smooth displacement whose RMS length is `share` of the side."""
    directions, phases = random.normal(0, 4 / side, (2, 12)), random.uniform(0, 2 * np.pi, 12)
    sizes = random.normal(size=(12, 2))
    sizes *= np.sqrt(2) * share * side / np.linalg.norm(sizes)
    return lambda points: np.sin(points @ directions + phases) @ sizes


def turn(degrees: float) -> np.ndarray:
    return Rotation.from_euler("z", degrees, degrees=True).as_matrix()[:2, :2]


def sampled(image: np.ndarray, shape: Sequence[int], truth: Map) -> np.ndarray:
    places = truth(np.stack(np.indices(shape), axis=-1))
    return ndimage.map_coordinates(image.astype("f4"), places.transpose(2, 0, 1), order=1)


def on_slide(plane: np.ndarray, random: np.random.Generator) -> tuple[np.ndarray, Map]:
    """Turned by up to 20°, shifted by 4 % and bent by 1.2 %; and the map back to the plane."""
    side, middle = max(plane.shape), np.subtract(plane.shape, 1) / 2
    matrix, offset = turn(random.uniform(-20, 20)), side * random.uniform(-0.04, 0.04, 2)
    bend = waves(random, side, 0.012)

    def truth(points: np.ndarray) -> np.ndarray:
        return middle + offset + (points - middle) @ matrix + bend(points)

    return random.uniform(0.8, 1.2) * sampled(plane, plane.shape, truth), truth


def stack_errors(
    planes: Sequence[np.ndarray], truths: Sequence[Map], to_frame: Sequence[Map]
) -> tuple[float, float]:
    """A point's mean jump between neighbours, and its mean distance from its true place."""
    from skimage.transform import EuclideanTransform

    places = np.random.default_rng(0).uniform(0.2, 0.8, (600, 2)) * planes[0].shape
    is_tissue = np.array([plane[tuple(places.T.astype(int))] > 0 for plane in planes])
    landed = []
    for truth, found in zip(truths, to_frame, strict=True):
        on_image = places.copy()
        for _ in range(60):  # the turn is small enough for this to converge
            on_image += places - truth(on_image)
        landed.append(found(on_image))
    jumps = np.linalg.norm(np.diff(landed, axis=0), axis=-1)[is_tissue[:-1] & is_tissue[1:]]
    stacked, true = np.array(landed)[is_tissue], np.array([places] * len(planes))[is_tissue]
    return jumps.mean(), EuclideanTransform.from_estimate(stacked, true).residuals(
        stacked, true
    ).mean()


def slanted(volume: np.ndarray, axis: int, random: np.random.Generator) -> tuple[np.ndarray, Map]:
    """At twice the resolution, tilted by up to 12° each way, turned, resized by 10 % and bent."""
    side, tissue = 2 * max(volume.shape), np.argwhere(volume > volume.mean())
    middle = tissue.mean(axis=0)
    middle[axis] = np.quantile(tissue[:, axis], random.uniform(0.15, 0.85))
    lean = Rotation.from_rotvec(random.uniform(-12, 12, 3) * (np.arange(3) != axis), degrees=True)
    plane = lean.apply(np.delete(np.eye(3), axis, axis=0))
    steps = random.uniform(0.45, 0.55) * turn(random.uniform(0, 360)) @ plane
    bend = waves(random, side, 0.008)

    def truth(points: np.ndarray) -> np.ndarray:
        return middle + (points - side / 2 + bend(points)) @ steps

    return sampled(volume, (side, side), truth), truth
