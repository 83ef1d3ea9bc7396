"""Reading parts of a stream, mostly forward, without reading what lies between them."""

import zlib

from dicomseek.settings.errors import InvalidDicom
from dicomseek.sources.interface import Stream
from dicomseek.values.headers.limits import MOST_INFLATED, TooLarge
from dicomseek.values.parsing.heads import FURTHEST_LOOK

READ_AHEAD = 16 << 10
_BLOCK = 1 << 20
# The two bytes of a zlib header start so, and are a multiple of this number (RFC 1950 2.2).
_ZLIB_START = b"\x78"
_ZLIB_CHECK = 31


class ReadBuffer:
    """Holds one stretch of the stream. It reaches back as far as the parser looks ahead, so that seldom rewinds."""

    def __init__(self, stream: Stream, size: int | None) -> None:
        self._stream = stream
        self.size = size
        self._data = b""
        self._start = 0

    def peek(self, at: int, count: int, /) -> bytes:
        offset = at - self._start
        if offset >= 0 and offset + count <= len(self._data):
            return self._data[offset : offset + count]
        return self._read(at, count, READ_AHEAD, FURTHEST_LOOK)

    def probe(self, at: int, count: int, /) -> bytes:
        return self._read(at, count, 0, 0)

    def start_held(self) -> bytes:
        """What has been read so far, if that is the start and enough to tell what follows."""
        return self._data if not self._start and len(self._data) >= READ_AHEAD else b""

    def take(self, at: int, count: int, /) -> bytes:
        """Reads a large stretch to pass it on. Nothing is kept, so nothing is copied."""
        self._stream.seek(at)
        data = self._stream.read(count)
        self._data = b""
        self._start = at + len(data)
        return data

    def _read(self, at: int, count: int, read_ahead: int, longest_gap: int) -> bytes:
        if self.size is not None:
            count = min(count, self.size - at)
            if count <= 0:
                return b""
        if not self._start <= at <= self._start + len(self._data) + longest_gap:
            self._stream.seek(at)
            self._data = b""
            self._start = at
        end = self._start + len(self._data)
        missing = at + count - end
        if missing > 0:
            wanted = max(missing, read_ahead)
            more = self._stream.read(wanted)
            # A short read shows the size, unless a seek may have gone past the end.
            if len(more) < wanted and (more or self._data or end == 0):
                self.size = end + len(more)
            start = max(self._start, min(at - FURTHEST_LOOK, end))
            self._data = self._data[start - self._start :] + more
            self._start = start
        return self._data[at - self._start : at - self._start + count]

    def inflated(self, at: int) -> "ReadBuffer":
        """The rest of the stream, for the deflated transfer syntaxes."""
        return ReadBuffer(_Inflating(self, at), None)


def _check_inflated(size: int) -> None:
    if size > MOST_INFLATED:
        raise TooLarge(f"it inflates to more than the limit of {MOST_INFLATED >> 30} GB")


class _Inflating:
    def __init__(self, deflated: ReadBuffer, at: int) -> None:
        self._deflated = deflated
        self._first = at
        self._rewind()

    def _rewind(self) -> None:
        # The standard wants bare deflate; some writers leave zlib's header on.
        start = self._deflated.peek(self._first, 2)
        has_header = start.startswith(_ZLIB_START) and int.from_bytes(start) % _ZLIB_CHECK == 0
        self._inflater = zlib.decompressobj(zlib.MAX_WBITS if has_header else -zlib.MAX_WBITS)
        self._at = self._first
        self._position = 0

    def read(self, size: int, /) -> bytes:
        _check_inflated(self._position)
        parts = []
        while size and not self._inflater.eof:
            source = self._deflated.peek(self._at, READ_AHEAD)
            try:
                part = self._inflater.decompress(source, size)
            except zlib.error as error:
                raise InvalidDicom(f"its deflated data is damaged ({error})") from None
            if not part and not source:
                break
            parts.append(part)
            self._at += len(source) - len(self._inflater.unconsumed_tail)
            self._position += len(part)
            size -= len(part)
        return b"".join(parts)

    def seek(self, offset: int, /) -> int:
        _check_inflated(offset)
        if offset < self._position:
            self._rewind()
        while self._position < offset and self.read(min(offset - self._position, _BLOCK)):
            pass
        return self._position
