"""Linear sampling, eight pixels at a time. `sampler_reference` says the same in NumPy.

LLVM does not vectorise a loop that gathers, since it cannot rule out that the loop writes to the
image. So the vector code is spelt out here, and LLVM fits it to whatever the processor has.
"""

import itertools
from typing import Any, NamedTuple

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 8
# Breaks exact ties, such as a shift of half a pixel, the same way whatever the rounding.
NUDGE = 0.5 + 1e-7

_INT, _DOUBLE = ir.IntType(64), ir.DoubleType()
_INTS, _DOUBLES = ir.VectorType(_INT, LANES), ir.VectorType(_DOUBLE, LANES)
_WHOLE_BITS = 2.0**52  # adding it leaves a whole number in the low bits of a float64


class _Axis(NamedTuple):
    """Each is the same in every lane."""

    start: Any
    last: Any
    last_base: Any
    whole: Any
    stride: Any
    neighbour: Any  # the step to the next pixel, as a whole number; 0 if there is none


class _Lanes:
    """Arithmetic on vectors."""

    def __init__(self, builder: ir.IRBuilder) -> None:
        self.builder = builder

    def every(self, value: Any) -> Any:
        value = ir.Constant(_DOUBLE, value) if isinstance(value, float) else value
        empty = ir.Constant(ir.VectorType(value.type, LANES), ir.Undefined)
        first = self.builder.insert_element(empty, value, ir.IntType(32)(0))
        return self.builder.shuffle_vector(first, empty, ir.VectorType(ir.IntType(32), LANES)(None))

    def bounded(self, values: Any, comparison: str, bound: Any) -> Any:
        """The values for which the comparison holds, and else the bound; also for NaN."""
        return self.builder.select(
            self.builder.fcmp_ordered(comparison, values, bound), values, bound
        )

    def call(self, name: str, result: Any, *arguments: Any) -> Any:
        signature = ir.FunctionType(result, [argument.type for argument in arguments])
        function = cgutils.get_or_insert_function(self.builder.module, signature, name)
        return self.builder.call(function, arguments)

    def times_plus(self, first: Any, second: Any, third: Any) -> Any:
        return self.call(f"llvm.fmuladd.v{LANES}f64", _DOUBLES, first, second, third)

    def gather(self, addresses: Any, bits: int) -> Any:
        result = ir.VectorType(ir.IntType(bits), LANES)
        pointers = self.builder.inttoptr(
            addresses, ir.VectorType(result.element.as_pointer(), LANES)
        )
        everywhere = ir.VectorType(ir.IntType(1), LANES)([1] * LANES)
        name = f"llvm.masked.gather.v{LANES}i{bits}.v{LANES}p0"
        return self.call(name, result, pointers, ir.IntType(32)(1), everywhere, result(None))

    def as_doubles(self, bits: Any, element: Any) -> Any:
        if isinstance(element, ir.IntType):
            return self.builder.uitofp(bits, _DOUBLES)
        values = self.builder.bitcast(bits, ir.VectorType(element, LANES))
        return values if element == _DOUBLE else self.builder.fpext(values, _DOUBLES)

    def as_pixels(self, values: Any, element: Any) -> Any:
        pixels = ir.VectorType(element, LANES)
        if isinstance(element, ir.IntType):
            return self.builder.trunc(
                self.builder.fptosi(values, ir.VectorType(ir.IntType(32), LANES)), pixels
            )
        return values if element == _DOUBLE else self.builder.fptrunc(values, pixels)


def _axis(lanes: _Lanes, layout: Any, ndim: int, axis: int, size: int) -> _Axis:
    """From the rows of `SourceBuffer.layout`, with the strides in bytes."""
    builder = lanes.builder
    start, length, whole, stride = (
        builder.load(builder.gep(layout, [_INT(row * ndim + axis)])) for row in range(4)
    )
    stride, has_two = builder.mul(stride, _INT(size)), builder.icmp_signed(">", length, _INT(1))
    last, last_base = builder.sub(length, _INT(1)), builder.sub(length, _INT(2))
    numbers = (start, last, builder.select(has_two, last_base, _INT(0)), whole, stride)
    floats = [lanes.every(builder.sitofp(number, _DOUBLE)) for number in numbers]
    return _Axis._make([*floats, lanes.every(builder.select(has_two, stride, _INT(0)))])


