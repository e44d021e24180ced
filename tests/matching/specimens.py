"""Pairs of images whose true map is known."""

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation
from skimage import data

TISSUE = data.immunohistochemistry()
RANDOM = np.random.default_rng


def bent(image, angle=20, zoom=1.0, mirror=1, shape=(480, 520), shift=(0, 0), fill=0):
    """A moving image, and the true map from its pixels to the fixed ones."""
    turn = Rotation.from_euler("z", angle, degrees=True).as_matrix()[:2, :2] * (1, mirror)

    def truth(points):
        placed = (
            (points - np.divide(shape, 2)) @ turn.T / zoom + np.divide(image.shape[:2], 2) + shift
        )
        return placed + 5 * np.sin(placed[..., ::-1] / 60)

    where = truth(np.moveaxis(np.indices(shape), 0, -1)).transpose(2, 0, 1)
    planes = np.moveaxis(np.atleast_3d(image), 2, 0)
    moving = [ndimage.map_coordinates(plane, where, order=1, cval=fill) for plane in planes]
    return np.stack(moving, -1).squeeze(), truth


def misses(pairs, truth):
    return np.linalg.norm(truth(pairs.moving[pairs.found]) - pairs.fixed[pairs.found], axis=1)


def nuclei(seed, count, sigma=4, side=700):
    """The moving and the fixed image, and the centres that both show, in each."""
    random = RANDOM(seed)
    here, glow = random.uniform(12, side - 12, (count, 2)), random.uniform(200, 600, count)
    turn = Rotation.from_euler("z", 9, degrees=True).as_matrix()[:2, :2]
    there = (here - side / 2) @ turn.T + side / 2 + (21, -14) + 2 * np.sin(here[:, ::-1] / 150)
    lines, images = np.arange(side)[:, None], []
    for centres in (there, here):
        rows, columns = (np.exp(-0.5 * ((lines - at) / sigma) ** 2) for at in centres.T)
        images.append(100 + random.poisson(20 + rows * glow @ columns.T))
    is_shown = ((there > 12) & (there < side - 12)).all(axis=1)
    return *images, there[is_shown], here[is_shown]


def in_piece(points, margin=0):
    return np.abs(points - (170, 330)).max(axis=-1) < 90 - margin


def slid(points):
    """From the fixed image of `with_slid_piece` to `TISSUE`."""
    return points + (6, -9) + in_piece(points)[..., None] * (24, -27)


def with_slid_piece():
    where = slid(np.moveaxis(np.indices((480, 480)), 0, -1) + 0.0).transpose(2, 0, 1)
    planes = [ndimage.map_coordinates(TISSUE[..., at], where, order=1, cval=255) for at in range(3)]
    return np.stack(planes, -1)
