"""What a series holds of its instances: the values of their public attributes, and the lines of their text.

Merging gives the same result in any order and grouping, so the parts can come from any batches.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple, Self

import msgspec

from dicomseek.values.dictionary import attributes
from dicomseek.values.dictionary import vr as vrs
from dicomseek.values.dictionary.attributes import IMAGE_PLANE, Attribute, Reach
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.headers.header import AS_TEXT, Element, note

BORROWED = "+"
"""Stands before a tag, for the values that the attribute borrows."""
MOST_VALUES = 16
"""Of an attribute with more, only the least and the greatest are kept."""
_LONGEST_VALUE = 1024
_MOST_CHARACTERS_OF_TEXT = 200_000


def is_liftable(attribute: Attribute) -> bool:
    """Private attributes and sequences are most of a header, and would double the cost of a short series."""
    return (attribute.has_field or attribute.key == IMAGE_PLANE.key) and attribute.reach is not Reach.ANY_DEPTH


def attribute_of(tag: str) -> Attribute:
    """Of a tag in `Lifted`."""
    tag = tag.removeprefix(BORROWED)
    return attributes.DERIVED.get(tag) or attributes.public(tag)


@lru_cache(maxsize=16384)
def is_lifted_from_instances(tag: str) -> bool:
    return is_liftable(attribute := attributes.public(tag)) and attribute.level is Level.INSTANCE


class Value(NamedTuple):
    vr: str
    text: str
    as_text: str = ""

    @property
    def element(self) -> Element:
        return [self.vr, self.text, {AS_TEXT: self.as_text}] if self.as_text else [self.vr, self.text]


def value_of(element: Element) -> Value | None:
    """None for one that is not kept."""
    if not isinstance(text := element[1], str) or len(text) > _LONGEST_VALUE:
        return None
    return tuple.__new__(Value, (element[0], text, (note(element, AS_TEXT) or "") if len(element) > 2 else ""))


def _order(value: Value) -> float:
    if value.vr in vrs.NUMBERS:
        try:
            if math.isfinite(number := float(value.text.partition("\\")[0])):
                return number
        except ValueError:
            pass
    return -math.inf


def in_order(values: Iterable[Value]) -> list[Value]:
    ordered = sorted(values)
    return ordered if vrs.NUMBERS.isdisjoint([value.vr for value in ordered]) else sorted(ordered, key=_order)


class Lifted(msgspec.Struct):
    instances: int
    checksum: int
    """The sum of the instances' own. With their number, it tells whether this is of the instances that are there."""
    values: dict[str, list[Value]]
    """By tag."""
    holders: dict[str, int]
    """How many instances have each tag."""
    incomplete: list[str]
    """The tags that have more values than are kept."""
    lines: list[str] | None
    """None if there is too much text."""

    @classmethod
    def of(
        cls, instances: int, checksum: int, elements: Iterable[tuple[str, Element, int]], texts: Iterable[str]
    ) -> Self:
        """Each element comes with the number of instances that have it."""
        values: defaultdict[str, set[Value]] = defaultdict(set)
        holders: defaultdict[str, int] = defaultdict(int)
        incomplete = set()
        for tag, element, count in elements:
            holders[tag] += count
            if value := value_of(element):
                values[tag].add(value)
            else:
                incomplete.add(tag)
        lines = {line for text in texts for line in text.split("\n")} - {""}
        return cls._bounded(instances, checksum, values, holders, incomplete, lines)

    @classmethod
    def merged(cls, parts: Sequence[Self]) -> Self:
        if len(parts) == 1:
            return parts[0]
        values: defaultdict[str, set[Value]] = defaultdict(set)
        holders: Counter[str] = Counter()
        for part in parts:
            holders.update(part.holders)
            for tag, its in part.values.items():
                values[tag].update(its)
        incomplete = {tag for part in parts for tag in part.incomplete}
        instances, checksum = sum(part.instances for part in parts), sum(part.checksum for part in parts)
        return cls._bounded(instances, checksum, values, holders, incomplete, merged_lines(parts))

    @classmethod
    def _bounded(
        cls,
        instances: int,
        checksum: int,
        values: dict[str, set[Value]],
        holders: dict[str, int],
        incomplete: set[str],
        lines: set[str] | None,
    ) -> Self:
        kept = {}
        for tag, its in sorted(values.items()):
            ordered = in_order(its) if len(its) > 1 else list(its)
            if len(its) > MOST_VALUES or tag in incomplete:
                incomplete.add(tag)
                del ordered[1:-1]
            kept[tag] = ordered
        return cls(instances, checksum, kept, dict(sorted(holders.items())), sorted(incomplete), bounded_lines(lines))

    def varies(self, tag: str) -> bool:
        return len(self.values.get(tag, ())) != 1 or self.holders[tag] < self.instances or tag in self.incomplete

    def packed(self) -> bytes:
        return msgspec.json.encode(self)


unpack = msgspec.json.Decoder(Lifted).decode


def merged_lines(parts: Iterable[Lifted]) -> set[str] | None:
    lines: set[str] = set()
    for part in parts:
        if part.lines is None:
            return None
        lines.update(part.lines)
    return lines


def bounded_lines(lines: set[str] | None) -> list[str] | None:
    return None if lines is None or sum(map(len, lines)) > _MOST_CHARACTERS_OF_TEXT else sorted(lines)
