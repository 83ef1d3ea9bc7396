"""What a series holds of its instances: the values of their public attributes, and the lines of their text.

Merging gives the same result in any order and grouping, so the parts can come from any batches.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple, Self

import msgspec

from dicomseek.mappings import content
from dicomseek.mappings.sequences import InSequences
from dicomseek.mappings.sequences import merged as merged_sequences
from dicomseek.values.dictionary import attributes
from dicomseek.values.dictionary import vr as vrs
from dicomseek.values.dictionary.attributes import IMAGE_PLANE, SLICE_GAPS, Attribute, Reach
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.headers.borrowing import BORROWED
from dicomseek.values.headers.header import AS_TEXT, Element, note
from dicomseek.values.stacks import layout

MOST_VALUES = 16
"""Of an attribute with more, only the least and the greatest are kept."""
LONGEST_VALUE = 1024
_MOST_CHARACTERS_OF_TEXT = 200_000


def is_liftable(attribute: Attribute) -> bool:
    """Whether the levels above hold the values of this attribute. sequences.py is about those in sequences.

    Private attributes stay out: they are most of a header, and would add much to the cost of a short series.
    """
    is_held = attribute.has_field or attribute.key in (IMAGE_PLANE.key, SLICE_GAPS.key)
    return is_held and attribute.reach is not Reach.ANY_DEPTH


def has_positions_when_lifted(attribute: Attribute) -> bool:
    """Whether each of the first few values of this attribute also gets a term with its position."""
    return attribute.has_field and attribute.multiple and attribute.vr not in ("PN", "DT")


def attribute_of(tag: str) -> Attribute:
    """The attribute that a tag in `Lifted` stands for."""
    tag = tag.removeprefix(BORROWED)
    return attributes.DERIVED.get(tag) or attributes.public(tag)


@lru_cache(maxsize=16384)
def is_lifted_from_instances(tag: str) -> bool:
    attribute = attributes.public(tag)
    return is_liftable(attribute) and attribute.level is Level.INSTANCE


class Value(NamedTuple):
    vr: str
    text: str
    as_text: str = ""

    @property
    def element(self) -> Element:
        return [self.vr, self.text, {AS_TEXT: self.as_text}] if self.as_text else [self.vr, self.text]


def value_of(element: Element) -> Value | None:
    """The element's value as a series keeps it, or None if it is too long or is not text."""
    text = element[1]
    if not isinstance(text, str) or len(text) > LONGEST_VALUE:
        return None
    as_text = ""
    if len(element) > 2:  # It has notes.
        as_text = note(element, AS_TEXT) or ""
    return tuple.__new__(Value, (element[0], text, as_text))  # Faster than calling Value.


def _order(value: Value) -> float:
    """The first number of the value, to sort by. What is not a number comes first."""
    if value.vr in vrs.NUMBERS:
        try:
            number = float(value.text.partition("\\")[0])
            if math.isfinite(number):
                return number
        except ValueError:
            pass
    return -math.inf


def in_order(values: Iterable[Value]) -> list[Value]:
    """The values in ascending order: numbers by size, and others as text."""
    ordered = sorted(values)
    if vrs.NUMBERS.isdisjoint([value.vr for value in ordered]):
        return ordered
    return sorted(ordered, key=_order)


