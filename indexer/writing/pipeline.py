"""Running batches in threads, only so many at once, and settling beside them."""

import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from typing import TypeVar

from dicomseek.sources.threads import Threads

T = TypeVar("T")

_SECONDS_BETWEEN_ROLLUPS = (4, 60)


class Pipeline:
    def __init__(
        self, at_once: int, settle: Callable[[], None] = lambda: None, is_due: Callable[[], bool] = bool
    ) -> None:
        """`is_due` can ask for settling before its time."""
        self._at_once, self._settle, self._is_due = at_once, settle, is_due
        self._began = self._last_settled = time.monotonic()

    def results(self, jobs: Iterable[Callable[[], T]]) -> Iterator[T]:
        """In the order of the jobs."""
        under_way: deque[Future[T]] = deque()
        threads = Threads()
        settling = threads.submit(lambda: None)
        try:
            for job in jobs:
                under_way.append(threads.submit(job))
                if len(under_way) > self._at_once:
                    yield under_way.popleft().result()
                if self._is_time_to_settle() or (settling.done() and self._is_due()):
                    settling.result()  # The jobs wait, rather than leave the rollups ever further behind.
                    settling, self._last_settled = threads.submit(self._settle), time.monotonic()
            while under_way:
                yield under_way.popleft().result()
            settling.result()
        finally:
            threads.close()

    def _is_time_to_settle(self) -> bool:
        """The longer a run has taken, the more seldom."""
        shortest, longest = _SECONDS_BETWEEN_ROLLUPS
        pause = min(max(shortest, (self._last_settled - self._began) / 4), longest)
        return time.monotonic() - self._last_settled > pause
