"""Conditions to bool, term, wildcard and range queries."""

import heapq
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, tzinfo
from itertools import accumulate, pairwise

from dicomseek.engine.queries import Json
from dicomseek.mappings import fields
from dicomseek.mappings.fields import Flag, Place, Slot
from dicomseek.query.parsing.conditions import (
    AllOf,
    AnyOf,
    Condition,
    Empty,
    FuzzyName,
    GroupKey,
    Interval,
    Invalid,
    Item,
    Moment,
    Name,
    Not,
    Range,
    Text,
)
from dicomseek.query.translation import any_depth, fuzzy_queries
from dicomseek.query.translation.budget import ClauseBudget, Purpose
from dicomseek.query.translation.clauses import (
    EVERYTHING,
    NOTHING,
    UNKNOWN,
    Clause,
    both,
    either,
    equal,
    flagged,
    leaves,
    negated,
    one_of,
    patterns_in,
    wildcard,
)
from dicomseek.values.dictionary.attributes import Attribute, Reach
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.dictionary.vr import Kind
from dicomseek.values.headers.borrowing import can_borrow
from dicomseek.values.names.fuzzy import Reading
from dicomseek.values.scalars import numbers, times
from dicomseek.values.scalars.times import DAY
from dicomseek.values.text import patterns
from dicomseek.values.text.folding import Folding, folded_forms
from dicomseek.values.text.patterns import ANY, STAR

_MOST_RANGES = 40
# More than any two zones differ by.
_ZONE_MARGIN = 2 * DAY
_ALWAYS = (Interval(None, None),)

Leaf = Text | Name | FuzzyName | Range | Moment | Invalid | Item


def translate(conditions: Sequence[Condition], level: Level, archive_zone: tzinfo, *, in_terms: bool = False) -> Clause:
    """The clause for conditions on what the documents of one level hold; `in_terms` for a study's entries of series."""
    translator = _Translator(level, archive_zone, in_terms)
    budget = ClauseBudget(Purpose.KEYS)
    clauses = []
    for condition in conditions:
        clause = translator.clause(condition)
        fits = budget.spend(leaves(clause.query) + leaves(clause.doubt))
        clauses.append(clause if fits else UNKNOWN)
    return Clause.all_of(clauses)


