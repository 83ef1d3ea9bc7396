"""The parts of a series' and a study's document that hold what lies below them."""

from collections import Counter
from collections.abc import Sequence
from datetime import tzinfo
from functools import lru_cache
from typing import Any

import orjson

from dicomseek.indexer.documents.fragments import END
from dicomseek.indexer.documents.instance import Document
from dicomseek.mappings import fields
from dicomseek.mappings.entries import Entries
from dicomseek.mappings.fields import Flag, Place
from dicomseek.mappings.lifted import (
    BORROWED,
    Lifted,
    Value,
    attribute_of,
    bounded_lines,
    is_liftable,
    merged_lines,
    value_of,
)
from dicomseek.values.dictionary import attributes
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.headers.header import Header

# A study with more is searched through the join. Elasticsearch allows 10,000.
MOST_SERIES = 1000


def lifted_from(documents: Sequence[Document]) -> Lifted:
    members = Counter(b"".join([document.lifted for document in documents]).split(END)[:-1])
    elements = orjson.loads(orjson.loads(b'"[%b]"' % b",".join([b"{%b}" % member for member in members])))
    pairs = zip(elements, members.values(), strict=True)
    counted = ((tag, element, count) for one, count in pairs for tag, element in one.items())
    texts = (orjson.loads(b'"%b"' % text) for text in {document.text for document in documents})
    return Lifted.of(len(documents), sum([document.checksum for document in documents]), counted, texts)


@lru_cache(maxsize=16384)
def _place(tag: str, in_terms: bool) -> Place:
    return (fields.place_in_terms if in_terms else fields.place)(attribute_of(tag))


@lru_cache(maxsize=16384)
def _of_attribute(
    tag: str, values: tuple[Value, ...], varies: bool, has_more: bool, zone: tzinfo | None, in_terms: bool
) -> Entries:
    entries, place = Entries(Level.SERIES), _place(tag, in_terms)
    add = entries.add_borrowed if tag.startswith(BORROWED) else entries.add_element
    for value in values:
        add(place, value.element, zone)
    entries.text.clear()  # It would count as the series' own, in the order of free-text matches.
    for flag in [Flag.DISAGREE] * varies + [Flag.MANY] * has_more + [Flag.BORROWED] * (has_more and tag[0] == BORROWED):
        entries.flag(place, flag)
    return entries


def add_lifted(entries: Entries, lifted: Lifted, zone: tzinfo | None, *, in_terms: bool = False) -> None:
    values, incomplete = lifted.values, lifted.incomplete
    for tag in lifted.holders:
        its = tuple(values.get(tag, ()))
        entries.update(_of_attribute(tag, its, lifted.varies(tag), tag in incomplete, zone, in_terms))


def planes_of(lifted: Lifted) -> dict[str, list[str]]:
    """For charts. Searches use the terms."""
    planes = [value.text for value in lifted.values.get(BORROWED + attributes.IMAGE_PLANE.key, ())]
    return {fields.PLANE: planes} if planes else {}


def series_in_a_study(variants: list[Header], lifted: Lifted) -> dict[str, list[str]]:
    entries = Entries(Level.SERIES)
    for tag in sorted({tag for header in variants for tag in header if _is_of_the_series(tag)}):
        elements = [header.get(tag) for header in variants]
        values = dict.fromkeys(map(value_of, filter(None, elements)))
        varies = elements.count(elements[0]) < len(elements)
        entries.update(_of_attribute(tag, tuple(filter(None, values)), varies, None in values, None, True))
    add_lifted(entries, lifted, None, in_terms=True)
    return {fields.TERMS: list(entries.terms), fields.FLAGS: list(entries.flags)}


@lru_cache(maxsize=16384)
def _is_of_the_series(tag: str) -> bool:
    return is_liftable(attribute := attributes.public(tag)) and attribute.level is Level.SERIES


def words_below(parts: Sequence[Lifted], *, has_values: bool = True) -> dict[str, Any]:
    """Also the note of what the document holds. Each line is a value of its own, so that no phrase spans two."""
    lines = bounded_lines(merged_lines(parts))
    held = [*[fields.LIFTED_VALUES] * has_values, *[fields.LIFTED_WORDS] * (lines is not None)]
    return {fields.HOLDS_LIFTED: held, fields.TEXT_BELOW: lines or []}
