"""The members of a tar bundle."""

import io
import math
import tarfile
from collections.abc import Iterator
from functools import partial
from typing import IO, Any, cast

from dicomseek.settings.errors import InvalidDicom
from dicomseek.sources.containers import file_types
from dicomseek.sources.containers.members import Member, Part, stored_member
from dicomseek.sources.interface import Span
from dicomseek.values.headers.limits import TooLarge

_LONGEST_ENTRY = 16 << 20
# In seconds since 1970. As nanoseconds, this still fits in 64 bits.
_LATEST_TIME = 2**33
_CONTINUED = b"M"
_DAMAGED = "the bundle is cut off or damaged"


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
    """Also those of further bundles that were joined to the first, and whatever else follows the last."""
    while True:
        yield from _up_to_the_end_mark(stream)
        block = stream.read(tarfile.BLOCKSIZE)
        while block and not block.strip(b"\0"):
            block = stream.read(tarfile.BLOCKSIZE)
        if not block:
            return
        at = stream.seek(stream.tell() - len(block))
        if not file_types.is_tar(block):
            yield from _trailing_bytes(stream, at)
            return


def _trailing_bytes(stream: IO[bytes], at: int) -> Iterator[Member]:
    rest = stream.read(file_types.SEARCHED)
    if file_types.readable_by_start(rest[: file_types.SNIFFED]):
        yield stored_member(stream, "(after the end)", None, at, stream.seek(0, io.SEEK_END) - at)
    elif not file_types.is_padding(rest):
        raise InvalidDicom("other data follows the end of the bundle. Unpack it with `tar --ignore-zeros`")


def _up_to_the_end_mark(stream: IO[bytes]) -> Iterator[Member]:
    bounded: Any = _BoundedStream(stream)
    with tarfile.TarFile(fileobj=bounded) as bundle:
        while entry := bundle.next():
            bundle.members.clear()  # type: ignore[attr-defined]  # It would keep every one.
            if entry.type == _CONTINUED:
                raise InvalidDicom("it is one volume of a tar. Unpack it with `tar -M`, or leave it out with --skip")
            if entry.isfile():
                bounded.bytes_left = math.inf  # The member's content may have any size.
                modified = min(max(entry.mtime, 0), _LATEST_TIME)
                span = None if entry.issparse() else Span(entry.offset_data)
                yield Member(entry.name, modified, entry.size, partial(bundle.extractfile, entry), span=span)
            bounded.bytes_left = _LONGEST_ENTRY
        # tarfile takes a bundle that is cut between two members for a whole one, but finds no end mark then.
        if stream.tell() != bundle.offset + tarfile.BLOCKSIZE or any(stream.read(tarfile.BLOCKSIZE)):
            raise InvalidDicom(_DAMAGED)


def at_span(bundle: IO[bytes], span: Span, size: int) -> IO[bytes]:
    """Opens a member without going through those before it."""
    bundle.seek(span.offset)
    return cast(IO[bytes], Part(bundle, size))
