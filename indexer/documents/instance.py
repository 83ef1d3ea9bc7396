"""Instance documents, assembled from fragments of ready JSON so that neighbouring files can share them."""

from collections.abc import Sequence
from datetime import tzinfo
from functools import lru_cache
from typing import Any, NamedTuple

import orjson
import xxhash

from dicomseek.mappings import fields
from dicomseek.mappings.entries import Entries
from dicomseek.values import attributes, identity, times
from dicomseek.values.header import Header, text_of, zone_of
from dicomseek.values.identity import Keys
from dicomseek.values.levels import Level

SOP_CLASS = "00080016"
STUDY_DATE, _STUDY_TIME = "00080020", "00080030"
_MEDIA_CLASS, _DIRECTORY_RECORDS = "00020002", "00041220"
_DICOMDIR = "1.2.840.10008.1.3.10"
FACTS = identity.IDENTIFYING | {STUDY_DATE, _STUDY_TIME, _MEDIA_CLASS}
_MOST_SERIES_REMEMBERED = 64
_TEMPLATE = b'{%b"terms":[%b],"flags":[%b],"text":"%b","header":"{%b}",%b"instance_key":"%b","size":%d,"origin":%b}'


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
    guessed: bool
    """Whether the character set of some of its text is in doubt."""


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


@lru_cache(maxsize=16384)
def is_shared(tag: str, level: Level) -> bool:
    """Whether the entity of this level takes this top-level element from its instances."""
    if tag == attributes.TIMEZONE:
        return True
    return not attributes.is_private(tag) and attributes.public(tag).level <= level and tag not in attributes.COMPUTED


def _members(collection: Any) -> bytes:
    """The JSON of a list or a dict without its brackets, ending in a comma."""
    return orjson.dumps(collection)[1:-1] + b"," if collection else b""


def fragment_of(elements: Header, zone: tzinfo | None, creators: Header) -> Fragment:
    entries = Entries(Level.INSTANCE)
    entries.add(elements, zone, creators)
    facts = {tag: element for tag, element in elements.items() if tag in FACTS}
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
    date, time = times.date_span(text_of(header, STUDY_DATE)), times.time_span(text_of(header, _STUDY_TIME))
    return date.first + (time.first if time else 0) if date else times.FIRST_DAY - 1


class _Ancestry(NamedTuple):
    """What follows from the shared elements, and so is the same for most instances of a series."""

    keys: tuple[str, str, str]
    uids: tuple[str, str]
    fields: bytes


_ancestries: dict[bytes, _Ancestry] = {}


def _ancestry_of(whole: Fragment) -> _Ancestry:
    if found := _ancestries.get(whole.shared):
        return found
    if len(_ancestries) >= _MOST_SERIES_REMEMBERED:
        _ancestries.clear()
    patient, study, series, _ = identity.keys_of(whole.facts)
    keys = patient, study, series
    own: dict[str, Any] = dict(zip(fields.KEYS, keys, strict=False))
    own |= {"variant": xxhash.xxh3_64_hexdigest(whole.shared), fields.ORDER: order_of(whole.facts)}
    uids = text_of(whole.facts, identity.STUDY_UID), text_of(whole.facts, identity.SERIES_UID)
    found = _ancestries[whole.shared] = _Ancestry(keys, uids, _members(own))
    return found


def assemble(whole: Fragment, modified: int = 0, file: str = "", size: int = 0, content: str = "") -> Document:
    if text_of(whole.facts, _MEDIA_CLASS) == _DICOMDIR:
        raise NotAnInstance
    ancestry = _ancestry_of(whole)
    uid = text_of(whole.facts, identity.INSTANCE_UID)
    keys = Keys(*ancestry.keys, identity.digest(*ancestry.uids, uid)) if uid else identity.keys_of(whole.facts)
    origin = Origin(modified, content or xxhash.xxh3_64_hexdigest(whole.header), file, size)
    flags = whole.flags
    if len(whole.header) > fields.LARGE.least_bytes:
        flags += _members([(fields.HUGE if len(whole.header) > fields.HUGE.least_bytes else fields.LARGE).flag])
    body = _TEMPLATE % (
        whole.fields,
        whole.terms[:-1],
        flags[:-1],
        whole.text,
        whole.header[:-1],
        ancestry.fields,
        keys.instance.encode(),
        size,
        orjson.dumps(tuple(origin)),
    )
    return Document(keys, origin, body, b'"guessed:' in whole.flags)


def document_of(header: Header, modified: int = 0, file: str = "", size: int = 0, content: str = "") -> Document:
    return assemble(fragment_of(header, zone_of(header), header), modified, file, size, content)