class Lifted(msgspec.Struct, omit_defaults=True):
    """The values and the text of some or all of the instances of one series."""

    instances: int
    checksum: int
    """The sum of the instances' checksums. With their number, it tells whether they are those in the index now."""
    values: dict[str, list[Value]]
    """The distinct values of each tag that is not in `same`, in ascending order."""
    holders: dict[str, int]
    """How many instances have each of those tags."""
    incomplete: list[str]
    """The tags that have more values than are kept."""
    lines: list[str] | None
    """The distinct lines of text, or None if there is too much text."""
    content: list[str] = []
    """The terms of the reports' content items."""
    slices: bytes | None = None
    """The packed layout of the slices. None if there are too many, and before format 3."""
    same: dict[str, tuple[str, str]] = {}
    """The VR and the text of each element that every instance has alike, which most are. Format 2 has none here."""
    sequences: InSequences | None = None
    """None if there is too much in them, and before format 3."""

    @classmethod
    def of(
        cls,
        instances: int,
        checksum: int,
        elements: Iterable[tuple[str, Element, int]],
        texts: Iterable[str],
        same: dict[str, tuple[str, str]] | None = None,
    ) -> Self:
        """Collects the values of elements, each given with its tag and the number of instances that have it.

        Those that are known to be the same in every instance can be given apart.
        """
        values: defaultdict[str, set[Value]] = defaultdict(set)
        holders: defaultdict[str, int] = defaultdict(int)
        incomplete = set()
        for tag, element, count in elements:
            holders[tag] += count
            value = value_of(element)
            if value:
                values[tag].add(value)
            else:
                incomplete.add(tag)
        lines: set[str] = set()
        for text in texts:
            lines.update(text.split("\n"))
        lines.discard("")
        return cls._bounded(instances, checksum, same or {}, values, holders, incomplete, lines)

    @classmethod
    def merged(cls, parts: Sequence[Self]) -> Self:
        if len(parts) == 1:
            return parts[0]
        values: defaultdict[str, set[Value]] = defaultdict(set)
        holders: Counter[str] = Counter()
        incomplete: set[str] = set()
        in_all = set(parts[0].same.items()).intersection(*(part.same.items() for part in parts[1:]))
        for part in parts:
            for tag, value in part.same.items() - in_all:
                values[tag].add(Value(*value))
                holders[tag] += part.instances
            holders.update(part.holders)
            incomplete.update(part.incomplete)
            for tag, part_values in part.values.items():
                values[tag].update(part_values)
        instances = sum(part.instances for part in parts)
        checksum = sum(part.checksum for part in parts)
        merged = cls._bounded(instances, checksum, dict(in_all), values, holders, incomplete, merged_lines(parts))
        merged.content = merged_content(parts)
        merged.slices = layout.merged([part.slices for part in parts])
        merged.sequences = merged_sequences([part.sequences for part in parts])
        return merged

    @classmethod
    def _bounded(
        cls,
        instances: int,
        checksum: int,
        same: dict[str, tuple[str, str]],
        values: dict[str, set[Value]],
        holders: dict[str, int],
        incomplete: set[str],
        lines: set[str] | None,
    ) -> Self:
        """Builds one within the limits. Of a tag with too many values, it keeps the least and the greatest."""
        kept = {}
        for tag, distinct in sorted(values.items()):
            ordered = in_order(distinct) if len(distinct) > 1 else list(distinct)
            if len(distinct) > MOST_VALUES or tag in incomplete:
                incomplete.add(tag)
                del ordered[1:-1]
            is_in_all = len(ordered) == 1 and holders[tag] == instances and tag not in incomplete
            if is_in_all and not ordered[0].as_text and not tag.startswith(BORROWED):
                same[tag] = ordered[0].vr, ordered[0].text
                del holders[tag]
            else:
                kept[tag] = ordered
        lifted = cls(instances, checksum, kept, dict(sorted(holders.items())), sorted(incomplete), bounded_lines(lines))
        lifted.same = dict(sorted(same.items()))
        return lifted

    def spelt_out(self) -> Self:
        """The same, with every tag in `values` and `holders`, as format 2 has it."""
        values = self.values | {tag: [Value(*value)] for tag, value in self.same.items()}
        holders = self.holders | dict.fromkeys(self.same, self.instances)
        return msgspec.structs.replace(
            self, values=dict(sorted(values.items())), holders=dict(sorted(holders.items())), same={}
        )

    def varies(self, tag: str) -> bool:
        """Whether the instances may differ in this tag of `holders`, also by lacking it."""
        return len(self.values.get(tag, ())) != 1 or self.holders[tag] < self.instances or tag in self.incomplete

    def packed(self) -> bytes:
        return msgspec.json.encode(self)


unpack = msgspec.json.Decoder(Lifted).decode


def merged_content(parts: Iterable[Lifted]) -> list[str]:
    return content.bounded(term for part in parts for term in part.content)


def merged_lines(parts: Iterable[Lifted]) -> set[str] | None:
    """The lines of all the parts, or None if any part has too much text."""
    lines: set[str] = set()
    for part in parts:
        if part.lines is None:
            return None
        lines.update(part.lines)
    return lines


def bounded_lines(lines: set[str] | None) -> list[str] | None:
    """The lines in order, or None if they are too much text for one document."""
    if lines is None or sum(map(len, lines)) > _MOST_CHARACTERS_OF_TEXT:
        return None
    return sorted(lines)
