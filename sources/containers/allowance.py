"""Bounds on what a compressed bundle can make us inflate, or hold at once."""

import io
from typing import IO

from dicomseek.values.headers.limits import MOST_INFLATED, TooLarge

GREATEST_RATIO = 200
# zipfile inflates all of the LZMA data that it reads, and it reads as much as it is asked for.
PIECE = 8 << 10


class Allowance:
    """How much one bundle may still inflate to, with all that is in it."""

    def __init__(self, size: int) -> None:
        self._left = max(MOST_INFLATED, size * GREATEST_RATIO)

    def check(self, count: int) -> None:
        if count > self._left:
            raise TooLarge(
                f"it inflates to more than the limit of {MOST_INFLATED >> 30} GB and {GREATEST_RATIO} times its size"
            )

    def spend(self, count: int) -> None:
        self.check(count)
        self._left -= count


class Metered:
    """An inflating stream. Skipping within it inflates too, so that is paid for like reading."""

    def __init__(self, stream: IO[bytes], allowance: Allowance, size: int | None) -> None:
        self._stream = stream
        self._allowance = allowance
        self._size = size
        self._position = 0
        self._furthest = 0

    def read(self, size: int = -1, /) -> bytes:
        pieces = []
        while size:
            piece = self._stream.read(PIECE if size < 0 else min(size, PIECE))
            if not piece:
                break
            self._reach(self._position + len(piece))
            pieces.append(piece)
            size -= len(piece)
        return b"".join(pieces)

    def seek(self, offset: int, whence: int = io.SEEK_SET, /) -> int:
        if whence == io.SEEK_END:
            while self._size is None and self.read(PIECE):
                pass
            offset += self._position if self._size is None else self._size
        elif whence == io.SEEK_CUR:
            offset += self._position
        self._allowance.check(offset - self._furthest)
        self._reach(self._stream.seek(max(offset, 0)))
        return self._position

    def _reach(self, position: int) -> None:
        self._position = position
        if position > self._furthest:
            self._allowance.spend(position - self._furthest)
            self._furthest = position

    def tell(self) -> int:
        return self._position

    def seekable(self) -> bool:
        return True