def _located(lanes: _Lanes, axes: list[_Axis], places: list[Any]) -> tuple[Any, list[Any], Any]:
    """The byte offsets of the first pixels, the fractions past them, and which lanes are inside."""
    builder, zero = lanes.builder, lanes.every(0.0)
    offsets, fractions, inside = lanes.every(_WHOLE_BITS), [], None
    for axis, place in zip(axes, places, strict=True):
        nudged = builder.fadd(place, lanes.every(NUDGE))
        within = builder.and_(
            builder.fcmp_ordered(">=", nudged, zero), builder.fcmp_ordered("<", nudged, axis.whole)
        )
        inside = within if inside is None else builder.and_(inside, within)
        clipped = lanes.bounded(
            lanes.bounded(builder.fsub(place, axis.start), ">", zero), "<", axis.last
        )
        base = lanes.bounded(
            lanes.call(f"llvm.floor.v{LANES}f64", _DOUBLES, clipped), "<", axis.last_base
        )
        fractions.append(builder.fsub(clipped, base))
        offsets = lanes.times_plus(base, axis.stride, offsets)
    return (
        builder.and_(builder.bitcast(offsets, _INTS), _INTS([2**52 - 1] * LANES)),
        fractions,
        inside,
    )


def _two_along_x(
    lanes: _Lanes, addresses: Any, x: _Axis, element: Any, bits: int, apart: int
) -> list[Any]:
    builder = lanes.builder
    if apart and (apart + 1) * bits <= 64:  # one read fetches both, and nothing beyond them
        both = lanes.gather(addresses, (apart + 1) * bits)
        pixels = ir.VectorType(ir.IntType(bits), LANES)
        far = builder.lshr(both, both.type([apart * bits] * LANES))
        parts = [builder.trunc(part, pixels) for part in (both, far)]
    else:
        parts = [lanes.gather(at, bits) for at in (addresses, builder.add(addresses, x.neighbour))]
    return [lanes.as_doubles(part, element) for part in parts]


def _sampler(ndim: int, apart: int) -> Any:
    """For neighbours along x that are 1 or 3 elements `apart` (little-endian); 0 for any."""

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> None:
        image, layout, coordinates, fill, out = (
            context.make_array(kind)(context, builder, value)
            for kind, value in zip(signature.args[:5], arguments, strict=False)
        )
        count, bias = arguments[5:]
        lanes, dtype = _Lanes(builder), signature.args[0].dtype
        element, bits = context.get_data_type(dtype), dtype.bitwidth
        axes = [_axis(lanes, layout.data, ndim, axis, bits // 8) for axis in range(ndim)]
        origin = lanes.every(builder.ptrtoint(image.data, _INT))
        outside = lanes.every(builder.load(fill.data))
        row = builder.extract_value(coordinates.shape, 1)
        with cgutils.for_range_slice(builder, _INT(0), count, _INT(LANES)) as (first, _):
            starts = [
                builder.gep(coordinates.data, [builder.add(first, builder.mul(row, _INT(axis)))])
                for axis in range(ndim)
            ]
            places = [
                builder.load(builder.bitcast(at, _DOUBLES.as_pointer()), align=8) for at in starts
            ]
            offsets, fractions, inside = _located(lanes, axes, places)
            values = []
            for steps in itertools.product((False, True), repeat=ndim - 1):
                addresses = builder.add(origin, offsets)
                for axis in itertools.compress(axes, steps):
                    addresses = builder.add(addresses, axis.neighbour)
                values += _two_along_x(lanes, addresses, axes[-1], element, bits, apart)
            for fraction in reversed(fractions):
                pairs = zip(values[::2], values[1::2], strict=True)
                values = [
                    lanes.times_plus(fraction, builder.fsub(far, near), near) for near, far in pairs
                ]
            pixels = lanes.as_pixels(builder.fadd(values[0], lanes.every(bias)), element)
            target = builder.bitcast(builder.gep(out.data, [first]), pixels.type.as_pointer())
            builder.store(builder.select(inside, pixels, outside), target, align=1)

    @intrinsic
    def sample(
        typing_context: Any,
        image: Any,
        layout: Any,
        coordinates: Any,
        fill: Any,
        out: Any,
        count: Any,
        bias: Any,
    ) -> Any:
        """`coordinates` and `out` must have room for `count` rounded up to whole lanes."""
        return types.void(
            image, layout, coordinates, fill, out, types.int64, types.float64
        ), generate

    return sample


plane, paired_plane, rgb_plane = _sampler(2, 0), _sampler(2, 1), _sampler(2, 3)
volume, paired_volume = _sampler(3, 0), _sampler(3, 1)
