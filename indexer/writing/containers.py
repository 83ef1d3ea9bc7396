"""The records of containers and of their members.

A container's own record is never taken at its word. The container is unchanged only if the records of its members are
all there, so whatever deletes or adds one of those makes the next run read the container again.
"""

from collections.abc import Collection, Iterable, Iterator

from dicomseek.engine import bulk
from dicomseek.engine.client import Engine
from dicomseek.engine.queries import Json, terms
from dicomseek.indexer.writing.marks import Mark
from dicomseek.indexer.writing.records import Records
from dicomseek.indexer.writing.tombstones import Tombstones
from dicomseek.mappings.indices import FILES, Indices
from dicomseek.mappings.records import Record, unconfirmed
from dicomseek.sources.interface import Entry
from dicomseek.sources.locations import is_web, path_of
from dicomseek.sources.skipping import Skipping
from dicomseek.values.headers.identity import digest

# In the stamp of a bundle's record. Raise it when a release can read more of some bundles than the one before.
_UNPACKED_BY = "/4"
_COUNTED_AT_ONCE = 100


def recorded_stamp(container: Entry, skipping: Skipping) -> str:
    """The stamp of a container's record. With other patterns to skip, a bundle may give other members."""
    return container.stamp if is_web(container.location) else container.stamp + _UNPACKED_BY + skipping.stamp


def _stamp_of_members(container: Record) -> str:
    return container.stamp if is_web(container.location) else container.stamp.rpartition(_UNPACKED_BY)[0]


class Containers:
    def __init__(self, engine: Engine, indices: Indices) -> None:
        self._engine = engine
        self._indices = indices
        self._records = Records(engine, indices)
        self._tombstones = Tombstones(engine, indices)

    def intact(self, containers: list[Record]) -> set[str]:
        """The keys of those containers whose members have the records that they had when the container was read."""
        removed = self._tombstones.among(key for record in containers for key in record.left_out.tombstones)
        intact = set()
        for batch in bulk.batches(containers, _COUNTED_AT_ONCE):
            filters = {}
            for record in batch:
                stamp = _stamp_of_members(record)
                filters[f"all {record.key}"] = _members_of(record.location)
                filters[f"current {record.key}"] = {
                    "bool": {"filter": [_members_of(record.location), {"term": {"stamp": stamp}}]}
                }
            query = terms("container", [record.location for record in batch])
            body = {"query": query, "size": 0, "aggs": {"members": {"filters": {"filters": filters}}}}
            counts = self._engine.search(self._indices[FILES], body)["aggregations"]["members"]["buckets"]
            for record in batch:
                expected = (record.members or 0) - record.left_out.instances
                found = {counts[f"{which} {record.key}"]["doc_count"] for which in ("all", "current")}
                if found == {expected} and removed.issuperset(record.left_out.tombstones):
                    intact.add(record.key)
        return intact

    def save(self, containers: list[Record]) -> None:
        """Another run may have recorded a plain file in the place of one, whose instance then loses that record."""
        mark = Mark(self._engine, self._indices)
        self._records.put(containers, self._records.get(record.key for record in containers), mark)
        mark.close()

    def forget_former_members(self, containers: list[Entry]) -> None:
        """Forget the members that were read from an earlier state of these containers."""
        if not containers:
            return
        former = []
        for container in containers:
            current = terms("stamp", [container.stamp, unconfirmed(container.stamp)])
            former.append({"bool": {"filter": _members_of(container.location), "must_not": current}})
        self._records.refresh()
        self._records.forget(self._records.matching({"bool": {"should": former}}))

    def forget_members_at(self, locations: list[str]) -> None:
        """For files that are no containers now, whatever their records say that they were."""
        if locations:
            self._records.forget(self._records.matching(terms("container", locations)))

    def strays_among(self, records: Collection[Record]) -> Iterator[Record]:
        """The members of what is recorded as a plain file. A run that was still unpacking it can leave those."""
        plain = self._plain_files({record.container for record in records if record.container})
        return (record for record in records if record.container in plain)

    def _plain_files(self, locations: Iterable[str]) -> set[str]:
        found = self._records.get(digest(path_of(location)) for location in locations)
        return {record.location for record in found.values() if not record.is_container}


def _members_of(location: str) -> Json:
    return {"term": {"container": location}}
