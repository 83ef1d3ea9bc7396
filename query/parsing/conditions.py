"""What a key asks for. The translator and the matcher both read these."""

from dataclasses import dataclass
from datetime import tzinfo
from typing import NamedTuple

from dicomseek.values.dictionary.attributes import Attribute
from dicomseek.values.dictionary.vr import Kind
from dicomseek.values.names.fuzzy import FuzzyKey
from dicomseek.values.scalars.numbers import Number
from dicomseek.values.text.folding import Folding


class Interval(NamedTuple):
    """Inclusive bounds; None is open (PS3.4 C.2.2.2.5)."""

    first: Number | None
    last: Number | None

    def holds(self, value: Number) -> bool:
        return (self.first is None or self.first <= value) and (self.last is None or value <= self.last)


@dataclass(frozen=True, slots=True)
class Text:
    """A value equals one of `values` or fits one of `patterns` (C.2.2.2.1, C.2.2.2.2, C.2.2.2.4)."""

    attribute: Attribute
    values: frozenset[str]
    patterns: tuple[str, ...] = ()
    folding: Folding = Folding.NONE


class GroupKey(NamedTuple):
    """One of the component groups at `positions` fits one of `patterns`."""

    positions: tuple[int, ...]
    patterns: tuple[str, ...]


@dataclass(frozen=True, slots=True)
class Name:
    """One name meets all of `groups`. With no groups, any name that is not empty does."""

    attribute: Attribute
    groups: tuple[GroupKey, ...]
    folding: Folding


@dataclass(frozen=True, slots=True)
class FuzzyName:
    """One name matches literally, or is like the key."""

    literal: Name
    key: FuzzyKey

    @property
    def attribute(self) -> Attribute:
        return self.literal.attribute


@dataclass(frozen=True, slots=True)
class Range:
    """A number, age, date, time or instant lies in one of the intervals. A single value is an interval too."""

    attribute: Attribute
    kind: Kind
    intervals: tuple[Interval, ...]


@dataclass(frozen=True, slots=True)
class Moment:
    """A time with its date, from one instance, as they read on the clock of `zone`."""

    time: Range
    date_attribute: Attribute | None
    dates: tuple[Interval, ...] | None
    """None if there is no key for the date."""
    combined: Interval | None
    """The two keys as one range, which then counts in their stead."""
    zone: tzinfo | None
    """None for the stored clock."""

    @property
    def attribute(self) -> Attribute:
        return self.time.attribute


@dataclass(frozen=True, slots=True)
class Empty:
    """The value is empty or absent (C.2.2.2.7)."""

    attribute: Attribute


@dataclass(frozen=True, slots=True)
class Invalid:
    """A value that its VR does not allow is stored just so."""

    attribute: Attribute
    text: str


@dataclass(frozen=True, slots=True)
class Item:
    """One item of the sequence meets all the conditions (C.2.2.2.6)."""

    attribute: Attribute
    conditions: "tuple[Condition, ...]"


@dataclass(frozen=True, slots=True)
class AnyOf:
    attribute: Attribute
    conditions: "tuple[Condition, ...]"


@dataclass(frozen=True, slots=True)
class AllOf:
    attribute: Attribute
    conditions: "tuple[Condition, ...]"


@dataclass(frozen=True, slots=True)
class Not:
    attribute: Attribute
    condition: "Condition"


Condition = Text | Name | FuzzyName | Range | Moment | Empty | Invalid | Item | AnyOf | AllOf | Not
