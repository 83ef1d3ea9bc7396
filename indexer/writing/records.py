"""Reading and writing records. They tell a run what it need not read again, and an instance where its copies are."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from dicomseek.engine import bulk
from dicomseek.engine.client import Engine
from dicomseek.engine.queries import Json, terms
from dicomseek.indexer.writing.marks import Mark
from dicomseek.mappings.indices import FILES, Indices
from dicomseek.mappings.records import Record, state_of
from dicomseek.sources.interface import Entry

_WHOLE = ["*"]


class Records:
    def __init__(self, engine: Engine, indices: Indices) -> None:
        self._engine = engine
        self._indices = indices
        self._files = indices[FILES]

    def get(self, keys: Iterable[str]) -> dict[str, Record]:
        """Those that exist now, by key."""
        found = self._engine.get(self._files, [key for key in keys if key], _WHOLE)
        return {key: Record.of(hit) for key, hit in found.items()}

    def matching(self, query: Json) -> Iterator[Record]:
        """Those that the query finds, as of the last refresh."""
        return map(Record.of, self._engine.hits(self._files, {"query": query, "seq_no_primary_term": True}))

    def refresh(self) -> None:
        self._engine.refresh(self._files)

    def unchanged(self, files: list[Entry]) -> set[str]:
        """The keys of the plain files that are recorded as they are now. It is far cheaper than fetching records."""
        if not files:
            return set()
        states = [state_of(file.key, file.stamp) for file in files]
        found = {"terms": {"field": "state", "size": len(files), "execution_hint": "map"}}
        body = {"query": terms("state", states), "size": 0, "aggs": {"found": found}}
        buckets = self._engine.search(self._files, body)["aggregations"]["found"]["buckets"]
        return {bucket["key"].partition(":")[0] for bucket in buckets}

    def put(self, records: list[Record], known: dict[str, Record], mark: Mark) -> tuple[list[Record], set[str]]:
        """Write the records, whatever is stored under their keys. `known` is what was there when they were looked up.

        Returns them with their versions, and the keys of the instances whose records they have replaced.
        """
        saved = []
        displaced = set()
        while records:
            actions = []
            for record in records:
                mark.stale.instances.add(record.instance_key)
                former = known.get(record.key)
                if former:
                    displaced.add(former.instance_key)
                    actions.append(bulk.action("index", record.key, record.source(), **former.version))
                else:
                    actions.append(bulk.action("create", record.key, record.source()))
            displaced.discard("")
            mark.stale.instances |= displaced
            mark.stale.instances.discard("")

            contested = []
            for record, outcome in zip(records, mark.write(FILES, actions), strict=True):
                if version := bulk.version_unless_conflict(outcome):
                    saved.append(replace(record, version=version))
                else:
                    contested.append(record)

            known = self.get(record.key for record in contested)
            records = []
            for record in contested:
                rival = known.get(record.key)
                if rival and rival.says_the_same_as(record):  # Writing again would undo another run's confirmation.
                    saved.append(rival)
                    displaced.add(rival.instance_key)
                else:
                    records.append(record)
        return saved, displaced

    def confirm(self, records: list[Record], mark: Mark) -> set[str]:
        """Returns the instance keys of those records that another writer has changed meanwhile, and that are left."""
        actions = [rewriting(replace(record, is_confirmed=True)) for record in records]
        changed = set()
        for record, outcome in zip(records, mark.write(FILES, actions), strict=True):
            if not bulk.version_unless_conflict(outcome):
                changed.add(record.instance_key)
        return changed

    def forget(self, records: Iterable[Record]) -> int:
        """Delete the records that are still as they were read. Returns how many of those were of instances."""
        forgotten = 0
        for batch in bulk.batches(records):
            mark = Mark(self._engine, self._indices)
            mark.stale.instances = {record.instance_key for record in batch if record.instance_key}
            for record, outcome in zip(batch, mark.write(FILES, list(map(deleting, batch))), strict=True):
                if bulk.version_unless_conflict(outcome) and record.instance_key:
                    forgotten += 1
            mark.close()
        return forgotten


def rewriting(record: Record) -> bytes:
    """A bulk item that conflicts if the stored record has changed since it was read."""
    return bulk.action("index", record.key, record.source(), **record.version)


def deleting(record: Record) -> bytes:
    """A bulk item that conflicts if the stored record has changed since it was read."""
    return bulk.action("delete", record.key, **record.version)
