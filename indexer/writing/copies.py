"""Deciding which copy of an instance stands, after one of its files has changed or gone."""

from collections import defaultdict
from typing import Protocol

import orjson

from dicomseek.engine import bulk
from dicomseek.engine.client import Engine
from dicomseek.engine.queries import Json, terms
from dicomseek.indexer.documents.instance import Document, Origin, document_of
from dicomseek.indexer.writing.instances import writing
from dicomseek.indexer.writing.marks import Mark, keys_in
from dicomseek.mappings.fields import HEADER, KEYS
from dicomseek.mappings.indices import FILES, Indices
from dicomseek.values.dictionary.levels import Level


class Reread(Protocol):
    def __call__(self, key: str, location: str, is_member: bool) -> Document | None:
        """The document that the file at a location, or its member with this key, holds now."""


class Copies:
    def __init__(self, engine: Engine, indices: Indices, reread: Reread, index_format: int) -> None:
        self._engine = engine
        self._files = indices[FILES]
        self._instances = indices[Level.INSTANCE]
        self._reread = reread
        self._format = index_format

    def reconcile(self, keys: list[str], gone: set[str], mark: Mark) -> None:
        """Leave each instance as its newest file has it, or delete it if it has none."""
        while keys:
            stored = self._engine.get(self._instances, keys, ["origin", *KEYS])
            self._engine.refresh(self._files)
            records: defaultdict[str, list[Json]] = defaultdict(list)
            body = {"query": terms("instance_key", keys), "seq_no_primary_term": True}
            for record in self._engine.scan(self._files, body):
                records[record["_source"]["instance_key"]].append(record)
            origins = {key: _origin(instance) for key, instance in stored.items()}
            recorded = self._engine.get(self._files, [o.file for o in origins.values() if o.file], ["instance_key"])
            writes = {}
            for key in keys:
                # It was added as a dataset, or its file's record is about to be written by another run.
                stands_alone = key in origins and origins[key].file not in recorded and origins[key].file not in gone
                if write := self._decide(key, stored.get(key), records[key], stands_alone, mark):
                    writes[key] = write
            if writes:
                mark.save()
            conflicts = bulk.write(self._engine, self._instances, list(writes.values()))
            keys = [list(writes)[position] for position in conflicts]

    def _decide(
        self, key: str, current: Json | None, records: list[Json], stands_alone: bool, mark: Mark
    ) -> bytes | None:
        for record in sorted(records, key=_origin, reverse=True):
            if current and (
                _origin(current) == _origin(record) or (stands_alone and _origin(current) > _origin(record))
            ):
                return None
            if document := self._document_of(record, current):
                mark.stale.add(document.keys)
                if current:
                    mark.stale.add(keys_in(current))
                return writing(document, self._format, current)
        if not current or records or stands_alone:
            return None
        mark.stale.add(keys_in(current))
        return bulk.action("delete", key, **bulk.if_unchanged(current))

    def _document_of(self, record: Json, current: Json | None) -> Document | None:
        origin = _origin(record)
        if current and _origin(current).content == origin.content:
            stored = self._engine.get(self._instances, [current["_id"]], [HEADER]).get(current["_id"])
            if stored:
                return document_of(
                    orjson.loads(stored["_source"][HEADER]), origin.modified, origin.file, origin.size, origin.content
                )
        container = record["_source"].get("container")
        document = self._reread(record["_id"], container or record["_source"]["location"], bool(container))
        if document and document.origin == origin:
            return document
        # Out of reach, or changed as well. Without its stamp, the next run that meets it reads it.
        unstamped = record["_source"] | {"stamp": None, "state": None}
        bulk.write(
            self._engine,
            self._files,
            [bulk.action("index", record["_id"], unstamped, **bulk.if_unchanged(record))],
        )
        return None


def _origin(document: Json) -> Origin:
    return Origin(*document["_source"]["origin"])