@dataclass(frozen=True, slots=True)
class _Translator:
    level: Level
    archive_zone: tzinfo
    in_terms: bool
    parent: Place | None = None

    def clause(self, condition: Condition) -> Clause:
        attribute = condition.attribute
        match condition:
            case AnyOf(_, conditions):
                return Clause.any_of([self.clause(one) for one in conditions])
            case AllOf(_, conditions):
                clause = Clause.all_of([self.clause(one) for one in conditions])
                places = {self._place(one.attribute) for one in conditions}
                return clause.doubting(either(self._disagreeing(one) for one in sorted(places, key=lambda p: p.path)))
            case Not(_, inner):
                if self.parent:
                    return UNKNOWN
                return self.clause(inner).opposite().or_perhaps(self._disagreeing(self._place(attribute)))
            case Empty():
                return self._empty(attribute)
            case Moment() if attribute.position or attribute.reach is Reach.ANY_DEPTH:
                return self.clause(replace(condition.time, intervals=_ALWAYS)).doubting(EVERYTHING)
        # Format 1 has indexed a known creator's values under the spelling of each file.
        return Clause.any_of(
            [self._within_reach(condition, one) for one in dict.fromkeys([attribute, attribute.as_written])]
        )

    def _within_reach(self, condition: Leaf, attribute: Attribute) -> Clause:
        place = self._place(attribute)
        of_position = place.at(attribute.position) if attribute.position else place
        clause = self._clause(condition, of_position or place).doubting(self._unwanted(attribute))
        if further := any_depth.further_place(attribute, self.parent):
            clause = Clause.any_of([clause, any_depth.spelt_out(self._clause(condition, further))])
        return clause if of_position and not (further and attribute.position) else clause.doubting(EVERYTHING)

    def _clause(self, condition: Leaf, place: Place) -> Clause:
        match condition:
            case Text():
                return self._text(condition, place)
            case Name(_, groups, folding):
                found = [self._group(group, place, folding) for group in groups] or [_has_a_name(place)]
                clause = Clause.all_of(found).or_perhaps(flagged(place, Flag.LONG))
                return clause.doubting(self._mixed(place)) if len(groups) > 1 else clause
            case FuzzyName(literal, key):
                plain = Clause.any_of(
                    [self._clause(literal, place), *(self._reading(one, place) for one in key.readings)]
                )
                candidates = either(fuzzy_queries.among(place.fuzzy, one) for one in key.candidates)
                return (
                    plain if candidates == NOTHING else Clause(either([plain.query, candidates]), negated(plain.sure))
                )
            case Range():
                return self._range(condition, place)
            case Moment():
                return self._moment(condition, place)
            case Invalid():
                return Clause(suspect := flagged(place, Flag.INVALID, Flag.LONG), suspect)
            case Item(_, conditions):
                inner = replace(self, parent=place)
                clause = Clause.all_of([inner.clause(one) for one in conditions])
                # Terms do not tell which item they came from.
                return clause.doubting(EVERYTHING) if len(conditions) > 1 else clause

    def _empty(self, attribute: Attribute) -> Clause:
        place = self._place(attribute)
        if not place.field or attribute.position or attribute.reach is Reach.ANY_DEPTH:
            return UNKNOWN
        filled = either([{"exists": {"field": place.field}}, flagged(place, Flag.INVALID, Flag.LONG)])
        return Clause.exact(negated(filled)).or_perhaps(either([self._disagreeing(place), self._unwanted(attribute)]))

    def _borrowing(self, attribute: Attribute) -> Json:
        may_have = attribute.has_field and not self.parent and can_borrow(attribute)
        return flagged(self._place(attribute), Flag.BORROWED) if may_have else NOTHING

    def _unwanted(self, attribute: Attribute) -> Json:
        """Where a field also holds borrowed values, which this key is not about."""
        return NOTHING if attribute.reach is Reach.BORROWED else self._borrowing(attribute)

    def _place(self, attribute: Attribute) -> Place:
        return fields.place_in_terms(attribute.plain) if self.in_terms else fields.place(attribute.plain, self.parent)

    def _disagreeing(self, place: Place) -> Json:
        """Where the indexed values of an attribute come from more than one instance or item."""
        if self.parent:
            return EVERYTHING
        return NOTHING if self.level is Level.INSTANCE else flagged(place, Flag.DISAGREE)

    def _mixed(self, place: Place) -> Json:
        """Where the indexed forms of an attribute come from more than one value."""
        several = flagged(place, Flag.SEVERAL) if place.attribute.creator is None else EVERYTHING
        return either([several, self._disagreeing(place), self._borrowing(place.attribute)])

    def _pattern(self, slots: list[Slot], suffixes: Slot | None, place: Place, pattern: str, *, folded: bool) -> Clause:
        if suffixes and pattern[:1] == STAR and pattern[1:2] not in ("", STAR, ANY):
            return wildcard(suffixes, pattern[1:], folded=folded).or_perhaps(flagged(place, Flag.NO_SUFFIXES))
        return Clause.any_of([wildcard(slot, pattern, folded=folded) for slot in slots])

    def _folded(
        self, slots: list[Slot], suffixes: Slot | None, place: Place, wanted: Sequence[str], folding: Folding
    ) -> Clause:
        """Only the fully folded form is indexed. It narrows down what a partial folding matches."""
        forms = dict.fromkeys(form for pattern in wanted for form in folded_forms(pattern))
        plain = [form for form in forms if not patterns.is_wild(form)]
        wild = [self._pattern(slots, suffixes, place, form, folded=True) for form in forms if patterns.is_wild(form)]
        clause = Clause.any_of([*(Clause.exact(equal(slot, plain)) for slot in slots), *wild])
        return clause if folding is Folding.BOTH else clause.doubting(EVERYTHING)

    def _text(self, condition: Text, place: Place) -> Clause:
        slot = place.values[Kind.TEXT]
        if condition.folding:
            clause = self._folded([place.folded], None, place, condition.patterns, condition.folding)
        else:
            suffixes = place.suffixes(self.level)
            wild = [self._pattern([slot], suffixes, place, one, folded=False) for one in condition.patterns]
            clause = Clause.any_of([Clause.exact(equal(slot, condition.values)), *wild])
        short = all(len(value) <= fields.LONGEST_VALUE for value in condition.values)
        return (
            clause if place.field and short and not condition.patterns else clause.or_perhaps(flagged(place, Flag.LONG))
        )

    def _group(self, asked: GroupKey, place: Place, folding: Folding) -> Clause:
        slots = [place.group(position, folded=bool(folding)) for position in asked.positions]
        if not folding:
            return Clause.any_of([patterns_in(slot, asked.patterns) for slot in slots])
        suffixes = place.suffixes(self.level) if len(slots) > 1 else None
        return self._folded(slots, suffixes, place, asked.patterns, folding)

    def _reading(self, reading: Reading, place: Place) -> Clause:
        words = [patterns_in(place.fuzzy, [one for _, wanted in word for one in wanted]) for word in reading]
        return Clause.all_of(words).doubting(self._mixed(place) if len(words) > 1 else NOTHING)

    def _range(self, condition: Range, place: Place) -> Clause:
        slot = place.values[condition.kind]
        query = _within(slot, condition.intervals)
        is_short = leaves(query) <= 2 * _MOST_RANGES
        clause = Clause.exact(query) if is_short else Clause(_within(slot, _covering(condition.intervals)), EVERYTHING)
        ends = [end for interval in condition.intervals for end in interval if end is not None]
        if condition.kind is Kind.NUMBER and any(abs(end) >= numbers.LARGEST_EXACT for end in ends):
            clause = clause.doubting(EVERYTHING)
        if condition.kind is Kind.DATETIME and self.archive_zone is not UTC:
            # A value with no zone is indexed as if in UTC, which only matters close to the bounds.
            near = _within(slot, _covering([Interval(end - _ZONE_MARGIN, end + _ZONE_MARGIN) for end in ends]))
            clause = clause.or_perhaps(both([flagged(place, Flag.LOCAL), near]))
        return clause if place.field else clause.or_perhaps(flagged(place, Flag.LONG))

    def _moment(self, condition: Moment, place: Place) -> Clause:
        any_time = self._range(replace(condition.time, intervals=_ALWAYS), place)
        if condition.dates is None or condition.date_attribute is None:
            return any_time.doubting(EVERYTHING)
        date_place = self._place(condition.date_attribute)

        def on(*days: Interval) -> Clause:
            return self._range(Range(date_place.attribute, Kind.DATE, days), date_place)

        if condition.zone:
            widened = (_moved(interval, -_ZONE_MARGIN, _ZONE_MARGIN) for interval in condition.dates)
            return Clause.all_of([on(*widened), any_time]).doubting(EVERYTHING)
        if condition.combined:
            parts = [
                Clause.all_of([on(days), self._range(replace(condition.time, intervals=(clock,)), place)])
                for days, clock in _by_day(condition.combined)
            ]
            clause = Clause.any_of(parts)
        else:
            clause = Clause.all_of([on(*condition.dates), self._range(condition.time, place)])
        return clause.doubting(either([self._mixed(place), self._mixed(date_place)]))


