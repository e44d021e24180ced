"""Write LLVM code that works on eight pixels at once. LLVM fits it to whatever the processor has.

Left to itself it does not vectorise a loop that gathers, and does poorly on rows of 16 pixels.
"""

from collections.abc import Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 8
INT, DOUBLE = ir.IntType(64), ir.DoubleType()
INTS = ir.VectorType(INT, LANES)
_WORD = ir.IntType(32)


class Lanes:
    """Arithmetic on vectors of doubles, or of singles."""

    def __init__(self, builder: ir.IRBuilder, real: Any) -> None:
        self.builder, self.real, self.reals = builder, real, ir.VectorType(real, LANES)

    def every(self, value: Any) -> Any:
        value = ir.Constant(self.real, value) if isinstance(value, float) else value
        empty = ir.Constant(ir.VectorType(value.type, LANES), ir.Undefined)
        first = self.builder.insert_element(empty, value, _WORD(0))
        return self.builder.shuffle_vector(first, empty, ir.VectorType(_WORD, LANES)(None))

    def entry(self, data: Any, index: Any) -> Any:
        """One element of an array."""
        index = INT(index) if isinstance(index, int) else index
        return self.builder.load(self.builder.gep(data, [index]))

    def load(self, data: Any, index: Any) -> Any:
        place = self.builder.bitcast(self.builder.gep(data, [index]), self.reals.as_pointer())
        return self.builder.load(place, align=1)

    def store(self, values: Any, data: Any, index: Any) -> None:
        place = self.builder.bitcast(self.builder.gep(data, [index]), values.type.as_pointer())
        self.builder.store(values, place, align=1)

    def bounded(self, values: Any, comparison: str, bound: Any) -> Any:
        """The values for which the comparison holds, and else the bound; also for NaN."""
        holds = self.builder.fcmp_ordered(comparison, values, bound)
        return self.builder.select(holds, values, bound)

    def floor(self, values: Any) -> Any:
        return self._call(f"llvm.floor.{_suffix(values)}", values.type, values)

    def times_plus(self, first: Any, second: Any, third: Any) -> Any:
        return self._call(f"llvm.fmuladd.{_suffix(first)}", first.type, first, second, third)

    def gather(self, start: Any, offsets: Sequence[Any], bits: int) -> Any:
        """By plain loads, since the gather instructions are slow on many processors."""
        builder, element = self.builder, ir.IntType(bits)
        values = ir.Constant(ir.VectorType(element, LANES), ir.Undefined)
        for lane, offset in enumerate(offsets):
            place = builder.bitcast(builder.gep(start, [offset]), element.as_pointer())
            values = builder.insert_element(values, builder.load(place, align=1), _WORD(lane))
        return values

    def gather_twos(self, start: Any, offsets: Sequence[Any]) -> list[Any]:
        """The 32 bits at each offset, and the 32 after them.

        The order of reading spares the shuffles that cross a vector's halves, which are slow.
        """
        order = (0, 1, 4, 5, 2, 3, 6, 7)
        both = self.gather(start, [offsets[lane] for lane in order], 64)
        words = self.builder.bitcast(both, ir.VectorType(_WORD, 2 * LANES))
        masks = ([2 * place + second for place in order] for second in (0, 1))
        return [
            self.builder.shuffle_vector(words, words, ir.VectorType(_WORD, LANES)(mask))
            for mask in masks
        ]

    def prefetch(self, data: Any, index: Any) -> None:
        """Start loading an element into the cache. Any index is harmless."""
        address = self.builder.bitcast(self.builder.gep(data, [index]), cgutils.voidptr_t)
        reading, kept_close, is_data = _WORD(0), _WORD(3), _WORD(1)
        self._call("llvm.prefetch.p0", ir.VoidType(), address, reading, kept_close, is_data)

    def as_reals(self, bits: Any, element: Any) -> Any:
        if isinstance(element, ir.IntType):
            return self.builder.uitofp(bits, self.reals)
        return self.rounded(self.builder.bitcast(bits, ir.VectorType(element, LANES)), self.real)

    def rounded(self, values: Any, real: Any) -> Any:
        """In another precision."""
        if values.type.element == real:
            return values
        convert = self.builder.fpext if real == DOUBLE else self.builder.fptrunc
        return convert(values, ir.VectorType(real, LANES))

    def as_pixels(self, values: Any, element: Any) -> Any:
        pixels = ir.VectorType(element, LANES)
        if isinstance(element, ir.IntType):
            words = self.builder.fptosi(values, ir.VectorType(_WORD, LANES))
            return self.builder.trunc(words, pixels)
        return self.rounded(values, element)

    def _call(self, name: str, result: Any, *arguments: Any) -> Any:
        signature = ir.FunctionType(result, [argument.type for argument in arguments])
        function = cgutils.get_or_insert_function(self.builder.module, signature, name)
        return self.builder.call(function, arguments)


def _suffix(values: Any) -> str:
    return f"v{LANES}f{64 if values.type.element == DOUBLE else 32}"


@intrinsic
def weighted_rows(
    typing_context: Any, rows: Any, first: Any, apart: Any, weights: Any, out: Any, count: Any
) -> Any:
    """Write the weighted sum of the runs that start at ``rows[first + k * apart]``.

    `weights` is a tuple. Both arrays must have room for `count` rounded up to whole lanes.
    """

    def generate(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> None:
        source, target = (
            context.make_array(signature.args[at])(context, builder, arguments[at]).data
            for at in (0, 4)
        )
        _, start, step, factors, _, length = arguments
        lanes = Lanes(builder, context.get_data_type(rows.dtype))
        factors = [lanes.every(factor) for factor in cgutils.unpack_tuple(builder, factors)]
        runs = [
            builder.gep(source, [builder.add(start, builder.mul(step, INT(k)))])
            for k in range(len(factors))
        ]
        with cgutils.for_range_slice(builder, INT(0), length, INT(LANES)) as (x, _):
            total = builder.fmul(factors[0], lanes.load(runs[0], x))
            for factor, run in zip(factors[1:], runs[1:], strict=True):
                total = lanes.times_plus(factor, lanes.load(run, x), total)
            lanes.store(total, target, x)

    return types.void(rows, types.int64, types.int64, weights, out, types.int64), generate
