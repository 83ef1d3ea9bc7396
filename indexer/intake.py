"""Taking entries in, batch by batch: unchanged ones are passed over, and workers read and write the others."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from typing import NamedTuple, TypeVar

from dicomseek.engine import bulk
from dicomseek.engine.client import Engine
from dicomseek.indexer.documents.instance import Document
from dicomseek.indexer.reading.processes import Workers
from dicomseek.indexer.report import Failure, IndexReport
from dicomseek.indexer.states import Outcome, Result, Task, Unparsed, Unread
from dicomseek.indexer.tally import Tally
from dicomseek.indexer.writing.batch import BatchWriter
from dicomseek.indexer.writing.containers import Containers, recorded_stamp
from dicomseek.indexer.writing.pipeline import Pipeline
from dicomseek.indexer.writing.records import Records
from dicomseek.indexer.writing.written import Known, Written
from dicomseek.mappings.indices import Indices, records_name_patients
from dicomseek.mappings.records import LeftOut, Record
from dicomseek.sources.interface import Entry
from dicomseek.sources.skipping import Skipping
from dicomseek.values.dictionary.levels import Level

T = TypeVar("T")
Progress = Callable[[IndexReport], None]
Members = Callable[[list[Entry]], Iterable[Task]]

_CONTAINERS_AT_ONCE = 200
_LOOKUPS_AT_ONCE = 2
# Small enough to keep every worker and the engine busy from the start of a run to its end.
_BYTES_IN_A_BATCH = 8 << 20
_FIRST_GUESS_OF_A_DOCUMENT = 40 << 10


class _Changed(NamedTuple):
    task: Task
    record: Record | None
    """The one that its entry has so far."""


class _Taken(NamedTuple):
    """All that the main process learns of a batch."""

    entries: int
    tally: Tally
    to_roll_up: dict[str, Known]
    document_size: int


def _write(
    writer_for: Callable[[Engine], BatchWriter],
    entries: list[Entry],
    known: dict[str, Record],
    engine: Engine,
    outcomes: list[Outcome],
) -> _Taken:
    """Writes what was read of the first entries. It runs where they were read, which is usually in a worker."""
    batch = writer_for(engine).write(list(map(Result, entries, outcomes)), known)
    tally = Tally()
    for result in batch.results:
        tally.count(result, known.get(result.entry.key))
    sizes = [len(outcome.body) for outcome in outcomes if isinstance(outcome, Document)]
    return _Taken(len(outcomes), tally, batch.to_roll_up, sum(sizes) // len(sizes) if sizes else 0)


class Intake:
    def __init__(
        self,
        engine: Engine,
        indices: Indices,
        workers: Workers,
        written: Written,
        settle: Callable[[], None],
        progress: Progress,
        *,
        restore_removed: bool,
        prune: bool,
        skipping: Skipping,
    ) -> None:
        self._workers = workers
        self._progress = progress
        self._document_size = _FIRST_GUESS_OF_A_DOCUMENT
        # Settling begins with a refresh, which would take one core for a second while the others have nothing to do.
        refresh = partial(engine.refresh, indices[Level.INSTANCE])
        self._writing = Pipeline(workers.orders_at_once + 1, settle, lambda: written.is_nearly_full, refresh)
        self._restore_removed = restore_removed
        self._records = Records(engine, indices)
        self._containers = Containers(engine, indices)
        self._written = written
        writer_for = partial(
            BatchWriter,
            indices=indices,
            index_format=written.index_format,
            restore_removed=restore_removed,
            prune=prune,
        )
        self._write = partial(_write, writer_for)
        self._prune = prune
        self._skipping = skipping
        self._notes_what_is_left_out = records_name_patients(written.index_format)
        self._tally = Tally()
        self.report = self._tally.report
        self.left_out_at = self._tally.left_out_at
        self._creating: Future[None] | None = None

    def start_before(self, create: Callable[[], None]) -> None:
        """Read while the indices are being created. Until they exist, no entry can have a record."""
        thread = ThreadPoolExecutor(1)
        self._creating = thread.submit(create)
        thread.shutdown(wait=False)

    def wait_for_indices(self) -> None:
        if self._creating:
            self._creating.result()

    def take(self, tasks: Iterable[Task], members_of: Members | None = None) -> None:
        """Containers among the tasks have their turn when enough have been found, and at the end."""
        for some in _until(tasks, lambda: len(self._tally.containers) >= _CONTAINERS_AT_ONCE):
            self._take_batches(some)
            containers = self._tally.containers
            self._tally.containers = []
            if members_of:
                for group in bulk.batches(containers, _CONTAINERS_AT_ONCE):
                    self._take_containers(group, members_of)

    def _take_containers(self, containers: list[Entry], members_of: Members) -> None:
        """A container gets its own record last, when all its members have theirs and those that it lost are gone."""
        unread = containers
        while unread:  # A member may turn out to be a bundle.
            self._take_batches(members_of(unread))
            unread = self._tally.containers
            self._tally.containers = []
        self.wait_for_indices()
        read = [container for container in containers if container.location not in self._tally.unreadable]
        whole = [container for container in read if container.location not in self._tally.damaged]
        self._containers.forget_former_members(read if self._prune else whole)
        self._containers.save([self._record_of(container) for container in whole])
        self._tally.members.clear()
        self._tally.withheld.clear()

    def _record_of(self, container: Entry) -> Record:
        """An older format cannot say which members were left out, so such a container is read by every run."""
        withheld = self._tally.withheld[container.location]
        left_out = LeftOut(withheld.total(), tuple(sorted(withheld))) if self._notes_what_is_left_out else LeftOut()
        members = self._tally.members[container.location]
        stamp = recorded_stamp(container, self._skipping)
        return Record(container.key, container.location, stamp, members=members, left_out=left_out)

    def _take_batches(self, tasks: Iterable[Task]) -> None:
        jobs = (partial(self._read_and_write, batch) for batch in self._to_read(self._changed(tasks)))
        self._count(self._writing.results(jobs))

    def _count(self, tallies: Iterable[Tally]) -> None:
        for tally in tallies:
            self._tally.add(tally)
            self._progress(self.report)

    def _changed(self, tasks: Iterable[Task]) -> Iterator[_Changed]:
        jobs = (partial(self._look_up, batch) for batch in in_batches(tasks, bytes_held))
        for unchanged, changed in Pipeline(_LOOKUPS_AT_ONCE).results(jobs):
            if unchanged.report != IndexReport():
                self._count([unchanged])
            yield from changed

    def _to_read(self, changed: Iterable[_Changed]) -> Iterator[list[_Changed]]:
        """A file's size is mostly its pixel data, so the documents so far tell better how large its own will be."""
        return in_batches(changed, lambda change: self._expected_size(change.task))

    def _expected_size(self, task: Task) -> int:
        return bytes_held(task) or min(task.entry.size, self._document_size)

    def _look_up(self, tasks: list[Task]) -> tuple[Tally, list[_Changed]]:
        tally = Tally()
        if self._creating and not self._creating.done():
            return tally, [_Changed(task, None) for task in tasks]
        self.wait_for_indices()
        files = [entry for entry, state in tasks if isinstance(state, Unread) and not entry.container]
        unchanged = self._records.unchanged(files)
        tally.report.unchanged = tally.report.done = len(unchanged)
        tasks = [task for task in tasks if task.entry.key not in unchanged]
        known = self._records.get(task.entry.key for task in tasks)
        unchanged = self._as_recorded(tasks, known)
        changed = []
        for task in tasks:
            record = known.get(task.entry.key)
            if record and record.key in unchanged:
                tally.count_unchanged(task.entry, record)
            else:
                changed.append(_Changed(task, record))
        return tally, changed

    def _read_and_write(self, batch: list[_Changed]) -> Tally:
        tally = Tally()
        tasks = [change.task for change in batch]
        known = {record.key: record for _, record in batch if record}
        while tasks:
            write = partial(self._write, [task.entry for task in tasks], known)
            taken = self._workers.read_and(tasks, write, self.wait_for_indices)
            self._written.add(taken.to_roll_up)
            self._document_size = taken.document_size or self._document_size
            tally.add(taken.tally)
            tasks = tasks[taken.entries :]
        return tally

    def _as_recorded(self, tasks: list[Task], known: dict[str, Record]) -> set[str]:
        """The keys of the entries that need not be read."""
        unchanged = set()
        containers = []
        for entry, state in tasks:
            record = known.get(entry.key)
            if not record or not record.is_confirmed or isinstance(state, Failure):
                continue
            if not record.is_container:
                if record.stamp == entry.stamp:
                    unchanged.add(entry.key)
            elif self._restore_removed and record.left_out.instances:
                continue
            elif record.stamp == recorded_stamp(entry, self._skipping):
                containers.append(record)
        return unchanged | self._containers.intact(containers)


def _until(tasks: Iterable[Task], is_enough: Callable[[], bool]) -> Iterator[Iterator[Task]]:
    """The tasks in stretches, each of which ends when it is enough."""

    def stretch(first: Task) -> Iterator[Task]:
        yield first
        while not is_enough() and (task := next(remaining, None)):
            yield task

    remaining = iter(tasks)
    return map(stretch, remaining)


def bytes_held(task: Task) -> int:
    match task.state:
        case Unparsed(text=held) | Document(body=held):
            return len(held)
    return 0


def in_batches(items: Iterable[T], size_of: Callable[[T], int], longest: int = bulk.BATCH) -> Iterator[list[T]]:
    return bulk.batches_by_size(items, size_of, _BYTES_IN_A_BATCH, longest)
