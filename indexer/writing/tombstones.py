"""Tombstones: the keys of removed entities, which no run may bring back. A key is a hash, and names no one."""

from itertools import chain

from dicomseek.engine import bulk
from dicomseek.engine.client import Engine
from dicomseek.engine.queries import terms
from dicomseek.indexer.writing.marks import Mark, keys_in
from dicomseek.mappings.fields import INSTANCE_KEY, KEYS
from dicomseek.mappings.indices import FILES, WORK, Indices
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.headers.identity import Keys

_KIND = "removed"
_OF_A_PATIENT = "removed with a patient"


class Tombstones:
    def __init__(self, engine: Engine, indices: Indices) -> None:
        self._engine = engine
        self._indices = indices

    def among(self, instances: list[Keys]) -> set[str]:
        """Which keys of these instances, or of the entities above them, have been removed."""
        if not (keys := sorted(set(chain.from_iterable(instances)))):
            return set()
        body = {"query": terms("key", keys), "size": len(keys), "track_total_hits": False}
        return {hit["_source"]["key"] for hit in self._engine.search(self._indices[WORK], body)["hits"]["hits"]}

    def lift(self, keys: set[str]) -> None:
        if keys:
            bulk.write(self._engine, self._indices[WORK], [bulk.action("delete", f"{_KIND}:{key}") for key in keys])
            self._engine.refresh(self._indices[WORK])

    def bury(self, level: Level, keys: list[str]) -> int:
        """Set tombstones, and delete the instances under them with their records. Returns how many there were."""
        engine = self._engine
        indices = self._indices
        count = 0
        self._set(keys)  # First, so that a run sees the tombstones if we do not see its writes.
        engine.refresh(indices[Level.INSTANCE], indices[FILES])
        for page in engine.pages(indices[Level.INSTANCE], {"query": terms(KEYS[level], keys), "_source": list(KEYS)}):
            mark = Mark(engine, indices)
            ids = [hit["_id"] for hit in page]
            for hit in page:
                mark.stale.add(keys_in(hit))
            mark.save()
            self._note_studies({keys_in(hit)[:2] for hit in page if level is Level.PATIENT})
            records = engine.scan(indices[FILES], {"query": terms(INSTANCE_KEY, ids), "_source": False})
            bulk.write(engine, indices[FILES], [bulk.action("delete", record["_id"]) for record in records])
            bulk.write(engine, indices[Level.INSTANCE], [bulk.action("delete", key) for key in ids])
            mark.save()
            count += len(ids)
        return count

    def bury_latecomers(self, written: list[Keys]) -> set[str]:
        """A removal misses what a run writes at that moment, so the run looks again. Returns the removed keys."""
        removed = self.among(written)
        for level in Level:
            if keys := sorted(removed.intersection(keys[level] for keys in written)):
                self.bury(level, keys)
        return removed

    def extend_to_studies(self) -> bool:
        """For when patients' keys are about to change. Returns whether anything has been removed at all."""
        engine = self._engine
        work = self._indices[WORK]
        engine.refresh(work)
        for page in engine.pages(work, {"query": {"term": {"kind": _OF_A_PATIENT}}}):
            notes = [hit["_source"]["stale"] for hit in page]
            still = engine.get(work, [f"{_KIND}:{note['patient']}" for note in notes], ["key"])
            studies = [note["study"] for note in notes if f"{_KIND}:{note['patient']}" in still]
            back = engine.get(self._indices[Level.STUDY], studies, [KEYS[Level.STUDY]])  # Corrected, or restored.
            self._set([study for study in studies if study not in back])
        return engine.finds_any(work, {"term": {"kind": _KIND}})

    def _set(self, keys: list[str]) -> None:
        tombstones = [bulk.action("index", f"{_KIND}:{key}", {"kind": _KIND, "key": key}) for key in keys]
        bulk.write(self._engine, self._indices[WORK], tombstones)
        self._engine.refresh(self._indices[WORK])

    def _note_studies(self, pairs: set[tuple[str, str]]) -> None:
        """They get no tombstones yet, since a study may be corrected to belong to someone else."""
        notes = [
            bulk.action(
                "index", f"{patient}:{study}", {"kind": _OF_A_PATIENT, "stale": {"patient": patient, "study": study}}
            )
            for patient, study in pairs
        ]
        bulk.write(self._engine, self._indices[WORK], notes)
