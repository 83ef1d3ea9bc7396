"""The parts of a rollup that hold what lies below it: a series' lifted values, and the nested entries above it."""

from collections.abc import Sequence
from datetime import tzinfo
from functools import lru_cache
from itertools import repeat
from typing import Any, NamedTuple

from dicomseek.indexer.documents import forms
from dicomseek.indexer.documents.forms import Forms
from dicomseek.mappings import fields, sequences
from dicomseek.mappings.fields import Flag
from dicomseek.mappings.lifted import (
    LONGEST_VALUE,
    Lifted,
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
from dicomseek.values.headers.header import Header, zone_of

# An entity with more is searched through the join. Elasticsearch allows 10,000 nested entries.
MOST_SERIES = 1000
_MOST_TERMS = 400_000
_WITHOUT_SEQUENCES = Forms(flags=(sequences.NOT_HELD,))


class Nested(NamedTuple):
    """A nested entry, or a part of one."""

    terms: list[str]
    flags: list[str]

    @classmethod
    def of(cls, parts: Sequence[Forms]) -> "Nested":
        terms = forms.once_each([part.nested_terms for part in parts])
        return cls(terms, forms.once_each([part.flags for part in parts]))

    def plus(self, other: "Nested") -> "Nested":
        return Nested(self.terms + other.terms, self.flags + other.flags)


class Below:
    """The lifted values of a series, converted once for its own document and for its entry."""

    def __init__(self, lifted: Lifted) -> None:
        self.lifted = lifted
        self._forms: dict[tzinfo | None, Forms] = {}

    def forms(self, zone: tzinfo | None) -> Forms:
        if zone not in self._forms:
            self._forms[zone] = forms.joined(_forms_of_lifted(self.lifted, zone))
        return self._forms[zone]


def _forms_of_lifted(lifted: Lifted, zone: tzinfo | None) -> list[Forms]:
    found = list(map(forms.of_value, lifted.same, lifted.same.values(), repeat(zone)))
    for tag in lifted.holders:
        found += [forms.of_value(tag, value, zone) for value in lifted.values.get(tag, ())]
        found += _flags_of(tag, varies=lifted.varies(tag), has_more=tag in lifted.incomplete)
    if lifted.sequences is None:
        return [*found, _WITHOUT_SEQUENCES]
    terms = tuple(lifted.sequences.terms)
    return [*found, Forms(terms=terms, flags=tuple(lifted.sequences.flags), nested_terms=terms)]


def _flags_of(tag: str, *, varies: bool, has_more: bool) -> list[Forms]:
    flags = []
    if varies:
        flags.append(Flag.DISAGREE)
    if has_more:
        flags.append(Flag.MANY)
        if tag.startswith(BORROWED):
            flags.append(Flag.BORROWED)
    return [forms.of_flags(tag, *flags)] if flags else []


def forms_at(level: Level, variants: list[Header]) -> list[Forms]:
    """The forms of the attributes of just this level, for a nested entry."""
    zone = zone_of(variants[0])
    first, *others = variants
    tags = tuple({tag: None for header in variants for tag in header} if others else first)
    found = []
    for tag in _liftable_at(level, tags):
        if not others:
            vr, text, *notes = first[tag]
            if not notes and type(text) is str and len(text) <= LONGEST_VALUE:
                found.append(forms.of_value(tag, (vr, text), zone))
                continue
        elements = [header.get(tag) for header in variants]
        values = dict.fromkeys(map(value_of, filter(None, elements)))
        found += [forms.of_value(tag, value, zone) for value in values if value]
        found += _flags_of(tag, varies=elements.count(elements[0]) < len(elements), has_more=None in values)
    return found


@lru_cache(maxsize=512)
def _liftable_at(level: Level, tags: tuple[str, ...]) -> list[str]:
    return sorted(tag for tag in tags if attribute_of(tag).level is level and is_liftable(attribute_of(tag)))


def nested_entry(variants: list[Header], below: Below) -> Nested:
    """The entry for one series: its own and its lifted values, as terms."""
    return Nested.of([*forms_at(Level.SERIES, variants), below.forms(zone_of(variants[0]))])


def stored_entries(entries: list[Nested]) -> list[dict[str, list[str]]] | None:
    """The entries as a study or patient holds them. None if they are too many for one document."""
    if len(entries) > MOST_SERIES or sum(len(entry.terms) for entry in entries) > _MOST_TERMS:
        return None
    return [{fields.TERMS: entry.terms, fields.FLAGS: entry.flags} for entry in entries]


def planes_of(lifted: Lifted) -> dict[str, list[str]]:
    """The field ImagePlane of a series. It is for charts; searches use the terms."""
    planes = [value.text for value in lifted.values.get(BORROWED + attributes.IMAGE_PLANE.key, ())]
    return {fields.PLANE: planes} if planes else {}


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
