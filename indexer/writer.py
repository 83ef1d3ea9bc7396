"""Writing instances, and the records of the files that they came from."""

from dicomseek.engine import bulk
from dicomseek.engine.client import Engine, Json, Refused, terms
from dicomseek.indexer.documents import Document, Origin
from dicomseek.indexer.marks import Mark, keys_in
from dicomseek.indexer.sources import Source
from dicomseek.mappings.fields import KEYS
from dicomseek.mappings.indices import FILES, Indices
from dicomseek.values.levels import Level


class Writer:
    def __init__(self, engine: Engine, indices: Indices) -> None:
        self._engine = engine
        self._indices = indices
        self._instances = indices[Level.INSTANCE]

    def records(self, sources: list[Source]) -> dict[str, Json]:
        """What the index knows of these sources, by their keys."""
        keys, wanted = [source.key for source in sources], ["stamp", "instance_key", "instances"]
        return {key: record["_source"] for key, record in self._engine.get(self._indices[FILES], keys, wanted).items()}

    def unchanged(self, files: list[Source]) -> set[str]:
        """The keys of the plain files that are recorded as they are now. It is far cheaper than fetching records."""
        if not files:
            return set()
        found = {"terms": {"field": "state", "size": len(files), "execution_hint": "map"}}
        body = {"query": terms("state", list(map(_state, files))), "size": 0, "aggs": {"found": found}}
        buckets = self._engine.search(self._indices[FILES], body)["aggregations"]["found"]["buckets"]
        return {bucket["key"].partition(":")[0] for bucket in buckets}

    def record_containers(self, instances: dict[Source, int]) -> None:
        records = [
            bulk.action("index", source.key, {"location": source.location, "stamp": source.stamp, "instances": count})
            for source, count in instances.items()
        ]
        bulk.write(self._engine, self._indices[FILES], records)

    def write(self, batch: list[tuple[Source, Document]], known: dict[str, Json]) -> dict[str, Refused]:
        """Returns the refusals by instance key. `known` holds the records that the files had before."""
        if not batch:
            return {}
        mark = Mark(self._engine, self._indices)
        newest: dict[str, Document] = {}
        for _, document in batch:
            mark.stale.add(document.keys)
            if former := known.get(document.origin.file, {}).get("instance_key"):
                mark.stale.instances.add(former)
            rival = newest.get(document.keys.instance)
            newest[document.keys.instance] = document if not rival or document.origin > rival.origin else rival
        mark.save()
        refused = self._write_instances(list(newest.values()), mark)
        mark.save()
        # Only now: a file with a record is not read again.
        records = [_record_of(source, one) for source, one in batch if source.key and one.keys.instance not in refused]
        bulk.write(self._engine, self._indices[FILES], records)
        if mark.stale.instances:  # Which copy stands depends on the records.
            mark.save()
        return refused

    def _write_instances(self, documents: list[Document], mark: Mark) -> dict[str, Refused]:
        refused: dict[str, Refused] = {}
        writes = [(one, bulk.action("create", one.keys.instance, one.body)) for one in documents]
        while writes:
            taken = []
            for position, error in bulk.attempt(self._engine, self._instances, [w for _, w in writes]).items():
                if error.status == 409:
                    taken.append(writes[position][0])
                else:
                    refused[writes[position][0].keys.instance] = error
            writes = self._replacements(taken, mark)
        return refused

    def _replacements(self, documents: list[Document], mark: Mark) -> list[tuple[Document, bytes]]:
        """Writes for those documents that should stand instead of what the index holds."""
        stored = self._engine.get(self._instances, [one.keys.instance for one in documents], ["origin", *KEYS])
        writes = []
        for document in documents:
            key = document.keys.instance
            if not (current := stored.get(key)):
                writes.append((document, bulk.action("create", key, document.body)))
            elif _supersedes(document.origin, Origin(*current["_source"]["origin"])):
                mark.stale.add(keys_in(current))  # It may have belonged to another patient.
                writes.append((document, bulk.action("index", key, document.body, **bulk.if_unchanged(current))))
        if writes:
            mark.save()
        return writes


def _supersedes(ours: Origin, theirs: Origin) -> bool:
    if not ours.file and not theirs.file:
        return ours.content != theirs.content
    return ours != theirs if ours.file == theirs.file else ours > theirs


def _record_of(source: Source, document: Document) -> bytes:
    record = {
        "location": source.location,
        "instance_key": document.keys.instance,
        "origin": tuple(document.origin),
    }
    own = {"container": source.container, "stamp": source.stamp} if source.container else {"state": _state(source)}
    return bulk.action("index", source.key, record | own)


def _state(file: Source) -> str:
    return f"{file.key}:{file.stamp}"
