"""The members of a tar bundle."""

import math
import tarfile
from collections.abc import Iterator
from functools import partial
from typing import IO, Any, cast

from dicomseek.settings.errors import InvalidDicom
from dicomseek.sources.containers.members import Member, Part
from dicomseek.sources.interface import Span
from dicomseek.values.headers.limits import TooLarge

_LONGEST_ENTRY = 16 << 20
# In seconds since 1970. As nanoseconds, this still fits in 64 bits.
_LATEST_TIME = 2**33


class _BoundedStream:
    """Limits how much is read, as tarfile reads an entry's name and attributes however large they claim to be."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream = stream
        self.seek = stream.seek
        self.tell = stream.tell
        self.seekable = stream.seekable
        self.bytes_left: float = _LONGEST_ENTRY

    def read(self, size: int, /) -> bytes:
        self.bytes_left -= size
        if size < 0 or self.bytes_left < 0:
            raise TooLarge(f"a member's name and attributes are larger than the limit of {_LONGEST_ENTRY >> 20} MB")
        return self._stream.read(size)


def members(stream: IO[bytes]) -> Iterator[Member]:
    bounded: Any = _BoundedStream(stream)
    with tarfile.TarFile(fileobj=bounded) as bundle:
        while entry := bundle.next():
            bundle.members.clear()  # type: ignore[attr-defined]  # It would keep every one.
            if entry.isfile():
                bounded.bytes_left = math.inf  # The member's content may have any size.
                modified = min(max(entry.mtime, 0), _LATEST_TIME)
                span = None if entry.issparse() else Span(entry.offset_data)
                yield Member(entry.name, modified, entry.size, partial(bundle.extractfile, entry), span=span)
            bounded.bytes_left = _LONGEST_ENTRY
        # tarfile takes a bundle that is cut between two members for a whole one, but finds no end mark then.
        if stream.tell() != bundle.offset + tarfile.BLOCKSIZE or any(stream.read(tarfile.BLOCKSIZE)):
            raise InvalidDicom("the bundle is cut off or damaged")


def at_span(bundle: IO[bytes], span: Span, size: int) -> IO[bytes]:
    """Opens a member without going through those before it."""
    bundle.seek(span.offset)
    return cast(IO[bytes], Part(bundle, size))
