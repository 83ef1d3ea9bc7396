"""The records of indexed entries. They tell a later run what it need not read, and an instance where its copies are."""

from collections.abc import Iterable
from typing import NamedTuple

from dicomseek.engine import bulk
from dicomseek.engine.client import Engine
from dicomseek.engine.queries import Json, terms
from dicomseek.indexer.documents.instance import Document
from dicomseek.indexer.writing.marks import Mark
from dicomseek.mappings.indices import FILES, Indices
from dicomseek.sources.interface import Entry


class Record(NamedTuple):
    key: str
    stamp: str | None
    instance_key: str | None
    members: int | None
    """Of a container: how many instances it holds."""

    @classmethod
    def of(cls, hit: Json) -> "Record":
        stored = hit["_source"]
        stamp = stored["state"].partition(":")[2] if stored.get("state") else stored.get("stamp")
        return cls(hit["_id"], stamp, stored.get("instance_key"), stored.get("instances"))

    @property
    def is_container(self) -> bool:
        return self.members is not None


class Records:
    def __init__(self, engine: Engine, indices: Indices) -> None:
        self._engine = engine
        self._indices = indices
        self._files = indices[FILES]

    def of(self, entries: list[Entry]) -> dict[str, Record]:
        """Those that exist, by key."""
        keys = [entry.key for entry in entries if entry.key]
        found = self._engine.get(self._files, keys, ["stamp", "state", "instance_key", "instances"])
        return {key: Record.of(hit) for key, hit in found.items()}

    def unchanged(self, files: list[Entry]) -> set[str]:
        """The keys of the plain files that are recorded as they are now. It is far cheaper than fetching records."""
        if not files:
            return set()
        found = {"terms": {"field": "state", "size": len(files), "execution_hint": "map"}}
        body = {"query": terms("state", list(map(_state, files))), "size": 0, "aggs": {"found": found}}
        buckets = self._engine.search(self._files, body)["aggregations"]["found"]["buckets"]
        return {bucket["key"].partition(":")[0] for bucket in buckets}

    def save(self, indexed: Iterable[tuple[Entry, Document]]) -> None:
        actions = [
            bulk.action("index", entry.key, _record(entry, document)) for entry, document in indexed if entry.key
        ]
        bulk.write(self._engine, self._files, actions)

    def save_containers(self, members: dict[Entry, int]) -> None:
        actions = [
            bulk.action("index", entry.key, {"location": entry.location, "stamp": entry.stamp, "instances": count})
            for entry, count in members.items()
        ]
        bulk.write(self._engine, self._files, actions)

    def forget(self, records: Iterable[Record]) -> int:
        """Returns how many were of instances. Settling the marks that this leaves takes those along."""
        forgotten = 0
        for some in bulk.batches(records):
            mark = Mark(self._engine, self._indices)
            mark.stale.files = {record.key for record in some}
            instances = [record.instance_key for record in some if record.instance_key]
            mark.stale.instances = set(instances)
            mark.save()
            bulk.write(self._engine, self._files, [bulk.action("delete", record.key) for record in some])
            mark.save()
            forgotten += len(instances)
        return forgotten

    def forget_former_members(self, containers: list[Entry]) -> None:
        """The members that have not been recorded with their container's present stamp."""
        if containers:
            self._engine.refresh(self._files)
            former = [
                {
                    "bool": {
                        "filter": {"term": {"container": file.location}},
                        "must_not": {"term": {"stamp": file.stamp}},
                    }
                }
                for file in containers
            ]
            self.forget(map(Record.of, self._engine.scan(self._files, {"query": {"bool": {"should": former}}})))


def _record(entry: Entry, document: Document) -> Json:
    record = {"location": entry.location, "instance_key": document.keys.instance, "origin": tuple(document.origin)}
    own = {"container": entry.container, "stamp": entry.stamp} if entry.container else {"state": _state(entry)}
    return record | own


def _state(file: Entry) -> str:
    return f"{file.key}:{file.stamp}"
