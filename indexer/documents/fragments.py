"""Fragments: what some elements add to an instance document, as ready JSON that neighbouring files can share."""

from collections.abc import Iterable, Sequence
from datetime import tzinfo
from functools import lru_cache
from operator import itemgetter
from typing import Any, NamedTuple

import orjson

from dicomseek.mappings import report_text
from dicomseek.mappings.entries import Entries
from dicomseek.mappings.fields import HAS_GROUPS, Place
from dicomseek.mappings.lifted import is_lifted_from_instances
from dicomseek.values.dictionary import attributes
from dicomseek.values.dictionary.concepts import CONTENT_SEQUENCE
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.headers import identity
from dicomseek.values.headers.borrowing import BORROWED, FUNCTIONAL_GROUPS
from dicomseek.values.headers.derived import PATIENT_AGE
from dicomseek.values.headers.encapsulated import DOCUMENT, MIME_TYPE
from dicomseek.values.headers.header import Element, Header
from dicomseek.values.stacks import slices

SOP_CLASS = "00080016"
STUDY_DATE = "00080020"
STUDY_TIME = "00080030"
MEDIA_CLASS = "00020002"
DIRECTORY_RECORDS = "00041220"
DICOMDIR = "1.2.840.10008.1.3.10"
SETTERS = (attributes.CHARACTER_SET, attributes.TIMEZONE, attributes.PIXEL_REPRESENTATION)
"""The elements on which the meaning of others depends, also of earlier ones."""
FACTS = identity.IDENTIFYING | {
    STUDY_DATE,
    STUDY_TIME,
    PATIENT_AGE,
    MEDIA_CLASS,
    SOP_CLASS,
    MIME_TYPE,
    *SETTERS,
    *slices.TAGS,
}
"""The top-level elements that assembling a document has to look at."""

# Stands for the comma after each term, flag and member of the header. JSON never has one within a string.
END = b"\t"


class Fragment(NamedTuple):
    """Pieces of JSON. The fragment of a whole header is the concatenation of those of its elements."""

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
    """For each value that is lent: the JSON object of its fields, a NUL, and its member for the series.

    The object is left out if the borrower is an attribute of the series or study.
    """
    facts: tuple[tuple[str, Any], ...]
    """Its elements that are in FACTS, the ContentSequence of a report without its items, and SEQUENCE_TERMS."""


EMPTY = Fragment(b"", b"", b"", b"", b"", b"", b"", b"", ())
SEQUENCE_TERMS = "terms in sequences"
"""Among the facts, once for each sequence: a list of terms that has all of its own. Many files have the same lists."""
_IS_A_REPORT: tuple[str, Element] = CONTENT_SEQUENCE, ["SQ", []]


@lru_cache(maxsize=16384)
def is_shared(tag: str, level: Level) -> bool:
    """Whether the entity of this level takes this top-level element from its instances."""
    if tag == attributes.TIMEZONE:
        return True
    tag = tag.removeprefix(BORROWED)
    return not attributes.is_private(tag) and attributes.public(tag).level <= level and tag not in attributes.COMPUTED


def is_compared(tag: str) -> bool:
    """Whether instances that differ in this top-level element are different variants."""
    return tag == SOP_CLASS or is_shared(tag, Level.SERIES)


def members(collection: dict[str, Any]) -> bytes:
    """The JSON of a dict without its braces, ending in a comma."""
    return orjson.dumps(collection)[1:-1] + b"," if collection else b""


def _listed(texts: dict[str, None]) -> bytes:
    """The texts as JSON strings, each followed by END."""
    return END.join(map(orjson.dumps, texts)) + END if texts else b""


def escaped(elements: Header) -> bytes:
    """The elements as members of the stored header, escaped to stand within a JSON string."""
    return orjson.dumps(orjson.dumps(elements)[1:-1].decode())[1:-1] + END if elements else b""


def fragment_of(elements: Header, zone: tzinfo | None, creators: Header, parent: Place | None = None) -> Fragment:
    """The fragment of some elements, which are at the top level or in an item of the sequence `parent`."""
    entries = Entries(Level.INSTANCE)
    entries.add(elements, zone, creators, parent)
    top = {} if parent else elements
    if SOP_CLASS in top or DOCUMENT in top:  # A report's header always comes as a whole.
        entries.text += report_text.lines_of(top)
        entries.flags |= dict.fromkeys(report_text.flags_of(top))
    facts: list[tuple[str, Any]] = [(tag, element) for tag, element in top.items() if tag in FACTS]
    if DIRECTORY_RECORDS in top:
        facts.append((MEDIA_CLASS, ["UI", DICOMDIR]))
    if CONTENT_SEQUENCE in top:
        facts.append(_IS_A_REPORT)
    if any(element[0] == "SQ" for element in top.values()):
        facts.append((SEQUENCE_TERMS, _listed(entries.terms)))
    header = escaped(elements)
    shared = b""
    lifted = b""
    for tag, element in top.items():
        if is_compared(tag):
            shared += header if len(top) == 1 else escaped({tag: element})
        if is_lifted_from_instances(tag):
            lifted += header if len(top) == 1 else escaped({tag: element})
    return _fragment_with(entries, header, shared, lifted, tuple(facts))


