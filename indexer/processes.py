"""The worker processes of a run, and what happens when one dies."""

import os
import signal
import threading
from concurrent.futures import BrokenExecutor, Executor

from dicomseek.indexer.sources import Recipe
from dicomseek.indexer.worker import Item, Outcome, Step, Worker, finish_some, prepare_process
from dicomseek.settings.errors import DicomseekError

_READ_WITHOUT_WORKERS = 250
_LARGEST_WITHOUT_WORKERS = 8 << 20
_MOST_WORKERS = 8


class _Pool:
    """Its processes start when they are first needed, and again after one has died."""

    def __init__(self, recipe: Recipe, count: int) -> None:
        self._recipe, self._count = recipe, count
        self._processes: Executor | None = None
        self._changing, self._is_closed = threading.Lock(), False

    def finish_some(self, items: list[Item]) -> list[Outcome | Step] | None:
        """None if a process died meanwhile."""
        processes = self._started()
        if hasattr(signal, "pthread_sigmask"):  # A worker inherits this, and so ignores Ctrl-C while it starts.
            signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        try:
            return processes.submit(finish_some, self._recipe, items).result()
        except BrokenExecutor:
            with self._changing:
                if self._processes is processes:
                    self._processes = None
            return None

    def _started(self) -> Executor:
        with self._changing:
            if self._is_closed:
                raise DicomseekError("The run has ended.")
            if not self._processes:
                # Unlike multiprocessing, loky neither forks our threads nor runs the caller's script again.
                from multiprocessing import resource_tracker

                from loky import ProcessPoolExecutor

                self._processes = ProcessPoolExecutor(self._count, initializer=prepare_process, initargs=(os.getpid(),))
                resource_tracker.ensure_running()  # Starting it later would let Ctrl-C in again.
            return self._processes

    def close(self) -> None:
        with self._changing:
            if self._processes:
                self._processes.shutdown(wait=False)
            self._processes, self._is_closed = None, True


class Workers:
    def __init__(self, recipe: Recipe, count: int | None) -> None:
        self.count = count or min(os.cpu_count() or 1, _MOST_WORKERS)
        self._here, self._done_here, self._working_here = Worker(recipe), 0, threading.Lock()
        self._together = _Pool(recipe, self.count)
        self._alone, self._working_alone = _Pool(recipe, 1), threading.Lock()

    def finish_some(self, items: list[Item]) -> list[Outcome | Step]:
        with self._working_here:
            sizes = [len(s) if isinstance(s, bytes) else one.size for one, s in items if isinstance(s, bytes | Step)]
            # Starting processes takes longer than reading a few files, but a large one may cost its reader's life.
            are_few = self._done_here + len(sizes) < _READ_WITHOUT_WORKERS
            if not sizes or (are_few and max(sizes) <= _LARGEST_WITHOUT_WORKERS):
                self._done_here += len(sizes)
                return self._here.finish_some(items)
        return self._together.finish_some(items) or self._one_by_one(items)

    def _one_by_one(self, items: list[Item]) -> list[Outcome | Step]:
        """A file that kills its worker would stop every run at the same place, unless it is singled out."""
        with self._working_alone:
            return [self._by_itself(item) for item in items]

    def _by_itself(self, item: Item) -> Outcome | Step:
        if outcomes := self._alone.finish_some([item]):
            return outcomes[0]
        if self._alone.finish_some([]) is None:
            raise DicomseekError("The worker processes die even with nothing to read. Is the machine out of memory?")
        return item[0].failure("the process that read it died, perhaps for lack of memory")

    def close(self) -> None:
        self._together.close()
        self._alone.close()
