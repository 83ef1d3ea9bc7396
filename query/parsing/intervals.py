"""Date, time and number keys as intervals. A key that makes no sense raises ValueError with the cause."""

import math
import re
from collections.abc import Callable
from datetime import tzinfo
from functools import partial
from typing import NamedTuple

from dicomseek.query.parsing import typed_dates
from dicomseek.query.parsing.conditions import Interval
from dicomseek.values.scalars import numbers, times
from dicomseek.values.scalars.times import Span

_ISO_DATE = re.compile(r"(?<![\d.])(\d{4})-(\d\d)-(\d\d)(?!\d)", re.ASCII)
_ISO_DATETIME = re.compile(
    _ISO_DATE.pattern + r"(?:[T ](\d\d):(\d\d)(?::([\d.]+))?(?:(Z)|([+-]\d\d):(\d\d))?)?", re.ASCII
)
_AGE = re.compile(r"(\d{1,3}) ?([DWMY]?)", re.ASCII)
_LONGEST = 80


class Written(NamedTuple):
    """A date or time key, and whether it was written as a range."""

    interval: Interval
    is_range: bool

    @property
    def form(self) -> tuple[bool, bool, bool]:
        return self.is_range, self.interval.first is None, self.interval.last is None


def _written(text: str, span_of: Callable[[str], Span | None]) -> Written | None:
    if len(text) > _LONGEST:
        return None
    if span := span_of(text):
        return Written(Interval(*span), is_range=False)
    # A DT may have hyphens of its own, so each is tried as the one that makes the range.
    for hyphen in re.finditer("-", text):
        start, end = text[: hyphen.start()].strip(), text[hyphen.end() :].strip()
        first, last = span_of(start), span_of(end)
        if (first or last) and (first or not start) and (last or not end):
            return Written(Interval(first.first if first else None, last.last if last else None), is_range=True)
    return None


def is_reversed(interval: Interval) -> bool:
    return interval.first is not None and interval.last is not None and interval.first > interval.last


def _forward(written: Written) -> Written:
    if is_reversed(written.interval):
        raise ValueError("the range ends before it begins. Put the earlier one first")
    return written


def date_key(text: str, typed: bool, lenient_in: tzinfo | None = None) -> Written:
    """`lenient_in` is the archive's zone, for a key that may be written in any usual way."""
    written = _written(_ISO_DATE.sub(r"\1\2\3", text) if typed else text, times.date_span)
    if not written and lenient_in:
        written = _written(text, partial(typed_dates.span_of, zone=lenient_in))
    if written:
        return _forward(written)
    for found in typed_dates.YEAR_LAST.finditer(text[:_LONGEST]):
        meant = sorted({times.iso_date(one.first) for one in typed_dates.day_first_or_last(found[0]) if one})
        if len(meant) == 2:
            raise ValueError(f"day and month are ambiguous. Write {meant[0]} or {meant[1]}")
        if not meant:
            raise ValueError("there is no such date")
    if re.fullmatch(r"-?(\d{4}-?\d\d-?\d\d-?){1,2}", text) and (typed or len(text) != 10):
        raise ValueError("there is no such date")
    raise ValueError("this is not a date. Write 20240131, or a range such as 20240101-20241231")


def time_key(text: str) -> Written:
    if written := _written(text, times.time_span):
        return written
    raise ValueError("this is not a time. Write 0930 or 093000, or a range such as 0900-1200")


def around_the_clock(interval: Interval) -> tuple[Interval, ...]:
    """A time range that passes midnight is two."""
    return (Interval(interval.first, None), Interval(None, interval.last)) if is_reversed(interval) else (interval,)


def datetime_key(text: str, typed: bool, zone: tzinfo, lenient: bool = False) -> Written:
    def instants(value: str) -> Span | None:
        span, own_zone = times.datetime_span(value) or (typed_dates.span_of(value, zone) if lenient else None, None)
        if not span:
            return None
        # Of a time that summer time repeats or skips, the key means both readings.
        first, last = ([times.to_utc(end, own_zone or zone, late=late) for late in (False, True)] for end in span)
        return Span(min(first), max(last))

    if typed:
        text = _ISO_DATETIME.sub(lambda found: "".join(found.groups("")).replace("Z", "+0000"), text)
    if written := _written(text, instants):
        return _forward(written)
    raise ValueError("this is not a date and time. Write 202401310930, or a range such as 2023-202406")


def number_key(text: str, vr: str) -> numbers.Number:
    if (number := numbers.number(text)) is None:
        hint = " Write 1.5, not 1,5" if "," in text else " For a range, use >= and <=" if "-" in text[1:] else ""
        raise ValueError(f"this is not a number{'.' if hint else ''}{hint}")
    return float(numbers.single_precision_text(float(number))) if vr == "FL" else number


def age_key(text: str) -> float:
    """In years, which is also what a bare number means."""
    years = numbers.years(text)
    if (age := numbers.number(text) if years is None else years) is None:
        raise ValueError("this is not an age. Write 065Y, 018M, 006W or 010D")
    return age


def age_span(text: str) -> Interval:
    """A whole number of years, months, weeks or days lasts until the next one."""
    if not (found := _AGE.fullmatch(text.upper())):
        return Interval(age := age_key(text), age)
    first, beyond = (numbers.in_years(int(found[1]) + more, found[2] or "Y") for more in (0, 1))
    return Interval(first, _next(beyond, -1))


def compared(operator: str, value: Interval) -> Interval:
    """What lies before, up to, from or after a value."""
    first, last = value
    if first is None or last is None:
        raise ValueError(f"{operator} needs one value, not a range")
    return {
        "<": Interval(None, _next(first, -1)),
        "<=": Interval(None, last),
        ">=": Interval(first, None),
        ">": Interval(_next(last, 1), None),
    }[operator]


def _next(value: numbers.Number, step: int) -> numbers.Number:
    if isinstance(value, int):
        return value + step
    beyond = math.nextafter(value, step * math.inf)
    return int(value) + step if math.isinf(beyond) else beyond
