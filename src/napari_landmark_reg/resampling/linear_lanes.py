"""Linear sampling, eight pixels at a time. `sampler_reference` says the same in NumPy."""

import itertools
import sys
from typing import Any, NamedTuple

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from ..support.arrays import Ints
from ..support.compiling import inlined
from .buffers import NUDGE, SHAPE, START, STRIDE, WHOLE
from .lanes import DOUBLE, INT, INTS, LANES, Lanes

_WHOLE_BITS = 2.0**52  # adding it leaves a whole number in the low bits of a float64
_IS_LITTLE_ENDIAN = sys.byteorder == "little"


class Strip(NamedTuple):
    """Some rows of a cell's plane. Offsets count elements."""

    first: int  # in the target
    rows: int
    width: int
    source_ahead: int  # to what the next strip will need
    target_ahead: int


class _Axis(NamedTuple):
    """Vectors that are the same in every lane, but for the last."""

    start: Any
    low: Any  # the image's edges
    high: Any
    last: Any
    last_base: Any
    stride: Any  # in bytes
    neighbour: Any  # the bytes to the next pixel; 0 if there is none


class _LinearCode:
    """Writes the loop, for neighbours along x that are 1 or 3 elements `apart`; 0 for any."""

    def __init__(
        self, ndim: int, apart: int, context: Any, builder: Any, signature: Any, arguments: Any
    ) -> None:
        def arrays(kinds: Any, values: Any) -> list[Any]:
            pairs = zip(kinds, values, strict=True)
            return [context.make_array(kind)(context, builder, value) for kind, value in pairs]

        self.builder, self.apart = builder, apart
        self.lanes = Lanes(builder, context.get_data_type(signature.args[2].dtype))
        self.image, layout, self.image_channels, self.out, _, strides, self.out_channels = (
            array
            for at in (0, 1)
            for array in arrays(signature.args[at], cgutils.unpack_tuple(builder, arguments[at]))
        )
        self.coordinates, self.offsets, fill = arrays(signature.args[2:5], arguments[2:5])
        self.strip = Strip(*cgutils.unpack_tuple(builder, arguments[5]))
        dtype = signature.args[4].dtype
        self.element, self.bits = context.get_data_type(dtype), dtype.bitwidth
        self.fill = self.lanes.every(builder.load(fill.data))
        self.bias = self.lanes.rounded(self.lanes.every(arguments[6]), self.lanes.real)
        self.row_stride, self.x_stride = (self.lanes.entry(strides.data, axis) for axis in (1, 2))
        self.axes = [self._axis(layout.data, ndim, axis) for axis in range(ndim)]

    def write(self) -> None:
        """In two loops, since one would be too long for the processor to overlap its turns."""
        builder, lanes, strip = self.builder, self.lanes, self.strip
        count = builder.mul(strip.rows, strip.width)
        with cgutils.for_range_slice(builder, INT(0), count, INT(LANES)) as (index, _):
            self._locate(index)
        with (
            cgutils.for_range(builder, strip.rows) as row,
            cgutils.for_range_slice(builder, INT(0), strip.width, INT(LANES)) as (x, _),
        ):
            index = builder.add(builder.mul(row.index, strip.width), x)
            fractions = [lanes.load(data, index) for data in self._coordinate_rows()]
            inside = builder.fcmp_ordered(">=", fractions[0], lanes.every(0.0))
            within = builder.add(
                builder.mul(row.index, self.row_stride), builder.mul(x, self.x_stride)
            )
            first = builder.add(strip.first, within)
            with cgutils.for_range(builder, self.image_channels.nitems) as channel:
                here, there = (
                    self.lanes.entry(starts.data, channel.index)
                    for starts in (self.image_channels, self.out_channels)
                )
                listed = builder.gep(self.offsets.data, [index])
                offsets = [lanes.entry(listed, lane) for lane in range(LANES)]
                values = self._blended(builder.gep(self.image.data, [here]), offsets, fractions)
                self._store(
                    builder.select(inside, values, self.fill),
                    builder.gep(self.out.data, [builder.add(first, there)]),
                    builder.sub(strip.width, x),
                )

    def _axis(self, layout: Any, ndim: int, axis: int) -> _Axis:
        builder, lanes = self.builder, self.lanes

        def in_lanes(number: Any, real: Any = lanes.real) -> Any:
            return lanes.every(builder.sitofp(number, real))

        start, length, whole, stride = (
            lanes.entry(layout, row * ndim + axis) for row in (START, SHAPE, WHOLE, STRIDE)
        )
        stride = builder.mul(stride, INT(self.bits // 8))
        has_two = builder.icmp_signed(">", length, INT(1))
        return _Axis(
            start=in_lanes(start),
            low=lanes.every(-NUDGE),
            high=builder.fsub(in_lanes(whole), lanes.every(NUDGE)),
            last=in_lanes(builder.sub(length, INT(1))),
            last_base=in_lanes(builder.select(has_two, builder.sub(length, INT(2)), INT(0))),
            stride=in_lanes(stride, DOUBLE),
            neighbour=builder.select(has_two, stride, INT(0)),
        )

    def _coordinate_rows(self) -> list[Any]:
        builder, data = self.builder, self.coordinates.data
        pitch = builder.extract_value(self.coordinates.shape, 1)
        return [builder.gep(data, [builder.mul(pitch, INT(row))]) for row in range(len(self.axes))]

    def _locate(self, index: Any) -> None:
        """Write the first pixels' offsets in bytes, and turn the coordinates into fractions.

        The first fraction of a point outside the image is -1.
        """
        builder, lanes, rows = self.builder, self.lanes, self._coordinate_rows()
        offsets, fractions = lanes.every(DOUBLE(_WHOLE_BITS)), []
        inside = lanes.every(cgutils.true_bit)
        for axis, row in zip(self.axes, rows, strict=True):
            place = lanes.load(row, index)
            inside = builder.and_(inside, builder.fcmp_ordered(">=", place, axis.low))
            inside = builder.and_(inside, builder.fcmp_ordered("<", place, axis.high))
            place = lanes.bounded(builder.fsub(place, axis.start), ">", lanes.every(0.0))
            place = lanes.bounded(place, "<", axis.last)
            base = lanes.bounded(lanes.floor(place), "<", axis.last_base)
            fractions.append(builder.fsub(place, base))
            offsets = lanes.times_plus(lanes.rounded(base, DOUBLE), axis.stride, offsets)
        offsets = builder.and_(builder.bitcast(offsets, INTS), INTS([2**52 - 1] * LANES))
        lanes.store(offsets, self.offsets.data, index)
        fractions[0] = builder.select(inside, fractions[0], lanes.every(-1.0))
        for fraction, row in zip(fractions, rows, strict=True):
            lanes.store(fraction, row, index)

    def _blended(self, pixels: Any, offsets: list[Any], fractions: list[Any]) -> Any:
        builder, lanes = self.builder, self.lanes
        ahead = builder.bitcast(builder.gep(pixels, [self.strip.source_ahead]), cgutils.voidptr_t)
        lanes.prefetch(ahead, offsets[-1])
        values = []
        for steps in itertools.product((False, True), repeat=len(self.axes) - 1):
            start = builder.bitcast(pixels, cgutils.voidptr_t)
            for axis in itertools.compress(self.axes, steps):
                start = builder.gep(start, [axis.neighbour])
            values += self._two_along_x(start, offsets)
        for fraction in reversed(fractions):
            pairs = zip(values[::2], values[1::2], strict=True)
            values = [
                lanes.times_plus(fraction, builder.fsub(far, near), near) for near, far in pairs
            ]
        is_rounded = isinstance(self.element, ir.IntType)
        value = builder.fadd(values[0], self.bias) if is_rounded else values[0]
        return lanes.as_pixels(value, self.element)

    def _two_along_x(self, start: Any, offsets: list[Any]) -> list[Any]:
        builder, lanes, bits = self.builder, self.lanes, self.bits
        if self.apart == 1 and bits == 32:
            parts = lanes.gather_twos(start, offsets)
        elif self.apart and (self.apart + 1) * bits <= 64:  # one read fetches both, and no more
            both = lanes.gather(start, offsets, (self.apart + 1) * bits)
            far = builder.lshr(both, both.type([self.apart * bits] * LANES))
            narrow = ir.VectorType(ir.IntType(bits), LANES)
            parts = [builder.trunc(part, narrow) for part in (both, far)]
        else:
            following = builder.gep(start, [self.axes[-1].neighbour])
            parts = [lanes.gather(at, offsets, bits) for at in (start, following)]
        return [lanes.as_reals(part, self.element) for part in parts]

    def _store(self, values: Any, target: Any, room: Any) -> None:
        builder, lanes = self.builder, self.lanes
        lanes.prefetch(target, self.strip.target_ahead)
        is_whole = builder.icmp_signed(">=", room, INT(LANES))
        is_packed = builder.and_(is_whole, builder.icmp_signed("==", self.x_stride, INT(1)))
        with builder.if_else(is_packed) as (packed, scattered):
            with packed:
                lanes.store(values, target, INT(0))
            with scattered:
                stored = cgutils.alloca_once_value(builder, values)
                data = builder.bitcast(stored, self.element.as_pointer())
                with cgutils.for_range(builder, builder.select(is_whole, INT(LANES), room)) as lane:
                    place = builder.gep(target, [builder.mul(lane.index, self.x_stride)])
                    builder.store(lanes.entry(data, lane.index), place)


@inlined
def neighbours_apart(layout: Ints) -> int:
    """The elements from one pixel to the next along x; 0 if they cannot be read together."""
    return int(layout[STRIDE, -1]) if layout[SHAPE, -1] > 1 and _IS_LITTLE_ENDIAN else 0


def _sampler(ndim: int, apart: int) -> Any:
    @intrinsic
    def sample(
        typing_context: Any,
        source: Any,
        target: Any,
        coordinates: Any,
        offsets: Any,
        fill: Any,
        strip: Any,
        bias: Any,
    ) -> Any:
        """`offsets` and each row of `coordinates` need a vector to spare, with offsets of 0."""
        signature = types.void(source, target, coordinates, offsets, fill, strip, types.float64)
        return signature, lambda *given: _LinearCode(ndim, apart, *given).write()

    return sample


plane, paired_plane, rgb_plane = _sampler(2, 0), _sampler(2, 1), _sampler(2, 3)
volume, paired_volume = _sampler(3, 0), _sampler(3, 1)
