"""Numbers and ages as people type them: as ranges, and without the noise of 32-bit floats.

A text that makes no sense raises ValueError with the cause.
"""

import re
from collections.abc import Callable

from dicomseek.query.parsing import intervals
from dicomseek.query.parsing.conditions import Interval
from dicomseek.values.scalars import numbers

# Word processors put an en dash into a range, and a minus sign before a number.
_TO_HYPHENS = str.maketrans("\N{EN DASH}\N{EM DASH}\N{MINUS SIGN}", "---")
# A hyphen is a sign at the start, after another hyphen and in an exponent. Elsewhere it makes a range.
_RANGE = re.compile(r"(-?(?:[eE]-|[^-])+?)(?<![eE])-(.*)", re.DOTALL)
_LONGEST = 80
_WITH_FRACTIONS = ("DS", "FD", "FL")

SpanOf = Callable[[str], Interval]
"""Gives the stored values that one typed value stands for."""


def number_span(text: str, vr: str = "DS") -> Interval:
    """The stored values that are equal to one number."""
    if is_range(text):
        raise ValueError("this is not a number. A range has two ends and follows =, as in =50-60 or =-25--15")
    number = intervals.number_key(text.translate(_TO_HYPHENS), vr)
    if vr in _WITH_FRACTIONS:
        return Interval(*numbers.noise_around(number))
    return Interval(number, number)


def number_range(text: str, span_of: SpanOf = number_span) -> Interval:
    """The stored values that a number or a range means, such as 2.4, 50-60, -25--15, 1e-3-2e-3 or 50-."""
    ends = _ends_of(text)
    return _between(*ends, span_of) if ends else span_of(text)


def age_range(text: str, span_of: SpanOf) -> Interval:
    """The years that an age or a range means, such as 40-60, 6M-2Y, 6-18M or 65-. As no age is negative, also -17."""
    ends = _ends_of_ages(text)
    if not ends:
        return span_of(text)
    start, end = ends
    if start.isdigit() and end[-1:].isalpha():
        start += end[-1]
    return _between(start, end, span_of)


def is_range(text: str, *, of_ages: bool = False) -> bool:
    """Whether the text has the form of a range, even if its ends are no numbers."""
    return bool(_ends_of_ages(text) if of_ages else _ends_of(text))


def _ends_of(text: str) -> tuple[str, str] | None:
    if len(text) > _LONGEST:
        return None
    found = _RANGE.fullmatch(text.strip().translate(_TO_HYPHENS))
    return (found[1].strip(), found[2].strip()) if found else None


def _ends_of_ages(text: str) -> tuple[str, str] | None:
    start, hyphen, end = text.translate(_TO_HYPHENS).partition("-")
    if hyphen and end.strip() and not start.strip():
        return "", end.strip()
    return _ends_of(text)


def _between(start: str, end: str, span_of: SpanOf) -> Interval:
    first = span_of(start).first if start else None
    last = span_of(end).last if end else None
    interval = Interval(first, last)
    if intervals.is_reversed(interval):
        raise ValueError(f"the range ends before it begins. Write {end}-{start}")
    return interval
