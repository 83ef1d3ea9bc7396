"""Batches under way: worker processes read while threads write, and only so many at once."""

import os
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from itertools import islice
from typing import TypeVar

from dicomseek.indexer.sources import Recipe
from dicomseek.indexer.worker import BYTES_IN_A_BATCH, Item, Outcome, Step, Worker, finish_some, prepare_process
from dicomseek.values.errors import DicomseekError

T = TypeVar("T")

_BATCH = 500
_READ_WITHOUT_WORKERS = 250
_MOST_WORKERS = 8
_SECONDS_BETWEEN_ROLLUPS = (4, 60)


def batches(items: Iterable[T], size: int = _BATCH) -> Iterator[list[T]]:
    iterator = iter(items)
    while batch := list(islice(iterator, size)):
        yield batch


def batches_of_items(items: Iterable[Item]) -> Iterator[list[Item]]:
    """Smaller ones where the items are large."""
    batch: list[Item] = []
    size = 0
    for item in items:
        batch.append(item)
        size += len(item[1]) if isinstance(item[1], bytes) else len(getattr(item[1], "body", b""))
        if len(batch) == _BATCH or size > BYTES_IN_A_BATCH:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch


class Workers:
    def __init__(self, recipe: Recipe, count: int | None) -> None:
        self.count = count or min(os.cpu_count() or 1, _MOST_WORKERS)
        self._recipe = recipe
        self._processes: Executor | None = None
        self._here, self._done_here, self._working_here = Worker(recipe), 0, threading.Lock()

    def finish_some(self, items: list[Item]) -> list[Outcome | Step]:
        with self._working_here:
            waiting = sum(isinstance(state, bytes | Step) for _, state in items)
            # Starting processes takes longer than reading a few files.
            if not waiting or self._done_here + waiting < _READ_WITHOUT_WORKERS:
                self._done_here += waiting
                return self._here.finish_some(items)
            if not self._processes:
                # Unlike multiprocessing, loky neither forks our threads nor runs the caller's script again.
                from multiprocessing import resource_tracker

                from loky import ProcessPoolExecutor

                self._processes = ProcessPoolExecutor(self.count, initializer=prepare_process, initargs=(os.getpid(),))
                resource_tracker.ensure_running()  # Starting it later would let Ctrl-C in again.
            processes = self._processes
        if hasattr(signal, "pthread_sigmask"):  # A worker inherits this, and so ignores Ctrl-C while it starts.
            signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        try:
            return processes.submit(finish_some, self._recipe, items).result()
        except BrokenExecutor:
            raise DicomseekError("A worker process died. Run the command again: it goes on where it was.") from None

    def close(self) -> None:
        if self._processes:
            self._processes.shutdown(wait=False)
        self._processes = None


def overlapped(jobs: Iterable[Callable[[], T]], at_once: int, now_and_then: Callable[[], None]) -> Iterator[T]:
    """The jobs' results, in order. `now_and_then` runs beside them, more seldom the longer they take."""
    began = last = time.monotonic()
    shortest, longest = _SECONDS_BETWEEN_ROLLUPS
    under_way: deque[Future[T]] = deque()
    threads = ThreadPoolExecutor(at_once + 1)
    aside = threads.submit(lambda: None)
    try:
        for job in jobs:
            under_way.append(threads.submit(job))
            if len(under_way) > at_once:
                yield under_way.popleft().result()
            if time.monotonic() - last > min(max(shortest, (last - began) / 4), longest):
                aside.result()  # The jobs wait, rather than leave it ever further behind.
                aside, last = threads.submit(now_and_then), time.monotonic()
        while under_way:
            yield under_way.popleft().result()
        aside.result()
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
