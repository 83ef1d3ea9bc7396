"""Where in a document each form of a value goes. The indexer writes to these slots; the translator reads them."""

import struct
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import lru_cache
from typing import Any, NamedTuple

from dicomseek.values.dictionary.attributes import CSA, Attribute
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.dictionary.vr import Kind, kind_of
from dicomseek.values.headers.borrowing import FUNCTIONAL_GROUPS
from dicomseek.values.headers.identity import digest
from dicomseek.values.names.groups import GROUPS
from dicomseek.values.scalars import times

HEADER = "header"
VARIANTS = "variants"
TERMS = "terms"
FLAGS = "flags"
TEXT = "text"
ORDER = "order"
AGE = "age"
PLANE = "ImagePlane"
CONTENT = "content"
"""The terms of a report's content items. A series and a study hold those of their reports."""
CONTENT_STARTS = "content_starts"
CONCEPTS = "concepts"
CHECKSUM = "checksum"
REJECTS = "rejects"
"""On a rejection note, the keys of the series whose instances it rejects."""
REJECTED = "rejected"
"""On a rejected instance, the code of the reason."""
HIDDEN_IN = "hidden_in"
LIFTED = "lifted"
HOLDS_LIFTED = "holds_lifted"
"""Lists which of the next three an entity holds. What it lacks takes a join."""
LIFTED_VALUES = "values"
LIFTED_WORDS = "words"
STUDY_MODALITIES = "study"
SERIES = "series"
TEXT_BELOW = "text_below"
PATIENT_KEY = "patient_key"
STUDY_KEY = "study_key"
SERIES_KEY = "series_key"
INSTANCE_KEY = "instance_key"
KEYS = (PATIENT_KEY, STUDY_KEY, SERIES_KEY, INSTANCE_KEY)
"""The field that holds the key of each level, indexed by `Level`."""

# A Lucene term holds 32,766 bytes, which this many characters and a path never pass.
LONGEST_VALUE = 4096
MOST_VALUES = 256
LONGEST_FOR_SUFFIXES = 64
_LONGEST_PATH = 256


class HeaderSize(NamedTuple):
    """A class of large headers: from which size an instance gets its flag, and how many are fetched at once.

    A full page of enhanced headers would not fit Elasticsearch's heap.
    """

    least_bytes: int
    flag: str
    most_in_a_page: int


LARGE = HeaderSize(least_bytes=64 * 1024, flag="large:header", most_in_a_page=64)
HUGE = HeaderSize(least_bytes=1024 * 1024, flag="huge:header", most_in_a_page=4)
MIXED = "several:patients"
"""The flag of a study or series that holds instances of more than one patient."""
HAS_GROUPS = "groups:header"
"""The flag of an instance that has functional groups."""
PAGE_LIMITS = {size.flag: size.most_in_a_page for size in (HUGE, LARGE)}

# What viewers search for as *text*, and the levels at which it pays to store every suffix.
TAGS_WITH_SUFFIXES = frozenset({"00100010", "00100020", "00080050", "00081030"})
"""PatientName, PatientID, AccessionNumber and StudyDescription."""
SUFFIX_LEVELS = (Level.PATIENT, Level.STUDY)
# ImageType and FrameType, in which each position has a meaning of its own.
_WITH_POSITIONS = frozenset({"00080008", "00089007"})
MOST_POSITIONS = 8

# What stands between the path and the value in a term.
_MARKERS = {
    Kind.TEXT: "=",
    Kind.NAME: "=",
    Kind.NUMBER: "#",
    Kind.DATE: "@D",
    Kind.TIME: "@T",
    Kind.DATETIME: "@I",
    Kind.YEARS: "@Y",
}
_FIELD_ENDINGS = {Kind.DATETIME: "_micros", Kind.YEARS: "_years"}
_DOUBLE = struct.Struct(">d")
_INVERTED_BITS = bytes(range(255, -1, -1))
_WRITTEN_AS_THEY_ARE = (Kind.TEXT, Kind.NAME)
_NUMERIC = (Kind.NUMBER, Kind.YEARS)
# Added to microseconds, so that those before 1970 are positive too and sort as text.
_MICROSECOND_BIAS = 1 << 62


class Flag(StrEnum):
    """Something about an attribute that its indexed values do not tell."""

    LONG = "long"
    """A value was too long for a term, or there were too many."""
    NO_SUFFIXES = "nosuffixes"
    INVALID = "invalid"
    MENDED = "mended"
    """Something was passed over or guessed: in a file's structure, or the meaning of an invalid value."""
    LEFT_OUT = "leftout"
    """The value is bulk data, which no key can match."""
    GUESSED = "guessed"
    """The text did not fit the declared character set."""
    WILD_CARD = "wildcard"
    """An ID or a name that holds * or ?, which no DICOM key can ask for exactly (CP-1311)."""
    LOCAL = "local"
    """A DT with no known zone, indexed as if in UTC."""
    SEVERAL = "several"
    """More than one name, date or time. Above the instances, also more than one value where one is allowed."""
    MANY = "many"
    """The instances of this series have more values than it holds."""
    BORROWED = "borrowed"
    """Some of the values are from functional groups, or from an equivalent."""
    DISAGREE = "disagree"
    """The instances of this entity differ."""
    LOANS_DIFFER = "loansdiffer"
    """The instances differ in what an attribute of their series or study borrows, which is no defect."""


