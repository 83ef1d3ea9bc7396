"""Dates in the search box. They are written as in keys, and one that can be read in two ways means both."""

import re
from contextlib import suppress
from datetime import tzinfo

from dicomseek.query.parsing import intervals, typed_dates
from dicomseek.query.parsing.conditions import Interval
from dicomseek.values.scalars import times

_SHORT_YEAR = re.compile(r"(\d\d?([-/.])\d\d?\2)(\d\d)", re.ASCII)
_CENTURIES = ("19", "20")
# Eight digits that begin otherwise are only a number.
_FIRST_YEAR = "1800"
_LAST_YEAR = "2199"


def dates_in(text: str, zone: tzinfo) -> tuple[Interval, ...]:
    """Each day, period or range that the text may mean. Empty if it is no date."""
    found = []
    for spelling in _spellings(text):
        with suppress(ValueError):
            found.append(intervals.date_key(spelling, True, zone).interval)
    return tuple(filter(_is_plausible, dict.fromkeys(found)))


def _spellings(text: str) -> list[str]:
    """The text in each century that it may mean, with the day first and with the month first."""
    short = _SHORT_YEAR.fullmatch(text)
    with_centuries = [short[1] + century + short[3] for century in _CENTURIES] if short else [text]
    spellings = []
    for spelling in with_centuries:
        spellings.append(spelling)
        if "." not in spelling:  # Dots mean the day first.
            spellings.append(typed_dates.YEAR_LAST.sub(r"\4.\3.\1", spelling))
            spellings.append(typed_dates.YEAR_LAST.sub(r"\4.\1.\3", spelling))
    return spellings


def _is_plausible(interval: Interval) -> bool:
    years = [_day(bound)[:4] for bound in interval if bound is not None]
    return all(_FIRST_YEAR <= year <= _LAST_YEAR for year in years)


def _day(bound: float) -> str:
    return times.iso_date(int(bound))


def in_words(interval: Interval) -> str:
    first, last = interval
    if first is None:
        return "any day" if last is None else f"up to {_day(last)}"
    if last is None:
        return f"from {_day(first)}"
    return _day(first) if _day(first) == _day(last) else f"{_day(first)} to {_day(last)}"
