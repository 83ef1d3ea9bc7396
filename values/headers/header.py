"""A header in plain data, and what its elements mean.

A header maps each tag to [VR, value] or [VR, value, notes]. The value is DICOM's own text, with backslashes
between values. Binary numbers are in decimal, other binary data in hex, and bulk data is None. A sequence's
value is a list of headers.
"""

from collections.abc import Iterator
from datetime import UTC, tzinfo
from typing import Any

from dicomseek.settings import zones
from dicomseek.values.dictionary import attributes
from dicomseek.values.dictionary import vr as vrs
from dicomseek.values.dictionary.attributes import Attribute
from dicomseek.values.dictionary.vr import Kind
from dicomseek.values.names.groups import groups_of
from dicomseek.values.scalars import numbers, times
from dicomseek.values.scalars.mending import mended
from dicomseek.values.text.folding import nfc

Element = list[Any]
Header = dict[str, Element]

# The notes that an element can have.
GUESSED = "guessed"
"""The codec that was guessed for text that does not fit its character set."""
AS_TEXT = "text"
"""What binary data says if it is read as text."""
DEFECTS = "defects"
"""What was passed over or guessed, in sentences. Those about a file's structure are on its SOP Instance UID."""
CSA_ENTRIES = "csa"
"""The entries of a Siemens CSA header, each in the form of an element."""
REPORT_TEXT = "report"
"""The text of an encapsulated PDF or CDA report, which only free text searches."""
REPORT_GAP = "gap"
"""Why some or all of that text is missing."""
BULK_URI = "uri"
"""In an answer only: where its bulk data can be fetched."""
COLUMNS = "columns"
"""In an answer only: the values of the content items that were asked for, by the names of their columns."""
PARTS = "parts"
"""In an answer only: the elements that this one sums up."""


def note(element: Element, name: str) -> Any:
    return element[2].get(name) if len(element) > 2 else None


def with_note(element: Element, name: str, content: Any) -> Element:
    vr, value, *notes = element
    return [vr, value, dict(*notes) | {name: content}]


def with_defects(element: Element, sentences: list[str]) -> Element:
    return with_note(element, DEFECTS, [*(note(element, DEFECTS) or ()), *sentences]) if sentences else element


def is_left_out(element: Element) -> bool:
    """Whether it is bulk data, of which only the fact that it is there has been kept."""
    return element[1] is None and not note(element, AS_TEXT)


def bytes_of(element: Element) -> bytes:
    """The bytes of an element with a binary VR. Long text is stored only as text, and is encoded again."""
    _, value, *_ = element
    return bytes.fromhex(value) if value is not None else (note(element, AS_TEXT) or "").encode()


def shown_text(element: Element) -> str | None:
    """The value for people to read; None for bulk data."""
    vr, value, *_ = element
    text: str | None = (note(element, AS_TEXT) or "").rstrip(" \0") if vr in vrs.BINARY else ""
    return text or value


def text_of(header: Header, tag: str) -> str:
    """An element's whole text, without padding; empty if there is none."""
    element = header.get(tag)
    if element is None:
        return ""
    vr = element[0]
    if vr == "SQ":
        return ""
    text: str | None = note(element, AS_TEXT) if vr in vrs.BINARY else element[1]
    return text.strip(" \0") if text else ""


def items_of(element: Element) -> list[Header]:
    return element[1] if element[0] == "SQ" and element[1] else []


def items_at(header: Header, tag: str) -> list[Header]:
    """The items of a sequence of the header; none if it has no such sequence."""
    return items_of(header[tag]) if tag in header else []


def holds_items(attribute: Attribute, element: Element) -> bool:
    """Whether the element is a sequence, and its attribute can be one."""
    return element[0] == "SQ" and attribute.vr in ("SQ", "")


def zone_of(header: Header) -> tzinfo | None:
    return zones.offset_zone(text_of(header, attributes.TIMEZONE))


