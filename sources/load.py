"""How much a store is asked at once, and telling when it does not answer."""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from typing import TypeVar

from dicomseek.sources.locations import path_of

T = TypeVar("T")

USUAL_LIMIT = 256
SECONDS_UNTIL_TOLD = 8.0
_SAMPLES = 8
# Below this, a thread costs more than the wait that it saves.
_SLOW = 0.0003
_CALLS_A_SECOND = 50_000


def tell_of_a_wait(location: str) -> None:
    logging.getLogger("dicomseek").warning(
        "Still waiting for %s. If its mount or store hangs, Ctrl-C stops the run, and nothing is pruned.",
        path_of(location),
    )


class Limit:
    """The most calls at once. Those who wait are served in turn, however many they need."""

    def __init__(self, most: int) -> None:
        self.most = most
        self._free, self._next_in_line = threading.Semaphore(most), threading.Lock()

    @contextmanager
    def taken(self, count: int = 1) -> Iterator[None]:
        with self._next_in_line:
            for _ in range(count):
                self._free.acquire()
        try:
            yield
        finally:
            if count:
                self._free.release(count)


class Calls:
    """Times the calls to a store. That tells how many are worth making at once, and which one hangs."""

    def __init__(self, tell: Callable[[str], None] = tell_of_a_wait) -> None:
        self._tell = tell
        self._under_way: dict[int, tuple[str, float]] = {}
        self._seconds: deque[float] = deque(maxlen=_SAMPLES)
        self._watcher: threading.Thread | None = None
        self._is_over = threading.Event()

    def worth_at_once(self, most: int) -> int:
        """By the quicker of the last calls, since waiting for the processor makes the others look slow."""
        seconds = sorted(self._seconds.copy())
        latency = seconds[len(seconds) // 4] if seconds[1:] else 0
        return 1 if latency < _SLOW else min(int(latency * _CALLS_A_SECOND), most)

    def timed(self, location: str, call: Callable[..., T], *arguments: object) -> T:
        began = self.begin(location)
        try:
            return call(*arguments)
        finally:
            self.took(time.monotonic() - began)
            self.end()

    def timed_each(self, locations: list[str], call: Callable[[str], T]) -> list[T]:
        """As `timed` for each, at a fraction of the cost."""
        results, thread, began = [], threading.get_ident(), self.begin(locations[0])
        try:
            for location in locations:
                self._under_way[thread] = location, began
                results.append(call(location))
                self._seconds.append((now := time.monotonic()) - began)
                began = now
        finally:
            self.end()
        return results

    def begin(self, location: str) -> float:
        if not self._watcher:
            self._watcher = threading.Thread(target=self._watch, daemon=True)
            self._watcher.start()
        self._under_way[threading.get_ident()] = location, (now := time.monotonic())
        return now

    def took(self, seconds: float) -> None:
        self._seconds.append(seconds)

    def end(self) -> None:
        self._under_way.pop(threading.get_ident(), None)

    def close(self) -> None:
        self._is_over.set()

    def _watch(self) -> None:
        told = None
        while not self._is_over.wait(SECONDS_UNTIL_TOLD / 8):
            oldest = min(self._under_way.copy().values(), key=lambda call: call[1], default=None)
            if oldest and oldest != told and time.monotonic() - oldest[1] > SECONDS_UNTIL_TOLD:
                self._tell((told := oldest)[0])


def patiently(location: str, call: Callable[[], T]) -> T:
    """For the main thread, which must stay free for Ctrl-C."""

    def run() -> None:
        try:
            outcome.set_result(call())
        except BaseException as error:
            outcome.set_exception(error)

    outcome, thread = Future[T](), threading.Thread(target=run, daemon=True)
    thread.start()
    thread.join(SECONDS_UNTIL_TOLD)
    if thread.is_alive():
        tell_of_a_wait(location)
    return outcome.result()
