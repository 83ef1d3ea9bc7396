"""Intervals of numbers, dates and times as queries."""

import heapq
import math
from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

from dicomseek.engine.queries import Json
from dicomseek.mappings.fields import Slot
from dicomseek.query.parsing.conditions import Interval
from dicomseek.query.translation.clauses import EVERYTHING, Clause, either
from dicomseek.query.translation.targets import Target
from dicomseek.values.dictionary.vr import Kind
from dicomseek.values.scalars import times
from dicomseek.values.scalars.times import DAY

_MOST_RANGES = 40


class _Encoded(NamedTuple):
    """Intervals as the engine holds their values."""

    points: list[Any]
    ranges: list[tuple[Any | None, Any | None]]

    @property
    def range_count(self) -> int:
        """All the points together cost what one range does."""
        return len(self.ranges) + 1 if self.points else len(self.ranges)

    def query(self, target: Target) -> Json:
        in_ranges = [target.between(least, greatest) for least, greatest in self.ranges]
        return either([target.any_value(self.points), *in_ranges])


def within(target: Target, intervals: Sequence[Interval]) -> Clause:
    """The clause for a value in any of the intervals. If they are too many, it is looser and its hits are in doubt."""
    encoded = _encoded(target.slot, intervals)
    if encoded.range_count <= _MOST_RANGES:
        return Clause.exact(encoded.query(target))
    return Clause(roughly_within(target, intervals), EVERYTHING)


def roughly_within(target: Target, intervals: Sequence[Interval]) -> Json:
    """A query of few ranges that finds every value in the intervals, and perhaps some between them."""
    return _encoded(target.slot, _covering(intervals)).query(target)


def _encoded(slot: Slot, intervals: Sequence[Interval]) -> _Encoded:
    # The engine makes a range of each date in a list, so those are counted as ranges here.
    takes_lists = bool(slot.prefix) or slot.kind is not Kind.DATE
    points = []
    ranges = []
    for interval in intervals:
        if slot.kind is Kind.DATE and _is_beyond_all_dates(interval):
            continue
        least = None if interval.first is None else slot.encode(interval.first)
        greatest = None if interval.last is None else slot.encode(interval.last)
        if takes_lists and least is not None and least == greatest:
            points.append(least)
        else:
            ranges.append((least, greatest))
    return _Encoded(points, list(dict.fromkeys(ranges)))


def _is_beyond_all_dates(interval: Interval) -> bool:
    first, last = interval
    return (first is not None and first > times.LAST_DAY) or (last is not None and last < times.FIRST_DAY)


def _covering(intervals: Sequence[Interval]) -> list[Interval]:
    """At most _MOST_RANGES intervals that take in all of these, apart only at the widest gaps."""
    if not intervals:
        return []
    spans = sorted(
        (-math.inf if first is None else first, math.inf if last is None else last) for first, last in intervals
    )
    reached = list(accumulate((last for _, last in spans), max))

    def gap_before(position: int) -> float:
        return spans[position][0] - reached[position - 1]

    cuts = heapq.nlargest(_MOST_RANGES - 1, range(1, len(spans)), key=gap_before)
    covering = []
    for start, end in pairwise([0, *sorted(cuts), len(spans)]):
        first = spans[start][0]
        last = reached[end - 1]
        covering.append(Interval(None if math.isinf(first) else first, None if math.isinf(last) else last))
    return covering


def moved(interval: Interval, first_by: int, last_by: int) -> Interval:
    """The interval with each end moved by so much. An open end stays open."""
    first, last = interval
    return Interval(None if first is None else first + first_by, None if last is None else last + last_by)


def by_day(moments: Interval) -> list[tuple[Interval, Interval]]:
    """A range of moments as days and times of day: its first day, its last, and the whole days between."""
    first_day, first_time = _day_and_time(moments.first)
    last_day, last_time = _day_and_time(moments.last)
    if first_day == last_day:
        return [(Interval(first_day, last_day), Interval(first_time, last_time))]
    parts = [(moved(Interval(first_day, last_day), DAY, -DAY), Interval(None, None))]
    if first_day is not None:
        parts.append((Interval(first_day, first_day), Interval(first_time, None)))
    if last_day is not None:
        parts.append((Interval(last_day, last_day), Interval(None, last_time)))
    return parts


def _day_and_time(moment: float | None) -> tuple[float | None, float | None]:
    if moment is None:
        return None, None
    return moment // DAY * DAY, moment % DAY
