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


def span_of(text: str, zone: tzinfo) -> Span | None:
    """None if it is no date, or if its day and month can be confused. `zone` is the archive's."""
    text = text.lower()
    if text in _DAYS_AGO:
        day = datetime.now(None if zone is UTC else zone) - timedelta(_DAYS_AGO[text])
        return day_of(day.year, day.month, day.day)
    if (found := _PERIOD.fullmatch(text)) and _FIRST_YEAR <= int(found[1]) < 2200:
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
    one, other, year = int(found[1]), int(found[3]), int(found[4])
    return day_of(year, other, one), None if found[2] == "." else day_of(year, one, other)


def day_of(year: int, month: int, day: int) -> Span | None:
    return times.date_span(f"{year:04}{month:02}{day:02}")
