"""Keys to conditions: choosing the type of matching (PS3.4 C.2.2.2)."""

import contextlib
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import tzinfo
from functools import partial

from dicomseek.query.parsing import comparisons, content_keys, intervals, run_together, typed_numbers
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
from dicomseek.query.parsing.keys import Key, is_pixel_data
from dicomseek.settings import zones
from dicomseek.settings.errors import InvalidKey
from dicomseek.settings.options import Matching
from dicomseek.values.dictionary import attributes
from dicomseek.values.dictionary import vr as vrs
from dicomseek.values.dictionary.attributes import Reach
from dicomseek.values.dictionary.concepts import Concept
from dicomseek.values.dictionary.uid_names import uids_named
from dicomseek.values.dictionary.vr import Kind
from dicomseek.values.headers.borrowing import OTHER_SPELLING, PHASE_ENCODING, USUAL_SPELLING
from dicomseek.values.headers.header import invalid_values, split_values
from dicomseek.values.names import fuzzy
from dicomseek.values.names.groups import GROUPS, groups_of
from dicomseek.values.scalars import times
from dicomseek.values.scalars.mending import age_spellings
from dicomseek.values.text import patterns
from dicomseek.values.text.folding import Folding
from dicomseek.values.text.patterns import STAR

_EMPTY_VALUE = '""'
_MAY_BE_ASKED_EMPTY = vrs.WILD_CARDS | {"DA", "DT", "TM"}
# PS3.4 Tables C.6-1 to C.6-5.
_REQUIRED = frozenset(
    {"PatientName", "PatientID", "StudyDate", "StudyTime", "AccessionNumber", "StudyID"}
    | {"Modality", "SeriesNumber", "InstanceNumber"}
)
# What a private attribute may turn out to be, in one file or another.
_POSSIBLE_VRS = ("LO", "LT", "PN", "DS", "FL", "DA", "TM", "DT")
_DATES_AND_TIMES = ("DA", "TM", "DT")
_AGE = re.compile(r"0*(\d{1,3})([DWMY])", re.ASCII)
_ANY_GROUP = tuple(range(len(GROUPS)))


def _joined(combine: type[AnyOf] | type[AllOf], conditions: list[Condition]) -> Condition:
    """The conditions as one. A single one needs no joining."""
    return conditions[0] if len(conditions) == 1 else combine(conditions[0].attribute, tuple(conditions))


