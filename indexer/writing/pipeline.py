"""Running batches in threads, only so many at once, and settling between them."""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from typing import TypeVar

from dicomseek.sources.threads import Threads

T = TypeVar("T")

_SHORTEST_PAUSE_SECONDS = 20
_LONGEST_PAUSE_SECONDS = 60
_PAUSE_AS_SHARE_OF_RUN = 0.25


class Pipeline:
    def __init__(
        self,
        at_once: int,
        settle: Callable[[], None] = lambda: None,
        is_due: Callable[[], bool] = lambda: False,
        prepare: Callable[[], None] = lambda: None,
    ) -> None:
        """`at_once` jobs run while the next is prepared. `is_due` can ask for settling before its time.

        `prepare` runs beside the last of many jobs. It only saves time for the settling that follows, and may fail.
        """
        self._prepare = prepare
        self._at_once = at_once
        self._settle = settle
        self._is_due = is_due
        self._began = time.monotonic()
        self._last_settled = self._began

    def results(self, jobs: Iterable[Callable[[], T]]) -> Iterator[T]:
        """Runs the jobs and yields their results in order. None is under way during settling."""
        remaining = iter(jobs)
        with closing(Threads()) as threads:
            for first in remaining:
                yield from threads.results(self._until_due(first, remaining, threads), lambda: self._at_once + 1)
                if self._should_settle():
                    self._settle()
                    self._last_settled = time.monotonic()

    def _until_due(self, first: T, remaining: Iterator[T], threads: Threads) -> Iterator[T]:
        yield first
        count = 1
        while not self._should_settle() and (job := next(remaining, None)) is not None:
            yield job
            count += 1
        if count > 2 * self._at_once:
            threads.submit(self._prepare)

    def _should_settle(self) -> bool:
        return self._is_time_to_settle() or self._is_due()

    def _is_time_to_settle(self) -> bool:
        """Whether the pause since the last settling is over. The longer a run has taken, the longer the pause."""
        pause = (self._last_settled - self._began) * _PAUSE_AS_SHARE_OF_RUN
        pause = min(max(_SHORTEST_PAUSE_SECONDS, pause), _LONGEST_PAUSE_SECONDS)
        return time.monotonic() - self._last_settled > pause
