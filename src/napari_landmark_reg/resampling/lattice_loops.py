"""The compiled parts of building and testing a lattice."""

import math

import numpy as np

from ..support.arrays import Bools, Floats, Ints
from ..support.compiling import compiled, inlined
from .buffers import NODES

_INTERVALS = NODES - 1


@inlined
def cubic_stencil(place: float, count: int) -> tuple[int, tuple[float, float, float, float]]:
    """The first of the four nodes, of `count`, nearest to a place, and their Lagrange weights."""
    first = min(max(int(place) - 1, 0), count - 4)
    t = place - first
    a, b, c = t - 1.0, t - 2.0, t - 3.0
    return first, (-a * b * c / 6.0, t * b * c / 2.0, -t * a * c / 2.0, t * a * b / 6.0)


@compiled
def apply_affine(points: Floats, matrix: Floats) -> Floats:
    """Apply a matrix whose last column is the offset."""
    out = np.empty((len(points), len(matrix)))
    for i in range(len(points)):
        for row in range(len(matrix)):
            total = matrix[row, -1]
            for axis in range(points.shape[1]):
                total += matrix[row, axis] * points[i, axis]
            out[i, row] = total
    return out


@compiled
def by_cell(world: Floats, per_cell: int, to_pixels: Floats) -> Floats:
    """Turn world points into pixel coordinates ``[cell, coordinate, node]``."""
    ndim = world.shape[1]
    out = np.empty((len(world) // per_cell, ndim, per_cell))
    for cell in range(len(out)):
        points = world[cell * per_cell :]
        for row in range(ndim):
            a, b, offset = to_pixels[row, 0], to_pixels[row, 1], to_pixels[row, ndim]
            c, values = to_pixels[row, 2] if ndim == 3 else 0.0, out[cell, row]
            for i in range(per_cell):
                values[i] = offset + a * points[i, 0] + b * points[i, 1] + c * points[i, ndim - 1]
    return out


@compiled
def detail_near(
    cusps: Floats, regions: Floats, origin: Ints, extent: Ints, size: int
) -> tuple[Floats, Floats]:
    """The cusps and regions that matter to a block, measured from its first pixel."""
    margin = size / _INTERVALS
    near_cusps, near_regions = np.empty(cusps.shape), np.empty(regions.shape)
    cusp_count = region_count = 0
    for row in range(len(cusps)):
        near = True
        for axis in range(3):
            place = near_cusps[cusp_count, axis] = cusps[row, axis] - origin[axis]
            near &= -margin <= place <= extent[axis] + margin
        cusp_count += near
    for row in range(len(regions)):
        near = regions[row, 6] < margin
        near_regions[region_count, 6] = regions[row, 6]
        for axis in range(3):
            low = near_regions[region_count, axis] = regions[row, axis] - origin[axis]
            high = near_regions[region_count, 3 + axis] = regions[row, 3 + axis] - origin[axis]
            near &= (low <= extent[axis] - 1) & (high >= 0)
        region_count += near
    return near_cusps[:cusp_count], near_regions[:region_count]


@compiled
def _cell_numbers(corners: Ints, size: int, extent: Ints) -> Ints:
    """For each place in the block's grid of cells, the cell that is there, or -1."""
    shape = ((extent[0] - 1) // size + 1, (extent[1] - 1) // size + 1, (extent[2] - 1) // size + 1)
    numbers = np.empty(shape, np.int64)
    numbers[:] = -1
    for cell in range(len(corners)):
        numbers[corners[cell, 0] // size, corners[cell, 1] // size, corners[cell, 2] // size] = cell
    return numbers


@inlined
def _overlapping(low: float, high: float, size: int, extent: int) -> range:
    if low > extent - 1 or high < 0:
        return range(0, 0)
    return range(int(max(low, 0.0)) // size, int(min(high, extent - 1.0)) // size + 1)


@compiled
def too_coarse(corners: Ints, size: int, extent: Ints, regions: Floats) -> Bools:
    """Which cells touch a region that needs closer nodes than theirs."""
    numbers = _cell_numbers(corners, size, extent)
    coarse = np.zeros(len(corners), np.bool_)
    for region in regions:
        if region[6] >= size / _INTERVALS:
            continue
        for z in _overlapping(region[0], region[3], size, extent[0]):
            for y in _overlapping(region[1], region[4], size, extent[1]):
                for x in _overlapping(region[2], region[5], size, extent[2]):
                    if numbers[z, y, x] >= 0:
                        coarse[numbers[z, y, x]] = True
    return coarse


@compiled
def coarse_errors(nodes: Floats) -> Floats:
    """For each cell, how badly its even nodes predict its odd ones, summed over the axes."""
    count, ndim, depth, height, width = nodes.shape
    total = depth * height * width
    flat = nodes.reshape(count, ndim, total)
    errors = np.zeros(count)
    for cell in range(count):
        # In 2D the last coordinate is taken twice, and counts once.
        first, second, third = flat[cell, 0], flat[cell, 1], flat[cell, ndim - 1]
        third_weight = 1.0 if ndim == 3 else 0.0
        for length, stride in ((depth, height * width), (height, width), (width, 1)):
            if length == 1:
                continue
            worst = check = 0.0
            for outer in range(0, total, stride * NODES):
                for start in range(outer, outer + stride):
                    squares = _squared_misses(first, second, third, third_weight, start, stride)
                    worst = max(worst, max(squares[:2]), max(squares[2:]))
                    check += squares[0] + squares[1] + squares[2] + squares[3]
            errors[cell] += np.inf if math.isnan(check) else math.sqrt(worst)
    return errors


@compiled
def eighths(nodes: Floats) -> tuple[Floats, Floats]:
    """The nodes of each cell's eight parts, and `coarse_errors` within those."""
    half = NODES // 2
    parts = np.empty((8 * len(nodes), 3, half + 1, half + 1, half + 1))
    errors, squares = np.zeros(8 * len(nodes)), np.empty((3, NODES, NODES, 2))
    flat = nodes.reshape(len(nodes), 3, NODES**3)
    for cell in range(len(nodes)):
        _half_line_misses(flat[cell], squares)
        for part in range(8):
            z, y, x = part >> 2, part >> 1 & 1, part & 1
            for axis, (along, first, second) in enumerate(((z, y, x), (y, z, x), (x, z, y))):
                worst = 0.0
                for j in range(half + 1):
                    for i in range(half + 1):
                        worst = max(
                            worst, squares[axis, half * first + j, half * second + i, along]
                        )
                errors[8 * cell + part] += math.sqrt(worst)
                source, target = nodes[cell, axis], parts[8 * cell + part, axis]
                for k in range(half + 1):
                    for j in range(half + 1):
                        for i in range(half + 1):
                            target[k, j, i] = source[half * z + k, half * y + j, half * x + i]
    return parts, errors


@inlined
def _half_line_misses(nodes: Floats, out: Floats) -> None:
    """The worst squared miss ``[axis, line, line, half]``; infinite for NaN."""
    for axis, (stride, outer, inner) in enumerate(
        ((NODES**2, NODES, 1), (NODES, NODES**2, 1), (1, NODES**2, NODES))
    ):
        for j in range(NODES):
            for i in range(NODES):
                s = _squared_misses(
                    nodes[0], nodes[1], nodes[2], 1.0, j * outer + i * inner, stride
                )
                out[axis, j, i, 0] = max(s[0], s[1]) if s[0] + s[1] < np.inf else np.inf
                out[axis, j, i, 1] = max(s[2], s[3]) if s[2] + s[3] < np.inf else np.inf


@inlined
def _squared_misses(
    first: Floats, second: Floats, third: Floats, third_weight: float, start: int, stride: int
) -> tuple[float, float, float, float]:
    a, b = _line_misses(first, start, stride), _line_misses(second, start, stride)
    c = _line_misses(third, start, stride)
    return (
        a[0] * a[0] + b[0] * b[0] + third_weight * c[0] * c[0],
        a[1] * a[1] + b[1] * b[1] + third_weight * c[1] * c[1],
        a[2] * a[2] + b[2] * b[2] + third_weight * c[2] * c[2],
        a[3] * a[3] + b[3] * b[3] + third_weight * c[3] * c[3],
    )


@inlined
def _line_misses(values: Floats, start: int, stride: int) -> tuple[float, float, float, float]:
    def node(number: int) -> float:
        return values[np.uint64(start + number * stride)]

    a, b, c, d, e = node(0), node(2), node(4), node(6), node(8)
    return (
        (5 * a + 15 * b - 5 * c + d) / 16 - node(1),
        (9 * (b + c) - a - d) / 16 - node(3),
        (9 * (c + d) - b - e) / 16 - node(5),
        (5 * e + 15 * d - 5 * c + b) / 16 - node(7),
    )


@compiled
def probes_at(
    cusps: Floats, corners: Ints, wanted: Bools, size: int, step: int, extent: Ints
) -> tuple[Ints, Floats]:
    """For each cusp within a node of a wanted cell: that cell, and its point nearest the cusp."""
    numbers = _cell_numbers(corners, size, extent)
    owners, probes = np.empty(8 * len(cusps), np.int64), np.empty((8 * len(cusps), 3))
    count = 0
    for cusp in cusps:
        for z in _overlapping(cusp[0] - step, cusp[0] + step, size, extent[0]):
            for y in _overlapping(cusp[1] - step, cusp[1] + step, size, extent[1]):
                for x in _overlapping(cusp[2] - step, cusp[2] + step, size, extent[2]):
                    cell = numbers[z, y, x]
                    if cell < 0 or not wanted[cell]:
                        continue
                    for axis in range(3):
                        low = corners[cell, axis]
                        high = min(low + size, extent[axis]) - 1
                        probes[count, axis] = min(max(cusp[axis], low), high)
                    owners[count] = cell
                    count += 1
    return owners[:count], probes[:count]


@inlined
def axis_stencil(place: float, count: int) -> tuple[int, tuple[float, float, float, float]]:
    """`cubic_stencil`, or the one node of an axis that is one pixel long."""
    return (0, (1.0, 0.0, 0.0, 0.0)) if count == 1 else cubic_stencil(place, count)


@compiled
def probe_errors(nodes: Floats, owners: Ints, places: Floats, exact: Floats) -> Floats:
    """The distance between interpolated and exact values, at places counted in nodes."""
    _, ndim, depth, height, width = nodes.shape
    errors = np.zeros(len(owners))
    for probe in range(len(owners)):
        z, along_z = axis_stencil(places[probe, 0], depth)
        y, along_y = axis_stencil(places[probe, 1], height)
        x, along_x = axis_stencil(places[probe, 2], width)
        for axis in range(ndim):
            miss = exact[probe, axis]
            for k in range(min(4, depth)):
                for j in range(min(4, height)):
                    for i in range(min(4, width)):
                        weight = along_z[k] * along_y[j] * along_x[i]
                        miss -= weight * nodes[owners[probe], axis, z + k, y + j, x + i]
            errors[probe] += miss * miss
        errors[probe] = math.sqrt(errors[probe])
    return errors
