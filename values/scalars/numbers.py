"""Numbers and ages by value."""

import math
import re
import struct

Number = int | float

# Up to here, every integer has a double of its own.
LARGEST_EXACT = 2**53
_LONGEST_INTEGER = 21  # A sign and the 20 digits of 64 bits.

_DECIMAL = re.compile(r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?", re.ASCII)
_AGE = re.compile(r"(\d{1,3}) ?([DWMY])", re.ASCII | re.IGNORECASE)
_DAYS = {"D": 1.0, "W": 7.0, "M": 365.25 / 12, "Y": 365.25}
_SINGLE = struct.Struct("<f")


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


def years(age: str) -> float | None:
    """An AS value such as 018M, in years."""
    found = _AGE.fullmatch(age)
    return in_years(int(found[1]), found[2].upper()) if found else None


def in_years(count: int, unit: str) -> float:
    return round(count * _DAYS[unit] / _DAYS["Y"], 9)


def number_text(value: Number) -> str:
    """The shortest decimal: 68, not 68.0."""
    return repr(value).removesuffix(".0")
