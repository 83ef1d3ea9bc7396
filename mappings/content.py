"""The content items of a report as the terms of the field `content`, and as the lines of the field `concepts`.

A term is the path to an item, an aspect, and a value as in `terms`. Each step of the path holds hashes of a concept's
code value, scheme and meaning, so one regular expression finds a concept by any of them, and below any other.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import tzinfo
from functools import lru_cache
from typing import NamedTuple

import orjson
import xxhash

from dicomseek.mappings import fields
from dicomseek.mappings.entries import Entries
from dicomseek.mappings.fields import Flag, Place
from dicomseek.values.dictionary import concepts
from dicomseek.values.dictionary.codes import Code
from dicomseek.values.dictionary.concepts import CONTENT_SEQUENCE, SR, Aspect, Concept, ConceptName
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.dictionary.vr import Kind
from dicomseek.values.headers import content
from dicomseek.values.headers.header import Element, Header, text_of, zone_of
from dicomseek.values.scalars.units import unit_of

MALFORMED = f"malformed:{SR}"
UNKNOWN_UNIT = f"unknownunit:{SR}"
MOST_LIFTED_TERMS = 50_000

_SEPARATOR = "\t"
_LONGEST_PART_OF_A_LINE = 256
_LONGEST_REMEMBERED = 256
_LONGEST_REMEMBERED_ITEM = 1024
_START = re.compile(r"[^:]*:(![a-z]+|[0-9a-z]+(@.|.))?")
_DIGITS_OF_A_BIN = 4
_BINS = 16**_DIGITS_OF_A_BIN
_HASH = "[0-9a-f]*"
ANY_STEPS = "[0-9a-fCSM.]*"
"""The regular expression for any number of steps."""
PRESENT = ":"
"""Follows the path in the term that tells that an item is there, even with no value."""
TOO_MANY = f"!{Flag.MANY}"
FLAGS_OF_ITEMS = {flag: f":!{flag}" for flag in (Flag.LONG, Flag.LOCAL)}
"""The flags that a query depends on. They follow the path in a term, and so are lifted with the others."""


def starts_of(terms: Iterable[str]) -> list[str]:
    """The terms without their values, each once. Such a start tells a path, and which type of value lies there."""
    return list(dict.fromkeys(found[0] for found in map(_START.match, terms) if found))


def _bin_of(number: str) -> int:
    """The bin of an encoded number: its sign, its exponent and four more bits. So a bin is up to 6% wide."""
    return int(number[:_DIGITS_OF_A_BIN].ljust(_DIGITS_OF_A_BIN, "0"), 16)


def _term_of_bin(prefix: str, number_of_bin: int) -> str:
    """`prefix` is that of the numbers themselves."""
    return f"{prefix[:-1]}^{number_of_bin:04x}"


def ranges_with_bins(prefix: str, least: str | None, greatest: str | None) -> list[tuple[str, str]]:
    """Ranges of terms that together find the numbers between two terms. None is an open end.

    A range costs the engine time for each distinct term in it, and nearly every dose is distinct. So only the first
    and the last bin are searched by their numbers.
    """
    first_bin = -1 if least is None else _bin_of(least.removeprefix(prefix))
    last_bin = _BINS if greatest is None else _bin_of(greatest.removeprefix(prefix))
    if least and greatest and last_bin - first_bin < 2:
        return [(least, greatest)]
    ranges = [(_term_of_bin(prefix, first_bin + 1), _term_of_bin(prefix, last_bin - 1))]
    if least:
        ranges.append((least, f"{prefix}{first_bin:04x}~"))
    if greatest:
        ranges.append((prefix + f"{last_bin:04x}".rstrip("0"), greatest))
    return ranges


def bounded(terms: Iterable[str]) -> list[str]:
    """The terms of several instances in order, or only the flag `many` if they are too many for one document."""
    distinct = set(terms)
    return [TOO_MANY] if TOO_MANY in distinct or len(distinct) > MOST_LIFTED_TERMS else sorted(distinct)


def _hashed(text: str, digits: int = 10) -> str:
    return xxhash.xxh3_64_hexdigest(text.encode("utf-8", "surrogatepass"))[:digits]


def _code_in_a_step(code: Code) -> str:
    return f"C{_hashed(code.value)}S{_hashed(code.scheme, 6)}"


@lru_cache(maxsize=4096)
def _step_of(name: ConceptName) -> str:
    return f"{_code_in_a_step(name.code)}M{_hashed(name.meaning)}."


def step_expression(concept: Concept) -> str:
    """The regular expression for the steps that a concept fits."""
    wanted = concepts.readings_of(concept.written)
    alternatives = [f"M{_hashed(wanted.meaning)}"]
    alternatives += [f"C{_hashed(value)}S{_HASH}M{_HASH}" for value in sorted(wanted.values)]
    alternatives += [f"{_code_in_a_step(code)}M{_HASH}" for code in sorted(wanted.codes)]
    return f"({'|'.join(alternatives)})\\."


@lru_cache(maxsize=1024)
def place_of(aspect: Aspect, kind_of_unit: str = "") -> Place:
    """What follows the steps in the terms of one aspect."""
    path = f":{aspect}{_hashed(kind_of_unit)}" if kind_of_unit else f":{aspect}"
    return fields.place_at_path(Concept(SR, creator="", aspect=aspect), SR, path)


class HeldConcept(NamedTuple):
    """A concept as some report writes it, with the type and the unit of its value."""

    scheme: str
    value: str
    meaning: str
    value_type: str
    unit: str

    @classmethod
    def of_line(cls, line: str) -> "HeldConcept":
        return cls(*line.split(_SEPARATOR))

    @property
    def line(self) -> str:
        return _SEPARATOR.join(" ".join(part[:_LONGEST_PART_OF_A_LINE].split()) for part in self)

    @property
    def name(self) -> ConceptName:
        return concepts.name_of(Code(self.value, self.scheme), self.meaning)

    @property
    def code(self) -> str:
        """As it is typed between the brackets."""
        return f"{self.scheme}:{self.value}" if self.scheme else self.value

    @property
    def label(self) -> str:
        """What a person would type between the brackets: the meaning, if that can stand there."""
        return self.meaning if self.meaning and "]" not in self.meaning else self.code


@dataclass(slots=True)
class ReportEntries:
    """What the tree of one report adds to its document."""

    zone: tzinfo | None
    terms: dict[str, None] = field(default_factory=dict)
    held: set[HeldConcept] = field(default_factory=set)
    flags: set[str] = field(default_factory=set)

    def add(self, item: Header, path: str = "") -> None:
        """Adds an item and all below it. One that has no name is no step, since every step is at any depth."""
        alone = item
        children = content.children_of(item)
        if children:
            alone = item | {CONTENT_SEQUENCE: ["SQ", []]}
        written = orjson.dumps(alone)
        if len(written) <= _LONGEST_REMEMBERED_ITEM:
            step, endings, held, flags = _remembered_item(written, self.zone)
        else:
            step, endings, held, flags = _entries_of_item(alone, self.zone)
        path += step
        for ending in endings:
            self.terms[path + ending] = None
        if held:
            self.held.add(held)
        self.flags.update(flags)
        for child in children:
            self.add(child, path)


class _ItemEntries(NamedTuple):
    """What one item adds by itself, wherever it lies."""

    step: str
    endings: tuple[str, ...]
    """Its terms, without their path."""
    held: HeldConcept | None
    flags: tuple[str, ...]


@lru_cache(maxsize=1024)
def _remembered_item(written: bytes, zone: tzinfo | None) -> _ItemEntries:
    """Reports of one kind have many of the same items, and so have the exposures within one."""
    return _entries_of_item(orjson.loads(written), zone)


def _entries_of_item(item: Header, zone: tzinfo | None) -> _ItemEntries:
    flags = [MALFORMED] if content.is_malformed(item) else []
    name = content.name_of(item)
    if not name:
        return _ItemEntries("", (), None, tuple(flags))
    endings = [PRESENT]
    endings += _endings(place_of(Aspect.VALUE), content.value_of(item), zone)
    endings += _endings(place_of(Aspect.CODE), content.code_in(item), zone)
    if unit := content.unit_in(item):
        endings += _endings(place_of(Aspect.UNIT), ["UC", unit], zone)
        kind, measure = content.measure_in(item)
        endings += _endings(place_of(Aspect.MEASURE, kind), measure, zone)
        if not unit_of(unit):
            flags.append(UNKNOWN_UNIT)
    return _ItemEntries(_step_of(name), tuple(endings), held_concept_of(item), tuple(flags))


def _endings(place: Place, element: Element | None, zone: tzinfo | None) -> list[str]:
    if not element:
        return []
    vr, text = element
    entries_of = _remembered_entries if len(text) <= _LONGEST_REMEMBERED else _entries
    return entries_of(place, vr, text, zone)


def held_concept_of(item: Header) -> HeldConcept:
    code, meaning = content.written_name_of(item)
    return HeldConcept(code.scheme, code.value, meaning, text_of(item, content.VALUE_TYPE), content.unit_in(item))


def _entries(place: Place, vr: str, text: str, zone: tzinfo | None) -> list[str]:
    """The terms of one value and of its flags, without their path."""
    entries = Entries(Level.INSTANCE)
    entries.add_element(place, [vr, text], zone)
    flags = [ending for flag, ending in FLAGS_OF_ITEMS.items() if place.flag(flag) in entries.flags]
    prefix = place.values[Kind.NUMBER].prefix
    numbers = [term.removeprefix(prefix) for term in entries.terms if term.startswith(prefix)]
    return [*entries.terms, *(_term_of_bin(prefix, _bin_of(number)) for number in numbers), *flags]


_remembered_entries = lru_cache(maxsize=16384)(_entries)


def entries_of_report(header: Header) -> ReportEntries:
    entries = ReportEntries(zone_of(header))
    if content.is_a_report(header):
        entries.add(header)
    return entries
