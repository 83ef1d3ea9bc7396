"""A header in plain data, and what its elements mean.

A header maps each tag to [VR, value] or [VR, value, notes]. The value is DICOM's own text, with backslashes
between values. Binary numbers are in decimal, other binary data in hex, and bulk data is None. A sequence's
value is a list of headers.
"""

from collections.abc import Iterator
from datetime import UTC, tzinfo
from typing import Any

from dicomseek.settings import zones
from dicomseek.values import attributes, numbers, times
from dicomseek.values import vr as vrs
from dicomseek.values.attributes import Attribute
from dicomseek.values.names.folding import nfc
from dicomseek.values.names.groups import groups_of
from dicomseek.values.vr import Kind

Element = list[Any]
Header = dict[str, Element]

# Notes: the codec that was guessed for undecodable text, and what binary data says if read as text.
GUESSED = "guessed"
AS_TEXT = "text"


def note(element: Element, name: str) -> str | None:
    return element[2].get(name) if len(element) > 2 else None


def text_of(header: Header, tag: str) -> str:
    """An element's whole text, without padding; empty if there is none."""
    element = header.get(tag)
    if element is None or element[0] == "SQ":
        return ""
    text = note(element, AS_TEXT) if element[0] in vrs.BINARY else element[1]
    return (text or "").strip(" \0")


def items_of(element: Element) -> list[Header]:
    return element[1] or [] if element[0] == "SQ" else []


def holds_items(attribute: Attribute, element: Element) -> bool:
    """Whether the element is a sequence, and its attribute can be one."""
    return element[0] == "SQ" and attribute.vr in ("SQ", "")


def zone_of(header: Header) -> tzinfo | None:
    return zones.offset_zone(text_of(header, attributes.TIMEZONE))


def attribute_at(tag: str, header: Header) -> Attribute:
    """The attribute that a tag stands for among this header's private creators."""
    if not attributes.needs_creator(tag):
        return attributes.public(tag)
    return attributes.private(tag, text_of(header, attributes.creator_tag(tag)) if tag[4] != "0" else "")


def tags_of(attribute: Attribute, header: Header) -> list[str]:
    """Where a header holds an attribute. A creator may have reserved more than one block."""
    if attribute.creator is None and not attributes.is_creator(attribute.key):
        return [attribute.key] if attribute.key in header else []
    group = attribute.key[:4]
    return [tag for tag in header if tag[:4] == group and attribute_at(tag, header).key == attribute.key]


def elements_of(attribute: Attribute, header: Header) -> list[Element]:
    return [header[tag] for tag in tags_of(attribute, header)]


def split_values(text: str, vr: str) -> list[str]:
    """The values in an element's text, in NFC and without the padding that the VR allows."""
    values = [nfc(text)] if vr in vrs.SINGLE_VALUED else nfc(text).split("\\")
    if vr in vrs.LEADING_SPACES_COUNT:
        return [value.rstrip(" \0") for value in values]
    return [value.strip(" \0") for value in values]


def is_empty(attribute: Attribute, element: Element) -> bool:
    value = element[1]
    if not isinstance(value, str) or element[0] in vrs.BINARY:
        return value is not None and not value
    vr = attribute.vr or element[0]
    values = split_values(value, vr)
    return not any(map(groups_of, values) if vr == "PN" else values)


def _texts(attribute: Attribute, element: Element) -> Iterator[tuple[str, list[str], bool]]:
    """Each VR under which an element is read, its values, and whether they must be valid in that VR."""
    stored_vr, value = element[0], element[1]
    vr = attribute.vr or stored_vr
    if not isinstance(value, str) or vr == "SQ":
        return
    if stored_vr not in vrs.BINARY:
        yield vr, split_values(value, vr), True
        return
    if vr in vrs.BINARY:
        yield vr, [value], True
    if text := note(element, AS_TEXT):
        # An element of unknown VR is whatever its text can be taken for.
        for guess in ("LO", "DS", "DA") if vr in vrs.BINARY else (vr,):
            yield guess, split_values(text, guess), guess == vr


def meanings(attribute: Attribute, element: Element, zone: tzinfo | None) -> Iterator[tuple[Kind, Any]]:
    """What each non-empty value of an element means; None for an invalid value.

    Text is a string, a name its groups, a date or time its first microsecond, and a DT that in UTC.
    """
    for vr, values, strict in _texts(attribute, element):
        kind = vrs.kind_of(vr)
        for value in filter(None, values):
            meaning = _meaning(kind, value, zone)
            if meaning != () and (strict or meaning is not None):
                yield kind, meaning
            if vr == "AS":
                yield Kind.YEARS, numbers.years(value)


def _meaning(kind: Kind, value: str, zone: tzinfo | None) -> Any:
    if kind is Kind.TEXT:
        return value
    if kind is Kind.NUMBER:
        return numbers.number(value)
    if kind is Kind.NAME:
        return groups_of(value)
    if kind is Kind.DATETIME:
        parsed = times.datetime_span(value)
        return times.to_utc(parsed[0].first, parsed[1] or zone or UTC) if parsed else None
    span = times.date_span(value) if kind is Kind.DATE else times.time_span(value)
    return span.first if span else None


def values_of(attribute: Attribute, header: Header, kind: Kind, zone: tzinfo | None = None) -> list[Any]:
    """The valid values of one kind that a header holds for an attribute."""
    return [
        meaning
        for element in elements_of(attribute, header)
        for its_kind, meaning in meanings(attribute, element, zone)
        if its_kind is kind and meaning is not None
    ]
