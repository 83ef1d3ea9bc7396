"""Taking things out of the index: files that are gone, and entities that someone had removed."""

from collections.abc import Iterable
from itertools import chain

from dicomseek.engine import bulk
from dicomseek.engine.bulk import batches
from dicomseek.engine.client import Engine, Json, terms
from dicomseek.indexer.documents import Document
from dicomseek.indexer.marks import Mark, keys_in
from dicomseek.indexer.sources import Source
from dicomseek.indexer.worker import Outcome, Step
from dicomseek.mappings.fields import KEYS
from dicomseek.mappings.indices import FILES, WORK, Indices
from dicomseek.values.identity import Keys
from dicomseek.values.levels import Level

_REMOVED = "removed"


class Forgetting:
    """Each of these leaves marks. Settling them takes the instances and their rollups along."""

    def __init__(self, engine: Engine, indices: Indices) -> None:
        self._engine = engine
        self._indices = indices

    def forget(self, records: Iterable[Json]) -> int:
        """Returns how many of the records were of instances."""
        forgotten = 0
        for some in batches(records):
            mark = Mark(self._engine, self._indices)
            mark.stale.files = {record["_id"] for record in some}
            instances = [key for record in some if (key := record["_source"].get("instance_key"))]
            mark.stale.instances = set(instances)
            mark.save()
            bulk.write(self._engine, self._indices[FILES], [bulk.action("delete", record["_id"]) for record in some])
            mark.save()
            forgotten += len(instances)
        return forgotten

    def forget_replaced(
        self, outcomes: list[tuple[Source, Outcome | Step]], known: dict[str, Json], removed: set[str]
    ) -> None:
        """Files that are no longer what their records say. One that has failed keeps what it last held."""
        gone, emptied = [], []
        for source, outcome in outcomes:
            was_container = "instances" in known[source.key]
            is_indexed = isinstance(outcome, Document) and removed.isdisjoint(outcome.keys)
            if (
                outcome is None
                or (isinstance(outcome, Document) and not is_indexed)
                or (outcome is Step.UNPACK and not was_container)
            ):
                gone.append({"_id": source.key, "_source": known[source.key]})
            if was_container and (outcome is None or isinstance(outcome, Document)):
                emptied.append(source)
        self.forget_former_members(emptied)
        self.forget(gone)

    def forget_former_members(self, containers: list[Source]) -> None:
        """The members that have not been recorded with their container's present stamp."""
        if containers:
            self._engine.refresh(self._indices[FILES])
            former = [
                {"bool": {"filter": {"term": {"container": one.location}}, "must_not": {"term": {"stamp": one.stamp}}}}
                for one in containers
            ]
            self.forget(self._engine.scan(self._indices[FILES], {"query": {"bool": {"should": former}}}))

    def remove(self, level: Level, keys: list[str]) -> int:
        """Remove entities, and remember their keys, which are hashes, so that no run brings them back."""
        engine, indices, count = self._engine, self._indices, 0
        notes = [bulk.action("index", f"{_REMOVED}:{key}", {"kind": _REMOVED, "key": key}) for key in keys]
        bulk.write(engine, indices[WORK], notes)
        engine.refresh(indices[WORK])  # First, so that a run sees the notes if we do not see its writes.
        engine.refresh(indices[Level.INSTANCE], indices[FILES])
        for page in engine.pages(indices[Level.INSTANCE], {"query": terms(KEYS[level], keys), "_source": list(KEYS)}):
            mark, ids = Mark(engine, indices), [hit["_id"] for hit in page]
            for hit in page:
                mark.stale.add(keys_in(hit))
            mark.save()
            records = engine.scan(indices[FILES], {"query": terms("instance_key", ids), "_source": False})
            bulk.write(engine, indices[FILES], [bulk.action("delete", record["_id"]) for record in records])
            bulk.write(engine, indices[Level.INSTANCE], [bulk.action("delete", key) for key in ids])
            mark.save()
            count += len(ids)
        return count

    def remove_again(self, instances: list[Keys]) -> set[str]:
        """A removal misses what a run writes at that moment, so the run looks again. Returns the removed keys."""
        removed = self.removed(instances, restore=False)
        for level in Level:
            if keys := sorted(removed.intersection(one[level] for one in instances)):
                self.remove(level, keys)
        return removed

    def removed(self, instances: list[Keys], *, restore: bool) -> set[str]:
        """Which of these instances' keys have been removed. With `restore`, none is any longer."""
        if not (keys := sorted(set(chain.from_iterable(instances)))):
            return set()
        body = {"query": terms("key", keys), "size": len(keys), "track_total_hits": False}
        hits = self._engine.search(self._indices[WORK], body)["hits"]["hits"]
        if restore and hits:
            bulk.write(self._engine, self._indices[WORK], [bulk.action("delete", hit["_id"]) for hit in hits])
            self._engine.refresh(self._indices[WORK])
        return set() if restore else {hit["_source"]["key"] for hit in hits}
