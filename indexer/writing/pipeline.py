"""Running batches in threads, only so many at once, and settling beside them."""

import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from contextlib import closing
from typing import TypeVar

from dicomseek.sources.threads import Threads

T = TypeVar("T")

_SHORTEST_PAUSE_SECONDS = 4
_LONGEST_PAUSE_SECONDS = 60
_PAUSE_AS_SHARE_OF_RUN = 0.25


class Pipeline:
    def __init__(
        self, at_once: int, settle: Callable[[], None] = lambda: None, is_due: Callable[[], bool] = lambda: False
    ) -> None:
        """`at_once` jobs run while the next is prepared. `is_due` can ask for settling before its time."""
        self._at_once = at_once
        self._settle = settle
        self._is_due = is_due
        self._began = time.monotonic()
        self._last_settled = self._began
        self._settling: Future[None] | None = None

    def results(self, jobs: Iterable[Callable[[], T]]) -> Iterator[T]:
        """Runs the jobs and yields their results in order."""
        self._settling = None
        with closing(Threads()) as threads:
            yield from threads.results(self._settling_between(jobs, threads), lambda: self._at_once + 1)
            self._finish_settling()

    def _settling_between(self, jobs: Iterable[T], threads: Threads) -> Iterator[T]:
        """Passes the jobs on, and starts to settle after any of them when that is due."""
        for job in jobs:
            yield job
            is_idle = self._settling is None or self._settling.done()
            if self._is_time_to_settle() or (is_idle and self._is_due()):
                self._finish_settling()  # The jobs wait, rather than leave the rollups ever further behind.
                self._settling = threads.submit(self._settle)
                self._last_settled = time.monotonic()

    def _finish_settling(self) -> None:
        if self._settling is not None:
            self._settling.result()

    def _is_time_to_settle(self) -> bool:
        """Whether the pause since the last settling is over. The longer a run has taken, the longer the pause."""
        pause = (self._last_settled - self._began) * _PAUSE_AS_SHARE_OF_RUN
        pause = min(max(_SHORTEST_PAUSE_SECONDS, pause), _LONGEST_PAUSE_SECONDS)
        return time.monotonic() - self._last_settled > pause
