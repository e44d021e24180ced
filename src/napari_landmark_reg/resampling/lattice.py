"""Describe a map over a block of pixels by as few exact values as the tolerance allows.

The block is covered with square cells. A cell holds the map at 9 nodes an axis and is filled in
by cubic interpolation. It is split in two along each axis unless it passes three tests:

1. Its nodes are as close together as the map's `Detail` demands, so nothing hides between them.
2. Interpolating every other node predicts the rest. That lattice is twice as coarse as the one
   used, and so 4 to 16 times worse.
3. Interpolation is right at the landmarks in and beside it, where cusps are.

In a volume, one cusp spoils only a corner of a cell. So the eighths of a failed cell are tested
too, and those that pass keep their 5 nodes an axis. A cell of 16 pixels that still fails is
evaluated at every pixel. Pixel positions here always have three axes; a 2D image is one plane.
"""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..data.geometry import Geometry
from ..support import engine
from ..support.arrays import Bools, Floats, Ints
from ..support.parallel import spans
from ..transforms.maps.grids import Grids
from ..transforms.maps.point_map import PointMap
from . import lattice_reference
from .buffers import NODES, Cells

SMALLEST_CELL = 16
LARGEST_CELL = {2: 256, 3: 64}
# Shares of the tolerance, for tests 2 and 3, the nodes and the sampler. They are empirical:
# benchmarks/tolerance.py tries them on thousands of hard cases.
_COARSE_ALLOWANCE, _CREASED_ALLOWANCE = 1.2, 0.5
_CUSP_ALLOWANCE = 0.7
_NODE_ALLOWANCE = 0.1
_ROUNDING_ALLOWANCE = 0.01
_BATCH_NODES = 65536

Triple = tuple[int, int, int]


