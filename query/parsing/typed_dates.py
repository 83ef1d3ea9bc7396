"""Dates as people write them, in keys and in the cells of a list."""

import re
from datetime import UTC, datetime, timedelta, tzinfo

from dicomseek.values.scalars import times
from dicomseek.values.scalars.times import Span

_PERIOD = re.compile(r"(\d{4})(?:[-/]?(\d\d))?", re.ASCII)
_YEAR_FIRST = re.compile(r"(\d{4})([-/.])(\d\d?)\2(\d\d?)", re.ASCII)
YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4})", re.ASCII)
_DAYS_AGO = {"today": 0, "yesterday": 1}
_MONTHS = "january february march april may june july august september october november december".split()
_DAY_THEN_NAME = re.compile(r"(?P<day>\d\d?)\.?[- ]?(?P<name>[a-z]{3,9})\.?[- ]?(?P<year>\d{4})", re.ASCII)
_NAME_THEN_DAY = re.compile(r"(?P<name>[a-z]{3,9})\.? (?P<day>\d\d?),? (?P<year>\d{4})", re.ASCII)
# Six digits with a lesser year are more likely a date whose year has two.
_FIRST_YEAR = 1800
_LAST_YEAR = 2199


def span_of(text: str, zone: tzinfo) -> Span | None:
    """The days that a text means in the archive's zone. None if it is no date, or day and month can be confused."""
    text = text.lower()
    if text in _DAYS_AGO:
        day = datetime.now(None if zone is UTC else zone) - timedelta(_DAYS_AGO[text])
        return day_of(day.year, day.month, day.day)
    if (found := _PERIOD.fullmatch(text)) and _FIRST_YEAR <= int(found[1]) <= _LAST_YEAR:
        period = times.datetime_span(found[1] + (found[2] or ""))
        return period[0] if period else None
    if found := _YEAR_FIRST.fullmatch(text):
        return day_of(int(found[1]), int(found[3]), int(found[4]))
    if found := _DAY_THEN_NAME.fullmatch(text) or _NAME_THEN_DAY.fullmatch(text):
        month = next((number for number, name in enumerate(_MONTHS, 1) if name.startswith(found["name"])), 0)
        return day_of(int(found["year"]), month, int(found["day"]))
    readings = set(filter(None, day_first_or_last(text)))
    return readings.pop() if len(readings) == 1 else times.date_span(text)


def day_first_or_last(text: str) -> tuple[Span | None, Span | None]:
    """A date that ends in its year, read with the day first and with the month first. Dots mean the day first."""
    if not (found := YEAR_LAST.fullmatch(text)):
        return None, None
    first, separator, second, year = found.groups()
    day_first = day_of(int(year), int(second), int(first))
    if separator == ".":
        return day_first, None
    return day_first, day_of(int(year), int(first), int(second))


def day_of(year: int, month: int, day: int) -> Span | None:
    return times.date_span(f"{year:04}{month:02}{day:02}")
