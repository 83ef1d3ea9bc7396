"""Dates and times as spans of microseconds (PS3.5 6.2).

A DA or a DT counts from 1970-01-01, a TM from midnight.
"""

import calendar
import re
from datetime import UTC, date, datetime, timedelta, tzinfo
from functools import lru_cache
from typing import NamedTuple

from dicomseek.settings.zones import offset_zone

SECOND = 1_000_000
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR

_EPOCH = datetime(1970, 1, 1)
_MICROSECOND = timedelta(microseconds=1)
FIRST_DAY = (datetime.min - _EPOCH) // _MICROSECOND
LAST_DAY = (datetime(9999, 12, 31) - _EPOCH) // _MICROSECOND

_DATE = re.compile(r"(\d{4})(\.?)(\d\d)\2(\d\d)", re.ASCII)
_TIME = re.compile(r"(\d\d)(?::?(\d\d)(?::?(\d\d)(?:\.(\d{0,6}))?)?)?", re.ASCII)
_DATETIME = re.compile(r"(\d{4})(?:(\d\d)(?:(\d\d)(\d[\d.]*)?)?)?([+-]\d{4})?", re.ASCII)


class Span(NamedTuple):
    """The first and last microsecond that a value names."""

    first: int
    last: int


def _midnight(year: int, month: int, day: int) -> int | None:
    try:
        return (date(year, month, day).toordinal() - _EPOCH.toordinal()) * DAY
    except ValueError:
        return None


@lru_cache(maxsize=4096)
def date_span(text: str) -> Span | None:
    found = _DATE.fullmatch(text)
    first = _midnight(int(found[1]), int(found[3]), int(found[4])) if found else None
    return None if first is None else Span(first, first + DAY - 1)


def time_span(text: str) -> Span | None:
    if not (found := _TIME.fullmatch(text)):
        return None
    hour = int(found[1])
    minute = int(found[2] or 0)
    second = int(found[3] or 0)
    if hour > 23 or minute > 59 or second > 60:
        return None
    first = hour * HOUR + minute * MINUTE
    if second == 60:  # A leap second stays within its minute, and so within its day.
        return Span(first + MINUTE - 1, first + MINUTE - 1)
    fraction = found[4] or ""
    first += second * SECOND + int(fraction.ljust(6, "0"))
    if found[3]:
        length = 10 ** (6 - len(fraction))
    elif found[2]:
        length = MINUTE
    else:
        length = HOUR
    return Span(first, first + length - 1)


def datetime_span(text: str) -> tuple[Span, tzinfo | None] | None:
    """The span on the local clock, and the value's own offset if it has one."""
    if not (found := _DATETIME.fullmatch(text)):
        return None
    year_text, month_text, day_text, time_text, offset_text = found.groups("")
    year = int(year_text)
    month = int(month_text or 1)
    first = _midnight(year, month, int(day_text or 1))
    zone = offset_zone(offset_text)
    if first is None or (offset_text and zone is None):
        return None
    if time_text:
        time = time_span(time_text)
        return (Span(first + time.first, first + time.last), zone) if time else None
    if day_text:
        days = 1
    elif month_text:
        _, days = calendar.monthrange(year, month)
    else:
        days = 366 if calendar.isleap(year) else 365
    return Span(first, first + days * DAY - 1), zone


def _clock(micros: int) -> datetime:
    return _EPOCH + min(max(micros, FIRST_DAY), LAST_DAY + DAY - 1) * _MICROSECOND


def to_utc(local: int, zone: tzinfo, *, late: bool = False) -> int:
    """The instant of a local time. In an hour that summer time repeats it is the first, or with `late` the second."""
    offset = zone.utcoffset(_clock(local).replace(fold=late)) or timedelta()
    return local - offset // _MICROSECOND


def to_local(instant: int, zone: tzinfo) -> int:
    within_range = min(max(instant, FIRST_DAY + DAY), LAST_DAY - DAY)
    offset = _clock(within_range).replace(tzinfo=UTC).astimezone(zone).utcoffset() or timedelta()
    return instant + offset // _MICROSECOND


def shift(local: int, source: tzinfo, target: tzinfo) -> int:
    """A local time of one zone as the local time of another."""
    return to_local(to_utc(local, source), target)


@lru_cache(maxsize=1024)
def iso_date(micros: int) -> str:
    return _clock(micros).date().isoformat()


def iso_instant(micros: int) -> str:
    return _clock(micros).isoformat(timespec="milliseconds") + "Z"


def dicom_date(micros: int) -> str:
    return iso_date(micros).replace("-", "")


def dicom_time(micros: int, like: str) -> str:
    """A time of day, as precise as the value it was made from. Offsets are whole minutes, so seconds stay."""
    hour, minute = divmod(micros % DAY // MINUTE, 60)
    plain = like.replace(":", "")
    return f"{hour:02}" if len(plain) == 2 and not minute else f"{hour:02}{minute:02}{plain[4:]}"