@dataclass(frozen=True, slots=True)
class Parser:
    matching: Matching
    request_zone: tzinfo | None = None

    @property
    def adjusted_zone(self) -> tzinfo | None:
        return self.request_zone if self.matching.timezone_adjustment is not False else None

    @property
    def _zone_of_keys(self) -> tzinfo:
        return self.request_zone or zones.named_zone(self.matching.archive_timezone)

    def conditions(self, keys: tuple[Key, ...], *, top: bool = True) -> tuple[Condition, ...]:
        """The conditions of the keys. A universal key has none."""
        if top and not self.matching.literal:
            for key in keys:
                run_together.check(key)
        found = [(key, condition) for key in keys if (condition := self._condition(key))]
        found = comparisons.joined(found, self._is_range)
        conditions = tuple(self._with_pairs_joined(found, top and self.matching.empty_matches_any))
        return content_keys.with_own_values_joined(conditions)

    def _condition(self, key: Key) -> Condition | None:
        attribute = key.attribute
        if attribute.key in attributes.NEVER_MATCHED:
            return None
        try:
            if key.item is not None:
                inner = self.conditions(key.item, top=False)
                if inner and attribute.vr not in ("SQ", ""):
                    raise ValueError("it is not a sequence")
                return Item(attribute, inner) if inner else None
            return self._value_condition(key)
        except InvalidKey:
            raise
        except ValueError as cause:
            if self._may_be_invalid(key):
                invalid = Invalid(attribute, key.text.strip())
                return invalid if key.operator == "=" else Not(attribute, invalid)
            shown = key.text if len(key.text) <= 80 else key.text[:80] + "…"
            raise InvalidKey(
                f'{attribute.name} "{shown}": {cause}.', int(key.tag, 16) if key.tag else attribute.tag
            ) from None

    def _may_be_invalid(self, key: Key) -> bool:
        """Whether the key may ask for a stored value that its VR does not allow."""
        asks_for_a_value = key.lenient and key.operator in ("=", "!=") and key.item is None
        return asks_for_a_value and self.matching.literal and bool(invalid_values(key.attribute, ["LO", key.text]))

    def _is_range(self, key: Key) -> bool:
        """Whether the key was typed as one range of numbers, ages, dates or times."""
        if not key.lenient or key.operator != "=" or "\\" in key.text:
            return False
        if isinstance(key.attribute, Concept):
            return content_keys.is_a_range(key.text)
        text = key.text.strip()
        vr = key.attribute.vr or "DS"
        try:
            if vr in _DATES_AND_TIMES:
                return self._date_or_time(key, vr, text).is_range
            self._interval(key, vr, text)
        except ValueError:
            return False
        return typed_numbers.is_range(text, of_ages=_is_an_age(key, vr))

    def _value_condition(self, key: Key) -> Condition | None:
        attribute = key.attribute
        if key.operator == "!=":
            if not key.text.strip():
                return Not(attribute, Empty(attribute))
            if not (condition := self._value_condition(replace(key, operator="="))):
                raise ValueError("everything matches that, so nothing is not that")
            return Not(attribute, self._in_zone(condition))
        if isinstance(attribute, Concept):
            return content_keys.condition_of(key, attribute, self._in_vr)
        if attribute.vr and attribute.vr not in vrs.BINARY:
            return self._in_vr(key, attribute.vr)
        return self._in_any_vr(key)

    def _in_any_vr(self, key: Key) -> Condition | None:
        """The condition for an attribute whose VR is unknown or binary: the key in each VR that it makes sense in."""
        attribute = key.attribute
        assumed = "LO" if key.operator == "=" else "DS"
        stated = key.vr if key.vr and key.vr not in vrs.BINARY else assumed
        if not (condition := self._in_vr(key, stated)):
            return None
        if is_pixel_data(key):
            raise ValueError("pixel data is not indexed")
        if isinstance(condition, Empty):
            return condition
        alternatives: list[Condition] = [condition]
        in_hex = [key.text.upper()] if attribute.vr else []
        for text in (key.text, *key.other_readings, *in_hex):
            for vr in _POSSIBLE_VRS if key.operator == "=" else ("FL",):
                with contextlib.suppress(ValueError):
                    if alternative := self._in_vr(replace(key, text=text), vr):
                        alternatives.append(alternative)
        return _joined(AnyOf, [self._in_zone(alternative) for alternative in dict.fromkeys(alternatives)])

    def _values(self, key: Key, vr: str) -> list[str]:
        text = key.text
        if key.lenient and vr == "UI" and (named := uids_named(text)):  # Some names have commas.
            return [text.strip(), *named]
        if key.typed and vr in ("UI", "CS") and not self.matching.literal:
            text = text.replace(",", "\\")
        values = split_values(text, vr)
        if key.lenient and vr == "UI":
            values += [uid for value in values for uid in uids_named(value)]
        return list(dict.fromkeys(filter(groups_of if vr == "PN" else None, values)))

    def _is_universal(self, value: str, vr: str) -> bool:
        whole = "=".join(groups_of(value)) if vr == "PN" else value
        return not self.matching.literal and not whole.strip("*")

    def _in_vr(self, key: Key, vr: str) -> Condition | None:
        values = self._values(key, vr)
        if key.operator != "=":
            return self._comparison(key, vr, values)
        all_needed = self.matching.multiple_value_matching and vr != "UI" and len(values) > 1
        if all_needed and any(patterns.is_wild(self._pattern(value)) for value in values):
            raise ValueError("multiple value matching allows no wild cards")
        if not values or any(self._is_universal(value, vr) for value in values):
            return None
        if vr == "SQ":
            raise ValueError(f"a sequence has no value. Ask for what is in it, as in {key.attribute.name}.CodeValue")
        if values == [_EMPTY_VALUE] and self.matching.empty_value_matching:
            if vr not in _MAY_BE_ASKED_EMPTY:
                raise ValueError("empty value matching is for text, dates and times")
            return Empty(key.attribute)
        if all_needed:
            return _joined(AllOf, [self._any_of(key, vr, [value]) for value in values])
        return self._any_of(key, vr, values)

    def _pattern(self, value: str) -> str:
        return value if self.matching.literal else patterns.from_key(value)

    def _any_of(self, key: Key, vr: str, values: list[str]) -> Condition:
        kind = vrs.kind_of(vr)
        if kind is Kind.NAME:
            return _joined(AnyOf, [self._name(key, value) for value in values])
        if vr == "AS" and key.lenient:
            return self._ages(key, values)
        if kind is Kind.TEXT:
            return self._text(key, vr, values)
        spans = [self._interval(key, vr, value) for value in values]
        if kind is Kind.TIME:
            spans = [part for span in spans for part in intervals.around_the_clock(span)]
        in_range = Range(key.attribute, kind, tuple(spans))
        if kind is Kind.NUMBER and key.attribute.vr and self._may_be_invalid(key):  # A file may hold 1-2 as a number.
            return AnyOf(key.attribute, (in_range, Invalid(key.attribute, key.text.strip())))
        return in_range

    def _ages(self, key: Key, values: list[str]) -> Condition:
        """The condition for typed AS values. A single age is text, and a range is compared in years."""
        ranges = [value for value in values if typed_numbers.is_range(value, of_ages=True)]
        single_ages = [value for value in values if value not in ranges]
        alternatives: list[Condition] = []
        if single_ages:
            alternatives.append(self._text(key, "AS", single_ages))
        if ranges:
            spans = tuple(self._interval(key, "AS", value) for value in ranges)
            alternatives.append(Range(key.attribute, Kind.YEARS, spans))
        return _joined(AnyOf, alternatives)

    def _interval(self, key: Key, vr: str, value: str) -> Interval:
        if vr in _DATES_AND_TIMES:
            return self._date_or_time(key, vr, value).interval
        may_be_a_range = key.lenient and key.operator == "="
        if _is_an_age(key, vr):
            age_span = intervals.exact_age if vr == "AS" else intervals.age_span
            return typed_numbers.age_range(value, age_span) if may_be_a_range else age_span(value)
        if not key.lenient:
            number = intervals.number_key(value, vr)
            return Interval(number, number)
        number_span = partial(_number_span, key, vr)
        if may_be_a_range:
            return typed_numbers.number_range(value, number_span)
        return number_span(value)

    def _date_or_time(self, key: Key, vr: str, value: str) -> intervals.Written:
        if vr == "DA":
            return self._date(key, value)
        if vr == "TM":
            return intervals.time_key(value)
        return intervals.datetime_key(value, key.typed, self._zone_of_keys, key.lenient and bool(key.attribute.vr))

    def _date(self, key: Key, value: str) -> intervals.Written:
        # A private attribute's 2024 is a number, and must not find the dates of that year.
        return intervals.date_key(value, key.typed, self._zone_of_keys if key.lenient and key.attribute.vr else None)

    def _comparison(self, key: Key, vr: str, values: list[str]) -> Condition:
        kind = Kind.YEARS if vr == "AS" else vrs.kind_of(vr)
        if kind in (Kind.TEXT, Kind.NAME):
            raise ValueError(f"{key.operator} compares numbers, ages, dates and times, not text")
        if len(values) != 1:
            raise ValueError(f"{key.operator} needs one value")
        return Range(key.attribute, kind, (intervals.compared(key.operator, self._interval(key, vr, values[0])),))

    def _text(self, key: Key, vr: str, values: list[str]) -> Text:
        candidates = [self._pattern(value) for value in values if "*" in value or "?" in value]
        wild = list(filter(patterns.is_wild, candidates))
        if wild and vr not in vrs.WILD_CARDS:
            raise ValueError(f"{'a UID' if vr == 'UI' else vr} allows no wild cards. Give whole values")
        if vr == "AS":
            values = [spelling for value in values for spelling in _age_spellings(value)]
        elif vr == "AT":
            values = [_tag(value) for value in values]
        folding = Folding.NONE
        if attributes.is_prose(key.attribute):
            folding = Folding.of(case=self.matching.text_ignore_case, accents=self.matching.text_ignore_accents)
        if folding:
            return Text(key.attribute, frozenset(), tuple(map(self._pattern, values)), folding)
        plain = frozenset(value for value in values if not wild or not patterns.is_wild(self._pattern(value)))
        if key.attribute.key == PHASE_ENCODING and key.attribute.reach is Reach.BORROWED:
            asks_for_it = any(patterns.matches(self._pattern(value), OTHER_SPELLING) for value in values)
            if asks_for_it:
                plain |= {USUAL_SPELLING}
        return Text(key.attribute, plain, tuple(wild))

    def _name(self, key: Key, value: str) -> Condition:
        groups = groups_of(value)
        asked = [
            GroupKey(_ANY_GROUP if len(groups) == 1 else (position,), _without_starred_tail(self._pattern(group)))
            for position, group in enumerate(groups)
            if group
        ]
        folding = Folding.of(case=not self.matching.case_sensitive, accents=not self.matching.accent_sensitive)
        literal = Name(key.attribute, tuple(group for group in asked if STAR not in group.patterns), folding)
        like = fuzzy.key_of(self._pattern(value), self.matching.fuzzy_level) if self.matching.fuzzy else None
        return FuzzyName(literal, like) if like and like.readings else literal

    def _in_zone(self, condition: Condition) -> Condition:
        """The condition in the request's time zone. A time that stands alone is shifted, and a date alone never is."""
        if isinstance(condition, Range) and condition.kind is Kind.TIME and self.adjusted_zone:
            return Moment(condition, attributes.date_of(condition.attribute), None, None, self.adjusted_zone)
        return condition

    def _with_pairs_joined(self, found: list[tuple[Key, Condition]], empty_matches: bool) -> Iterator[Condition]:
        """The conditions, with each date and its time as one Moment."""

        def or_empty(key: Key, condition: Condition) -> Condition:
            lenient = empty_matches and key.attribute.keyword in _REQUIRED and key.operator == "="
            return AnyOf(key.attribute, (condition, Empty(key.attribute))) if lenient else condition

        dates = {}
        for key, condition in found:
            if isinstance(condition, Range) and condition.kind is Kind.DATE:
                dates[condition.attribute] = (key, condition)
        joined = []
        for key, condition in found:
            if not (isinstance(condition, Range) and condition.kind is Kind.TIME):
                continue
            if not (date_attribute := attributes.date_of(condition.attribute)) or date_attribute not in dates:
                continue
            date_key, date = dates[date_attribute]
            moment = Moment(
                condition, date.attribute, date.intervals, self._combined(date_key, key), self.adjusted_zone
            )
            joined += [id(condition), id(date)]
            if or_empty(key, condition) is condition:
                yield moment
            else:
                no_date = AllOf(key.attribute, (Empty(date.attribute), or_empty(key, self._in_zone(condition))))
                yield AnyOf(key.attribute, (moment, no_date, AllOf(key.attribute, (date, Empty(key.attribute)))))
        for key, condition in found:
            if id(condition) not in joined:
                yield or_empty(key, self._in_zone(condition))

    def _combined(self, date_key: Key, time_key: Key) -> Interval | None:
        """Two ranges of the same form as one (C.2.2.2.5.4). Within one day, a time range still wraps."""
        dates = self._values(date_key, "DA")
        clocks = self._values(time_key, "TM")
        if (
            not self.matching.combined_datetime
            or len(dates + clocks) != 2
            or {date_key.operator, time_key.operator} != {"="}
        ):
            return None
        date = self._date(date_key, dates[0])
        time = intervals.time_key(clocks[0])
        if not date.is_range or date.form != time.form:
            return None
        first, last = (
            None if day is None or clock is None else day - day % times.DAY + clock
            for day, clock in zip(date.interval, time.interval, strict=True)
        )
        return None if intervals.is_reversed(Interval(first, last)) else Interval(first, last)


def _is_an_age(key: Key, vr: str) -> bool:
    return vr == "AS" or key.attribute.key == attributes.AGE_AT_STUDY.key


def _number_span(key: Key, vr: str, text: str) -> Interval:
    """The stored values that equal a typed number. An FL that is only a guess never rounds an integer to another."""
    if vr == "FL" and key.attribute.vr != "FL" and text.lstrip("+-").isdigit():
        return typed_numbers.number_span(text)
    return typed_numbers.number_span(text, vr)


def _without_starred_tail(pattern: str) -> tuple[str, ...]:
    """The pattern, and it without each ^* at its end: Doe^* also finds Doe, who lacks that component."""
    found = [pattern]
    while found[-1].endswith("^" + STAR):
        found.append(found[-1][:-2].rstrip("^"))
    return tuple(filter(None, found))


def _age_spellings(value: str) -> set[str]:
    if not (found := _AGE.fullmatch(value.upper())):
        raise ValueError("this is not an age. Write 065Y, 018M, 006W or 010D")
    return {value, *age_spellings(*found.groups())}


def _tag(value: str) -> str:
    if not (tag := attributes.tag_of(value)):
        raise ValueError("this is not a tag")
    return tag
