"""The content of compressed streams that follow one another, as the members of a gzip file do."""

import bz2
import contextlib
import lzma
import sys
import zlib
from typing import IO, Any

from dicomseek.sources.containers import file_types
from dicomseek.sources.containers.file_types import Compression

_INPUT = 1 << 15
_OUTPUT = 1 << 16
# So much of what was inflated is kept, as telling what a member is goes back a little.
_KEPT = 1 << 17
_LARGEST_DICTIONARY = 256 << 20
WITH_GZIP_HEADER = zlib.MAX_WBITS | 16


class Undecodable(Exception):
    """Damage in compressed data, for which each library has an error of its own."""


class _Zlib:
    """zlib's decompressor, with the interface that the others share."""

    def __init__(self, window_bits: int) -> None:
        self._inflater = zlib.decompressobj(window_bits)
        self.needs_input = True
        self.eof = False
        self.unused_data = b""

    def decompress(self, data: bytes, max_length: int) -> bytes:
        content = self._inflater.decompress(self._inflater.unconsumed_tail + data, max_length)
        self.needs_input = not self._inflater.unconsumed_tail and len(content) < max_length
        self.eof = self._inflater.eof
        self.unused_data = self._inflater.unused_data
        return content


def _decompressor(method: Compression) -> Any:
    match method:
        case Compression.GZIP:
            return _Zlib(WITH_GZIP_HEADER)
        case Compression.ZLIB | Compression.ORTHANC:
            return _Zlib(zlib.MAX_WBITS)
        case Compression.BZIP2:
            return bz2.BZ2Decompressor()
        case Compression.XZ | Compression.LZMA:
            return lzma.LZMADecompressor(memlimit=_LARGEST_DICTIONARY)
        case Compression.LZ4:
            import lz4.frame

            return lz4.frame.LZ4FrameDecompressor()
        case Compression.ZSTANDARD:
            if sys.version_info >= (3, 14):
                from compression import zstd
            else:
                from backports import zstd

            return zstd.ZstdDecompressor()


class Inflating(contextlib.AbstractContextManager["Inflating"]):
    """Going back further than a little starts again from the beginning."""

    def __init__(self, method: Compression, compressed: IO[bytes]) -> None:
        self._method = method
        self._compressed = compressed
        self._position = 0
        self._decompressor: Any = None
        self._held = bytearray()
        self._rewind()

    def __exit__(self, *_: object) -> None:
        self._held.clear()
        self._decompressor = None

    def _rewind(self) -> None:
        self._compressed.seek(file_types.ORTHANC_PREFIX if self._method is Compression.ORTHANC else 0)
        self._decompressor = _decompressor(self._method)
        self._unused = b""
        self._held.clear()
        self._held_until = 0
        self._failure: Undecodable | None = None

    def tell(self) -> int:
        return self._position

    def seek(self, position: int, /) -> int:
        if position < self._held_until - len(self._held):
            self._rewind()
        while self._held_until < position and self._inflate_more():
            pass
        self._position = min(position, self._held_until)
        return self._position

    def read(self, size: int, /) -> bytes:
        pieces = []
        while size > 0 and (self._position < self._held_until or self._inflate_more()):
            offset = len(self._held) - (self._held_until - self._position)
            piece = self._held[offset : offset + size]
            pieces.append(piece)
            self._position += len(piece)
            size -= len(piece)
        return b"".join(pieces)

    def _inflate_more(self) -> bool:
        """Adds to what is held, and returns whether there was more."""
        content = b""
        while not content and self._decompressor:
            if self._decompressor.eof:
                self._begin_next_stream()
            else:
                content = self._step()
        del self._held[:-_KEPT]
        self._held += content
        self._held_until += len(content)
        return bool(content)

    def _step(self) -> bytes:
        if self._failure:
            raise self._failure
        data = b""
        is_exhausted = False
        if self._decompressor.needs_input:
            data = self._unused or self._compressed.read(_INPUT)
            self._unused = b""
            is_exhausted = not data
        try:
            content: bytes = self._decompressor.decompress(data, _OUTPUT)
        except MemoryError:
            raise
        except Exception as error:
            self._failure = Undecodable(error)
            raise self._failure from None
        if is_exhausted and not content and not self._decompressor.eof:
            raise EOFError("its compressed data is cut off")
        return content

    def _begin_next_stream(self) -> None:
        if self._failure:
            raise self._failure
        rest = (self._decompressor.unused_data or b"") + self._unused
        rest = self._topped_up(rest.lstrip(b"\0"), file_types.SNIFFED)
        method = file_types.readable_by_start(rest[: file_types.SNIFFED])
        if isinstance(method, Compression) and method is not Compression.ORTHANC:
            self._decompressor = _decompressor(method)
            self._unused = rest
        elif file_types.is_padding(self._topped_up(rest, file_types.SEARCHED)):
            self._decompressor = None
        else:
            self._failure = Undecodable("other data follows its compressed data")
            raise self._failure

    def _topped_up(self, rest: bytes, size: int) -> bytes:
        """What follows a stream, without the zeros that may pad it."""
        while len(rest) < size and (more := self._compressed.read(_INPUT)):
            rest = (rest + more).lstrip(b"\0")
        return rest
