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
        start = text[: hyphen.start()].strip()
        end = text[hyphen.end() :].strip()
        first = span_of(start)
        last = span_of(end)
        if (first or last) and (first or not start) and (last or not end):
            return Written(Interval(first.first if first else None, last.last if last else None), is_range=True)
    return None


def is_reversed(interval: Interval) -> bool:
    return interval.first is not None and interval.last is not None and interval.first > interval.last


def _forward(written: Written) -> Written:
    """Returns the key, or refuses it if its range is reversed."""
    if is_reversed(written.interval):
        raise ValueError("the range ends before it begins. Put the earlier one first")
    return written


def date_key(text: str, typed: bool, lenient_in: tzinfo | None = None) -> Written:
    """Parses a DA key. `lenient_in` is the archive's zone, for a key that may be written in any usual way."""
    written = _written(_ISO_DATE.sub(r"\1\2\3", text) if typed else text, times.date_span)
    if not written and lenient_in:
        written = _written(text, partial(typed_dates.span_of, zone=lenient_in))
    if written:
        return _forward(written)
    for found in typed_dates.YEAR_LAST.finditer(text[:_LONGEST]):
        meant = sorted({times.iso_date(day.first) for day in typed_dates.day_first_or_last(found[0]) if day})
        if len(meant) == 2:
            raise ValueError(f"day and month are ambiguous. Write {meant[0]} or {meant[1]}")
        if not meant:
            raise ValueError("there is no such date")
    if re.fullmatch(r"-?(\d{4}-?\d\d-?\d\d-?){1,2}", text) and (typed or len(text) != len("YYYY-MM-DD")):
        raise ValueError("there is no such date")
    raise ValueError("this is not a date. Write 20240131, or a range such as 20240101-20241231")


def time_key(text: str) -> Written:
    if written := _written(text, times.time_span):
        return written
    raise ValueError("this is not a time. Write 0930 or 093000, or a range such as 0900-1200")


def around_the_clock(interval: Interval) -> tuple[Interval, ...]:
    """A time range as intervals, which are two if it passes midnight."""
    return (Interval(interval.first, None), Interval(None, interval.last)) if is_reversed(interval) else (interval,)


def datetime_key(text: str, typed: bool, zone: tzinfo, lenient: bool = False) -> Written:
    def instants(value: str) -> Span | None:
        span: Span | None = None
        own_zone = None
        if standard := times.datetime_span(value):
            span, own_zone = standard
        elif lenient:
            span = typed_dates.span_of(value, zone)
        if not span:
            return None
        # Of a time that summer time repeats or skips, the key means both readings.
        earliest = min(times.to_utc(span.first, own_zone or zone, late=late) for late in (False, True))
        latest = max(times.to_utc(span.last, own_zone or zone, late=late) for late in (False, True))
        return Span(earliest, latest)

    if typed:
        text = _ISO_DATETIME.sub(lambda found: "".join(found.groups("")).replace("Z", "+0000"), text)
    if written := _written(text, instants):
        return _forward(written)
    raise ValueError("this is not a date and time. Write 202401310930, or a range such as 2023-202406")


def number_key(text: str, vr: str) -> numbers.Number:
    if (number := numbers.number(text)) is None:
        if "," in text:
            raise ValueError("this is not a number. Write 1.5, not 1,5")
        if "-" in text[1:]:
            raise ValueError("this is not a number. For a range, use >= and <=")
        raise ValueError("this is not a number")
    return float(numbers.single_precision_text(float(number))) if vr == "FL" else number


def age_key(text: str) -> float:
    """An age in years, which is also what a bare number means."""
    age = numbers.years(text)
    if age is None:
        age = numbers.number(text)
    if age is None:
        raise ValueError("this is not an age. Write 065Y, 018M, 006W or 010D")
    return age


def exact_age(text: str) -> Interval:
    age = age_key(text)
    return Interval(age, age)


def age_span(text: str) -> Interval:
    """The ages in years that a key means. A whole number of years, months, weeks or days lasts until the next."""
    found = _AGE.fullmatch(text.upper())
    if not found:
        return exact_age(text)
    count = int(found[1])
    unit = found[2] or "Y"
    first = numbers.in_years(count, unit)
    beyond = numbers.in_years(count + 1, unit)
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
    """The closest number above the value for a step of 1, and below it for -1."""
    if isinstance(value, int):
        return value + step
    beyond = math.nextafter(value, step * math.inf)
    return int(value) + step if math.isinf(beyond) else beyond
