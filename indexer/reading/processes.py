"""The worker processes of a run, and what happens when one dies."""

import contextlib
import os
import signal
import threading
import time
from concurrent.futures import BrokenExecutor, Executor
from functools import cache

from dicomseek.indexer.reading.options import ReadingOptions
from dicomseek.indexer.reading.worker import Worker
from dicomseek.indexer.states import Outcome, Task, Unparsed, Unread, failure
from dicomseek.settings.errors import DicomseekError

_READ_WITHOUT_WORKERS = 250
_LARGEST_WITHOUT_WORKERS = 8 << 20
_MOST_WORKERS = 8


_worker_of_this_process = cache(Worker)


def _finish_some(options: ReadingOptions, tasks: list[Task]) -> list[Outcome]:
    return _worker_of_this_process(options).finish_some(tasks)


def _prepare_process(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


class _WorkerDied(Exception):
    pass


class _Pool:
    """Its processes start when they are first needed, and again after one has died."""

    def __init__(self, options: ReadingOptions, count: int) -> None:
        self._options, self._count = options, count
        self._processes: Executor | None = None
        self._changing, self._is_closed = threading.Lock(), False

    def finish_some(self, tasks: list[Task]) -> list[Outcome]:
        processes = self._started()
        if hasattr(signal, "pthread_sigmask"):  # A worker inherits this, and so ignores Ctrl-C while it starts.
            signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        try:
            return processes.submit(_finish_some, self._options, tasks).result()
        except BrokenExecutor:
            with self._changing:
                if self._processes is processes:
                    self._processes = None
            raise _WorkerDied from None

    def _started(self) -> Executor:
        with self._changing:
            if self._is_closed:
                raise DicomseekError("The run has ended.")
            if not self._processes:
                # Unlike multiprocessing, loky neither forks our threads nor runs the caller's script again.
                from multiprocessing import resource_tracker

                from loky import ProcessPoolExecutor

                self._processes = ProcessPoolExecutor(
                    self._count, initializer=_prepare_process, initargs=(os.getpid(),)
                )
                resource_tracker.ensure_running()  # Starting it later would let Ctrl-C in again.
            return self._processes

    def close(self) -> None:
        with self._changing:
            if self._processes:
                self._processes.shutdown(wait=False)
            self._processes, self._is_closed = None, True


class Workers:
    def __init__(self, options: ReadingOptions, count: int | None) -> None:
        self.count = count or min(os.cpu_count() or 1, _MOST_WORKERS)
        self._here, self._done_here, self._working_here = Worker(options), 0, threading.Lock()
        self._together = _Pool(options, self.count)
        self._alone, self._working_alone = _Pool(options, 1), threading.Lock()

    def finish_some(self, tasks: list[Task]) -> list[Outcome]:
        with self._working_here:
            sizes = [_size_of(task) for task in tasks if isinstance(task.state, Unread | Unparsed)]
            # Starting processes takes longer than reading a few files, but a large one may cost its reader's life.
            are_few = self._done_here + len(sizes) < _READ_WITHOUT_WORKERS
            if not sizes or (are_few and max(sizes) <= _LARGEST_WITHOUT_WORKERS):
                self._done_here += len(sizes)
                return self._here.finish_some(tasks)
        try:
            return self._together.finish_some(tasks)
        except _WorkerDied:
            # A file that kills its worker would stop every run at the same place, unless it is singled out.
            with self._working_alone:
                return [self._by_itself(task) for task in tasks]

    def _by_itself(self, task: Task) -> Outcome:
        with contextlib.suppress(_WorkerDied):
            (outcome,) = self._alone.finish_some([task])
            return outcome
        try:
            self._alone.finish_some([])
        except _WorkerDied:
            raise DicomseekError(
                "The worker processes die even with nothing to read. Is the machine out of memory?"
            ) from None
        return failure(task.entry, "the process that read it died, perhaps for lack of memory")

    def close(self) -> None:
        self._together.close()
        self._alone.close()


def _size_of(task: Task) -> int:
    return len(task.state.text) if isinstance(task.state, Unparsed) else task.entry.size
