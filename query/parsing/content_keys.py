"""The conditions for the content items of a report. An item may hold any type of value, so a key is read as each."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from dicomseek.query.parsing import intervals, typed_numbers
from dicomseek.query.parsing.conditions import (
    AllOf,
    AnyOf,
    Condition,
    Empty,
    FuzzyName,
    Interval,
    Item,
    Moment,
    Not,
    Range,
)
from dicomseek.query.parsing.keys import Key
from dicomseek.values.dictionary.concepts import Aspect, Concept, Scope
from dicomseek.values.dictionary.vr import Kind
from dicomseek.values.scalars.units import Unit, unit_of

InVr = Callable[[Key, str], Condition | None]
"""Reads a key as a value of one VR, or raises ValueError."""

_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_UNIT = r"[^\s\d.,:+-].*?"
_MEASURE = re.compile(rf"({_NUMBER})\s*({_UNIT})")
_RANGE_OF_MEASURES = re.compile(rf"({_NUMBER})\s*({_UNIT})?\s*-\s*(?:({_NUMBER})\s*({_UNIT}))?")
_LONGEST_MEASURE = 120
_TO_HYPHENS = str.maketrans("\N{EN DASH}\N{EM DASH}\N{MINUS SIGN}", "---")


class UnknownUnit(ValueError):
    def __init__(self, unit: str) -> None:
        super().__init__(f'"{unit}" is not a known unit. Write it as UCUM does, such as mm, cm3, mGy.cm or Gy.m2')


def condition_of(key: Key, concept: Concept, in_vr: InVr) -> Condition | None:
    """The condition for a key with any operator but !=. None if it matches everything."""
    alternatives: list[Condition | None] = []
    if key.operator == "=":
        as_text = in_vr(key, "LO")
        if as_text is None or isinstance(as_text, Empty) or concept.aspect is Aspect.UNIT:
            return as_text
        alternatives += [as_text, in_vr(key, "UT"), in_vr(_asking(key, concept, Aspect.CODE), "LO")]
        with suppress(ValueError):
            alternatives.append(in_vr(key, "PN"))
    elif concept.aspect is Aspect.UNIT:
        raise ValueError(f"{key.operator} compares numbers, dates and times, and a unit is text")

    causes = []
    for read in (_as_measures, _as_numbers, _as_times):
        try:
            alternatives += read(key, concept, in_vr)
        except ValueError as cause:
            causes.append(cause)
    found = list(dict.fromkeys(filter(None, alternatives)))
    if not found:
        raise causes[0]
    return found[0] if len(found) == 1 else AnyOf(concept, tuple(found))


def _asking(key: Key, concept: Concept, aspect: Aspect) -> Key:
    return replace(key, attribute=replace(concept, aspect=aspect))


def _as_numbers(key: Key, _: Concept, in_vr: InVr) -> list[Condition | None]:
    return [in_vr(key, "DS")]


def _as_times(key: Key, concept: Concept, in_vr: InVr) -> list[Condition | None]:
    found: list[Condition | None] = []
    for vr in ("DA", "DT", "TM"):
        with suppress(ValueError):
            # With a VR of its own, the key may be written in every way that one for a date may.
            condition = in_vr(replace(key, attribute=replace(concept, vr=vr)), vr)
            found.append(condition and _about(condition, lambda _: concept))
    return found


def _as_measures(key: Key, concept: Concept, _: InVr) -> list[Condition | None]:
    """A condition for each value that has a unit. It is about the numbers in the base units of that kind."""
    values = key.text.split("\\")
    found: list[Condition | None] = []
    for value in values:
        measured = _measured(value.strip(), may_be_a_range=key.operator == "=")
        if not measured:
            continue
        kind, interval = measured
        if key.operator != "=":
            if len(values) > 1:
                raise ValueError(f"{key.operator} needs one value")
            interval = intervals.compared(key.operator, interval)
        found.append(Range(replace(concept, aspect=Aspect.MEASURE, kind_of_unit=kind), Kind.NUMBER, (interval,)))
    return found


def _measured(text: str, *, may_be_a_range: bool) -> tuple[str, Interval] | None:
    """The kind of unit and the interval in base units of 2cm, 10-20mm, 5mm-2cm or 2cm-. None if it has no unit."""
    text = text.translate(_TO_HYPHENS)
    if len(text) > _LONGEST_MEASURE or re.fullmatch(rf"{_NUMBER}(-({_NUMBER})?)?", text):
        return None
    ends = _RANGE_OF_MEASURES.fullmatch(text) if may_be_a_range else None
    if not ends or not (ends[2] or ends[4]):
        single = _MEASURE.fullmatch(text)
        return _span(single[1], single[2]) if single else None
    kind, start = _span(ends[1], ends[2] or ends[4])
    if not ends[3]:
        return kind, Interval(start.first, None)
    kind_of_end, end = _span(ends[3], ends[4])
    if kind != kind_of_end:
        raise ValueError(f"{ends[2]} and {ends[4]} are units of different kinds")
    if intervals.is_reversed(Interval(start.first, end.last)):
        raise ValueError("the range ends before it begins. Put the lesser end first")
    return kind, Interval(start.first, end.last)


def _span(number: str, written_unit: str) -> tuple[str, Interval]:
    unit = unit_of(written_unit)
    if not unit:
        raise UnknownUnit(written_unit)
    first, last = typed_numbers.number_span(number)
    return unit.kind, Interval(_converted(first, unit), _converted(last, unit))


def _converted(number: float | None, unit: Unit) -> float:
    converted = None if number is None else unit.in_base_units(number)
    if converted is None:
        raise ValueError("the number is too large")
    return converted


def fault_as_a_measure(text: str) -> ValueError | None:
    """Why a value of = is no number with a unit, if it looks like one. It may still be meant as text, such as 3D."""
    try:
        for value in text.split("\\"):
            _measured(value.strip(), may_be_a_range=True)
    except ValueError as cause:
        return cause
    return None


def is_a_range(text: str) -> bool:
    """Whether a value of = is a range of numbers, with a unit or without."""
    text = text.strip().translate(_TO_HYPHENS)
    if fault_as_a_measure(text) or len(text) > _LONGEST_MEASURE:
        return False
    return bool(_RANGE_OF_MEASURES.fullmatch(text) or re.fullmatch(f"{_NUMBER}-{_NUMBER}", text))


def with_own_values_joined(conditions: tuple[Condition, ...]) -> tuple[Condition, ...]:
    """The conditions, with those on an item's own value moved to the item below which other keys are met.

    So SR[Finding Site]=Kidney and SR[Finding Site][Laterality]=Left are about the same site.
    """
    holders = {
        condition.attribute.key: condition
        for condition in conditions
        if isinstance(condition, Item) and isinstance(condition.attribute, Concept)
    }
    if not holders:
        return conditions
    others = []
    for condition in conditions:
        holder = holders.get(condition.attribute.key)
        if not holder:
            others.append(condition)
        elif not isinstance(condition, Item):
            own = of_the_item_itself((condition,))
            holders[condition.attribute.key] = replace(holder, conditions=holder.conditions + own)
    return (*others, *holders.values())


def of_the_item_itself(conditions: tuple[Condition, ...]) -> tuple[Condition, ...]:
    """Conditions on a concept, as they are put to one of its items."""
    return tuple(_about(condition, lambda concept: replace(concept, scope=Scope.ITSELF)) for condition in conditions)


def _about(condition: Condition, change: Callable[[Concept], Concept]) -> Condition:
    """The same condition on a changed concept."""
    concept = condition.attribute
    assert isinstance(concept, Concept)
    match condition:
        case AnyOf(_, parts) | AllOf(_, parts):
            return type(condition)(change(concept), tuple(_about(part, change) for part in parts))
        case Not(_, inner):
            return Not(change(concept), _about(inner, change))
        case FuzzyName(literal, like):
            return FuzzyName(replace(literal, attribute=change(concept)), like)
        case Moment(time):
            return replace(condition, time=replace(time, attribute=change(concept)))
    return replace(condition, attribute=change(concept))
