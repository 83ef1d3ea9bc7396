"""Tombstones: the keys of removed entities, which no run may bring back. A key is a hash, and names no one."""

from collections.abc import Iterable, Iterator

from dicomseek.engine import bulk
from dicomseek.engine.client import Engine
from dicomseek.engine.queries import Json, terms
from dicomseek.indexer.documents.instance import FORMER
from dicomseek.indexer.writing.marks import Mark
from dicomseek.mappings.fields import INSTANCE_KEY, PATIENT_KEY, SERIES_KEY, STUDY_KEY
from dicomseek.mappings.indices import FILES, FORMAT_VERSION, WORK, Indices, knows_universal_issuers
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.headers.identity import Keys, entity_key_in

_KIND = "removed"
_OF_A_PATIENT = "removed with a patient"
_TOMBSTONES: Json = {"term": {"kind": _KIND}}
_KEYS_AT_ONCE = 5000


class Tombstones:
    def __init__(self, engine: Engine, indices: Indices) -> None:
        self._engine = engine
        self._indices = indices
        self._work = indices[WORK]

    def among(self, keys: Iterable[str]) -> set[str]:
        """Which of these keys have been removed."""
        asked = set(keys)
        removed = set()
        for batch in bulk.batches(sorted({key.removeprefix(FORMER) for key in asked}), _KEYS_AT_ONCE):
            query = {"bool": {"filter": [_TOMBSTONES, terms("key", batch)]}}
            body = {"query": query, "size": len(batch), "track_total_hits": False}
            for hit in self._engine.search(self._work, body)["hits"]["hits"]:
                tombstone = hit["_source"]
                removed.add(tombstone["key"])
                if "run" not in tombstone:  # Only from format 3 on does it say so.
                    removed.add(FORMER + tombstone["key"])
        return removed & asked

    def exist(self) -> bool:
        """Whether there are any. Most archives have none, and this is far cheaper than `among`."""
        return self._engine.finds_any(self._work, _TOMBSTONES)

    def keys(self) -> Iterator[str]:
        self._engine.refresh(self._work)
        return (hit["_source"]["key"] for hit in self._engine.hits(self._work, {"query": _TOMBSTONES}))

    def place(self, keys: list[str], mark: Mark, index_format: int) -> None:
        """Settling the mark deletes what lies under them. One that is there already is left as it is."""
        mark.stale.removed.update(keys)
        tombstone: Json = {"kind": _KIND}
        if knows_universal_issuers(index_format):
            tombstone["run"] = {"format": index_format}
        actions = [bulk.action("create", _id_of(key), tombstone | {"key": key}) for key in keys]
        mark.write_or_raise(WORK, actions)
        # A run looks for tombstones after it has written. From here on it finds these, or settling finds its writes.
        self._engine.refresh(self._work)

    def lift(self, keys: Iterable[str]) -> None:
        """It needs no mark: what lay under them has no records, so the runs that meet those files read them."""
        actions = [bulk.action("delete", _id_of(key.removeprefix(FORMER))) for key in keys]
        if actions:
            bulk.write(self._engine, self._work, actions)
            self._engine.refresh(self._work)

    def instances_under(self, keys: list[str]) -> Iterator[str]:
        """The keys of the instances that lie below these entities, or that have a copy which does. Some come twice."""
        engine = self._engine
        keys = list(map(entity_key_in, keys))
        engine.refresh(self._indices[Level.INSTANCE], self._indices[FILES])
        below = [terms(field, keys) for field in (PATIENT_KEY, STUDY_KEY, SERIES_KEY, "_id")]
        copies = [terms(field, keys) for field in (PATIENT_KEY, INSTANCE_KEY)]
        for part, clauses in ((Level.INSTANCE, below), (FILES, copies)):
            body = {
                "query": {"bool": {"should": clauses}},
                "stored_fields": "_none_",
                "docvalue_fields": [INSTANCE_KEY],
            }
            for hit in engine.hits(self._indices[part], body):
                yield hit["fields"][INSTANCE_KEY][0]

    def note_studies(self, instances: Iterable[Keys]) -> None:
        """Remember the studies of a removed patient. They get no tombstones: one may be corrected to someone else."""
        notes = []
        for patient, study in {(keys.patient, keys.study) for keys in instances}:
            note = {"kind": _OF_A_PATIENT, "stale": {"patient": patient, "study": study}}
            notes.append(bulk.action("index", f"{patient}:{study}", note))
        bulk.write(self._engine, self._work, notes)

    def extend_to_studies(self) -> bool:
        """For when patients' keys are about to change. Returns whether anything has been removed at all."""
        engine = self._engine
        engine.refresh(self._work)
        for page in engine.pages(self._work, {"query": {"term": {"kind": _OF_A_PATIENT}}}):
            notes = [hit["_source"]["stale"] for hit in page]
            still_removed = self.among(note["patient"] for note in notes)
            studies = [note["study"] for note in notes if note["patient"] in still_removed]
            back = engine.get(self._indices[Level.STUDY], studies, [STUDY_KEY])  # Corrected, or restored.
            mark = Mark(engine, self._indices)
            self.place([study for study in studies if study not in back], mark, FORMAT_VERSION)
            mark.close()
        return self.exist()


def _id_of(key: str) -> str:
    return f"{_KIND}:{key}"
