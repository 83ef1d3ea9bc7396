"""How the matches of a search divide by date and by a few attributes. Each part comes with the key that selects it."""

from typing import NamedTuple

from dicomseek.engine.queries import Json
from dicomseek.query.answers.date_bins import DAYS, MONTHS, YEARS, DateBins
from dicomseek.query.execution.reader import Reader
from dicomseek.query.translation.clauses import both
from dicomseek.values.dictionary.levels import Level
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
_CHARTED: Json = {"range": {"StudyDate": {"gte": "1950-01-01", "lt": "2100-01-01"}}}


class Part(NamedTuple):
    label: str
    size: int
    key: str


class Facets(NamedTuple):
    timeline: list[Part]
    values: dict[str, list[Part]]


def facets_of(reader: Reader, level: Level, query: Json) -> Facets:
    """The facets of what an exact query finds. Patients have no timeline."""
    aggregations: Json = {
        name: {"terms": {"field": name, "size": _MOST_VALUES, "shard_size": _VALUES_PER_SHARD}}
        for name in _ATTRIBUTES[level]
    }
    if level is not Level.PATIENT:
        aggregations["dates"] = {"filter": _CHARTED, "aggs": {"span": {"stats": {"field": "StudyDate"}}}}
    found = reader.aggregate(level, query, aggregations)

    values = {}
    for name in _ATTRIBUTES[level]:
        if buckets := found[name]["buckets"]:
            values[name] = [Part(bucket["key"], bucket["doc_count"], f"{name}={bucket['key']}") for bucket in buckets]
    span = found.get("dates", {}).get("span", {})
    if not span.get("count"):
        return Facets([], values)
    days = (span["max"] - span["min"]) * _MILLISECOND / times.DAY
    return Facets(_timeline(reader, level, query, _finest_bins(days)), values)


def _finest_bins(days: float) -> DateBins:
    """The shortest bins that cover so many days with few enough bars."""
    for bins in (DAYS, MONTHS):
        if days <= bins.most_days * _MOST_BARS:
            return bins
    return YEARS


def _timeline(reader: Reader, level: Level, query: Json, bins: DateBins) -> list[Part]:
    bars = {"bars": {"date_histogram": {"field": "StudyDate", "calendar_interval": bins.unit}}}
    parts = []
    for bar in reader.aggregate(level, both([query, _CHARTED]), bars)["bars"]["buckets"]:
        first_day = bar["key"] * _MILLISECOND
        key = f"StudyDate={times.iso_date(first_day)}-{times.iso_date(bins.last_day(first_day))}"
        parts.append(Part(bins.label(first_day), bar["doc_count"], key))
    return parts
