"""Numbers and dates in a few bins of round width."""

import math
from collections.abc import Callable
from decimal import Decimal
from itertools import islice
from typing import NamedTuple

from dicomseek.query.answers.date_bins import MONTHS, YEARS
from dicomseek.query.counting.distribution import Combination, Distribution
from dicomseek.values.dictionary import vr as vrs
from dicomseek.values.scalars import numbers, times

_MOST_BINS = 24
_ROUND_WIDTHS = (1, 2, 5, 10)
Rows = list[tuple[Combination, int]]


class _Bins(NamedTuple):
    labels: list[str]
    label_of: Callable[[str], str]
    """Gives the label of a value's bin. An invalid value stays as it is."""


def histogram(distribution: Distribution, rows: Rows) -> Rows | None:
    """The count of each bin in order, empty ones included, and then of the values that are in no bin.

    None unless the distribution is of one attribute whose values are numbers or dates.
    """
    if len(distribution.columns) != 1:
        return None
    vr = distribution.columns[0].path[-1].vr
    values = [value for (value,), _ in rows if value]
    bins = _bins_of_dates(values) if vr == "DA" else _bins_of_numbers(vr, values)
    if bins is None:
        return None
    counts = dict(distribution.counts(bins.label_of))
    binned: Rows = [((label,), counts.pop((label,), 0)) for label in bins.labels]
    return binned + list(counts.items())


def _bins_of_dates(values: list[str]) -> _Bins | None:
    """Months if they are few enough, and else years. None if no value is a date."""
    days = [span.first for span in map(times.date_span, values) if span]
    if not days:
        return None
    bins = MONTHS
    labels = list(islice(MONTHS.labels(min(days), max(days)), _MOST_BINS + 1))
    if len(labels) > _MOST_BINS:
        bins = YEARS
        # Only the empty years next to others are kept: a date that stands for "unknown" would bring a thousand.
        years = {int(YEARS.label(day)) for day in days}
        shown = {year + step for year in years for step in (-1, 0, 1)}
        labels = [label for label in YEARS.labels(min(days), max(days)) if int(label) in shown]

    def label_of(value: str) -> str:
        span = times.date_span(value)
        return bins.label(span.first) if span else value

    return _Bins(labels, label_of)


def _bins_of_numbers(vr: str, values: list[str]) -> _Bins | None:
    """Bins whose width is 1, 2 or 5 times a power of ten. None if no value is a number."""
    number_of = {value: Decimal(value) for value in values if numbers.number(value) is not None}
    if not number_of or (vr and vrs.kind_of(vr) is not vrs.Kind.NUMBER):
        return None
    least = min(number_of.values())
    greatest = max(number_of.values())
    width = _round_width(greatest - least)

    def label_at(position: int) -> str:
        start = numbers.number_text(float(width * position))
        end = numbers.number_text(float(width * (position + 1)))
        return f"{start} to <{end}"

    def label_of(value: str) -> str:
        return label_at(math.floor(number_of[value] / width)) if value in number_of else value

    positions = range(math.floor(least / width), math.floor(greatest / width) + 1)
    return _Bins([label_at(position) for position in positions], label_of)


def _round_width(extent: Decimal) -> Decimal:
    """The least round width whose bins cover the extent. The first bin and the last may each be only partly used."""
    needed = extent / (_MOST_BINS - 2) if extent else Decimal(1)
    widths = (Decimal(width).scaleb(needed.adjusted()) for width in _ROUND_WIDTHS)
    return next(width for width in widths if width >= needed)