@dataclass(frozen=True, slots=True)
class Slot:
    """A field of its own, or the terms that start with a prefix."""

    field: str
    prefix: str = ""
    kind: Kind = Kind.TEXT

    def encode(self, value: Any) -> Any:
        """A meaning as the engine holds it. Terms sort as their meanings do."""
        kind = self.kind
        if kind in _NUMERIC:
            return self.prefix + _sortable(value) if self.prefix else float(value)
        if kind in _WRITTEN_AS_THEY_ARE:
            return self.prefix + value
        if kind is Kind.DATE:
            return self.prefix + times.iso_date(value)
        return f"{self.prefix}{value + _MICROSECOND_BIAS:016x}" if self.prefix else value


def _sortable(number: float) -> str:
    """The bits of a double in hex, changed so that the texts sort as the numbers do."""
    if number < 0:
        return _DOUBLE.pack(number).translate(_INVERTED_BITS).hex().rstrip("0")
    return (
        _DOUBLE.pack(-(number + 0.0)).hex().rstrip("0")
    )  # Only the sign is inverted. Adding zero turns -0.0 into 0.0.


@dataclass(frozen=True, slots=True, eq=False)
class Place:
    """An attribute at one path."""

    attribute: Attribute
    path: str
    name: str
    """The path by keywords, which people read in flags."""
    field: str | None
    values: dict[Kind, Slot]
    in_groups: bool = False
    """Whether it is a sequence of functional groups, or lies in one."""

    def group(self, number: int, *, folded: bool) -> Slot:
        """The slot for one component group of a name."""
        if self.field:
            return Slot(f"{self.field}_{GROUPS[number]}{'_folded' if folded else ''}")
        return Slot(TERMS, f"{self.path}/{number}{'~' if folded else '='}")

    @property
    def folded(self) -> Slot:
        return Slot(TERMS, self.path + "~")

    @property
    def fuzzy(self) -> Slot:
        return Slot(TERMS, self.path + "%")

    def suffixes(self, level: Level) -> Slot | None:
        """The slot for the suffixes of the values, if documents of this level store them."""
        has_them = level in SUFFIX_LEVELS and self.field and self.path in TAGS_WITH_SUFFIXES
        return Slot(TERMS, self.path + ">") if has_them else None

    def at(self, position: int) -> "Place | None":
        """The place of the values at one position, if those have terms of their own."""
        if self.path not in _WITH_POSITIONS or position > MOST_POSITIONS:
            return None
        return place_of_position(self.attribute.plain, self.name, position)

    def flag(self, flag: Flag) -> str:
        return f"{flag}:{self.name}"


@lru_cache(maxsize=32768)
def place(attribute: Attribute, parent: Place | None = None) -> Place:
    """The place of an attribute at the top level, or within the sequence `parent`."""
    step = attribute.key
    if attribute.creator and "]" in attribute.creator:  # It would end the step early.
        step = f"{step[:4]}[{digest(attribute.creator)}]{step[-2:]}"
    path = f"{parent.path}.{step}" if parent else step
    if len(path) > _LONGEST_PATH:
        path = digest(path)
    name = attribute.keyword or step
    if parent:
        name = f"{parent.name}.{name}"
    if len(name) > _LONGEST_PATH:
        name = f"{digest(name)}.{attribute.name[: _LONGEST_PATH // 2]}"
    field = attribute.keyword if attribute.has_field and parent is None else None
    in_groups = parent.in_groups if parent else step in FUNCTIONAL_GROUPS
    return Place(attribute, path, name, field, _Slots(path, field), in_groups)


@lru_cache(maxsize=4096)
def place_of_position(attribute: Attribute, name: str, position: int) -> Place:
    return place_at_path(attribute, name, f"{attribute.key}:{position}")


def place_at_path(attribute: Attribute, name: str, path: str) -> Place:
    """A place in terms whose path is not made of tags."""
    return Place(attribute, path, name, None, _Slots(path, None))


class _Slots(dict[Kind, Slot]):
    """The slot for each kind of value. One is made when it is first asked for, since most places need only one."""

    __slots__ = ("_field", "_path")

    def __init__(self, path: str, field: str | None) -> None:
        self._path = path
        self._field = field

    def __missing__(self, kind: Kind) -> Slot:
        if self._field:
            slot = Slot(self._field + _FIELD_ENDINGS.get(kind, ""), "", kind)
        else:
            slot = Slot(TERMS, self._path + _MARKERS[kind], kind)
        self[kind] = slot
        return slot


@lru_cache(maxsize=8192)
def place_in_terms(attribute: Attribute) -> Place:
    """The place of an attribute in a nested entry for a series.

    Those entries hold only terms, since they would otherwise need thousands of fields.
    """
    return place(replace(attribute, has_field=False))


def kinds_in_fields(attribute: Attribute) -> list[Kind]:
    """The kinds of value for which the attribute has fields."""
    if not attribute.has_field:
        return []
    return [Kind.TEXT, Kind.YEARS] if attribute.vr == "AS" else [kind_of(attribute.vr)]


def unread_csa_flag(parent: Place | None) -> str:
    """The flag for a CSA header whose entries are not known."""
    return f"{Flag.LEFT_OUT}:{parent.name}.{CSA}" if parent else f"{Flag.LEFT_OUT}:{CSA}"


def words_apart(text: str) -> str:
    """The text with spaces for ^, = and _, since the ICU tokenizer would take CT_HEAD for one word."""
    return text.replace("^", " ").replace("=", " ").replace("_", " ")