def attribute_at(tag: str, header: Header) -> Attribute:
    """The attribute that a tag stands for among this header's private creators."""
    if not attributes.needs_creator(tag):
        return attributes.public(tag)
    creator = text_of(header, attributes.creator_tag(tag)) if tag[4] != "0" else ""
    return attributes.private(tag, creator)


def tags_of(attribute: Attribute, header: Header) -> list[str]:
    """Where a header holds an attribute. A creator may have reserved more than one block."""
    if attribute.csa_entry:
        return [tag for tag in header if tag.startswith("0029") and _csa_entries(attribute, header[tag])]
    if repeated_tags := attribute.repeated_tags:
        return [tag for tag in repeated_tags if tag in header]
    if attribute.creator is None and not attributes.is_creator(attribute.key):
        return [attribute.key] if attribute.key in header else []
    group = attribute.key[:4]
    return [tag for tag in header if tag[:4] == group and attribute_at(tag, header).key == attribute.key]


def elements_of(attribute: Attribute, header: Header) -> list[Element]:
    found = [header[tag] for tag in tags_of(attribute, header)]
    if not attribute.csa_entry:
        return found
    entries = []
    for element in found:
        entries += _csa_entries(attribute, element)
    return entries


def _csa_entries(attribute: Attribute, element: Element) -> list[Element]:
    wanted = attribute.csa_entry.lower()
    return [entry for name, entry in (note(element, CSA_ENTRIES) or {}).items() if name.lower() == wanted]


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
    stored_vr, value, *notes = element
    vr = attribute.vr or stored_vr
    if "SQ" in (vr, stored_vr):
        return
    if value is not None and stored_vr not in vrs.BINARY:
        yield vr, split_values(value, vr), True
    elif value is not None and vr in vrs.BINARY:
        yield vr, [value], True
    if notes and (text := note(element, AS_TEXT)):
        # An element of unknown VR is whatever its text can be taken for.
        guesses = ("LO", "DS", "DA") if vr in vrs.BINARY or not attribute.vr else (vr,)
        for guess in guesses:
            yield guess, split_values(text, guess), guess == vr


def meanings(attribute: Attribute, element: Element, zone: tzinfo | None) -> Iterator[tuple[Kind, Any]]:
    """What each non-empty value of an element means; None for an invalid value.

    Text is a string, a name its groups, a date or time its first microsecond, and a DT that in UTC. An invalid value
    gives MENDED and its meaning if it has a plain one, and its text too if its attribute has no VR of its own.
    """
    for vr, values, strict in _texts(attribute, element):
        kind = vrs.kind_of(vr)
        for value in filter(None, values):
            meaning = _meaning(kind, value, zone)
            if meaning is None and strict:
                meaning = _meaning(kind, mended(vr, value), zone)
                if meaning is not None:
                    yield Kind.MENDED, None
                if not attribute.vr:
                    yield Kind.TEXT, value
            if meaning != () and (strict or meaning is not None):
                yield kind, meaning
            if vr == "AS":
                age = mended(vr, value)
                if age != value:
                    yield Kind.MENDED, None
                yield Kind.YEARS, numbers.years(age)


def _meaning(kind: Kind, value: str, zone: tzinfo | None) -> Any:
    if kind is Kind.TEXT:
        return value
    if kind is Kind.NUMBER:
        return numbers.number(value)
    if kind is Kind.NAME:
        return groups_of(value)
    if kind is Kind.DATETIME:
        parsed = times.datetime_span(value)
        if parsed is None:
            return None
        local_span, stated_zone = parsed
        return times.to_utc(local_span.first, stated_zone or zone or UTC)
    span = times.date_span(value) if kind is Kind.DATE else times.time_span(value)
    return span.first if span else None


def invalid_values(attribute: Attribute, element: Element) -> list[str]:
    """The values that break the rules of their VR, even if they can be mended."""
    invalid = []
    for vr, values, strict in _texts(attribute, element):
        for value in values:
            if strict and any(meaning is None for _, meaning in meanings(attribute, [vr, value], None)):
                invalid.append(value)
    return invalid
