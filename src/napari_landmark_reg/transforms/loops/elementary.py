"""A logarithm and an exponential, good to rounding, that LLVM can vectorise; libm's it cannot."""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from ...support.compiling import inlined

_LN2 = 0.6931471805599453
_LN2_HIGH, _LN2_LOW = 0.693145751953125, 1.4286068203094173e-06
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD
# Adding this to a small whole number leaves it in the low bits of a float64.
_MAGIC, _MAGIC_BITS = 6755399441055744.0, 0x4338000000000000


def _bitcast(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.bitcast(arguments[0], context.get_value_type(signature.return_type))


@intrinsic
def _to_bits(typing_context: Any, value: Any) -> Any:
    return types.int64(types.float64), _bitcast


@intrinsic
def _from_bits(typing_context: Any, value: Any) -> Any:
    return types.float64(types.int64), _bitcast


@inlined
def log(value: float) -> float:
    """The natural logarithm of a positive number; about -709 at zero."""
    bits = _to_bits(value)
    exponent = (bits - _SQRT_HALF_BITS) >> 52
    mantissa = _from_bits(bits - (exponent << 52))
    # log m = 2 atanh s, with |s| < 0.172
    s = (mantissa - 1.0) / (mantissa + 1.0)
    s2 = s * s
    s4 = s2 * s2
    even = 2.0 + s4 * (2 / 5 + s4 * (2 / 9 + s4 * (2 / 13 + s4 * (2 / 17))))
    odd = 2 / 3 + s4 * (2 / 7 + s4 * (2 / 11 + s4 * (2 / 15 + s4 * (2 / 19))))
    return (_from_bits(exponent + _MAGIC_BITS) - _MAGIC) * _LN2 + s * (even + s2 * odd)


@inlined
def decay(value: float) -> float:
    """``exp(-value)`` for ``value >= 0``; zero where that would slow later sums with subnormals."""
    x = -value if value < 200.0 else -200.0
    exponent = np.rint(x * (1 / _LN2))
    r = x - exponent * _LN2_HIGH - exponent * _LN2_LOW
    r2 = r * r
    even = 1 / 40320 + r2 * (1 / 3628800 + r2 * (1 / 479001600))
    odd = 1 / 362880 + r2 * (1 / 39916800 + r2 * (1 / 6227020800))
    even = 1.0 + r2 * (1 / 2 + r2 * (1 / 24 + r2 * (1 / 720 + r2 * even)))
    odd = 1.0 + r2 * (1 / 6 + r2 * (1 / 120 + r2 * (1 / 5040 + r2 * odd)))
    power = _from_bits((_to_bits(exponent + _MAGIC) - _MAGIC_BITS + 1023) << 52)
    return (even + r * odd) * power if value < 200.0 else 0.0
