"""A source's listing, made in a thread of its own while its entries are taken in."""

import pickle
import tempfile
import threading
import time
import zlib
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import IO

from dicomseek.indexer.states import Task

_CHUNK = 250
_CHUNKS_IN_MEMORY = 40
_SECONDS_FOR_A_CHUNK = 0.5
_LARGEST_SPOOL = 2 << 30


class Listing:
    """To know the total early, it runs ahead as far as it can. What has to wait then lies in a nameless file."""

    def __init__(self, tasks: Iterable[Task], runs_ahead: bool, when_done: Callable[[int], None]) -> None:
        self._tasks = tasks
        self._runs_ahead = runs_ahead
        self._when_done = when_done
        self._chunks: deque[list[Task]] = deque()
        self._spool: IO[bytes] | None = None
        self._spooled_at = self._spooled_until = 0
        self._last: list[BaseException | None] = []
        self._changed = threading.Condition()
        self._is_over = False
        threading.Thread(target=self._list, daemon=True).start()

    def __iter__(self) -> Iterator[Task]:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._chunks or self._spooled_at < self._spooled_until or self._last)
                chunk = self._chunks.popleft() if self._chunks else self._unspooled() or self._last[0]
                self._changed.notify_all()
            if isinstance(chunk, BaseException):
                raise chunk
            if chunk is None:
                return
            yield from chunk

    def close(self) -> None:
        with self._changed:
            self._is_over = True
            if self._spool:
                self._spool.close()
            self._changed.notify_all()

    def _list(self) -> None:
        chunk = []
        count = 0
        due = 0.0
        ending = None
        try:
            for count, task in enumerate(self._tasks, 1):  # noqa: B007
                chunk.append(task)
                if len(chunk) == _CHUNK or time.monotonic() > due:
                    self._put(chunk)
                    chunk = []
                    due = time.monotonic() + _SECONDS_FOR_A_CHUNK
                if self._is_over:
                    return
            self._when_done(count)
        except BaseException as error:
            ending = error
        finally:
            self._put(chunk)
            with self._changed:
                self._last.append(ending)
                self._changed.notify_all()

    def _put(self, chunk: list[Task]) -> None:
        def has_room() -> bool:
            return len(self._chunks) < _CHUNKS_IN_MEMORY and self._spooled_at == self._spooled_until

        with self._changed:
            if chunk and not self._is_over and (has_room() or not self._spooled(chunk)):
                self._changed.wait_for(lambda: has_room() or self._is_over)
                self._chunks.append(chunk)
            self._changed.notify_all()

    def _spooled(self, chunk: list[Task]) -> bool:
        if not self._runs_ahead or self._spooled_until > _LARGEST_SPOOL:
            return False
        data = zlib.compress(pickle.dumps(chunk), 1)
        try:
            self._spool = self._spool or tempfile.TemporaryFile()  # noqa: SIM115
            self._spool.seek(self._spooled_until)
            self._spool.write(len(data).to_bytes(4) + data)
            self._spool.flush()
        except OSError:  # With no room for it, the total only comes later.
            self._runs_ahead = False
            return False
        self._spooled_until += 4 + len(data)
        return True

    def _unspooled(self) -> list[Task] | None:
        if not self._spool or self._spooled_at == self._spooled_until:
            return None
        self._spool.seek(self._spooled_at)
        data = self._spool.read(int.from_bytes(self._spool.read(4)))
        self._spooled_at += 4 + len(data)
        if self._spooled_at == self._spooled_until:
            self._spooled_at = self._spooled_until = 0
        chunk: list[Task] = pickle.loads(zlib.decompress(data))
        return chunk
