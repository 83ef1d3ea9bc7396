"""How the matches of a search divide by date and by a few attributes. Each part comes with the key that selects it."""

from typing import NamedTuple

from dicomseek.engine.queries import Json
from dicomseek.query.execution.reader import Reader
from dicomseek.query.translation.clauses import both
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.scalars import times

_ATTRIBUTES = (
    ("PatientSex", "IssuerOfPatientID"),
    ("ModalitiesInStudy", "PatientSex", "StudyDescription"),
    ("Modality", "BodyPartExamined", "Manufacturer", "StationName"),
    ("Modality", "BodyPartExamined", "Manufacturer", "ImageType"),
)
_MOST_VALUES = 8
_MOST_BARS = 60
# The unit of a bar, its most days, and how many characters of an ISO date name it.
_UNITS = (("day", 1, 10), ("month", 31, 7), ("year", 366, 4))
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
    aggregations: Json = {
        name: {"terms": {"field": name, "size": _MOST_VALUES, "shard_size": 1000}} for name in _ATTRIBUTES[level]
    }
    if level is not Level.PATIENT:
        aggregations["dates"] = {"filter": _CHARTED, "aggs": {"span": {"stats": {"field": "StudyDate"}}}}
    found = reader.search(level, {"query": query, "size": 0, "aggs": aggregations})["aggregations"]
    values = {
        name: [Part(one["key"], one["doc_count"], f"{name}={one['key']}") for one in found[name]["buckets"]]
        for name in _ATTRIBUTES[level]
    }
    span = found.get("dates", {}).get("span", {})
    timeline = _timeline(reader, level, query, span["max"] - span["min"]) if span.get("count") else []
    return Facets(timeline, {name: parts for name, parts in values.items() if parts})


def _timeline(reader: Reader, level: Level, query: Json, milliseconds: float) -> list[Part]:
    days = milliseconds * 1000 / times.DAY
    unit, most_days, length = next((one for one in _UNITS if days <= one[1] * _MOST_BARS), _UNITS[-1])
    bars = {"bars": {"date_histogram": {"field": "StudyDate", "calendar_interval": unit}}}
    parts = []
    for bar in reader.search(level, {"query": both([query, _CHARTED]), "size": 0, "aggs": bars})["aggregations"][
        "bars"
    ]["buckets"]:
        first = bar["key"] * 1000
        label = times.iso_date(first)[:length]
        last = next(
            day
            for day in range(first + (most_days - 1) * times.DAY, first - 1, -times.DAY)
            if times.iso_date(day).startswith(label)
        )
        parts.append(Part(label, bar["doc_count"], f"StudyDate={times.iso_date(first)}-{times.iso_date(last)}"))
    return parts
