"""The order of answers. It always ends in the entity's key, so it repeats."""

import heapq
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from dicomseek.engine.queries import Json
from dicomseek.mappings import fields
from dicomseek.mappings.fields import KEYS, ORDER
from dicomseek.query.parsing.keys import attribute_named, split_path
from dicomseek.settings.errors import InvalidKey
from dicomseek.values.dictionary import attributes
from dicomseek.values.dictionary import vr as vrs
from dicomseek.values.dictionary.attributes import Attribute, Reach
from dicomseek.values.dictionary.concepts import Aspect, Concept
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.dictionary.vr import Kind
from dicomseek.values.headers.header import Header, items_of, meanings, zone_of
from dicomseek.values.headers.lookup import reached
from dicomseek.values.names.groups import GROUPS
from dicomseek.values.text.folding import fold

# In milliseconds, beyond every DICOM date. The engine's own stand-in for no date cannot be paged after.
_BEYOND_ALL_DATES = 10**15
# It is the default, but unless it is spelt out, OpenSearch leaves those with no value off the later pages.
_MISSING_LAST = {"missing": "_last"}

_USUAL: dict[Level, list[Json]] = {
    Level.PATIENT: [{"PatientName_alphabetic_folded": {"order": "asc"} | _MISSING_LAST}],
    Level.STUDY: [{ORDER: "desc"}],
    Level.SERIES: [{ORDER: "desc"}, {KEYS[Level.STUDY]: "asc"}, {"SeriesNumber": "asc"}],
}
_USUAL[Level.INSTANCE] = [*_USUAL[Level.SERIES], {KEYS[Level.SERIES]: "asc"}, {"InstanceNumber": "asc"}]


@dataclass(frozen=True, slots=True)
class SortKey:
    path: tuple[Attribute, ...]
    descending: bool

    def has_field(self, level: Level) -> bool:
        attribute = self.path[0]
        if attribute.position or attribute.reach is Reach.ANY_DEPTH:
            return False
        if attribute.key == attributes.SLICE_GAPS.key:
            return level is Level.SERIES
        return attribute.has_field and (attribute.level is level or attribute.key not in attributes.COMPUTED)


def sort_keys(specifications: str | Sequence[str], level: Level) -> tuple[SortKey, ...]:
    """Parses each KEY, KEY:asc or KEY:desc."""
    found = []
    for specification in [specifications] if isinstance(specifications, str) else specifications:
        name, _, direction = specification.rpartition(":")
        if direction.lower() not in ("asc", "desc"):
            name = specification
            direction = "asc"
        path = tuple(map(attribute_named, split_path(name)))
        if isinstance(path[-1], Concept):
            found.append(SortKey(_of_content_items(path), direction.lower() == "desc"))
            continue
        is_lifted = level is Level.SERIES and SortKey(path, False).has_field(level)
        if path[0].level > level and not is_lifted:
            raise InvalidKey(f"{name} belongs to each {path[0].level.label}, so {level.plural} cannot be sorted by it.")
        if path[-1].vr == "SQ" or any(step.vr not in ("SQ", "") for step in path[:-1]):
            raise InvalidKey(f"{name} is not a value to sort by.")
        found.append(SortKey(path, direction.lower() == "desc"))
    is_lifted_too = any(key.path[0].level > level and not isinstance(key.path[0], Concept) for key in found)
    if is_lifted_too and not all(key.has_field(level) for key in found):
        raise InvalidKey("Series cannot be sorted by both an attribute of their instances and a private or nested one.")
    return tuple(found)


def _of_content_items(path: tuple[Attribute, ...]) -> tuple[Attribute, ...]:
    """The path to sort by. Numbers are compared in base units, so that 12 mm comes before 2 cm."""
    *holders, last = [step for step in path if isinstance(step, Concept)]
    if last.aspect is Aspect.VALUE:
        last = replace(last, aspect=Aspect.SIZE)
    return (*(holder.as_holder for holder in holders), last)


def engine_sort(keys: Sequence[SortKey], level: Level, *, ranked: bool = False) -> list[Json]:
    """The sort of a search request. Entities without a value come last, whichever the direction."""
    sort: list[Json] = []
    for key in keys:
        place = fields.place(key.path[0])
        kind = Kind.YEARS if place.attribute.vr == "AS" else vrs.kind_of(place.attribute.vr)
        options: Json = {"order": "desc" if key.descending else "asc"} | _MISSING_LAST
        if kind is Kind.DATE:
            options |= {"missing": -_BEYOND_ALL_DATES if key.descending else _BEYOND_ALL_DATES}
        if place.attribute.key == attributes.SLICE_GAPS.key:  # Keys search its terms, but it has a field too.
            sort.append({place.attribute.keyword: options})
            continue
        groups = [place.group(number, folded=True) for number in range(len(GROUPS))]
        sort += [{slot.field: options} for slot in (groups if kind is Kind.NAME else [place.values[kind]])]
    if ranked:
        sort.append({"_score": "desc"})
    sort += [*_USUAL[level], {KEYS[level]: "asc"}]
    first_for_field: dict[str, Json] = {}
    for part in sort:
        (field,) = part
        first_for_field.setdefault(field, part)
    return list(first_for_field.values())


@dataclass(frozen=True, slots=True)
class _Backwards:
    value: Any

    def __lt__(self, other: "_Backwards") -> bool:
        return bool(other.value < self.value)


def _values_at(path: tuple[Attribute, ...], header: Header, top: Header) -> Iterator[tuple[int, Any]]:
    for element in reached(path[0], header):
        if len(path) > 1:
            for item in items_of(element):
                yield from _values_at(path[1:], item, top)
            continue
        found = [(kind, value) for kind, value in meanings(path[0], element, zone_of(top)) if value is not None]
        # A private attribute may be a number in one file and text in another; a number says more.
        for kind, value in [pair for pair in found if pair[0] is not Kind.TEXT] or found:
            yield kind.value, tuple(map(fold, value)) if kind is Kind.NAME else value


def sorted_keys(headers: Iterable[tuple[str, Header]], keys: Sequence[SortKey], limit: int | None) -> list[str]:
    """The entities' keys in order, for attributes with no field. The sort is stable, and holds one value of each."""

    def rank(header: Header) -> Iterator[tuple[Any, ...]]:
        for key in keys:
            values = list(_values_at(key.path, header, header))
            if not values:
                yield (1,)  # After all that have a value.
            elif key.descending:
                yield 0, _Backwards(max(values))
            else:
                yield 0, min(values)

    ranked = ((tuple(rank(header)), position, key) for position, (key, header) in enumerate(headers))
    in_order = sorted(ranked) if limit is None else heapq.nsmallest(limit, ranked)
    return [key for _, _, key in in_order]
