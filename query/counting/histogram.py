"""Numbers and dates in a few bins of round width."""

import math
from collections.abc import Callable
from decimal import Decimal

from dicomseek.query.counting.distribution import Combination, Distribution
from dicomseek.values.dictionary import vr as vrs
from dicomseek.values.scalars import numbers, times

_MOST_BINS = 24
Rows = list[tuple[Combination, int]]


def histogram(distribution: Distribution, rows: Rows) -> Rows | None:
    """In the order of the bins, with those that are empty, and then what is in none. None for other values."""
    vr, values = distribution.columns[0].path[-1].vr, [value for (value, *_), _ in rows if value]
    if len(distribution.columns) != 1 or not (found := _dates(values) if vr == "DA" else _numbers(vr, values)):
        return None
    bins, bin_of = found
    counts = dict(distribution.counts(bin_of))
    return [((one,), counts.pop((one,), 0)) for one in bins] + list(counts.items())


def _dates(values: list[str]) -> tuple[list[str], Callable[[str], str]] | None:
    days = sorted(times.iso_date(day.first) for day in map(times.date_span, values) if day)
    if not days:
        return None
    first, last = (int(day[:4]) * 12 + int(day[5:7]) - 1 for day in (days[0], days[-1]))
    if last - first < _MOST_BINS:
        length, bins = 7, [f"{month // 12:04}-{month % 12 + 1:02}" for month in range(first, last + 1)]
    else:  # A date that stands for "unknown" would bring a thousand empty years.
        years = {int(day[:4]) for day in days}
        length, bins = 4, [f"{y:04}" for y in range(min(years), max(years) + 1) if years & {y - 1, y, y + 1}]
    return bins, lambda value: times.iso_date(day.first)[:length] if (day := times.date_span(value)) else value


def _numbers(vr: str, values: list[str]) -> tuple[list[str], Callable[[str], str]] | None:
    found = {value: Decimal(value) for value in values if numbers.number(value) is not None}
    if not found or (vr and vrs.kind_of(vr) is not vrs.Kind.NUMBER):
        return None
    least, greatest = min(found.values()), max(found.values())
    rough = (greatest - least) / (_MOST_BINS - 2) or Decimal(1)
    width = next(one for step in (1, 2, 5, 10) if (one := Decimal(step).scaleb(rough.adjusted())) >= rough)

    def label(number: int) -> str:
        return " to <".join(numbers.number_text(float(width * end)) for end in (number, number + 1))

    bins = [label(number) for number in range(math.floor(least / width), math.floor(greatest / width) + 1)]
    return bins, lambda value: label(math.floor(found[value] / width)) if value in found else value
