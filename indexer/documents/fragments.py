"""Fragments: what some elements add to an instance document, as ready JSON that neighbouring files can share."""

from collections.abc import Iterable, Sequence
from datetime import tzinfo
from functools import lru_cache
from operator import itemgetter
from typing import Any, NamedTuple

import orjson

from dicomseek.mappings.entries import Entries
from dicomseek.mappings.fields import HAS_GROUPS, Place
from dicomseek.mappings.lifted import BORROWED, is_lifted_from_instances
from dicomseek.values.dictionary import attributes
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.headers import identity
from dicomseek.values.headers.borrowing import FUNCTIONAL_GROUPS
from dicomseek.values.headers.derived import PATIENT_AGE
from dicomseek.values.headers.header import Header

SOP_CLASS = "00080016"
STUDY_DATE, STUDY_TIME = "00080020", "00080030"
MEDIA_CLASS, DIRECTORY_RECORDS = "00020002", "00041220"
DICOMDIR = "1.2.840.10008.1.3.10"
SETTERS = (attributes.CHARACTER_SET, attributes.TIMEZONE, attributes.PIXEL_REPRESENTATION)
"""The elements on which the meaning of others depends, also of earlier ones."""
FACTS = identity.IDENTIFYING | {STUDY_DATE, STUDY_TIME, PATIENT_AGE, MEDIA_CLASS, *SETTERS}

# Stands for the comma after each term, flag and member of the header. JSON never has one within a string.
END = b"\t"


class Fragment(NamedTuple):
    fields: bytes
    """Members of a JSON object, each ending in a comma."""
    terms: bytes
    flags: bytes
    text: bytes
    header: bytes
    """Members of the stored header, escaped: the engine passes over a string much faster than over an object."""
    shared: bytes
    """Those members of the header that the instances of a series should agree on."""
    lifted: bytes
    """Those members of the header whose values the series takes up."""
    loans: bytes
    """For each value that is lent: the JSON object of its fields, a NUL, and its member for the series."""
    facts: tuple[tuple[str, Any], ...]
    """The top-level elements that assembling the document has to look at."""


EMPTY = Fragment(b"", b"", b"", b"", b"", b"", b"", b"", ())


@lru_cache(maxsize=16384)
def is_shared(tag: str, level: Level) -> bool:
    """Whether the entity of this level takes this top-level element from its instances."""
    if tag == attributes.TIMEZONE:
        return True
    return not attributes.is_private(tag) and attributes.public(tag).level <= level and tag not in attributes.COMPUTED


def is_compared(tag: str) -> bool:
    """Whether instances that differ in this top-level element are different variants."""
    return tag == SOP_CLASS or is_shared(tag, Level.SERIES)


def members(collection: dict[str, Any]) -> bytes:
    """The JSON of a dict without its braces, ending in a comma."""
    return orjson.dumps(collection)[1:-1] + b"," if collection else b""


def _listed(texts: dict[str, None]) -> bytes:
    return END.join(map(orjson.dumps, texts)) + END if texts else b""


def _escaped(elements: Header) -> bytes:
    return orjson.dumps(orjson.dumps(elements)[1:-1].decode())[1:-1] + END if elements else b""


def fragment_of(elements: Header, zone: tzinfo | None, creators: Header, parent: Place | None = None) -> Fragment:
    """`parent` is the sequence that the elements are in."""
    entries = Entries(Level.INSTANCE)
    entries.add(elements, zone, creators, parent)
    top = {} if parent else elements
    facts = [(tag, element) for tag, element in top.items() if tag in FACTS]
    if DIRECTORY_RECORDS in top:
        facts.append((MEDIA_CLASS, ["UI", DICOMDIR]))
    return Fragment(
        members(entries.field_values()),
        _listed(entries.terms),
        _listed(entries.flags),
        orjson.dumps("\n".join(entries.text) + "\n")[1:-1] if entries.text else b"",
        _escaped(elements),
        _escaped({tag: element for tag, element in top.items() if is_compared(tag)}),
        b"".join([_escaped({tag: element}) for tag, element in top.items() if is_lifted_from_instances(tag)]),
        b"".join(
            [
                b"%b\0%b" % (orjson.dumps(its), _escaped({BORROWED + one.key: lent}))
                for (one, lent), its in entries.loans
            ]
        ),
        tuple(facts),
    )


def joined(fragments: Sequence[Fragment]) -> Fragment:
    if len(fragments) < 2:
        return fragments[0] if fragments else EMPTY
    fields, terms, flags, text, header, shared, lifted, loans, facts = zip(*fragments, strict=False)
    join = b"".join
    return tuple.__new__(
        Fragment,
        (
            join(fields),
            join(terms),
            join(flags),
            join(text),
            join(header),
            join(shared),
            join(lifted),
            join(loans),
            sum(filter(None, facts), ()),
        ),
    )


def _of_header(header: bytes) -> Fragment:
    return EMPTY._replace(header=header)


@lru_cache(maxsize=1024)
def sequence_start(tag: str) -> Fragment:
    return _of_header(rb"\"%b\":[\"SQ\",[" % tag.encode())


ITEM_START, ITEM_END, SEQUENCE_END = _of_header(b"{"), _of_header(b"}" + END), _of_header(b"]]" + END)


_terms, _flags, _text, _header, _loans = (
    itemgetter(Fragment._fields.index(name)) for name in ("terms", "flags", "text", "header", "loans")
)


def top_level_sequence(tag: str, contents: list[Fragment], distinct: list[Fragment]) -> Fragment:
    """Its items mostly repeat each other. `distinct` has each of its contents at least once."""
    whole = b"".join([sequence_start(tag).header, *map(_header, contents), SEQUENCE_END.header])
    for bracket in (b"}", b"]"):  # JSON allows no comma before them. This is twice as fast as `replace`.
        whole = bracket.join(whole.split(END + bracket))
    return EMPTY._replace(
        terms=once_each(map(_terms, distinct)),
        flags=_listed({HAS_GROUPS: None} if tag in FUNCTIONAL_GROUPS else {}) + once_each(map(_flags, distinct)),
        text=b"".join(map(_text, contents)) if any(map(_text, distinct)) else b"",
        header=whole,
        shared=whole if is_compared(tag) else b"",
        loans=b"".join(dict.fromkeys(map(_loans, distinct))),
    )


def once_each(lists: Iterable[bytes]) -> bytes:
    return END.join(dict.fromkeys(b"".join(dict.fromkeys(lists)).split(END)))
