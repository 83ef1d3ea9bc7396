"""The parts of a series' and a study's document that hold what lies below them."""

from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import tzinfo
from functools import lru_cache
from typing import Any

import orjson

from dicomseek.indexer.documents.fragments import END
from dicomseek.indexer.documents.geometry import decoded_slices
from dicomseek.indexer.documents.instance import Document
from dicomseek.mappings import content, fields
from dicomseek.mappings.entries import Entries
from dicomseek.mappings.fields import Flag, Place
from dicomseek.mappings.indices import counts_slice_gaps, indexes_report_content
from dicomseek.mappings.lifted import (
    Lifted,
    Value,
    attribute_of,
    bounded_lines,
    is_liftable,
    merged_content,
    merged_lines,
    value_of,
)
from dicomseek.values.dictionary import attributes
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.headers.borrowing import BORROWED
from dicomseek.values.headers.header import Element, Header
from dicomseek.values.stacks import layout

# A study with more is searched through the join. Elasticsearch allows 10,000.
MOST_SERIES = 1000


def lifted_from(documents: Sequence[Document], index_format: int) -> Lifted:
    """The values, the text and the slices of these instances of one series."""
    distinct_texts = {document.text for document in documents}
    texts = (orjson.loads(b'"%b"' % text) for text in distinct_texts)
    checksum = sum([document.checksum for document in documents])
    lifted = Lifted.of(len(documents), checksum, _counted_elements(documents), texts)
    if indexes_report_content(index_format):
        lifted.content = content.bounded(term for document in documents for term in document.content)
    if counts_slice_gaps(index_format):
        lifted.slices = layout.packed(layout.layout_of(decoded_slices(document.slices for document in documents)))
    return lifted


def _counted_elements(documents: Sequence[Document]) -> Iterator[tuple[str, Element, int]]:
    """Yields each distinct lifted element with its tag and the number of documents that have it."""
    member_counts = Counter(b"".join([document.lifted for document in documents]).split(END)[:-1])
    escaped_objects = b",".join([b"{%b}" % member for member in member_counts])
    # The first pass undoes the escaping, and the second parses the JSON.
    headers = orjson.loads(orjson.loads(b'"[%b]"' % escaped_objects))
    for header, count in zip(headers, member_counts.values(), strict=True):
        for tag, element in header.items():
            yield tag, element, count


@lru_cache(maxsize=16384)
def _place(tag: str, in_terms: bool) -> Place:
    attribute = attribute_of(tag)
    return fields.place_in_terms(attribute) if in_terms else fields.place(attribute)


@lru_cache(maxsize=16384)
def _of_attribute(
    tag: str, values: tuple[Value, ...], varies: bool, has_more: bool, zone: tzinfo | None, in_terms: bool
) -> Entries:
    """The entries for the lifted values of one attribute. `has_more` says that some values were not kept."""
    entries = Entries(Level.SERIES)
    place = _place(tag, in_terms)
    is_borrowed = tag.startswith(BORROWED)
    add = entries.add_borrowed if is_borrowed else entries.add_element
    for value in values:
        add(place, value.element, zone)
    entries.text.clear()  # Free-text search would rank it as the series' own text.
    if varies:
        entries.flag(place, Flag.DISAGREE)
    if has_more:
        entries.flag(place, Flag.MANY)
        if is_borrowed:
            entries.flag(place, Flag.BORROWED)
    return entries


def add_lifted(entries: Entries, lifted: Lifted, zone: tzinfo | None, *, in_terms: bool = False) -> None:
    """Adds the lifted values to a series' entries: to their fields, or with `in_terms` as terms."""
    for tag in lifted.holders:
        values = tuple(lifted.values.get(tag, ()))
        entries.update(_of_attribute(tag, values, lifted.varies(tag), tag in lifted.incomplete, zone, in_terms))


def planes_of(lifted: Lifted) -> dict[str, list[str]]:
    """The field ImagePlane of a series. It is for charts; searches use the terms."""
    planes = [value.text for value in lifted.values.get(BORROWED + attributes.IMAGE_PLANE.key, ())]
    return {fields.PLANE: planes} if planes else {}


def series_in_a_study(variants: list[Header], lifted: Lifted) -> dict[str, list[str]]:
    """The nested entry that a study has for one series: the series' own and its lifted values, as terms."""
    entries = Entries(Level.SERIES)
    tags: set[str] = set()
    for header in variants:
        tags.update(filter(_is_of_the_series, header))
    for tag in sorted(tags):
        elements = [header.get(tag) for header in variants]
        values = dict.fromkeys(map(value_of, filter(None, elements)))
        varies = elements.count(elements[0]) < len(elements)
        has_more = None in values
        entries.update(_of_attribute(tag, tuple(filter(None, values)), varies, has_more, None, True))
    add_lifted(entries, lifted, None, in_terms=True)
    return {fields.TERMS: list(entries.terms), fields.FLAGS: list(entries.flags)}


@lru_cache(maxsize=16384)
def _is_of_the_series(tag: str) -> bool:
    attribute = attribute_of(tag)
    return is_liftable(attribute) and attribute.level is Level.SERIES


def words_below(parts: Sequence[Lifted], *, has_values: bool = True) -> dict[str, Any]:
    """The fields with the instances' text and content items, and the one that says what is held of the instances.

    Each line is a value of its own, so that no phrase spans two.
    """
    lines = bounded_lines(merged_lines(parts))
    held = []
    if has_values:
        held.append(fields.LIFTED_VALUES)
    if lines is not None:
        held.append(fields.LIFTED_WORDS)
    below = {fields.HOLDS_LIFTED: held, fields.TEXT_BELOW: lines or []}
    if terms := merged_content(parts):
        below[fields.CONTENT] = terms
    return below
