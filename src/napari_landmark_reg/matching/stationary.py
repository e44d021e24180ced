"""Tell what stays put in the camera's frame, such as dust or a caption, from the specimen."""

import numpy as np

from ..data.geometry import Geometry, apply_matrix, pixel_centres
from .coarse_to_fine import CellMatches, DenseMatch
from .filters import eroded, values_at
from .masked_images import MaskedImage
from .preparation import restricted
from .trust import ALIKE, has_structure, share_of_area

_STILL = 3  # pixels of the level: dust is out of focus, and so is matched only roughly
_ALIGNED = 0.7  # of the area; dust and chance together explain up to 0.6 of unrelated images


def same_pixels(moving: Geometry, fixed: Geometry) -> np.ndarray | None:
    """The pose that takes each pixel to itself, if the two could come from one camera."""
    return moving.matrix @ np.linalg.inv(fixed.matrix) if moving.shape == fixed.shape else None


def is_stationary(cells: CellMatches, moving: Geometry, fixed: Geometry) -> bool:
    """Whether a quarter of the matched cells, or more, lie on the same pixels of both images."""
    rows = cells.is_usable & cells.is_specimen
    if moving.shape != fixed.shape or not rows.any():
        return False
    shifts = moving.to_pixels(cells.moving[rows]) - fixed.to_pixels(cells.fixed[rows])
    limit = _STILL * cells.spacing / fixed.spacing.min()
    return bool(np.quantile(np.linalg.norm(shifts, axis=1), 0.25) < limit)


def without_stationary(
    match: DenseMatch, moving: MaskedImage, fixed: MaskedImage
) -> tuple[MaskedImage, MaskedImage] | None:
    """Both images without what a stationary match explains; None if that is most of either."""
    trust = match.decisive
    grid, agrees = trust.volume.cells, trust.own_correlation > ALIKE
    shares = [
        share_of_area(agrees, has_structure(trust.volume, side), trust.volume.overlap > 0.5)
        for side in (0, 1)
    ]
    if trust.typical < ALIKE or max(shares) > _ALIGNED:
        return None
    is_free = eroded(~(agrees & trust.is_specimen), 1, grid.ndim).astype(np.float32)

    def rest(image: MaskedImage, to_fixed: np.ndarray) -> MaskedImage:
        points = apply_matrix(to_fixed, pixel_centres(image.geometry))
        return restricted(
            image, values_at(is_free, grid, points).reshape(image.geometry.shape) > 0.5
        )

    return rest(moving, np.linalg.inv(match.deformation.affine)), rest(fixed, np.eye(grid.ndim + 1))
