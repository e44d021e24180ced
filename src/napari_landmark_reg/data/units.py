"""Units of length and time, however they are spelt."""

from functools import cache
from typing import Any

from ..support.errors import LandmarkError

PIXELS = "pixel"

_NO_UNIT = {"", "pixel", "pixels", "px", "voxel", "voxels", "dimensionless"}
# Each symbol's length in nanometres, and its other spellings in the singular.
_LENGTHS: dict[str, tuple[Any, ...]] = {
    "Å": (0.1, "å", "angstrom", "ångström"),
    "nm": (1, "nanometer", "nanometre"),
    "µm": (10**3, "μm", "um", "micron", "micrometer", "micrometre"),
    "mm": (10**6, "millimeter", "millimetre"),
    "cm": (10**7, "centimeter", "centimetre"),
    "inch": (254 * 10**5, "in", "inche"),
    "m": (10**9, "meter", "metre"),
}
_SYMBOLS = {str(name): symbol for symbol, row in _LENGTHS.items() for name in (symbol, *row[1:])}

# OME's symbol for each unit of time, its length in seconds, and its other spellings.
_TIMES: dict[str, tuple[Any, ...]] = {
    "ns": (1e-9, "nanosecond"),
    "µs": (1e-6, "us", "microsecond"),
    "ms": (1e-3, "msec", "millisecond"),
    "s": (1, "sec", "second"),
    "min": (60, "minute"),
    "h": (3600, "hr", "hour"),
    "d": (86400, "day"),
}


def unit_symbol(unit: str) -> str:
    """A short form of a unit for display."""
    name = unit.strip().lower()
    if name in _NO_UNIT:
        return "px"
    singular = name.removesuffix("s") if len(name) > 3 else name
    return _SYMBOLS.get(singular, unit)


def is_length(unit: str) -> bool:
    """Whether a unit is a physical length, unlike pixels."""
    return _nanometres(unit) is not None


def unit_factor(unit: str, to: str) -> float:
    """How many of `to` make one `unit`; 1 where the two cannot be compared, as with pixels."""
    if unit == to or "px" in (unit_symbol(unit), unit_symbol(to)):
        return 1.0
    first, second = _nanometres(unit), _nanometres(to)
    if first is not None and second is not None:
        return float(f"{first / second:.14g}")  # so that decimal prefixes give round factors
    if _in_nanometres_by_pint(unit) is None or _in_nanometres_by_pint(to) is None:
        raise LandmarkError(
            f"Cannot convert {unit!r} to {to!r}: use units such as 'mm', 'um' or 'pixel'."
        )
    return 1.0


def time_symbol(unit: str) -> str | None:
    """OME's symbol for a unit of time; None if it is not one."""
    name = unit.strip().lower()
    for symbol, (_, *spellings) in _TIMES.items():
        if name == symbol or name.removesuffix("s") in spellings:
            return symbol
    return None


def time_name(symbol: str) -> str:
    return str(_TIMES[symbol][-1])


def seconds_in(symbol: str) -> float:
    return float(_TIMES[symbol][0])


def _nanometres(unit: str) -> float | None:
    symbol = unit_symbol(unit)
    if symbol in _LENGTHS:
        return float(_LENGTHS[symbol][0])
    if symbol == "px":
        return None
    return _in_nanometres_by_pint(unit) or None


@cache
def _in_nanometres_by_pint(unit: str) -> float | None:
    """0 for a unit that is no length, and None for a word that is no unit."""
    if unit_symbol(unit) in _LENGTHS:
        return _nanometres(unit)
    import pint  # slow to load, and seldom needed

    try:
        return float(pint.get_application_registry().Quantity(1.0, unit).to("nm").magnitude)
    except pint.DimensionalityError:
        return 0.0
    except Exception:  # pint's parser raises many types
        return None