def holding(path: Sequence[Attribute], parent: Place | None = None) -> Json:
    """Finds every document that has a value at this path, valid or not, and perhaps more."""

    def at(place: Place) -> Json:
        if path[1:]:
            return holding(path[1:], place)
        indexed = (
            {"exists": {"field": place.field}}
            if place.field
            else wildcard(Slot(fields.TERMS, place.path), STAR, folded=False).query
        )
        return either([indexed, flagged(place, Flag.INVALID, Flag.LONG, Flag.LEFT_OUT)])

    found = [at(fields.place(one.plain, parent)) for one in dict.fromkeys([path[0], path[0].as_written])]
    further = any_depth.further_place(path[0], parent)
    return either([*found, any_depth.spelt_out(Clause.exact(at(further))).query if further else NOTHING])


def _has_a_name(place: Place) -> Clause:
    if place.field:
        return Clause.exact({"exists": {"field": place.field}})
    return Clause.any_of([wildcard(place.group(n, folded=False), patterns.STAR, folded=False) for n in range(3)])


def _moved(interval: Interval, first_by: int, last_by: int) -> Interval:
    first, last = interval
    return Interval(None if first is None else first + first_by, None if last is None else last + last_by)


def _by_day(moments: Interval) -> list[tuple[Interval, Interval]]:
    """A range of moments as days and times of day: its first day, its last, and the whole days between."""
    first_day, first_time = (None, None) if moments.first is None else (moments.first // DAY * DAY, moments.first % DAY)
    last_day, last_time = (None, None) if moments.last is None else (moments.last // DAY * DAY, moments.last % DAY)
    if first_day == last_day:
        return [(Interval(first_day, last_day), Interval(first_time, last_time))]
    parts = [(_moved(Interval(first_day, last_day), DAY, -DAY), Interval(None, None))]
    if first_day is not None:
        parts.append((Interval(first_day, first_day), Interval(first_time, None)))
    if last_day is not None:
        parts.append((Interval(last_day, last_day), Interval(None, last_time)))
    return parts


def _covering(intervals: Sequence[Interval]) -> list[Interval]:
    """At most so many intervals that take in all of these, apart only at the widest gaps."""
    spans = sorted(
        (-math.inf if first is None else first, math.inf if last is None else last) for first, last in intervals
    )
    reached = list(accumulate((last for _, last in spans), max))
    gaps = heapq.nlargest(_MOST_RANGES - 1, range(1, len(spans)), key=lambda at: spans[at][0] - reached[at - 1])
    parts = ((spans[start][0], reached[end - 1]) for start, end in pairwise([0, *sorted(gaps), len(spans)]) if end)
    return [Interval(*(None if math.isinf(end) else end for end in part)) for part in parts]


def _within(slot: Slot, intervals: Sequence[Interval]) -> Json:
    points = []
    ranges: list[Json] = []
    for first, last in intervals:
        if slot.kind is Kind.DATE and (
            (first is not None and first > times.LAST_DAY) or (last is not None and last < times.FIRST_DAY)
        ):
            continue
        bounds = {name: slot.encode(end) for name, end in (("gte", first), ("lte", last)) if end is not None}
        # The engine makes a range of each date in a list, so those are counted as ranges here.
        if len(bounds) == 2 and bounds["gte"] == bounds["lte"] and (slot.prefix or slot.kind is not Kind.DATE):
            points.append(bounds["gte"])
        elif slot.prefix:  # An open end stops where the terms of this attribute do.
            ranges.append({"range": {slot.field: {"gte": slot.prefix, "lte": slot.prefix + "~"} | bounds}})
        else:
            ranges.append({"range": {slot.field: bounds}} if bounds else {"exists": {"field": slot.field}})
    return either([one_of(slot.field, points), *ranges])
