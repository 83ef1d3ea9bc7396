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
_LOOKS_UNTIL_TOLD = 8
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

    def __init__(self, maximum: int) -> None:
        self.most = maximum
        self._free = threading.Semaphore(maximum)
        self._next_in_line = threading.Lock()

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

    def worth_at_once(self, maximum: int) -> int:
        """How many calls to make at once: the slower the store, the more."""
        seconds = sorted(self._seconds.copy())
        if len(seconds) < 2:
            return 1
        # The lower quartile, since waiting for the processor makes the other calls look slow.
        latency = seconds[len(seconds) // 4]
        return 1 if latency < _SLOW else min(int(latency * _CALLS_A_SECOND), maximum)

    def timed(self, location: str, call: Callable[..., T], *arguments: object) -> T:
        began = self.begin(location)
        try:
            return call(*arguments)
        finally:
            self.took(time.monotonic() - began)
            self.end()

    def timed_each(self, locations: list[str], call: Callable[[str], T]) -> list[T]:
        """Makes the call for each location, like `timed` but at a fraction of its cost."""
        results = []
        thread = threading.get_ident()
        began = self.begin(locations[0])
        try:
            for location in locations:
                self._under_way[thread] = location, began
                results.append(call(location))
                now = time.monotonic()
                self._seconds.append(now - began)
                began = now
        finally:
            self.end()
        return results

    def begin(self, location: str) -> float:
        if not self._watcher:
            self._watcher = threading.Thread(target=self._watch, daemon=True)
            self._watcher.start()
        now = time.monotonic()
        self._under_way[threading.get_ident()] = location, now
        return now

    def took(self, seconds: float) -> None:
        self._seconds.append(seconds)

    def end(self) -> None:
        self._under_way.pop(threading.get_ident(), None)

    def close(self) -> None:
        self._is_over.set()

    def _watch(self) -> None:
        told = None
        while not self._is_over.wait(SECONDS_UNTIL_TOLD / _LOOKS_UNTIL_TOLD):
            oldest = min(self._under_way.copy().values(), key=lambda call: call[1], default=None)
            if oldest is None or oldest == told:
                continue
            location, began = oldest
            if time.monotonic() - began > SECONDS_UNTIL_TOLD:
                self._tell(location)
                told = oldest


def patiently(location: str, call: Callable[[], T]) -> T:
    """Makes a call in another thread and warns if it hangs, so that the main thread stays free for Ctrl-C."""

    def run() -> None:
        try:
            outcome.set_result(call())
        except BaseException as error:
            outcome.set_exception(error)

    outcome = Future[T]()
    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    thread.join(SECONDS_UNTIL_TOLD)
    if thread.is_alive():
        tell_of_a_wait(location)
    return outcome.result()