def csa_entry_fragment(name: str, entry: Element, zone: tzinfo | None, parent: Place | None) -> Fragment:
    """The fragment of one entry of a CSA header. Its `header` is its member in the note that holds the entries."""
    entries = Entries(Level.INSTANCE)
    entries.add_csa_entry(name, entry, zone, parent)
    return _fragment_with(entries, escaped({name: entry}), b"", b"", ())


def _fragment_with(
    entries: Entries, header: bytes, shared: bytes, lifted: bytes, facts: tuple[tuple[str, Any], ...]
) -> Fragment:
    field_members = members(entries.field_values()) if entries.fields else b""
    text = orjson.dumps("\n".join(entries.text) + "\n")[1:-1] if entries.text else b""
    loans = _loans_in(entries) if entries.loans else b""
    terms = _listed(entries.terms)
    return Fragment(field_members, terms, _listed(entries.flags), text, header, shared, lifted, loans, facts)


def _loans_in(entries: Entries) -> bytes:
    loans = []
    for (borrower, lent_element), borrowed_fields in entries.loans:
        field_object = orjson.dumps(borrowed_fields) if borrower.level is Level.INSTANCE else b""
        loans.append(b"%b\0%b" % (field_object, escaped({BORROWED + borrower.key: lent_element})))
    return b"".join(loans)


def lent_by(sequence: Fragment, place: Place, zone: tzinfo | None, parent: Place | None) -> Fragment:
    """What a whole sequence lends, besides what its elements lend by themselves."""
    (element,) = header_of(_without_last_commas(sequence.header).replace(END, b",")).values()
    entries = Entries(Level.INSTANCE)
    entries.lend(place, element, zone, parent)
    return EMPTY._replace(terms=_listed(entries.terms), flags=_listed(entries.flags), loans=_loans_in(entries))


def header_of(escaped_members: bytes) -> Header:
    """Parses members of the stored header, each of which ends in a comma."""
    header: Header = orjson.loads(orjson.loads(b'"{%b}"' % escaped_members[:-1]))
    return header


def _without_last_commas(header: bytes) -> bytes:
    for bracket in (b"}", b"]"):  # JSON allows no comma before them. This is twice as fast as `replace`.
        header = bracket.join(header.split(END + bracket))
    return header


def joined(fragments: Sequence[Fragment]) -> Fragment:
    """The fragments as one, in their order."""
    if len(fragments) < 2:
        return fragments[0] if fragments else EMPTY
    fields, terms, flags, text, header, shared, lifted, loans, facts = zip(*fragments, strict=False)
    join = b"".join
    return tuple.__new__(  # Faster than calling Fragment.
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


ITEM_START = _of_header(b"{")
ITEM_END = _of_header(b"}" + END)
SEQUENCE_END = _of_header(b"]]" + END)

# Getters by position, which are faster than those by name.
_terms = itemgetter(Fragment._fields.index("terms"))
_flags = itemgetter(Fragment._fields.index("flags"))
_text = itemgetter(Fragment._fields.index("text"))
_header = itemgetter(Fragment._fields.index("header"))
_loans = itemgetter(Fragment._fields.index("loans"))


def top_level_sequence(tag: str, contents: list[Fragment], distinct: list[Fragment]) -> Fragment:
    """The fragment of a whole sequence, from the fragments of its contents.

    Items mostly repeat each other, so terms, flags and loans come from `distinct`: each fragment at least once.
    """
    whole = _without_last_commas(b"".join([sequence_start(tag).header, *map(_header, contents), SEQUENCE_END.header]))
    flags = _listed({HAS_GROUPS: None}) if tag in FUNCTIONAL_GROUPS else b""
    terms = once_each(map(_terms, distinct))
    own_terms = SEQUENCE_TERMS, terms
    return Fragment(
        fields=b"",
        terms=terms,
        flags=flags + once_each(map(_flags, distinct)),
        text=b"".join(map(_text, contents)) if any(map(_text, distinct)) else b"",
        header=whole,
        shared=whole if is_compared(tag) else b"",
        lifted=b"",
        loans=b"".join(dict.fromkeys(map(_loans, distinct))),
        facts=(own_terms, _IS_A_REPORT) if tag == CONTENT_SEQUENCE else (own_terms,),
    )


def once_each(lists: Iterable[bytes]) -> bytes:
    """Joins lists of terms or flags, without repeats."""
    return END.join(dict.fromkeys(b"".join(dict.fromkeys(lists)).split(END)))
