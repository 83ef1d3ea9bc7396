"""Compressed files, as streams that can go back without inflating again from their start.

A ZIP is read from its end backwards, so a tar.gz of many would take quadratic time. Instead several decompressors
follow one another through the stream, and each only goes forward.
"""

import contextlib
import zlib
from collections.abc import Callable
from functools import partial
from typing import IO, Any

from dicomseek.sources.containers.file_types import Compression
from dicomseek.sources.containers.inflating import WITH_GZIP_HEADER, Inflating

LARGEST_SMALL_GZIP = 1 << 20
_LARGEST_AT_ONCE = 8 << 20
_CHEAP_TO_REPEAT = 1 << 16
_MAX_READERS = 8
# Each reader of these holds its own dictionary, which may be large.
_FEWER_READERS = {Compression.XZ: 1, Compression.LZMA: 1, Compression.ZSTANDARD: 2}


def decompressed(stream: IO[bytes], method: Compression) -> "SeekableDecompressor":
    return SeekableDecompressor(stream, partial(Inflating, method), _FEWER_READERS.get(method, _MAX_READERS))


class _View:
    """A stream that others read too, with a position of its own."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream = stream
        self._position = 0

    def read(self, size: int = -1, /) -> bytes:
        self._stream.seek(self._position)
        data = self._stream.read(size)
        self._position += len(data)
        return data

    def seek(self, position: int, /) -> int:
        self._position = position
        return position

    def seekable(self) -> bool:
        return True


class SeekableDecompressor(contextlib.ExitStack):
    def __init__(self, compressed: IO[bytes], opener: Callable[[Any], Any], max_readers: int) -> None:
        super().__init__()
        self._compressed = compressed
        self._opener = opener
        self._max_readers = max_readers
        self._readers: list[IO[bytes]] = []
        self._current = self._new_reader()

    def read(self, size: int, /) -> bytes:
        return self._current.read(size)

    def seek(self, position: int, /) -> int:
        self._current = self._reader_for(position)
        return self._current.seek(position)

    def _reader_for(self, position: int) -> IO[bytes]:
        if behind := [reader for reader in self._readers if reader.tell() <= position]:
            return max(behind, key=_position_of)
        nearest_start = min(self._readers, key=_position_of)
        if nearest_start.tell() <= _CHEAP_TO_REPEAT or len(self._readers) == self._max_readers:
            return nearest_start
        return self._new_reader()

    def _new_reader(self) -> IO[bytes]:
        self._readers.append(self.enter_context(self._opener(_View(self._compressed))))
        return self._readers[-1]


def _position_of(reader: IO[bytes]) -> int:
    return reader.tell()


def small_gzip_at_once(compressed: bytes) -> bytes | None:
    """The content, unless it takes more than one call: it is large, damaged, or in several members."""
    inflater = zlib.decompressobj(WITH_GZIP_HEADER)
    with contextlib.suppress(zlib.error):
        content = inflater.decompress(compressed, _LARGEST_AT_ONCE)
        return content if inflater.eof and not inflater.unused_data else None
    return None
