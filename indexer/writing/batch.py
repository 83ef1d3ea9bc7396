"""Writing what one batch has read, under one mark (marks.py).

1. Each file gets an unconfirmed record. So no instance is ever without one, and pruning can find them all.
2. The instances are written.
3. New series, studies and patients get their first rollups (first_rollups.py).
4. The records are confirmed. If the run dies before that, the next one reads these files again.
5. The tombstones are looked at a second time, since a removal misses what is written at that moment.

An instance that was new, whose records nobody touched and that has not been removed is then known to be right, and
so is a first rollup of such instances. The closed mark leaves the others to settling.
"""

from itertools import chain
from typing import NamedTuple

from dicomseek.engine.client import Engine
from dicomseek.engine.refusals import Refused
from dicomseek.indexer.documents.instance import Document
from dicomseek.indexer.report import Failure
from dicomseek.indexer.states import Container, Damage, Outcome, Result, Withheld, failure
from dicomseek.indexer.writing.containers import Containers
from dicomseek.indexer.writing.first_rollups import FirstRollups
from dicomseek.indexer.writing.instances import Instances, newest_copies
from dicomseek.indexer.writing.marks import Mark
from dicomseek.indexer.writing.records import Records
from dicomseek.indexer.writing.tombstones import Tombstones
from dicomseek.indexer.writing.written import Known, by_series
from dicomseek.mappings.indices import Indices, records_name_patients
from dicomseek.mappings.records import Record
from dicomseek.sources.interface import Entry


class Batch(NamedTuple):
    """What has been written."""

    results: list[Result]
    """What became of each entry."""
    to_roll_up: dict[str, Known]
    """What the documents tell of the series whose studies are left to settling."""


class BatchWriter:
    def __init__(
        self, engine: Engine, indices: Indices, index_format: int, *, restore_removed: bool, prune: bool
    ) -> None:
        self._engine = engine
        self._indices = indices
        self._restore_removed = restore_removed
        self._prune = prune
        self._format = index_format
        self._instances = Instances(engine, indices, index_format)
        self._first_rollups = FirstRollups(engine, indices, index_format)
        self._records = Records(engine, indices)
        self._containers = Containers(engine, indices)
        self._tombstones = Tombstones(engine, indices)

    def write(self, results: list[Result], known: dict[str, Record]) -> Batch:
        """`known` holds the records that the entries had before."""
        removed = self._removed_among(results)
        if self._restore_removed:
            self._tombstones.lift(removed)
        else:
            results = [_unless_removed(result, removed) for result in results]
        self._forget_what_they_were(results, known)
        if any(isinstance(outcome, Document) for _, outcome in results):
            return self._write_documents(results, known)
        return Batch(results, {})

    def _removed_among(self, results: list[Result]) -> set[str]:
        documents = [outcome for _, outcome in results if isinstance(outcome, Document)]
        if not documents or not self._tombstones.exist():
            return set()
        return self._tombstones.among(chain.from_iterable(document.removable for document in documents))

    def _forget_what_they_were(self, results: list[Result], known: dict[str, Record]) -> None:
        """It comes before the new records, with which the next run would pass over these entries."""
        no_containers = []
        outdated = []
        for entry, outcome in results:
            if not entry.key or self._keeps_what_it_held(outcome):
                continue
            if not entry.container and not isinstance(outcome, Container):
                no_containers.append(entry.location)
            record = known.get(entry.key)
            is_rewritten = isinstance(outcome, Document) or (
                isinstance(outcome, Container) and record is not None and record.is_container
            )
            if record and not is_rewritten:
                outdated.append(record)
        self._containers.forget_members_at(no_containers)
        self._records.forget(outdated)

    def _keeps_what_it_held(self, outcome: Outcome) -> bool:
        """A file that cannot be read may be as it was. One that was read and is damaged is not, and can be pruned."""
        if isinstance(outcome, Damage):
            return not self._prune
        return isinstance(outcome, Failure)

    def _write_documents(self, results: list[Result], known: dict[str, Record]) -> Batch:
        mark = Mark(self._engine, self._indices)
        documents = []
        records = []
        for entry, outcome in results:
            if isinstance(outcome, Document):
                documents.append(outcome)
                mark.stale.add_affected_by(outcome)
                mark.stale.instances.add(outcome.keys.instance)
                if entry.key:
                    records.append(self._record_of(entry, outcome))

        records, displaced = self._records.put(records, known, mark)
        newest = newest_copies(documents)
        created, refused = self._instances.write(newest, mark)
        right = self._first_rollups.write(newest, created, mark)
        touched = self._records.confirm([record for record in records if record.instance_key not in refused], mark)
        removed = self._removed_among(results)
        right.instances = created - displaced - touched
        for document in documents:
            if removed and not removed.isdisjoint(document.removable):
                right.instances.discard(document.keys.instance)
        for document in documents:
            if document.keys.instance not in right.instances:
                right.discard_above(document)
        mark.close(known_to_be_right=right)

        self._records.forget(record for record in records if record.instance_key in refused and record.key not in known)
        left = by_series(document for document in newest if document.keys.study in mark.stale.studies)
        return Batch(
            [_unless_removed(_unless_refused(result, refused), removed) for result in results],
            {series: Known.of(members, self._format) for series, members in left.items()},
        )

    def _record_of(self, entry: Entry, document: Document) -> Record:
        return Record(
            key=entry.key,
            location=entry.location,
            stamp=entry.stamp,
            is_confirmed=False,
            instance_key=document.keys.instance,
            origin=document.origin,
            patient_key=document.keys.patient if records_name_patients(self._format) else "",
            container=entry.container,
        )


def _unless_removed(result: Result, removed: set[str]) -> Result:
    entry, outcome = result
    if removed and isinstance(outcome, Document) and not removed.isdisjoint(outcome.removable):
        return Result(entry, Withheld(min(removed.intersection(outcome.removable))))
    return result


def _unless_refused(result: Result, refused: dict[str, Refused]) -> Result:
    entry, outcome = result
    if isinstance(outcome, Document) and outcome.keys.instance in refused:
        return Result(entry, failure(entry, f"the engine refused it: {refused[outcome.keys.instance].cause}"))
    return result
