"""Converting a value once for every document above the instances that holds it.

Series, studies and patients mostly have the values of their neighbours, and of each other.
"""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from datetime import tzinfo
from functools import lru_cache
from itertools import chain
from typing import Any, NamedTuple

import orjson

from dicomseek.mappings import fields
from dicomseek.mappings.entries import Entries
from dicomseek.mappings.fields import Flag, Place, Slot
from dicomseek.mappings.lifted import Value, attribute_of, has_positions_when_lifted
from dicomseek.values.dictionary import attributes
from dicomseek.values.dictionary import vr as vrs
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.dictionary.vr import Kind
from dicomseek.values.headers.borrowing import BORROWED
from dicomseek.values.headers.header import Element, shown_text
from dicomseek.values.headers.identity import VALID_UID
from dicomseek.values.headers.lookup import at_position
from dicomseek.values.names.groups import GROUPS
from dicomseek.values.scalars import numbers, times

_LONGEST_REMEMBERED = 256
_LONGEST_JSON_REMEMBERED = 2048
_PLAIN_NUMBER = re.compile(r"-?[0-9]{1,15}(?:\.[0-9]{1,20})?")


class Forms(NamedTuple):
    """What one element adds to a document."""

    fields: tuple[tuple[str, Any], ...] = ()
    terms: tuple[str, ...] = ()
    flags: tuple[str, ...] = ()
    text: tuple[str, ...] = ()
    nested_terms: tuple[str, ...] = ()
    """What it adds instead of its fields and terms to the nested entry for a series."""


def forms_of(entries: Entries) -> Forms:
    terms = tuple(entries.terms)
    return Forms(tuple(entries.field_values().items()), terms, tuple(entries.flags), tuple(entries.text), terms)


@lru_cache(maxsize=4096)
def of_flags(tag: str, *flags: Flag) -> Forms:
    place = fields.place(attribute_of(tag))
    return Forms(flags=tuple(map(place.flag, flags)))


@lru_cache(maxsize=1024)
def of_age(years: float) -> Forms:
    entries = Entries(Level.SERIES)
    entries.add_element(fields.place(attributes.AGE_AT_STUDY), ["DS", numbers.number_text(years)], None)
    return forms_of(entries)


def of_element(level: Level, tag: str, element: Element, zone: tzinfo | None) -> Forms:
    """The forms of an element in the header of a patient, study or series."""
    value = element[1]
    with_suffixes = tag in fields.TAGS_WITH_SUFFIXES and level in fields.SUFFIX_LEVELS
    if len(element) == 2 and type(value) is str and len(value) <= _LONGEST_REMEMBERED and not with_suffixes:
        return of_value(tag, (element[0], value), zone)
    written = orjson.dumps(element)
    convert = _remembered_in_general if len(written) <= _LONGEST_JSON_REMEMBERED else _in_general
    return convert(tag, written, zone, with_suffixes)


def _in_general(tag: str, element_json: bytes, zone: tzinfo | None, with_suffixes: bool) -> Forms:
    entries = Entries(Level.STUDY if with_suffixes else Level.SERIES)
    entries.add({tag: orjson.loads(element_json)}, zone, {})
    return forms_of(entries)


_remembered_in_general = lru_cache(maxsize=1024)(_in_general)


@lru_cache(maxsize=12288)
def of_value(tag: str, value: tuple[str, str] | Value, zone: tzinfo | None) -> Forms:
    """The forms of one value, which is borrowed if the tag says so."""
    way = _way_of(tag)
    if way.meaning and value[0] == way.place.attribute.vr and len(value) == 2 and (meaning := way.meaning(value[1])):
        # Every series has some new UIDs, dates and times.
        ((name, make_term),) = way.term_makers.items()
        return Forms(((name, meaning),), (), (), (), (make_term(meaning),))
    return _of_any_value(way, tag, value, zone)


def _of_any_value(way: "_Way", tag: str, value: tuple[str, str] | Value, zone: tzinfo | None) -> Forms:
    place, term_makers, is_lifted, _ = way
    element = value.element if isinstance(value, Value) else list(value)
    entries = Entries(Level.SERIES)
    if tag.startswith(BORROWED):
        entries.add_borrowed(place, element, zone)
    elif place.attribute.has_field:
        entries.add_element(place, element, zone)
    else:
        entries.add({tag: element}, zone, {})

    own_terms = tuple(entries.terms)
    nested_terms = list(own_terms)
    for name, values in entries.fields.items():
        if name in term_makers:
            nested_terms += map(term_makers[name], values)
    position_terms = _terms_by_position(place, element, entries)
    return Forms(
        tuple(entries.field_values().items()),
        own_terms + position_terms if is_lifted else own_terms,
        tuple(entries.flags),
        () if is_lifted else tuple(entries.text),  # Free-text search would rank it as the series' own text.
        (*nested_terms, *position_terms),
    )


