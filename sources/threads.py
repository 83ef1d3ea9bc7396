"""Threads for calls that may never return. They are daemons, so that a hanging mount cannot keep a process alive."""

import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future
from contextlib import suppress
from queue import Full, Queue, SimpleQueue
from typing import Any, TypeVar

T = TypeVar("T")

_TICK = 0.2
_END = object()


class Threads:
    """A pool that starts a thread whenever none is idle. So the caller must bound the jobs that are under way."""

    def __init__(self) -> None:
        self._jobs: SimpleQueue[tuple[Future[Any], Callable[[], Any]] | None] = SimpleQueue()
        self._idle: deque[None] = deque()
        self._count = 0

    def submit(self, job: Callable[[], T]) -> Future[T]:
        future = Future[T]()
        self._jobs.put((future, job))
        try:
            self._idle.pop()
        except IndexError:
            self._count += 1
            threading.Thread(target=self._work, daemon=True).start()
        return future

    def results(self, jobs: Iterable[Callable[[], T]], at_once: Callable[[], int]) -> Iterator[T]:
        """Runs the jobs and yields their results in order. The next job is taken only when there is room for it."""
        under_way: deque[Future[T]] = deque()
        for job in jobs:
            if under_way or at_once() > 1:
                under_way.append(self.submit(job))
            else:
                yield job()  # One at a time needs no thread.
            while under_way and len(under_way) >= at_once():
                yield under_way.popleft().result()
        while under_way:
            yield under_way.popleft().result()

    def close(self) -> None:
        for _ in range(self._count):
            self._jobs.put(None)

    def _work(self) -> None:
        while task := self._jobs.get():
            future, job = task
            try:
                result = job()
            except BaseException as error:
                self._idle.append(None)
                future.set_exception(error)
            else:
                self._idle.append(None)
                future.set_result(result)
            task = future = result = None  # type: ignore[assignment]  # Or they would stay until the next job.


def merged(streams: Iterable[Iterable[T]], at_once: int) -> Generator[T, None, None]:
    """The items of several streams as they come, each stream in a thread."""
    waiting = deque(streams)
    ready = Queue[Any](at_once)
    is_over = threading.Event()

    def hand_over(item: object) -> bool:
        """Waits until the item is queued, and returns False if nobody wants it any more."""
        while not is_over.is_set():
            with suppress(Full):
                ready.put(item, timeout=_TICK)
                return True
        return False

    def pump() -> None:
        try:
            while (stream := _popped(waiting)) is not None:
                for item in stream:
                    if not hand_over(item):
                        return
            hand_over(_END)
        except BaseException as error:
            hand_over(_Failed(error))

    running = min(at_once, len(waiting))
    for _ in range(running):
        threading.Thread(target=pump, daemon=True).start()
    try:
        while running:
            item = ready.get()
            if isinstance(item, _Failed):
                raise item.error
            if item is _END:
                running -= 1
            else:
                yield item
    finally:
        is_over.set()


class _Failed:
    def __init__(self, error: BaseException) -> None:
        self.error = error


def _popped(waiting: deque[T]) -> T | None:
    with suppress(IndexError):
        return waiting.popleft()
    return None
