"""A part: a study or series of several patients, as the instances of only some of them give it."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

from dicomseek.engine.queries import Json
from dicomseek.mappings.fields import KEYS, PATIENT_KEY, SERIES_KEY
from dicomseek.mappings.indices import flags_mixed_entities
from dicomseek.query.execution.entities import Entity, with_keys
from dicomseek.query.execution.reader import Reader
from dicomseek.values.dictionary import attributes
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.headers.header import Header

Pair = tuple[str, str]
"""The key of an entity, and that of one of its patients."""


class PartCounts:
    """The computed attributes of some studies or series, for any of their patients. They are fetched on first use."""

    def __init__(self, reader: Reader, level: Level, keys: list[str]) -> None:
        self._reader = reader
        self._level = level
        self._keys = keys
        self._buckets: defaultdict[Pair, list[Json]] | None = None

    def computed(self, key: str, patients: list[str]) -> Header:
        buckets = [bucket for patient in patients for bucket in self._by_pair()[key, patient]]
        instances = str(sum(bucket["doc_count"] for bucket in buckets))

        def distinct(field: str) -> list[str]:
            return sorted({bucket["key"][field] for bucket in buckets} - {None})

        values = {"NumberOfSeriesRelatedInstances": instances}
        if self._level is Level.STUDY:
            values = {
                "NumberOfStudyRelatedInstances": instances,
                "NumberOfStudyRelatedSeries": str(len(distinct(SERIES_KEY))),
                "ModalitiesInStudy": "\\".join(distinct("Modality")),
                "SOPClassesInStudy": "\\".join(distinct("SOPClassUID")),
            }
        header = {}
        for keyword, value in values.items():
            attribute = attributes.named(keyword)
            header[attribute.key] = [attribute.vr, value]
        return header

    def _by_pair(self) -> defaultdict[Pair, list[Json]]:
        if self._buckets is None:
            self._buckets = defaultdict(list)
            key_field = KEYS[self._level]
            fields = list(dict.fromkeys([key_field, PATIENT_KEY, SERIES_KEY, "Modality", "SOPClassUID"]))
            query = with_keys(self._level, self._keys)
            for bucket in self._reader.buckets(Level.INSTANCE, query, fields, with_missing=True):
                self._buckets[bucket["key"][key_field], bucket["key"][PATIENT_KEY]].append(bucket)
        return self._buckets


def is_divisible(reader: Reader, entity: Entity) -> bool:
    """Whether the entity holds several patients, in an index whose format tells them apart."""
    return entity.is_mixed and flags_mixed_entities(reader.index_format)


def by_patient(reader: Reader, level: Level, page: list[Entity]) -> list[Entity]:
    """The page, with a part for each matching patient in the place of an entity that holds several."""
    counts = PartCounts(reader, level, [entity.key for entity in page if entity.is_mixed])
    parts = []
    for entity in page:
        if is_divisible(reader, entity):
            for patient in entity.keys(Level.PATIENT):
                parts.append(entity.of_patients([patient], counts.computed(entity.key, [patient])))
        else:
            parts.append(entity)
    return parts


def below_matches(
    reader: Reader, level: Level, matches: list[Entity], holder: Level, descendants: Iterable[Entity]
) -> Iterator[tuple[str, Entity]]:
    """The key of a match with each of its descendants of the level `holder`, cut down to the match's patients."""
    patients_of = {match.key: match.keys(Level.PATIENT) for match in matches}
    for descendant in descendants:
        held = descendant.keys(Level.PATIENT)
        for key in descendant.keys(level):
            shared = [patient for patient in held if patient in patients_of.get(key, ())]
            if shared == held or (shared and not is_divisible(reader, descendant)):
                yield key, descendant
            elif shared:
                computed = PartCounts(reader, holder, [descendant.key]).computed(descendant.key, shared)
                yield key, descendant.of_patients(shared, computed)