def _terms_by_position(place: Place, element: Element, entries: Entries) -> tuple[str, ...]:
    """The terms for keys such as PixelSpacing#2. An attribute that should have one value is flagged if it has more."""
    attribute = place.attribute
    if not attribute.has_field or place.at(1):
        return ()
    value_count = (shown_text(element) or "").count("\\") + 1
    if not has_positions_when_lifted(attribute):
        if value_count > 1:
            entries.flag(place, Flag.SEVERAL)
        return ()
    by_position = Entries(Level.SERIES)
    for position in range(1, min(value_count, fields.MOST_POSITIONS) + 1):
        position_place = _place_of_position(place, position)
        for picked in at_position(position_place.attribute, element):
            by_position.add_element(position_place, picked, None)
    return tuple(by_position.terms)


@lru_cache(maxsize=4096)
def _place_of_position(place: Place, position: int) -> Place:
    attribute = replace(place.attribute, position=position)
    return replace(fields.place_of_position(place.attribute, place.name, position), attribute=attribute)


class _Way(NamedTuple):
    place: Place
    term_makers: dict[str, Callable[[Any], str]]
    """For each field of the attribute, what turns one of its values into a term."""
    is_lifted: bool
    """Whether it is an attribute of instances."""
    meaning: Callable[[str], Any] | None
    """If the attribute is of a plain kind, what gives the field's value for a text. A false result tells nothing."""


def _uid(text: str) -> str | None:
    return text if VALID_UID.fullmatch(text) else None


def _date(text: str) -> str | None:
    span = times.date_span(text) if text.isdigit() else None
    return times.iso_date(span.first) if span else None


def _time(text: str) -> int | None:
    span = times.time_span(text) if _PLAIN_NUMBER.fullmatch(text) else None
    return span.first if span else None


def _number(text: str) -> float | None:
    return float(text) if _PLAIN_NUMBER.fullmatch(text) else None


_PLAIN_MEANINGS = {"UI": _uid, "DA": _date, "TM": _time, **dict.fromkeys(vrs.NUMBERS, _number)}


@lru_cache(maxsize=8192)
def _way_of(tag: str) -> _Way:
    attribute = attribute_of(tag)
    place = fields.place(attribute)
    in_terms = fields.place_in_terms(attribute)
    slots: list[tuple[Slot, Slot]] = []
    if attribute.vr == "PN":
        for number in range(len(GROUPS)):
            slots += [(place.group(number, folded=form), in_terms.group(number, folded=form)) for form in (False, True)]
    elif attribute.vr != "DT":  # An instant depends on the zone of its instance, and is never asked of an entry.
        slots += [(place.values[kind], in_terms.values[kind]) for kind in fields.kinds_in_fields(attribute)]
    term_makers = {
        own.field: term.prefix.__add__ if term.kind is Kind.DATE else term.encode  # A date's field is text already.
        for own, term in slots
    }
    is_plain = attribute.has_field and not attribute.multiple and not tag.startswith(BORROWED)
    meaning = _PLAIN_MEANINGS.get(attribute.vr) if is_plain else None
    return _Way(place, term_makers, attribute.level is Level.INSTANCE, meaning)


def searchable(forms: Sequence[Forms]) -> dict[str, Any]:
    """The fields, terms, flags and text of a document that has these forms."""
    field_lists, terms, flags, text, _ = zip(*forms, strict=True)
    document = _merged_fields(list(chain.from_iterable(field_lists)))
    document[fields.TERMS] = once_each(terms)
    document[fields.FLAGS] = once_each(flags)
    document[fields.TEXT] = "\n".join(once_each(text))
    return document


def joined(forms: Sequence[Forms]) -> Forms:
    return Forms._make([tuple(chain.from_iterable(column)) for column in zip(*forms, strict=True)])


def once_each(lists: Iterable[Iterable[str]]) -> list[str]:
    return list(dict.fromkeys(chain.from_iterable(lists)))


def _merged_fields(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    merged = dict(pairs)
    if len(merged) == len(pairs):
        return merged
    merged = {}
    for name, value in pairs:
        merged[name] = _as_list(merged[name]) + _as_list(value) if name in merged else value
    return merged


def _as_list(value: Any) -> list[Any]:
    return value if type(value) is list else [value]
