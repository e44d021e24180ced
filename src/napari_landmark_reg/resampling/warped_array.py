"""A warped image that computes whichever region is asked of it."""

import itertools
import math
from collections.abc import Iterable, Sequence
from contextlib import nullcontext
from typing import Any

import numpy as np

from ..data.geometry import Geometry
from ..data.lazy_arrays import Box, LazyArray, box_shape, is_lazy, read_part
from ..support import blas, engine
from ..support.arrays import Ints
from ..support.parallel import map_threads, serially, thread_count
from ..support.progress import Progress, no_progress
from . import pixel_types, sampler_reference
from .buffers import Cells, SourceBuffer, TargetBuffer
from .lattice import LARGEST_CELL, SMALLEST_CELL, Lattice, Triple

_BLOCK = {2: (1024, 1024), 3: (64, 128, 128)}
_UNCOPIED_BLOCK = {2: (1024, 2048), 3: (64, 64, 256)}  # each block costs time under the GIL
_PLANE_BLOCK = 512
# Elements of the source that one thread reads at once: from memory, and from storage.
_MOST_COPIED, _MOST_READ = 2**21, 2**25
_SECONDS = {2: 2e-8, 3: 5e-8}  # that NumPy takes on two cores to place a pixel, or to blend a value
_NODES = {2: 300, 3: 2000}  # exact values round each landmark; far ones cost less, and count less


