"""Stored values that break the rules of their VR, and still have one plain meaning."""

import re
from itertools import product

_DECIMAL_COMMA = re.compile(r"([+-]?\d*),(\d+(?:[eE][+-]?\d+)?)", re.ASCII)
# In an integer, three digits after a comma are more likely thousands.
_INTEGER_COMMA = re.compile(r"([+-]?\d+),(0|00|0{4,})", re.ASCII)
_AGE = re.compile(r"(\d{1,3}) ?([DWMY]?)", re.ASCII | re.IGNORECASE)
_DATE = re.compile(r"(\d{4})([-/])(\d\d)\2(\d\d)", re.ASCII)
# The fraction's dot is missing or a comma, or the fraction has more than six digits.
_FRACTION = r"[.,]?(\d{1,6})\d{0,3}"
_TIME = re.compile(r"(\d{6}|\d\d:\d\d:\d\d)" + _FRACTION, re.ASCII)
_DATETIME = re.compile(r"(\d{14})" + _FRACTION + r"([+-]\d{4})?", re.ASCII)

_RULES = {
    "DS": (_DECIMAL_COMMA, r"\1.\2"),
    "IS": (_INTEGER_COMMA, r"\1"),
    "DA": (_DATE, r"\1\3\4"),
    "TM": (_TIME, r"\1.\2"),
    "DT": (_DATETIME, r"\1.\2\3"),
}


def mended(vr: str, value: str) -> str:
    """The value as the standard would write it; unchanged if it is valid, or if there is no telling what it means."""
    if vr == "AS":
        found = _AGE.fullmatch(value)
        return found[1].zfill(3) + (found[2].upper() or "Y") if found else value
    if vr not in _RULES:
        return value
    pattern, valid = _RULES[vr]
    found = pattern.fullmatch(value)
    return found.expand(valid) if found else value


def age_spellings(number: str, unit: str) -> set[str]:
    """Every stored form of an age."""
    units = {unit, unit.lower(), f" {unit}", f" {unit.lower()}"}
    if unit == "Y":
        units.add("")
    return {number.zfill(width) + written for width, written in product((1, 2, 3), units)}
