"""Reading forward through a file without reading what is skipped."""

import zlib

from dicomseek.settings.errors import InvalidDicom
from dicomseek.sources.interface import Stream
from dicomseek.values.limits import LARGEST_HEADER, MOST_INFLATED, TooLarge
from dicomseek.values.syntax import Truncated

_FIRST_READ = 16 << 10
_BLOCK = 1 << 20


class ReadBuffer:
    """The part of a stream that is in memory. `at` is the position in `data` that has been reached."""

    def __init__(self, stream: Stream, size: int | None) -> None:
        self._stream = stream
        self._size = size
        self._skipped = 0
        self.data = stream.read(_FIRST_READ)
        self.at = 0
        self._end = len(self.data)

    @property
    def position(self) -> int:
        return self._end - len(self.data) + self.at

    @property
    def kept(self) -> int:
        """How much has been read and not skipped: the size of the header so far."""
        return self._end - self._skipped

    def rewind(self, position: int) -> None:
        self._stream.seek(position)
        self.data, self.at, self._skipped, self._end = b"", 0, 0, position

    def need(self, count: int) -> bool:
        """Have `count` bytes from `at` in memory, or as many as there are. Returns whether they all are."""
        missing = self.at + count - len(self.data)
        if missing <= 0:
            return True
        if self._end == self._size:
            return False
        if self.kept + missing > LARGEST_HEADER:
            if self._size is not None and self._end + missing > self._size:
                return False
            raise TooLarge(f"its header is larger than the limit of {LARGEST_HEADER >> 20} MB")
        more = self._stream.read(max(missing, _FIRST_READ))
        self.data, self.at = self.data[self.at :] + more, 0
        self._end += len(more)
        return len(more) >= missing

    def grow(self) -> None:
        """Double what is in memory, for an element whose end is not in sight."""
        have = len(self.data) - self.at
        self.need(2 * have)
        if len(self.data) - self.at == have:
            raise Truncated

    def skip(self, count: int) -> None:
        self._skipped += count
        beyond = self.at + count - len(self.data)
        if beyond <= 0:
            self.at += count
            return
        self.data, self.at = b"", 0
        self._end += beyond
        if self._end == self._size:
            return
        if self._size is None or self._end < self._size:
            self._stream.seek(self._end - 1)
            if self._stream.read(1):
                return
        raise Truncated

    def peek(self, count: int) -> bytes:
        """The next bytes, with no reading ahead: what follows them is pixel data."""
        if (missing := self.at + count - len(self.data)) > 0:
            more = self._stream.read(missing)
            self.data, self.at = self.data[self.at :] + more, 0
            self._end += len(more)
        return self.data[self.at : self.at + count]

    def inflated(self) -> "ReadBuffer":
        """The rest of the stream, for the deflated transfer syntaxes."""
        return ReadBuffer(_Inflating(self.data[self.at :], self._stream), None)


def _check_inflated(size: int) -> None:
    if size > MOST_INFLATED:
        raise TooLarge(f"it inflates to more than the limit of {MOST_INFLATED >> 30} GB")


class _Inflating:
    def __init__(self, start: bytes, rest: Stream) -> None:
        # The standard wants bare deflate; some writers leave zlib's header on.
        has_header = start[:1] == b"\x78" and int.from_bytes(start[:2]) % 31 == 0
        self._inflater = zlib.decompressobj(zlib.MAX_WBITS if has_header else -zlib.MAX_WBITS)
        self._input = start
        self._rest = rest
        self._position = 0

    def read(self, size: int, /) -> bytes:
        _check_inflated(self._position)
        parts = []
        while size and not self._inflater.eof:
            source = self._input or self._rest.read(_BLOCK)
            try:
                part = self._inflater.decompress(source, size)
            except zlib.error as error:
                raise InvalidDicom(f"its deflated data is damaged ({error})") from None
            if not part and not source:
                break
            parts.append(part)
            self._input = self._inflater.unconsumed_tail
            self._position += len(part)
            size -= len(part)
        return b"".join(parts)

    def seek(self, offset: int, /) -> int:
        _check_inflated(offset)
        while self._position < offset and self.read(min(offset - self._position, _BLOCK)):
            pass
        return self._position
