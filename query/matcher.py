"""The verdict of conditions on a header, in plain Python."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import tzinfo
from itertools import product

from dicomseek.query.parsing.conditions import (
    AllOf,
    AnyOf,
    Condition,
    Empty,
    FuzzyName,
    Interval,
    Invalid,
    Item,
    Moment,
    Name,
    Not,
    Range,
    Text,
)
from dicomseek.values.dictionary.vr import Kind
from dicomseek.values.headers.header import Header, invalid_values, is_empty, items_of, zone_of
from dicomseek.values.headers.lookup import reached, values_of
from dicomseek.values.scalars import times
from dicomseek.values.text import patterns

# For a time that has no date, in a zone whose offset depends on the date: a day in northern winter.
SOME_DAY = 18_276 * times.DAY


def entity_matches(conditions: Sequence[Condition], variants: Sequence[Header], archive_zone: tzinfo) -> bool:
    """Whether an entity meets all conditions. If its instances disagree, each key may match another variant."""
    return all(
        any(Matcher(zone_of(header) or archive_zone).holds(condition, header) for header in variants)
        for condition in conditions
    )


def _within(value: float, intervals: tuple[Interval, ...]) -> bool:
    return any(interval.holds(value) for interval in intervals)


@dataclass(frozen=True, slots=True)
class Matcher:
    zone: tzinfo
    """Of the instance's dates and times."""

    def holds(self, condition: Condition, header: Header) -> bool:
        match condition:
            case Text(attribute, values, wild) if attribute.in_any_form and wild:
                # A pattern is matched against a code only as it is stored.
                as_stored = replace(condition, attribute=replace(attribute, in_any_form=False))
                return self.holds(as_stored, header) or self.holds(Text(attribute, values), header)
            case Text(attribute, values, wild, folding):
                return any(
                    text in values or any(patterns.matches(pattern, text, folding) for pattern in wild)
                    for text in values_of(attribute, header, Kind.TEXT)
                )
            case Name(attribute):
                return any(name_fits(condition, name) for name in values_of(attribute, header, Kind.NAME))
            case FuzzyName(literal, key):
                names = values_of(literal.attribute, header, Kind.NAME)
                return any(name_fits(literal, name) or key.matches(name) for name in names)
            case Range(attribute, kind, intervals):
                return any(_within(value, intervals) for value in values_of(attribute, header, kind, self.zone))
            case Moment():
                return any(_moment_fits(condition, moment) for moment in self._moments(condition, header))
            case Empty(attribute):
                return all(is_empty(attribute, element) for element in reached(attribute, header))
            case Invalid(attribute, text):
                return any(text in invalid_values(attribute, element) for element in reached(attribute, header))
            case Item(attribute, conditions):
                items = (item for element in reached(attribute, header) for item in items_of(element))
                return any(self.all_hold(conditions, item) for item in items)
            case AnyOf(_, conditions):
                return any(self.holds(alternative, header) for alternative in conditions)
            case AllOf(_, conditions):
                return self.all_hold(conditions, header)
            case Not(_, inner):
                return not self.holds(inner, header)

    def all_hold(self, conditions: Sequence[Condition], header: Header) -> bool:
        return all(self.holds(condition, header) for condition in conditions)

    def _moments(self, condition: Moment, header: Header) -> Iterator[int]:
        clocks = values_of(condition.attribute, header, Kind.TIME)
        days = values_of(condition.date_attribute, header, Kind.DATE) if condition.date_attribute else []
        if not days and condition.dates is None:
            days = [SOME_DAY]
        pairs = zip(days, clocks, strict=True) if len(days) == len(clocks) else product(days, clocks)
        for day, clock in pairs:
            yield times.shift(day + clock, self.zone, condition.zone) if condition.zone else day + clock


def _moment_fits(condition: Moment, moment: int) -> bool:
    if condition.combined:
        return condition.combined.holds(moment)
    on_the_day = condition.dates is None or _within(moment, condition.dates)
    return on_the_day and _within(moment % times.DAY, condition.time.intervals)


def name_fits(condition: Name, name: tuple[str, ...]) -> bool:
    return all(
        any(
            patterns.matches(pattern, group, condition.folding)
            for position, group in enumerate(name)
            if group and position in asked.positions
            for pattern in asked.patterns
        )
        for asked in condition.groups
    )
