"""Writing instances, and the records of the files that they came from."""

from dicomseek.engine import bulk
from dicomseek.engine.client import Engine, Json, Refused
from dicomseek.indexer.documents import Document, Origin
from dicomseek.indexer.files import File
from dicomseek.indexer.marks import Mark, keys_in
from dicomseek.mappings.fields import KEYS
from dicomseek.mappings.indices import FILES, Indices
from dicomseek.values.levels import Level


class Writer:
    def __init__(self, engine: Engine, indices: Indices) -> None:
        self._engine = engine
        self._indices = indices
        self._instances = indices[Level.INSTANCE]

    def records(self, files: list[File]) -> dict[str, Json]:
        """What the index knows of these files, by their keys."""
        found = self._engine.get(self._indices[FILES], [file.key for file in files], ["stamp", "instance_key"])
        return {key: record["_source"] for key, record in found.items()}

    def write(self, batch: list[tuple[File | None, Document]], known: dict[str, Json]) -> dict[str, Refused]:
        """Returns the refusals by instance key. `known` holds the records that the files had before."""
        if not batch:
            return {}
        mark = Mark(self._engine, self._indices)
        newest: dict[str, Document] = {}
        for _, document in batch:
            mark.stale.add(document.keys)
            if record := known.get(document.origin.file):
                mark.stale.instances.add(record["instance_key"])
            rival = newest.get(document.keys.instance)
            newest[document.keys.instance] = document if not rival or document.origin > rival.origin else rival
        mark.save()
        refused = self._write_instances(list(newest.values()), mark)
        mark.save()
        # Only now: a file with a record is not read again.
        records = [record_of(file, one) for file, one in batch if file and one.keys.instance not in refused]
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


def record_of(file: File, document: Document) -> bytes:
    record = {
        "location": file.location,
        "instance_key": document.keys.instance,
        "stamp": file.stamp,
        "origin": tuple(document.origin),
    }
    return bulk.action("index", document.origin.file, record)
