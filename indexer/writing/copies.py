"""Making instances right: each as its newest copy has it, and none that has no copy or has been removed."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace

import orjson

from dicomseek.engine import bulk
from dicomseek.engine.client import Engine
from dicomseek.engine.queries import terms
from dicomseek.engine.refusals import Refused
from dicomseek.indexer.documents.instance import Document, document_of
from dicomseek.indexer.writing.instances import stored_instances, writing
from dicomseek.indexer.writing.marks import Mark
from dicomseek.indexer.writing.records import Records, deleting, rewriting
from dicomseek.indexer.writing.standing import Standing
from dicomseek.indexer.writing.tombstones import Tombstones
from dicomseek.mappings.fields import HEADER, INSTANCE_KEY
from dicomseek.mappings.indices import FILES, Indices, records_name_patients
from dicomseek.mappings.records import Record
from dicomseek.values.dictionary.levels import Level

Reread = Callable[[list[Record]], Iterator[tuple[Record, Document | None]]]
"""Gives each of the records with the document that its file holds now, or with None if that cannot be read."""

_HEADERS_AT_ONCE = 16
_MOST_BYTES_HELD = 8 << 20


def standings_of(engine: Engine, indices: Indices, keys: list[str]) -> list[Standing]:
    # The documents come first. Each was written after its record, so the records of those that we see are there too.
    stored = stored_instances(engine, indices, keys)
    records = Records(engine, indices)
    records.refresh()
    copies: defaultdict[str, list[Record]] = defaultdict(list)
    entities = set(keys)
    for record in records.matching(terms(INSTANCE_KEY, keys)):
        copies[record.instance_key].append(record)
        entities.add(record.patient_key)
    for key, instance in stored.items():
        entities.update(instance.keys.removable)
        for record in copies[key]:
            entities.update(instance.keys._replace(patient=record.patient_key).removable)
    removed = Tombstones(engine, indices).among(entities)
    return [Standing(key, stored.get(key), copies[key], removed) for key in keys]


class Copies:
    """All its writes are under one mark."""

    def __init__(self, engine: Engine, indices: Indices, reread: Reread, index_format: int, mark: Mark) -> None:
        self._engine = engine
        self._indices = indices
        self._reread = reread
        self._format = index_format
        self._mark = mark
        self._tombstones = Tombstones(engine, indices)

    def make_right(self, keys: list[str]) -> None:
        """Each instance that was changed is looked at again, since others may have written to it meanwhile."""
        while keys:
            standings = [found for found in standings_of(self._engine, self._indices, keys) if self._is_wrong(found)]
            keys = [standing.key for standing in standings]
            self._mark.stale.instances.update(keys)
            for standing in standings:
                if standing.stored:
                    self._mark.stale.add_affected_by(standing.stored)
            self._delete(standings)
            self._take_in(standings)

    def _is_wrong(self, standing: Standing) -> bool:
        return bool(
            standing.removed_copies or standing.is_to_be_deleted or standing.copy_to_write or self._unnamed(standing)
        )

    def _unnamed(self, standing: Standing) -> list[Record]:
        """The records that do not name their patient as they should, such as those of an older format."""
        if not records_name_patients(self._format):
            return []
        return [
            record
            for record in standing.copies
            if record.is_confirmed and (not record.patient_key or record.patient_key != standing.patient_of(record))
        ]

    def _delete(self, standings: list[Standing]) -> None:
        """The records go first: an older format's are known to be a removed patient's only by the document."""
        records: list[bytes] = []
        instances = []
        of_removed_patients = []
        for standing in standings:
            records += map(deleting, standing.removed_copies)
            if standing.stored and standing.is_to_be_deleted:
                instances.append(bulk.action("delete", standing.key, **standing.stored.version))
            if standing.stored and standing.stored.keys.patient in standing.removed:
                of_removed_patients.append(standing.stored.keys)
        self._tombstones.note_studies(of_removed_patients)
        self._mark.write_or_raise(FILES, records)
        self._mark.write_or_raise(Level.INSTANCE, instances)

    def _take_in(self, standings: list[Standing]) -> None:
        """Write the newest copies that are not stored, and let each record name its patient."""
        by_key = {standing.key: standing for standing in standings}
        named = []
        in_stored_headers = []
        in_files = []
        for standing in standings:
            wanted = standing.copy_to_write
            if wanted and standing.stored and standing.stored.origin.content == wanted.origin.content:
                in_stored_headers.append(wanted)
            elif wanted:
                in_files.append(wanted)
            for record in self._unnamed(standing):
                if record is wanted:
                    continue
                if patient := standing.patient_of(record):
                    named.append(rewriting(replace(record, patient_key=patient)))
                else:
                    in_files.append(record)
        self._mark.write_or_raise(FILES, named)
        for read in _in_small_batches(self._from_stored_headers(in_stored_headers)):
            self._take_in_documents(read, by_key)
        if in_files:
            for read in _in_small_batches(self._reread(in_files)):
                self._take_in_documents(read, by_key)

    def _from_stored_headers(self, records: list[Record]) -> Iterator[tuple[Record, Document]]:
        """For copies with the same content as the stored one, as after a file was renamed. No file is needed."""
        for batch in bulk.batches(records, _HEADERS_AT_ONCE):
            keys = [record.instance_key for record in batch]
            stored = self._engine.get(self._indices[Level.INSTANCE], keys, [HEADER, "origin"])
            for record in batch:
                modified, content, file, size = record.origin
                source = stored[record.instance_key]["_source"] if record.instance_key in stored else None
                if source and source["origin"][1] == content:
                    document = document_of(orjson.loads(source[HEADER]), modified, file, size, content)
                    yield record, document.for_format(self._format)

    def _take_in_documents(self, read: list[tuple[Record, Document | None]], standings: dict[str, Standing]) -> None:
        removed = self._tombstones.among(key for _, document in read if document for key in document.removable)
        changed_records = []
        written_copies = []
        instances = []
        for record, document in read:
            standing = standings[record.instance_key]
            if document is None or document.origin != record.origin or document.keys.instance != standing.key:
                changed_records.append(_to_be_read_again(record))
            elif not removed.isdisjoint(document.removable):
                changed_records.append(deleting(record))
            elif record is standing.copy_to_write:
                self._mark.stale.add_affected_by(document)
                written_copies.append(record)
                instances.append(writing(document, self._format, standing.stored))
            else:
                changed_records.append(rewriting(replace(record, patient_key=document.keys.patient)))
        for record, outcome in zip(written_copies, self._mark.write(Level.INSTANCE, instances), strict=True):
            if isinstance(outcome, Refused) and not outcome.is_conflict:
                changed_records.append(_to_be_read_again(record))  # That run names the file as a failure.
        self._mark.write_or_raise(FILES, changed_records)


def _to_be_read_again(record: Record) -> bytes:
    return rewriting(replace(record, is_confirmed=False))


def _in_small_batches(
    read: Iterator[tuple[Record, Document | None]],
) -> Iterator[list[tuple[Record, Document | None]]]:
    return bulk.batches_by_size(read, lambda pair: len(pair[1].body) if pair[1] else 0, _MOST_BYTES_HELD)
