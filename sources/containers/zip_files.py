"""The members of ZIP and tar bundles."""

import bz2
import contextlib
import copy
import io
import struct
import tarfile
import time
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from typing import IO, Any, NamedTuple, cast

from dicomseek.settings.errors import InvalidDicom
from dicomseek.sources.containers.allowance import GREATEST_RATIO, PIECE
from dicomseek.sources.containers.file_types import ZIP
from dicomseek.sources.interface import Span
from dicomseek.values.headers.limits import TooLarge

_LOCAL_HEADER = struct.Struct("<4s22xHH")
_LONGEST_ENTRY = 16 << 20


class Member(NamedTuple):
    name: str
    modified: float
    size: int
    open: Callable[[], Any]
    is_compressed: bool = False
    span: Span | None = None


def in_zip(stream: IO[bytes]) -> Iterator[Member]:
    with zipfile.ZipFile(stream) as bundle:
        for entry in bundle.infolist():
            if not entry.is_dir():
                modified = time.mktime((*entry.date_time, 0, 0, -1))
                is_compressed = entry.compress_type != zipfile.ZIP_STORED
                opener = partial(_opened, bundle, entry)
                yield Member(entry.filename, modified, entry.file_size, opener, is_compressed, _span_of(entry))


def _span_of(entry: zipfile.ZipInfo) -> Span | None:
    is_usual = entry.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
    if is_usual and entry.file_size <= entry.compress_size * GREATEST_RATIO:
        return Span(entry.header_offset, entry.compress_type, entry.compress_size, entry.CRC)
    return None


def at_span(bundle: IO[bytes], span: Span, size: int) -> IO[bytes]:
    entry = zipfile.ZipInfo()
    entry.file_size = entry.compress_size = size
    bundle.seek(span.offset)
    if span.zip_method is not None:
        signature, name_length, extra_length = _LOCAL_HEADER.unpack(
            bundle.read(_LOCAL_HEADER.size).ljust(_LOCAL_HEADER.size)
        )
        if signature != ZIP:
            raise InvalidDicom("the bundle has changed while it was being read")
        bundle.seek(name_length + extra_length, io.SEEK_CUR)
        entry.compress_type, entry.compress_size, entry.CRC = span.zip_method, span.stored_size, span.checksum
    if entry.compress_type == zipfile.ZIP_STORED:  # zipfile would read all that is skipped.
        return cast(IO[bytes], Part(bundle, size))
    return cast(IO[bytes], zipfile.ZipExtFile(bundle, "r", entry))


class Part:
    """The next bytes of a stream, as a stream."""

    def __init__(self, whole: IO[bytes], size: int) -> None:
        self._whole, self._start, self._end = whole, whole.tell(), whole.tell() + size

    def read(self, size: int = -1, /) -> bytes:
        left = max(self._end - self._whole.tell(), 0)
        return self._whole.read(left if size < 0 else min(size, left))

    def seek(self, offset: int, whence: int = io.SEEK_SET, /) -> int:
        base = self._start if whence == io.SEEK_SET else self._end if whence == io.SEEK_END else self._whole.tell()
        return self._whole.seek(max(base + offset, self._start)) - self._start

    def tell(self) -> int:
        return self._whole.tell() - self._start

    def seekable(self) -> bool:
        return True


@contextlib.contextmanager
def _opened(bundle: zipfile.ZipFile, entry: zipfile.ZipInfo) -> Iterator[Any]:
    """zipfile inflates all the bzip2 or LZMA that it reads, and a kilobyte of bzip2 can be a gigabyte."""
    if entry.compress_type == zipfile.ZIP_BZIP2:
        as_stored = copy.copy(entry)
        as_stored.compress_type, as_stored.file_size = zipfile.ZIP_STORED, entry.compress_size
        as_stored.CRC = None  # type: ignore[assignment]  # It is that of the inflated data, and bzip2 has its own.
        with bundle.open(as_stored) as raw, bz2.open(raw) as member:
            yield member
        return
    with bundle.open(entry) as member:
        if entry.compress_type == zipfile.ZIP_LZMA:
            member.MAX_SEEK_READ = PIECE  # type: ignore[attr-defined]
        yield member


class _TarStream:
    """tarfile reads an entry's long name and attributes whole, however large they claim to be."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream, self.seek, self.tell, self.seekable = stream, stream.seek, stream.tell, stream.seekable
        self.room: float = _LONGEST_ENTRY

    def read(self, size: int, /) -> bytes:
        self.room -= size
        if size < 0 or self.room < 0:
            raise TooLarge(f"a member's name and attributes are larger than the limit of {_LONGEST_ENTRY >> 20} MB")
        return self._stream.read(size)


def in_tar(stream: IO[bytes]) -> Iterator[Member]:
    bounded: Any = _TarStream(stream)
    with tarfile.TarFile(fileobj=bounded) as bundle:
        while entry := bundle.next():
            bundle.members.clear()  # type: ignore[attr-defined]  # It would keep every one.
            if entry.isfile():
                bounded.room = float("inf")
                modified = min(max(entry.mtime, 0), 2**33)
                span = None if entry.issparse() else Span(entry.offset_data)
                yield Member(entry.name, modified, entry.size, partial(bundle.extractfile, entry), span=span)
            bounded.room = _LONGEST_ENTRY
        # tarfile takes a bundle that is cut between two members for a whole one, but finds no end mark then.
        if stream.tell() != bundle.offset + tarfile.BLOCKSIZE or any(stream.read(tarfile.BLOCKSIZE)):
            raise InvalidDicom("the bundle is cut off or damaged")
