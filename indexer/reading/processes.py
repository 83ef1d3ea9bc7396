"""The worker processes of a run, and what happens when one dies."""

import contextlib
import os
import threading
from collections.abc import Callable, Sequence
from functools import partial
from queue import SimpleQueue
from typing import Any, TypeVar

from dicomseek.engine.client import Engine
from dicomseek.indexer.reading.messages import Order
from dicomseek.indexer.reading.options import ReadingOptions
from dicomseek.indexer.reading.worker import Worker
from dicomseek.indexer.reading.worker_process import ORDERS_AT_ONCE, WorkerDied, WorkerProcess, can_fork
from dicomseek.indexer.states import Outcome, Task, Unparsed, Unread, failure
from dicomseek.settings.errors import DicomseekError
from dicomseek.sources.buckets.ranged import Cost
from dicomseek.sources.files import Files
from dicomseek.sources.load import Calls, Limit
from dicomseek.sources.threads import Threads

T = TypeVar("T")

_READ_WITHOUT_WORKERS = 100
_LARGEST_WITHOUT_WORKERS = 8 << 20
_MOST_WORKERS = 8


class _Pool:
    """A process starts when it is first needed, and again after it has died. It reads for one order at a time."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._not_reading: SimpleQueue[WorkerProcess | None] = SimpleQueue()
        self._alive: set[WorkerProcess] = set()
        self._changing = threading.Lock()
        self._is_closed = False
        for _ in range(count):
            self._not_reading.put(None)

    @property
    def is_started(self) -> bool:
        return bool(self._alive)

    def fork(self) -> None:
        with contextlib.suppress(OSError):  # They are then started when they are needed.
            for _ in range(self._count):
                process = WorkerProcess.forked()
                self._alive.add(process)
                self._not_reading.get()
                self._not_reading.put(process)

    def take(self) -> WorkerProcess:
        """A process that is not reading. It has to be given back."""
        process = self._not_reading.get()
        if process and not process.has_died:
            return process
        try:
            self._end(process)
            return self._start()
        except BaseException:
            self._not_reading.put(None)
            raise

    def give_back(self, process: WorkerProcess) -> None:
        self._not_reading.put(process)

    def _start(self) -> WorkerProcess:
        with self._changing:
            if self._is_closed:
                raise DicomseekError("The run has ended.")
            process = WorkerProcess.started()
            self._alive.add(process)
            return process

    def _end(self, process: WorkerProcess | None) -> None:
        with self._changing:
            if process in self._alive:
                self._alive.remove(process)
                process.end()

    def close(self) -> None:
        with self._changing:
            self._is_closed = True
        for process in list(self._alive):
            self._end(process)


class Workers:
    def __init__(self, engine: Engine, options: ReadingOptions, count: int | None, files: Files, limit: Limit) -> None:
        count = count or min(os.cpu_count() or 1, _MOST_WORKERS)
        self.orders_at_once = count * ORDERS_AT_ONCE
        self._engine = engine
        self._options = options
        self._files = files
        self._limit = limit
        self._calls = Calls()
        self._share = max(limit.most // 2 // count, 1)  # The other half is for the listing.
        self._here = Worker(options, files, self._calls)
        self._done_here = 0
        self._working_here = threading.Lock()
        self._together = _Pool(count)
        self._alone = _Pool(1)
        self._working_alone = threading.Lock()

    def prepare(self) -> None:
        """Forks the workers where that is possible. Call it before any thread is started."""
        if can_fork():
            self._together.fork()

    def read_and(self, tasks: list[Task], sequel: Callable[[Engine, list[Outcome]], T], wait: Callable[[], None]) -> T:
        """What `sequel` makes of the outcomes of the first tasks, where they were read. It begins after `wait`."""
        outcomes = self._read_here_if_few(tasks)
        if outcomes is None:
            try:
                result: T = self._in(self._together, tasks, sequel, wait)
                return result
            except WorkerDied:
                # A file that kills its worker would stop every run at the same place, unless it is singled out.
                with self._working_alone:
                    outcomes = [self._by_itself(task) for task in tasks]
        wait()
        return sequel(self._engine, outcomes)

    @property
    def jobs_at_once(self) -> int:
        return self.orders_at_once if self._together.is_started else 1

    def perform_all(self, jobs: Sequence[Callable[[Engine], T]]) -> list[T]:
        """Does the jobs side by side, in the workers if they are running. A job must bear being done twice."""
        if not self._together.is_started:
            return [job(self._engine) for job in jobs]
        with contextlib.closing(Threads()) as threads:
            return list(threads.results((partial(self._perform, job) for job in jobs), lambda: self.orders_at_once))

    def _perform(self, job: Callable[[Engine], T]) -> T:
        try:
            result: T = self._in(self._together, [], partial(_without_outcomes, job))
        except WorkerDied:
            return job(self._engine)
        return result

    def _in(
        self,
        pool: _Pool,
        tasks: list[Task],
        sequel: Callable[[Engine, list[Outcome]], Any],
        wait: Callable[[], None] = lambda: None,
    ) -> Any:
        def when_read(cost: Cost) -> None:
            self._files.buckets.meter.add(*cost)
            reading.close()
            wait()

        engine = self._engine
        ways = self._files.buckets.ways.copy()
        order = Order(self._options, tasks, self._share, ways, sequel, engine.opener(), engine.patience)
        with contextlib.ExitStack() as reading:
            process = pool.take()
            reading.callback(pool.give_back, process)
            reading.enter_context(self._limit.taken(self._calls_for(tasks)))
            return process.carry_out(order, engine, when_read)

    def _calls_for(self, tasks: list[Task]) -> int:
        return self._share if any(isinstance(task.state, Unread) for task in tasks) else 0

    def _read_here_if_few(self, tasks: list[Task]) -> list[Outcome] | None:
        """Starting processes takes longer than reading a few files, but a large one may cost its reader's life."""
        sizes = [_size_of(task) for task in tasks if isinstance(task.state, Unread | Unparsed)]
        if sizes and self._together.is_started:
            return None
        with self._working_here:
            self._done_here += len(sizes)
            if sizes and (self._done_here >= _READ_WITHOUT_WORKERS or max(sizes) > _LARGEST_WITHOUT_WORKERS):
                return None
            with self._limit.taken(self._calls_for(tasks)):
                return self._here.finish_some(tasks, self._share)

    def _by_itself(self, task: Task) -> Outcome:
        with contextlib.suppress(WorkerDied):
            outcomes: list[Outcome] = self._in(self._alone, [task], _as_they_are)
            return outcomes[0]
        try:
            self._in(self._alone, [], _as_they_are)
        except WorkerDied:
            raise DicomseekError(
                "The worker processes die even with nothing to read. Is the machine out of memory?"
            ) from None
        return failure(task.entry, "the process that read it died, perhaps for lack of memory")

    def close(self) -> None:
        self._together.close()
        self._alone.close()
        self._calls.close()
        self._here.close()


def _as_they_are(_: Engine, outcomes: list[Outcome]) -> list[Outcome]:
    return outcomes


def _without_outcomes(job: Callable[[Engine], T], engine: Engine, _: list[Outcome]) -> T:
    return job(engine)


def _size_of(task: Task) -> int:
    return len(task.state.text) if isinstance(task.state, Unparsed) else task.entry.size
