"""Writing what one batch has read, in the order that marks.py describes."""

from dicomseek.engine.client import Engine
from dicomseek.engine.refusals import Refused
from dicomseek.indexer.documents.instance import Document
from dicomseek.indexer.states import Container, NotDicom, Result, Withheld, failure
from dicomseek.indexer.writing.instances import Instances
from dicomseek.indexer.writing.marks import Mark
from dicomseek.indexer.writing.records import Record, Records
from dicomseek.indexer.writing.tombstones import Tombstones
from dicomseek.indexer.writing.written import Written
from dicomseek.mappings.indices import Indices
from dicomseek.sources.interface import Entry


class BatchWriter:
    def __init__(self, engine: Engine, indices: Indices, written: Written, restore_removed: bool) -> None:
        self._engine = engine
        self._indices = indices
        self._restore_removed = restore_removed
        self._instances = Instances(engine, indices, written)
        self._records = Records(engine, indices)
        self._tombstones = Tombstones(engine, indices)

    def write(self, results: list[Result], known: dict[str, Record]) -> list[Result]:
        """Returns what became of each entry. `known` holds the records that the entries had before."""
        read = [(entry, outcome) for entry, outcome in results if isinstance(outcome, Document)]
        removed = self._tombstones.among([document.keys for _, document in read])
        if self._restore_removed:
            self._tombstones.lift(removed)
            removed = set()
        wanted = [(entry, document) for entry, document in read if removed.isdisjoint(document.keys)]
        refused = self._write_documents(wanted, known) if wanted else {}
        removed |= self._tombstones.bury_latecomers([document.keys for _, document in wanted])
        if refused or removed:
            results = [_after_writing(result, refused, removed) for result in results]
        self._forget_replaced([result for result in results if result.entry.key in known], known)
        return results

    def _write_documents(self, read: list[tuple[Entry, Document]], known: dict[str, Record]) -> dict[str, Refused]:
        mark = Mark(self._engine, self._indices)
        for entry, document in read:
            mark.stale.add(document.keys)
            if (record := known.get(entry.key)) and record.instance_key:
                mark.stale.instances.add(record.instance_key)
        mark.save()
        refused = self._instances.write([document for _, document in read], mark)
        mark.save()
        self._records.save((entry, document) for entry, document in read if document.keys.instance not in refused)
        if mark.stale.instances:  # Which copy stands depends on the records, so settling must come after them.
            mark.save()
        return refused

    def _forget_replaced(self, results: list[Result], known: dict[str, Record]) -> None:
        """Entries that are no longer what their records say. One that has failed keeps what it last held."""
        gone = []
        emptied = []
        for entry, outcome in results:
            record = known[entry.key]
            if isinstance(outcome, NotDicom | Withheld) or (isinstance(outcome, Container) and not record.is_container):
                gone.append(record)
            if record.is_container and isinstance(outcome, NotDicom | Withheld | Document):
                emptied.append(entry)
        self._records.forget_former_members(emptied)
        self._records.forget(gone)


def _after_writing(result: Result, refused: dict[str, Refused], removed: set[str]) -> Result:
    entry, outcome = result
    if not isinstance(outcome, Document):
        return result
    if error := refused.get(outcome.keys.instance):
        return Result(entry, failure(entry, f"the engine refused it: {error.cause}"))
    return result if removed.isdisjoint(outcome.keys) else Result(entry, Withheld())
