"""The worker processes of a run, and what happens when one dies."""

import contextlib
import os
import threading
from queue import SimpleQueue

from dicomseek.indexer.reading.options import ReadingOptions
from dicomseek.indexer.reading.worker import Worker
from dicomseek.indexer.reading.worker_process import Answer, Order, WorkerDied, WorkerProcess, can_fork
from dicomseek.indexer.states import Outcome, Task, Unparsed, Unread, failure
from dicomseek.settings.errors import DicomseekError
from dicomseek.sources.files import Files
from dicomseek.sources.load import Calls, Limit

_READ_WITHOUT_WORKERS = 100
_LARGEST_WITHOUT_WORKERS = 8 << 20
_MOST_WORKERS = 8


class _Pool:
    """A process starts when it is first needed, and again after it has died."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._idle: SimpleQueue[WorkerProcess | None] = SimpleQueue()
        self._alive: set[WorkerProcess] = set()
        self._changing = threading.Lock()
        self._is_closed = False
        for _ in range(count):
            self._idle.put(None)

    @property
    def is_started(self) -> bool:
        return bool(self._alive)

    def fork(self) -> None:
        with contextlib.suppress(OSError):  # They are then started when they are needed.
            for _ in range(self._count):
                process = WorkerProcess.forked()
                self._alive.add(process)
                self._idle.get()
                self._idle.put(process)

    def finish_some(self, order: Order) -> Answer:
        process = self._idle.get()
        try:
            if process is None:
                process = self._start()
            return process.finish_some(order)
        except BaseException:
            self._end(process)
            process = None
            raise
        finally:
            self._idle.put(process)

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
    def __init__(self, options: ReadingOptions, count: int | None, files: Files, limit: Limit) -> None:
        self.count = count or min(os.cpu_count() or 1, _MOST_WORKERS)
        self._options = options
        self._files = files
        self._limit = limit
        self._calls = Calls()
        self._share = max(limit.most // 2 // self.count, 1)  # The other half is for the listing.
        self._here = Worker(options, files, self._calls)
        self._done_here = 0
        self._working_here = threading.Lock()
        self._together = _Pool(self.count)
        self._alone = _Pool(1)
        self._working_alone = threading.Lock()
        self._free = threading.Semaphore(self.count)

    def prepare(self) -> None:
        """Forks the workers where that is possible. Call it before any thread is started."""
        if can_fork():
            self._together.fork()

    def finish_some(self, tasks: list[Task]) -> list[Outcome]:
        if not any(isinstance(task.state, Unread) for task in tasks):
            return self._finish_some(tasks)
        with self._free, self._limit.taken(self._share):
            return self._finish_some(tasks)

    def _in(self, pool: _Pool, tasks: list[Task]) -> list[Outcome]:
        outcomes, cost = pool.finish_some(Order(self._options, tasks, self._share, self._files.buckets.ways.copy()))
        self._files.buckets.meter.add(*cost)
        return outcomes

    def _finish_some(self, tasks: list[Task]) -> list[Outcome]:
        sizes = [_size_of(task) for task in tasks if isinstance(task.state, Unread | Unparsed)]
        if not sizes or not self._together.is_started:
            with self._working_here:
                # Starting processes takes longer than reading a few files, but a large one may cost its reader's life.
                self._done_here += len(sizes)
                if not sizes or (self._done_here < _READ_WITHOUT_WORKERS and max(sizes) <= _LARGEST_WITHOUT_WORKERS):
                    return self._here.finish_some(tasks, self._share)
        try:
            return self._in(self._together, tasks)
        except WorkerDied:
            # A file that kills its worker would stop every run at the same place, unless it is singled out.
            with self._working_alone:
                return [self._by_itself(task) for task in tasks]

    def _by_itself(self, task: Task) -> Outcome:
        with contextlib.suppress(WorkerDied):
            (outcome,) = self._in(self._alone, [task])
            return outcome
        try:
            self._in(self._alone, [])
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


def _size_of(task: Task) -> int:
    return len(task.state.text) if isinstance(task.state, Unparsed) else task.entry.size
