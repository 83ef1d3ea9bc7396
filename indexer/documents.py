"""Instance documents, assembled from fragments of ready JSON so that neighbouring files can share them."""

from collections.abc import Sequence
from datetime import tzinfo
from typing import Any, NamedTuple

import orjson
import xxhash

from dicomseek.indexer.entries import Entries
from dicomseek.mappings import fields
from dicomseek.values import attributes, identity, times
from dicomseek.values.header import Header, text_of, zone_of
from dicomseek.values.identity import Keys
from dicomseek.values.levels import Level

SOP_CLASS = "00080016"
_STUDY_DATE, _STUDY_TIME = "00080020", "00080030"
_MEDIA_CLASS, _DIRECTORY_RECORDS = "00020002", "00041220"
_DICOMDIR = "1.2.840.10008.1.3.10"
_FACTS = identity.IDENTIFYING | {_STUDY_DATE, _STUDY_TIME, _MEDIA_CLASS}
_LAYOUT = (
    b'{%b"terms":[%b],"flags":[%b],"text":"%b","header":"{%b}","patient_key":"%b","study_key":"%b",'
    b'"series_key":"%b","instance_key":"%b","variant":"%b","order":%d,"size":%d,"origin":%b}'
)


class NotAnInstance(Exception):
    """A file that is not DICOM, or is a DICOMDIR. It is skipped, which is no failure."""


class Origin(NamedTuple):
    """Where an instance document came from. Of two copies, the one with the greater origin wins."""

    modified: int
    content: str
    file: str
    """The id of the file's record; empty for a dataset that was handed to us."""
    size: int


class Document(NamedTuple):
    keys: Keys
    origin: Origin
    body: bytes


class Fragment(NamedTuple):
    """What some top-level elements add to each part of a document. Each list item ends in a comma."""

    fields: bytes
    terms: bytes
    flags: bytes
    text: bytes
    header: bytes
    shared: bytes
    """The elements that the instances of a series should agree on."""
    facts: Header


def is_shared(tag: str, level: Level) -> bool:
    """Whether the entity of this level takes this top-level element from its instances."""
    if tag == attributes.TIMEZONE:
        return True
    return not attributes.is_private(tag) and attributes.public(tag).level <= level and tag not in attributes.COMPUTED


def _members(collection: Any) -> bytes:
    return orjson.dumps(collection)[1:-1] + b"," if collection else b""


def fragment_of(elements: Header, zone: tzinfo | None, creators: Header) -> Fragment:
    entries = Entries(Level.INSTANCE)
    entries.add(elements, zone, creators)
    facts = {tag: element for tag, element in elements.items() if tag in _FACTS}
    if _DIRECTORY_RECORDS in elements:
        facts[_MEDIA_CLASS] = ["UI", _DICOMDIR]
    return Fragment(
        _members(entries.field_values()),
        _members(list(entries.terms)),
        _members(list(entries.flags)),
        orjson.dumps("\n".join(entries.text) + "\n")[1:-1] if entries.text else b"",
        # The header is JSON within a JSON string, which the engine passes over much faster than an object.
        orjson.dumps(_members(elements).decode())[1:-1],
        _members(
            {tag: element for tag, element in elements.items() if tag == SOP_CLASS or is_shared(tag, Level.SERIES)}
        ),
        facts,
    )


def joined(fragments: Sequence[Fragment]) -> Fragment:
    *parts, all_facts = zip(*fragments, strict=True)
    facts: Header = {}
    for some in filter(None, all_facts):
        facts |= some
    own_fields, terms, flags, text, header, shared = map(b"".join, parts)
    return Fragment(own_fields, terms, flags, text, header, shared, facts)


def order_of(header: Header) -> int:
    """The study's date and time, for sorting; before every valid one if it has no date."""
    date, time = times.date_span(text_of(header, _STUDY_DATE)), times.time_span(text_of(header, _STUDY_TIME))
    return date.first + (time.first if time else 0) if date else times.FIRST_DAY - 1


def assemble(whole: Fragment, modified: int = 0, file: str = "", size: int = 0) -> Document:
    if text_of(whole.facts, _MEDIA_CLASS) == _DICOMDIR:
        raise NotAnInstance
    keys = identity.keys_of(whole.facts)
    origin = Origin(modified, xxhash.xxh3_64_hexdigest(whole.header), file, size)
    body = _LAYOUT % (
        whole.fields,
        whole.terms[:-1],
        whole.flags[:-1],
        whole.text,
        whole.header[:-1],
        *map(str.encode, keys),
        xxhash.xxh3_64_hexdigest(whole.shared).encode(),
        order_of(whole.facts),
        size,
        orjson.dumps(tuple(origin)),
    )
    return Document(keys, origin, body)


def document_of(header: Header, modified: int = 0, file: str = "", size: int = 0) -> Document:
    return assemble(fragment_of(header, zone_of(header), header), modified, file, size)


def rollup_of(level: Level, variants: list[Header], computed: Header) -> dict[str, Any]:
    """The searchable part of a patient's, study's or series' document: the values of every variant."""
    entries = Entries(level)
    first = variants[0]
    entries.add(first | computed, zone_of(first), {})
    for variant in variants[1:]:
        differing = [tag for tag in first | variant if variant.get(tag) != first.get(tag)]
        # Another zone gives the same DT another meaning.
        own = (
            variant if attributes.TIMEZONE in differing else {tag: variant[tag] for tag in differing if tag in variant}
        )
        entries.add(own, zone_of(variant), {})
        for tag in differing:
            entries.flag(fields.place(attributes.public(tag)), fields.Flag.DISAGREE)
    return entries.field_values() | {
        fields.TERMS: list(entries.terms),
        fields.FLAGS: list(entries.flags),
        fields.TEXT: "\n".join(dict.fromkeys(entries.text)),
        fields.ORDER: order_of(first),
    }
