"""An object as a stream, of which only what is read is fetched."""

import io
import threading
from typing import Any, NamedTuple

from dicomseek.sources.buckets.bucket import WRONG_RANGE, Bucket

_FIRST_BLOCK = 24 << 10
_LARGEST_BLOCK = 4 << 20
_REQUESTS_FOR_A_HEADER = 4
_GROWTH = 4
_MAX_GROWTH_STEPS = 8
# Fetching so much takes about as long as one more request.
_LONGEST_GAP = 1 << 20


class Cost(NamedTuple):
    requests: int = 0
    size: int = 0


class Meter:
    def __init__(self) -> None:
        self._cost = Cost()
        self._counting = threading.Lock()

    def add(self, requests: int, size: int = 0) -> None:
        with self._counting:
            self._cost = Cost(self._cost.requests + requests, self._cost.size + size)

    def taken(self) -> Cost:
        """Returns the cost so far, and starts again from nothing."""
        with self._counting:
            cost = self._cost
            self._cost = Cost()
        return cost


class Ranged(io.RawIOBase):
    """Fetches an object in blocks. They grow once the reader keeps coming back for more nearby, as it does in a tar."""

    def __init__(self, bucket: Bucket, key: str, size: int | None, meter: Meter) -> None:
        self._bucket = bucket
        self._key = key
        self._size = size
        self._meter = meter
        self._data = b""
        self._start = 0
        self._position = 0
        self._version = ""
        self._nearby_fetches = 0

    def read(self, size: int = -1, /) -> bytes:
        at = self._position
        end = at + size if size >= 0 else self._whole_size()
        if self._size is not None:
            end = min(end, self._size)
        held = self._data[at - self._start : end - self._start] if self._start <= at < end else b""
        if at + len(held) < end:
            self._fetch(at + len(held), end)
            if at >= self._start:
                held = self._data[at - self._start : end - self._start]
            else:
                held += self._data[: end - self._start]
        self._position += len(held)
        return held

    def readinto(self, target: Any, /) -> int:
        data = self.read(len(target))
        target[: len(data)] = data
        return len(data)

    def seek(self, offset: int, whence: int = io.SEEK_SET, /) -> int:
        position = offset
        if whence == io.SEEK_END:
            position += self._whole_size()
        elif whence == io.SEEK_CUR:
            position += self._position
        if position < 0:
            raise OSError("the position is before the start")
        self._position = position
        return position

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def _whole_size(self) -> int:
        if self._size is None:
            self._meter.add(1)
            self._size = self._bucket.head(self._key).size
        return self._size

    def _fetch(self, start: int, end: int) -> None:
        gap = start - (self._start + len(self._data))
        self._nearby_fetches = self._nearby_fetches + 1 if 0 <= gap < _LONGEST_GAP else 0
        steps = min(max(self._nearby_fetches - _REQUESTS_FOR_A_HEADER, 0), _MAX_GROWTH_STEPS)
        block = min(_FIRST_BLOCK * _GROWTH**steps, _LARGEST_BLOCK)
        data = self._get(start, max(end, start + block))
        # A short answer must not pass for the end of the object.
        while start + len(data) < min(end, self._whole_size()):
            data += self._get(start + len(data), end)
        if gap == 0 and start < _LARGEST_BLOCK:  # The start is kept, as a damaged header is gone through again.
            data = self._data + data
            start = self._start
        self._data = data
        self._start = start

    def _get(self, start: int, end: int) -> bytes:
        self._meter.add(1)
        data, found = self._bucket.get(self._key, start, end)
        self._meter.add(0, len(data))
        if self._version not in ("", found.version):
            raise OSError("it was replaced while it was being read")
        if not data and start < found.size:
            raise OSError(WRONG_RANGE)
        self._size = found.size
        self._version = found.version
        return data
