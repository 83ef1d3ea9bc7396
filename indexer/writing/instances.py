"""Writing the instance documents of a batch. Of two copies of an instance, the newer one stands."""

from collections.abc import Iterable
from typing import NamedTuple

from dicomseek.engine import bulk
from dicomseek.engine.client import Engine
from dicomseek.engine.queries import Json
from dicomseek.engine.refusals import Refused
from dicomseek.indexer.documents.instance import Document
from dicomseek.indexer.writing.marks import Mark
from dicomseek.indexer.writing.standing import Stored
from dicomseek.mappings.fields import KEYS, REJECTED, REJECTS
from dicomseek.mappings.indices import Indices
from dicomseek.mappings.records import Origin
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.headers.identity import Keys

STORED_FIELDS = ["origin", REJECTS, REJECTED, *KEYS]


class Writes(NamedTuple):
    """What became of the documents, by instance key."""

    created: set[str]
    """Those of which the index had no copy."""
    refused: dict[str, Refused]


class Instances:
    def __init__(self, engine: Engine, indices: Indices, index_format: int) -> None:
        self._engine = engine
        self._indices = indices
        self._format = index_format

    def write(self, documents: list[Document], mark: Mark) -> Writes:
        """The mark must name the documents and their rollups. No two of them may be copies of one instance."""
        writes = Writes({document.keys.instance for document in documents}, {})
        stored: dict[str, Stored] = {}
        while documents:
            actions = [writing(document, self._format, stored.get(document.keys.instance)) for document in documents]
            contested = []
            for document, outcome in zip(documents, mark.write(Level.INSTANCE, actions), strict=True):
                if isinstance(outcome, Refused):
                    writes.created.discard(document.keys.instance)
                    if outcome.is_conflict:
                        contested.append(document)
                    else:
                        writes.refused[document.keys.instance] = outcome

            stored = stored_instances(self._engine, self._indices, [document.keys.instance for document in contested])
            documents = []
            for document in contested:
                rival = stored.get(document.keys.instance)
                if rival is None:
                    documents.append(document)
                elif _supersedes(document.origin, rival.origin):
                    mark.stale.add_affected_by(rival)  # It may have belonged to another patient.
                    documents.append(document)
        return writes


def newest_copies(documents: Iterable[Document]) -> list[Document]:
    newest: dict[str, Document] = {}
    for document in documents:
        rival = newest.get(document.keys.instance)
        if not rival or document.origin > rival.origin:
            newest[document.keys.instance] = document
    return list(newest.values())


def stored_instances(engine: Engine, indices: Indices, keys: list[str]) -> dict[str, Stored]:
    """Those that exist now, by key."""
    return {key: stored_in(hit) for key, hit in engine.get(indices[Level.INSTANCE], keys, STORED_FIELDS).items()}


def stored_in(hit: Json) -> Stored:
    """The hit must have `STORED_FIELDS` and its sequence number."""
    source = hit["_source"]
    keys = Keys(*(source[name] for name in KEYS))
    rejects = tuple(source.get(REJECTS, ()))
    return Stored(keys, Origin(*source["origin"]), bulk.if_unchanged(hit), rejects, source.get(REJECTED))


def writing(document: Document, index_format: int, replaced: Stored | None) -> bytes:
    """A bulk item that conflicts unless the index holds just the replaced document, or none."""
    source = document.source(index_format)
    if replaced:
        return bulk.action("index", document.keys.instance, source, **replaced.version)
    return bulk.action("create", document.keys.instance, source)


def _supersedes(ours: Origin, theirs: Origin) -> bool:
    """Only a guess, which saves settling from reading the file again. Settling has the last word."""
    if not ours.file and not theirs.file:
        return ours.content != theirs.content
    if ours.file == theirs.file:
        return ours != theirs
    return ours > theirs
