"""Writing instance documents. Of two copies of an instance, the newer one stands."""

from collections.abc import Iterable

from dicomseek.engine import bulk
from dicomseek.engine.client import Engine
from dicomseek.engine.queries import Json
from dicomseek.engine.refusals import Refused
from dicomseek.indexer.documents.instance import Document, Origin
from dicomseek.indexer.writing.marks import Mark, keys_in
from dicomseek.indexer.writing.written import Written
from dicomseek.mappings.fields import KEYS
from dicomseek.mappings.indices import Indices
from dicomseek.values.dictionary.levels import Level

_CONFLICT = 409


class Instances:
    def __init__(self, engine: Engine, indices: Indices, written: Written) -> None:
        self._engine = engine
        self._written = written
        self._instances = indices[Level.INSTANCE]

    def write(self, documents: Iterable[Document], mark: Mark) -> dict[str, Refused]:
        """Returns the refusals by instance key. The mark must have been saved with the documents' keys."""
        newest: dict[str, Document] = {}
        for document in documents:
            rival = newest.get(document.keys.instance)
            newest[document.keys.instance] = document if not rival or document.origin > rival.origin else rival
        with self._written.writing(list(newest.values())):
            return self._write(newest, mark)

    def _write(self, newest: dict[str, Document], mark: Mark) -> dict[str, Refused]:
        refused: dict[str, Refused] = {}
        writes = {key: writing(document, self._written.index_format) for key, document in newest.items()}
        while keys := list(writes):
            errors = bulk.attempt(self._engine, self._instances, list(writes.values()))
            refused |= {keys[position]: error for position, error in errors.items() if error.status != _CONFLICT}
            taken = [newest[keys[position]] for position, error in errors.items() if error.status == _CONFLICT]
            writes = self._replacements(taken, mark)
        return refused

    def _replacements(self, documents: list[Document], mark: Mark) -> dict[str, bytes]:
        """Writes for those documents that should stand instead of what the index holds."""
        stored = self._engine.get(
            self._instances, [document.keys.instance for document in documents], ["origin", *KEYS]
        )
        writes = {}
        for document in documents:
            key = document.keys.instance
            if current := stored.get(key):
                if not _supersedes(document.origin, Origin(*current["_source"]["origin"])):
                    continue
                mark.stale.add(keys_in(current))  # It may have belonged to another patient.
            writes[key] = writing(document, self._written.index_format, current)
        if writes:
            mark.save()
        return writes


def writing(document: Document, index_format: int, replaced: Json | None = None) -> bytes:
    """A bulk item that conflicts unless the index holds just the replaced document, or none."""
    verb, options = ("index", bulk.if_unchanged(replaced)) if replaced else ("create", {})
    return bulk.action(verb, document.keys.instance, document.source(index_format), **options)


def _supersedes(ours: Origin, theirs: Origin) -> bool:
    if not ours.file and not theirs.file:
        return ours.content != theirs.content
    return ours != theirs if ours.file == theirs.file else ours > theirs
