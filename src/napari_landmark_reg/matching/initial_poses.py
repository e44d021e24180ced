"""The affine maps that matching may start from: from the user's pairs, or from a search."""

from dataclasses import dataclass

import numpy as np

from ..data.geometry import apply_matrix, homogeneous
from ..support.arrays import Bools, Floats, spread
from ..support.progress import Progress, part_of
from ..transforms.maps.pairs import span
from .correlation import LevelPair
from .deformation import Deformation, is_mirror, scale_of
from .masked_images import MaskedImage, reach_of
from .pose_search import Pose, distinct
from .settings import SETTINGS

_SECOND_SIZE = {2: 1.5, 3: 1.3}  # times the first
_REFINED_TWICE = 3
_APART = 0.1  # of the image's size; closer poses end in the same match
FARTHEST_GUIDE = 0.12  # of the image's size: the reach of the coarsest level's two passes


@dataclass(frozen=True, eq=False)
class Guide:
    """Pairs in world coordinates. Those that are not the user's own were found earlier."""

    fixed: Floats
    moving: Floats
    is_own: Bools

    def __len__(self) -> int:
        return len(self.fixed)

    def miss(self, pose: Floats) -> float:
        misses = np.linalg.norm(apply_matrix(pose, self.fixed) - self.moving, axis=1)
        return float(np.median(misses))


def guided_poses(guide: Guide, near: Floats | None = None) -> list[Floats]:
    """Similarities either way round, and the affine map; weighted towards `near`."""
    fixed, moving = guide.fixed, guide.moving
    ndim = fixed.shape[1]
    if len(fixed) < ndim or span(fixed) < ndim - 1:
        return []
    weights = np.ones(len(fixed))
    if near is not None:
        squares = np.square(fixed - near).sum(axis=1)
        weights = (squares + np.sort(squares)[min(len(fixed) - 1, 3 * ndim)]) ** -2.0
    weights = (weights / weights.sum())[:, None]
    centre, middle = (weights * fixed).sum(axis=0), (weights * moving).sum(axis=0)
    source, target = np.sqrt(weights) * (fixed - centre), np.sqrt(weights) * (moving - middle)
    left, sizes, right = np.linalg.svd(target.T @ source)
    signs = [np.append(np.ones(ndim - 1), sign) for sign in (1, -1)]
    linears = [left * sign @ right * (sizes @ sign) / np.square(source).sum() for sign in signs]
    if len(fixed) > ndim + 1 and span(fixed) == span(moving) == ndim:
        linears.append(np.linalg.lstsq(source, target, rcond=None)[0].T)
    usual = spread(moving) / spread(fixed)
    poses = [homogeneous(linear, middle - linear @ centre) for linear in linears]
    if len(fixed) > ndim:  # the pairs may tell which way round it is
        limit = 3 * min(map(guide.miss, poses)) + 0.05 * spread(moving)
        poses = [pose for pose in poses if guide.miss(pose) <= limit]
    return [pose for pose in poses if 0.3 * usual < scale_of(pose) < 3 * usual]


def shortlist(searched: list[Pose], fixed: MaskedImage, usual: Floats) -> list[Floats]:
    """The best that differ. The best one near the `usual` pose is kept whatever its score."""
    reach = 0.15 * scale_of(usual)
    near = [pose for pose in searched if np.abs(pose.matrix - usual)[:-1, :-1].max() < reach]
    poses = [*searched[:1], *near[:1], *searched[1:]]
    return [pose.matrix for pose in distinct(poses, fixed, SETTINGS[fixed.ndim].poses, 0.08)]


def ranked(
    moving: MaskedImage, fixed: MaskedImage, poses: list[Floats], progress: Progress
) -> list[Pose]:
    """Each improved on small copies, best first. The leaders are improved again on larger ones.

    The best pose of either handedness is among the leaders.
    """
    size = float(SETTINGS[fixed.ndim].first_size)
    first = _improved(moving, fixed, poses, size, part_of(progress, 0, 2))
    others = [pose for pose in first if is_mirror(pose.matrix) != is_mirror(first[0].matrix)]
    leaders = first[:_REFINED_TWICE]
    leaders += [pose for pose in others[:1] if pose not in leaders]
    size *= _SECOND_SIZE[fixed.ndim]
    matrices = [pose.matrix for pose in leaders]
    second = _improved(moving, fixed, matrices, size, part_of(progress, 1, 2))
    rest = [Pose(pose.matrix, 0) for pose in first if pose not in leaders]
    return distinct(second + rest, fixed, len(poses), _APART)


def _improved(
    moving: MaskedImage, fixed: MaskedImage, poses: list[Floats], size: float, progress: Progress
) -> list[Pose]:
    scored = []
    for number, pose in enumerate(poses):
        progress(number / len(poses))
        spacing = min(fixed.size, moving.size / scale_of(pose)) / size
        level = LevelPair(moving, fixed.at_spacing(spacing).cropped(reach_of(moving, pose)))
        better = level.compare(Deformation(pose), SETTINGS[fixed.ndim].radius).affine()
        is_same_side = is_mirror(better.affine) == is_mirror(pose)
        if is_same_side and 0.5 < scale_of(better.affine) / scale_of(pose) < 2:
            scored.append(Pose(better.affine, level.compare(better, 0).significance))
    scored.sort(key=lambda pose: -pose.score)
    return distinct(scored, fixed, len(scored), _APART)
