"""Batches under way: worker processes read while threads write, and only so many at once."""

import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from dicomseek.engine.bulk import BATCH
from dicomseek.indexer.worker import BYTES_IN_A_BATCH, Item

T = TypeVar("T")

_SECONDS_BETWEEN_ROLLUPS = (4, 60)


def batches_of_items(items: Iterable[Item]) -> Iterator[list[Item]]:
    """Smaller ones where the items are large."""
    batch: list[Item] = []
    size = 0
    for item in items:
        batch.append(item)
        size += len(item[1]) if isinstance(item[1], bytes) else len(getattr(item[1], "body", b""))
        if len(batch) == BATCH or size > BYTES_IN_A_BATCH:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch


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
