"""How the matches of a search divide by date and by a few attributes. Each part comes with the key that selects it."""

from collections import Counter
from dataclasses import replace
from typing import Any, NamedTuple

from dicomseek.engine.queries import Json
from dicomseek.query.answers.date_bins import DAYS, MONTHS, YEARS, DateBins
from dicomseek.query.execution.entities import Entity
from dicomseek.query.execution.reader import Reader
from dicomseek.query.translation.clauses import both
from dicomseek.values.dictionary import attributes
from dicomseek.values.dictionary.attributes import Reach
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.dictionary.vr import Kind
from dicomseek.values.headers.lookup import values_of
from dicomseek.values.scalars import times

# For each level, from patients to instances.
_ATTRIBUTES = (
    ("PatientSex", "IssuerOfPatientID"),
    ("ModalitiesInStudy", "PatientSex", "StudyDescription"),
    ("Modality", "BodyPartExamined", "Manufacturer", "StationName"),
    ("Modality", "BodyPartExamined", "Manufacturer", "ImageType"),
)
_MOST_VALUES = 8
_MOST_BARS = 60
# How many values each shard reports, so that the counts of the most frequent are right.
_VALUES_PER_SHARD = 1000
_MILLISECOND = times.SECOND // 1000
# Dates such as 00010101 stand for "unknown", and would squeeze the real ones into one bar.
_FIRST_CHARTED = "1950-01-01"
_END_OF_THE_CHART = "2100-01-01"
_CHARTED: Json = {"range": {"StudyDate": {"gte": _FIRST_CHARTED, "lt": _END_OF_THE_CHART}}}


class Part(NamedTuple):
    label: str
    size: int
    key: str


class Facets(NamedTuple):
    timeline: list[Part]
    values: dict[str, list[Part]]


def facets_of(reader: Reader, level: Level, query: Json, narrowed: list[Entity]) -> Facets:
    """The facets of what an exact query finds, and of the `narrowed` matches. Patients have no timeline.

    Those match for only some of their patients. They are counted here, as their documents have the others' values too.
    """
    size = _VALUES_PER_SHARD if narrowed else _MOST_VALUES
    aggregations: Json = {
        name: {"terms": {"field": name, "size": size, "shard_size": _VALUES_PER_SHARD}} for name in _ATTRIBUTES[level]
    }
    if level is not Level.PATIENT:
        aggregations["dates"] = {"filter": _CHARTED, "aggs": {"span": {"stats": {"field": "StudyDate"}}}}
    found = reader.aggregate(level, query, aggregations)

    values = {}
    for name in _ATTRIBUTES[level]:
        counts = Counter({bucket["key"]: bucket["doc_count"] for bucket in found[name]["buckets"]})
        for entity in narrowed:
            counts.update(_values_in(entity, name, Kind.TEXT))
        if counts:
            values[name] = [Part(value, count, f"{name}={value}") for value, count in counts.most_common(_MOST_VALUES)]

    days_of_each = [_charted_days(entity) for entity in narrowed]
    days = set[int]().union(*days_of_each)
    span = found.get("dates", {}).get("span", {})
    if span.get("count"):
        days.update(int(span[end]) * _MILLISECOND for end in ("min", "max"))
    if not days:
        return Facets([], values)
    bins = _finest_bins((max(days) - min(days)) / times.DAY)
    heights = _heights_of_bars(reader, level, query, bins)
    for own_days in days_of_each:
        heights.update({bins.first_day(day) for day in own_days})
    return Facets(_timeline(heights, bins), values)


def _values_in(entity: Entity, keyword: str, kind: Kind) -> set[Any]:
    """The entity's values as its field holds them, with those that are borrowed."""
    attribute = replace(attributes.named(keyword), reach=Reach.BORROWED)
    return {value for header in entity.variants for value in values_of(attribute, header, kind)}


def _charted_days(entity: Entity) -> set[int]:
    days = _values_in(entity, "StudyDate", Kind.DATE)
    return {day for day in days if _FIRST_CHARTED <= times.iso_date(day) < _END_OF_THE_CHART}


def _finest_bins(days: float) -> DateBins:
    """The shortest bins that cover so many days with few enough bars."""
    for bins in (DAYS, MONTHS):
        if days <= bins.most_days * _MOST_BARS:
            return bins
    return YEARS


def _heights_of_bars(reader: Reader, level: Level, query: Json, bins: DateBins) -> Counter[int]:
    """The number of hits in each bin, by its first day."""
    bars = {"bars": {"date_histogram": {"field": "StudyDate", "calendar_interval": bins.unit}}}
    buckets = reader.aggregate(level, both([query, _CHARTED]), bars)["bars"]["buckets"]
    return Counter({bar["key"] * _MILLISECOND: bar["doc_count"] for bar in buckets})


def _timeline(heights: Counter[int], bins: DateBins) -> list[Part]:
    """A part for each bin from the first to the last, the empty ones included."""
    if not heights:
        return []
    parts = []
    first_day = min(heights)
    start_of_the_last = max(heights)
    while first_day <= start_of_the_last:
        last_day = bins.last_day(first_day)
        key = f"StudyDate={times.iso_date(first_day)}-{times.iso_date(last_day)}"
        parts.append(Part(bins.label(first_day), heights[first_day], key))
        first_day = last_day + times.DAY
    return parts