class Lattice:
    """A map from the pixels of the fixed grid to those of the moving one."""

    def __init__(
        self, point_map: PointMap, moving: Geometry, fixed: Geometry, tolerance: float
    ) -> None:
        self.point_map, self.tolerance, self.ndim = point_map, tolerance, fixed.ndim
        self._to_world = np.zeros((self.ndim, 4))
        self._to_world[:, 3 - self.ndim :] = fixed.matrix[:-1]
        self._to_moving = np.linalg.inv(moving.matrix)[:-1]
        self._node_error = _NODE_ALLOWANCE * tolerance / np.linalg.norm(self._to_moving[:, :-1], 2)
        if tolerance > 0:
            self._cusps, self._regions = _detail_in_pixels(point_map, fixed)

    def cover(self, start: Triple, shape: Triple) -> Iterator[Cells]:
        """Batches of cells that together hold each pixel of a block once."""
        loops, origin, extent = _loops(), np.array(start), np.array(shape)
        per_batch = _BATCH_NODES // NODES ** sum(length > 1 for length in shape)
        size = min(LARGEST_CELL[self.ndim], 1 << (max(shape) - 1).bit_length())
        size = max(size, SMALLEST_CELL) if self.tolerance > 0 else SMALLEST_CELL
        pending = np.indices(-(-extent // size)).reshape(3, -1).T.copy() * size
        if self.tolerance > 0:
            cusps, regions = loops.detail_near(self._cusps, self._regions, origin, extent, size)
        while self.tolerance > 0 and len(pending):
            coarse = loops.too_coarse(pending, size, extent, regions)
            if size > SMALLEST_CELL:  # as if the corner were a block of its own
                coarse |= (extent - pending).max(axis=1) <= size // 2
            failed, candidates = [_parts(pending[coarse], size, extent)], pending[~coarse]
            for batch in spans(len(candidates), per_batch):
                kept, rest = self._try(candidates[batch], size, origin, extent, cusps)
                failed.append(rest)
                yield from kept
            pending = np.concatenate(failed)
            if size == SMALLEST_CELL:
                break
            size //= 2
        counts = np.minimum(extent, size)
        for batch in spans(len(pending), _BATCH_NODES // int(counts.prod())):
            corners = pending[batch]
            yield Cells(size, 1, corners, self._nodes(corners + origin, 1, counts))

    def _try(
        self, corners: Ints, size: int, origin: Ints, extent: Ints, cusps: Floats
    ) -> tuple[list[Cells], Ints]:
        """The cells that pass, and the corners of the parts that are left."""
        loops, step, counts = _loops(), size // (NODES - 1), np.where(extent > 1, NODES, 1)
        slack = _ROUNDING_ALLOWANCE * self.tolerance
        cells = Cells(size, step, corners, self._nodes(corners + origin, step, counts), slack)
        passed = self._passed(cells, loops.coarse_errors(cells.nodes), origin, extent, cusps)
        whole, failed = _some(cells, passed), _some(cells, ~passed)
        if size == SMALLEST_CELL or counts.min() == 1 or passed.all():
            return [whole], _parts(failed.corners, size, extent)
        nodes, errors = loops.eighths(failed.nodes)
        corners = (failed.corners[:, None] + size // 2 * _OCTANTS).reshape(-1, 3)
        eighths, is_inside = (
            Cells(size // 2, step, corners, nodes, slack),
            (corners < extent).all(1),
        )
        if not is_inside.all():
            eighths, errors = _some(eighths, is_inside), errors[is_inside]
        passed = self._passed(eighths, errors, origin, extent, cusps)
        return [whole, _some(eighths, passed)], eighths.corners[~passed]

    def _passed(
        self, cells: Cells, errors: Floats, origin: Ints, extent: Ints, cusps: Floats
    ) -> Bools:
        """Tests 2 and 3."""
        loops, (size, step, corners, nodes, _) = _loops(), cells
        allowance = _CREASED_ALLOWANCE if self.point_map.detail.creased else _COARSE_ALLOWANCE
        passed = errors <= allowance * self.tolerance
        owners, probes = loops.probes_at(cusps, corners, passed, size, step, extent)
        if len(probes):
            world = loops.apply_affine(probes + origin, self._to_world)
            exact = loops.apply_affine(self.point_map.evaluate(world), self._to_moving)
            errors = loops.probe_errors(nodes, owners, (probes - corners[owners]) / step, exact)
            passed[owners[~(errors <= _CUSP_ALLOWANCE * self.tolerance)]] = False
        return passed

    def _nodes(self, corners: Ints, step: int, counts: Ints) -> Floats:
        loops = _loops()
        origins = loops.apply_affine(corners.astype(float), self._to_world)
        grids = Grids(origins, self._to_world[:, :3].T.copy() * step, counts)
        values = self.point_map.evaluate_grids(grids, self._node_error)
        nodes = loops.by_cell(values, int(counts.prod()), self._to_moving)
        return nodes.reshape(-1, self.ndim, *counts)


def _loops() -> Any:
    if not engine.is_compiled():
        return lattice_reference
    from . import lattice_loops  # numba is slow to load

    return lattice_loops


_OCTANTS = np.array(list(itertools.product((0, 1), repeat=3)))


def _some(cells: Cells, rows: Bools) -> Cells:
    if rows.all():
        return cells
    return cells._replace(corners=cells.corners[rows], nodes=cells.nodes[rows])


def _parts(corners: Ints, size: int, extent: Ints) -> Ints:
    """The corners of the halved cells; the smallest stay whole."""
    if size == SMALLEST_CELL:
        return corners
    parts = (corners[:, None] + size // 2 * _OCTANTS).reshape(-1, 3)
    return np.asarray(parts[(parts < extent).all(axis=1)])


def _detail_in_pixels(point_map: PointMap, fixed: Geometry) -> tuple[Floats, Floats]:
    """The cusps ``[n, 3]``, and the regions as rows of low corner, high corner and spacing."""
    detail, ndim = point_map.detail, fixed.ndim
    cusps = np.zeros((len(detail.cusps), 3))
    cusps[:, 3 - ndim :] = fixed.to_pixels(detail.cusps)
    per_unit = np.linalg.norm(np.linalg.inv(fixed.matrix[:-1, :-1]), axis=1)
    centres, half = fixed.to_pixels(detail.centres), detail.reach[:, None] * per_unit
    regions = np.zeros((len(centres), 7))
    regions[:, 3 - ndim : 3], regions[:, 6 - ndim : 6] = centres - half, centres + half
    steps = fixed.spacing[np.array(fixed.shape) > 1]
    longest = max(steps, default=1)
    regions[:, 6] = detail.spacing / longest
    return cusps, regions
