"""Numbers and ages by value."""

import math
import re
import struct
from decimal import Decimal

Number = int | float

# Up to here, every integer has a double of its own.
LARGEST_EXACT = 2**53
_LONGEST_INTEGER = 21  # A sign and the 20 digits of 64 bits.

_DECIMAL = re.compile(r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?", re.ASCII)
_AGE = re.compile(r"(\d{1,3}) ?([DWMY])", re.ASCII | re.IGNORECASE)
_DAYS = {"D": 1.0, "W": 7.0, "M": 365.25 / 12, "Y": 365.25}
_SINGLE = struct.Struct("<f")
_SINGLE_BITS = struct.Struct("<I")
# A whole number as large as this is a count, a date or an ID, in which every digit matters.
_LEAST_EXACT_WHOLE = 100_000


def number(text: str) -> Number | None:
    """The value of a decimal, as an int only if a double might round it. None if the text is no finite number."""
    if not _DECIMAL.fullmatch(text):
        return None
    value = float(text)
    if math.isinf(value):
        return None
    if abs(value) >= LARGEST_EXACT and len(text) <= _LONGEST_INTEGER and text.lstrip("+-").isdigit():
        return int(text)
    return value + 0.0  # No negative zero: the engine tells it from zero.


def single_precision_text(value: float) -> str:
    """The shortest decimal that gives this FL value: 0.1, not 0.10000000149."""
    try:
        packed = _SINGLE.pack(value)
        for digits in (".6g", ".7g", ".8g", ".9g"):
            shorter = float(format(value, digits))
            if _SINGLE.pack(shorter) == packed:
                return repr(shorter)
    except OverflowError:
        pass
    return repr(value)


def noise_around(value: Number) -> tuple[Number, Number]:
    """The least and the greatest number that give the same 32-bit float as the value: 2.4 and 2.4000000953674 do.

    There is no noise around zero, a large whole number, or a number that is more precise than such a float.
    """
    size = abs(value)
    if size >= _LEAST_EXACT_WHOLE and size == int(size):
        return value, value
    (bits,) = _SINGLE_BITS.unpack(_SINGLE.pack(size))
    single = _single_of(bits)
    if not single or not _is_written_as(single, size):
        return value, value
    least = (_single_of(bits - 1) + single) / 2
    greatest = (single + _single_of(bits + 1)) / 2
    return (least, greatest) if value > 0 else (-greatest, -least)


def _single_of(bits: int) -> float:
    single: float = _SINGLE.unpack(_SINGLE_BITS.pack(bits))[0]
    return single


def _is_written_as(single: float, written: Number) -> bool:
    """Whether the float, rounded or cut off after the last digit of `written`, gives that number."""
    decimal = Decimal(repr(written))
    last_place = Decimal(10) ** int(decimal.as_tuple().exponent)
    return abs(Decimal(single) - decimal) < last_place


def years(age: str) -> float | None:
    """An AS value such as 018M, in years."""
    found = _AGE.fullmatch(age)
    return in_years(int(found[1]), found[2].upper()) if found else None


def in_years(count: int, unit: str) -> float:
    return round(count * _DAYS[unit] / _DAYS["Y"], 9)


def number_text(value: Number) -> str:
    """The shortest decimal: 68, not 68.0."""
    return repr(value).removesuffix(".0")