class WarpedArray(LazyArray):
    """In the image's own order of axes, with the fixed grid on its spatial ones."""

    def __init__(
        self,
        image: Any,
        lattice: Lattice,
        fixed: Geometry,
        spatial_axes: Sequence[int],
        order: int,
        fill: float,
    ) -> None:
        self.image, self.lattice, self.order = image, lattice, order
        self.spatial_axes = list(spatial_axes)
        self.dtype = np.dtype(image.dtype)
        self.fill = pixel_types.checked_fill(fill, self.dtype)
        sizes = dict(zip(self.spatial_axes, fixed.shape, strict=True))
        self.shape = tuple(sizes.get(axis, size) for axis, size in enumerate(image.shape))
        # Settled here, so that every tile is the same whichever thread or machine computes it. If
        # it is None, each tile takes what is at hand.
        self.is_compiled = engine.choose(self.plain_seconds(self.shape))

    def plain_seconds(self, shape: Sequence[int]) -> float:
        """Roughly what NumPy takes for a region."""
        ndim, point_map = len(self.spatial_axes), self.lattice.point_map
        nodes = pixels = math.prod(shape[axis] for axis in self.spatial_axes)
        if self.lattice.tolerance > 0 and point_map.continuous:
            share = math.prod(shape) / max(self.size, 1)
            nodes = min(pixels // 8, round(share * _NODES[ndim] * len(point_map.pairs)))
        values = math.prod(shape) * (2**ndim if self.order == 3 else 1)
        return (pixels + values) * _SECONDS[ndim] + nodes * point_map.plain_seconds / 2

    def read_box(self, box: Box) -> np.ndarray:
        """Compute on this thread alone, as dask expects."""
        with serially():
            return self.compute(box)

    def compute(self, region: Box | None = None, progress: Progress = no_progress) -> np.ndarray:
        """The pixels of a region, by default of all, on every core."""
        whole = region or tuple(slice(0, size) for size in self.shape)
        out = np.empty(box_shape(whole), self.dtype)
        if out.size:
            is_compiled = self.is_compiled
            if is_compiled is None:
                with engine.without_waiting():
                    is_compiled = bool(engine.choose(self.plain_seconds(out.shape)))
            with engine.using(is_compiled), nullcontext() if is_compiled else blas.sized_for(1):
                map_threads(
                    lambda block: self._fill(out, whole, block), self._blocks(whole), progress
                )
        return out

    def _blocks(self, region: Box) -> list[Box]:
        """Cut along whole cells, so that the result does not depend on the cutting."""
        ndim = len(self.spatial_axes)
        sides = list((_UNCOPIED_BLOCK if self._needs_no_copy else _BLOCK)[ndim])
        if self._is_plane:
            sides = [_PLANE_BLOCK] * ndim

        threads = 1 if self._is_quick(region) else thread_count()

        def pieces(axis: int) -> list[slice]:
            part = region[axis]
            if axis not in self.spatial_axes:
                return [part]
            side = sides[self.spatial_axes.index(axis)]
            # A piece that is one pixel thick would get other nodes, so it joins the one before.
            starts = range(part.start, max(part.stop - 1, part.start + 1), side)
            return list(map(slice, starts, [*starts[1:], part.stop]))

        while True:
            blocks = list(itertools.product(*map(pieces, range(self.ndim))))
            if len(blocks) >= threads or max(sides) <= LARGEST_CELL[ndim]:
                return blocks
            sides[sides.index(max(sides))] //= 2

    def _is_quick(self, region: Box) -> bool:
        """Whether threads would only wait for each other, as they do on a preview's frame."""
        lengths = box_shape(region)
        pixels = math.prod(lengths[axis] for axis in self.spatial_axes)
        is_small = math.prod(lengths) < 2**21 and pixels * len(self.lattice.point_map.pairs) < 2**26
        return is_small and engine.is_compiled() and self.lattice.tolerance > 0

    def _fill(self, out: np.ndarray, whole: Box, block: Box) -> None:
        start = _triple([block[axis].start for axis in self.spatial_axes], 0)
        shape = _triple([block[axis].stop - block[axis].start for axis in self.spatial_axes], 1)
        place = [
            slice(part.start - outer.start, part.stop - outer.start)
            for part, outer in zip(block, whole, strict=True)
        ]
        cells: Iterable[Cells] = self.lattice.cover(start, shape)
        if self._needs_no_copy:
            everything = self._with_spatial(block, [slice(0, size) for size in self._moving_shape])
            self._sample(cells, self.image[everything], everything, out[tuple(place)])
            return
        cells = [batch for batch in cells if len(batch.corners)]
        needed = self._with_spatial(block, self._footprint(cells))
        size = math.prod(box_shape(needed))
        too_large = size > (_MOST_COPIED if isinstance(self.image, np.ndarray) else _MOST_READ)
        too_large |= max(shape) > SMALLEST_CELL and self._has_idle_chunks(needed)
        if size == 0:
            out[tuple(place)] = self.fill[0]
        elif too_large and (halves := self._halves(block, shape)):
            del cells
            for half in halves:
                self._fill(out, whole, half)
        elif pixel_types.is_sampled_in_place(self.dtype, self.order):
            self._sample(cells, read_part(self.image, needed), needed, out[tuple(place)])
        else:
            source = pixel_types.to_native(read_part(self.image, needed), self.order)
            values = np.empty(out[tuple(place)].shape, source.dtype)
            self._sample(cells, source, needed, values)
            out[tuple(place)] = pixel_types.from_float(values, self.dtype)

    def _halves(self, block: Box, shape: Triple) -> list[Box]:
        """Split a block that needs too much of the source; nothing if it is one pixel."""
        lengths = box_shape(block)
        axis = max(self.spatial_axes, key=lengths.__getitem__)
        if max(shape) <= LARGEST_CELL[len(self.spatial_axes)]:
            riders = [a for a in range(self.ndim) if a not in self.spatial_axes and lengths[a] > 4]
            axis = max(riders, key=lengths.__getitem__, default=axis)
        if lengths[axis] == 1:
            return []
        first, last = block[axis].start, block[axis].stop
        middle = first + (1 << ((lengths[axis] - 1).bit_length() - 1))
        return [
            (*block[:axis], part, *block[axis + 1 :])
            for part in (slice(first, middle), slice(middle, last))
        ]

    @property
    def _is_plane(self) -> bool:
        """Whether the result is one slice through a volume."""
        return len(self.spatial_axes) == 3 and self.shape[self.spatial_axes[0]] == 1

    def _has_idle_chunks(self, needed: Box) -> bool:
        """Whether the box round a slanted plane would hold chunks that lie well off it."""
        if not (self._is_plane and is_lazy(self.image) and self.image.chunks):
            return False
        lengths = box_shape(needed)
        chunks = [max(np.max(self.image.chunks[axis]), SMALLEST_CELL) for axis in self.spatial_axes]
        return all(
            lengths[axis] > chunk for axis, chunk in zip(self.spatial_axes, chunks, strict=True)
        )

    @property
    def _needs_no_copy(self) -> bool:
        image = self.image
        is_plain = isinstance(image, np.ndarray) and min(image.strides) >= 0 and image.flags.aligned
        return is_plain and pixel_types.is_sampled_in_place(self.dtype, self.order)

    @property
    def _moving_shape(self) -> list[int]:
        return [self.image.shape[axis] for axis in self.spatial_axes]

    def _with_spatial(self, block: Box, spatial: Sequence[slice]) -> Box:
        replaced = dict(zip(self.spatial_axes, spatial, strict=True))
        return tuple(replaced.get(axis, part) for axis, part in enumerate(block))

    def _footprint(self, cells: Sequence[Cells]) -> list[slice]:
        """The box of moving pixels that the cells can touch."""
        shape = np.array(self._moving_shape)
        low, high = shape.astype(float), np.zeros(len(shape))
        for batch in cells:
            nodes = batch.nodes.reshape(*batch.nodes.shape[:2], -1)
            # Room for the cubic sampler, and for the lattice to bulge between its nodes.
            margin = 3 + 4 * self.lattice.tolerance
            first, last = np.fmin.reduce(nodes, axis=2), np.fmax.reduce(nodes, axis=2)
            bulge = (
                margin
                if batch.step == 1
                else margin + (last - first) * batch.step / (2 * batch.size)
            )
            first, last = first - bulge, last + bulge
            touches = ((last >= 0) & (first <= shape)).all(axis=1)
            low = np.minimum(low, first[touches].min(axis=0, initial=np.inf))
            high = np.maximum(high, last[touches].max(axis=0, initial=0) + 1)
        low, high = np.clip(low, 0, shape).astype(int), np.clip(high, 0, shape).astype(int)
        return [slice(a, max(a, b)) for a, b in zip(low.tolist(), high.tolist(), strict=True)]

    def _sample(
        self, cells: Iterable[Cells], source: np.ndarray, region: Box, out: np.ndarray
    ) -> None:
        fill = pixel_types.to_native(self.fill, self.order)
        source = pixel_types.to_native(source, self.order)
        out = pixel_types.to_native(out, self.order)
        pixels, strides, channels = self._flattened(source)
        pixels.flags.writeable = False
        starts = [region[axis].start for axis in self.spatial_axes]
        sizes = [source.shape[axis] for axis in self.spatial_axes]
        layout = np.array([starts, sizes, self._moving_shape, strides], np.int64)
        buffer, out_strides, out_channels = self._flattened(out)
        extent = np.array(_triple([out.shape[axis] for axis in self.spatial_axes], 1))
        target = TargetBuffer(buffer, extent, np.array(_triple(out_strides, 0)), out_channels)
        rounding = pixel_types.rounding(out.dtype)
        image = SourceBuffer(pixels, layout, channels)
        sample_cells = sampler_reference.sample_cells
        if engine.is_compiled():
            from .samplers import sample_cells  # numba is slow to load
        for batch in cells:
            if len(batch.corners):
                sample_cells(batch, image, target, self.order, fill, rounding)

    def _flattened(self, array: np.ndarray) -> tuple[np.ndarray, list[int], Ints]:
        """The memory that a view spans, its spatial strides, and where each channel starts."""
        strides = [stride // array.itemsize for stride in array.strides]
        length = 1 + int(np.dot(np.subtract(array.shape, 1), strides))
        channels = np.zeros(1, np.int64)
        for axis in range(self.ndim):
            if axis not in self.spatial_axes:
                offsets = np.arange(array.shape[axis]) * strides[axis]
                channels = np.add.outer(channels, offsets).ravel()
        flat = np.lib.stride_tricks.as_strided(array, (length,), (array.itemsize,))
        return flat, [strides[axis] for axis in self.spatial_axes], channels


def _triple(values: Sequence[int], missing: int) -> Triple:
    z, y, x = [missing, *values][-3:]
    return z, y, x
