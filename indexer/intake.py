"""Taking entries in, batch by batch: unchanged ones are passed over, workers read the others, and threads write."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial

from dicomseek.engine import bulk
from dicomseek.engine.client import Engine
from dicomseek.indexer.documents.instance import Document
from dicomseek.indexer.reading.processes import Workers
from dicomseek.indexer.reading.worker import BYTES_IN_A_BATCH
from dicomseek.indexer.report import Failure, IndexReport
from dicomseek.indexer.states import Result, Task, Unparsed, Unread
from dicomseek.indexer.tally import Tally
from dicomseek.indexer.writing.batch import BatchWriter
from dicomseek.indexer.writing.pipeline import Pipeline
from dicomseek.indexer.writing.records import Record, Records
from dicomseek.mappings.indices import Indices
from dicomseek.sources.interface import Entry

Progress = Callable[[IndexReport], None]
Members = Callable[[Entry], Iterable[Task]]

_CONTAINERS_AT_ONCE = 200


class Intake:
    def __init__(
        self,
        engine: Engine,
        indices: Indices,
        workers: Workers,
        settle: Callable[[], None],
        progress: Progress,
        restore_removed: bool,
    ) -> None:
        self._workers, self._progress = workers, progress
        self._pipeline = Pipeline(workers.count + 2, settle)
        self._restore_removed = restore_removed
        self._records = Records(engine, indices)
        self._writer = BatchWriter(engine, indices, restore_removed)
        self._tally = Tally()
        self.report = self._tally.report

    def take(self, tasks: Iterable[Task], members_of: Members | None = None) -> None:
        """Containers among the tasks have their turn when enough have been found, and at the end."""
        for some in _until(tasks, lambda: len(self._tally.containers) >= _CONTAINERS_AT_ONCE):
            self._take_batches(some)
            containers, self._tally.containers = self._tally.containers, []
            if members_of:
                for group in bulk.batches(containers, _CONTAINERS_AT_ONCE):
                    self._take_containers(group, members_of)

    def _take_containers(self, containers: list[Entry], members_of: Members) -> None:
        """A container gets its own record last, when all its members have theirs and those that it lost are gone."""
        self._take_batches(task for container in containers for task in members_of(container))
        whole = [container for container in containers if container.location not in self._tally.incomplete]
        self._records.forget_former_members(whole)
        self._records.save_containers({container: self._tally.members[container.location] for container in whole})
        self._tally.members.clear()

    def _take_batches(self, tasks: Iterable[Task]) -> None:
        jobs = (partial(self._take_batch, batch) for batch in _batches(tasks))
        for tally in self._pipeline.results(jobs):
            self._tally.add(tally)
            self._progress(self.report)

    def _take_batch(self, tasks: list[Task]) -> Tally:
        tally = Tally()
        files = [entry for entry, state in tasks if isinstance(state, Unread) and not entry.container]
        unchanged = self._records.unchanged(files)
        tally.report.unchanged = len(unchanged)
        tasks = [task for task in tasks if task.entry.key not in unchanged]
        known, changed = self._records.of([task.entry for task in tasks]), []
        for task in tasks:
            if (record := known.get(task.entry.key)) and self._is_as_recorded(task, record):
                tally.count_unchanged(task.entry, record)
            else:
                changed.append(task)
        while changed:
            outcomes = self._workers.finish_some(changed)
            results = [Result(task.entry, outcome) for task, outcome in zip(changed, outcomes, strict=False)]
            for result in self._writer.write(results, known):
                tally.count(result, known.get(result.entry.key))
            changed = changed[len(outcomes) :]
        return tally

    def _is_as_recorded(self, task: Task, record: Record) -> bool:
        if isinstance(task.state, Failure) or not task.entry.stamp or record.stamp != task.entry.stamp:
            return False
        return not (self._restore_removed and record.is_container)  # Some of its members may have been withheld.


def _until(tasks: Iterable[Task], is_enough: Callable[[], bool]) -> Iterator[Iterator[Task]]:
    """The tasks in stretches, each of which ends when it is enough."""

    def stretch(first: Task) -> Iterator[Task]:
        yield first
        while not is_enough() and (task := next(remaining, None)):
            yield task

    remaining = iter(tasks)
    return map(stretch, remaining)


def _batches(tasks: Iterable[Task]) -> Iterator[list[Task]]:
    """Smaller ones where the tasks are large."""
    batch: list[Task] = []
    size = 0
    for task in tasks:
        batch.append(task)
        match task.state:
            case Unparsed(text=held) | Document(body=held):
                size += len(held)
        if len(batch) == bulk.BATCH or size > BYTES_IN_A_BATCH:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch
