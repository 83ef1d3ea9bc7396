"""The limit on retrievals at once."""

import contextlib
import threading
from collections.abc import Iterator

from dicomseek.settings.options import Settings


class Busy(Exception):
    """Too many retrievals are under way."""


class Downloads:
    """Counts the retrievals under way, so that a quarter of a server's connections is kept for searches."""

    def __init__(self, settings: Settings) -> None:
        self._limit = max(settings.max_connections * 3 // 4, 1)
        self._free = threading.Semaphore(self._limit)

    @contextlib.contextmanager
    def one_more(self) -> Iterator[None]:
        if not self._free.acquire(blocking=False):
            raise Busy(f"The limit of {self._limit} retrievals at once is reached")
        try:
            yield
        finally:
            self._free.release()
