"""The members of a ZIP bundle."""

import bz2
import contextlib
import copy
import io
import struct
import time
import zipfile
from collections.abc import Iterator
from enum import Enum, auto
from functools import partial
from typing import IO, Any, cast

from dicomseek.settings.errors import InvalidDicom
from dicomseek.sources.containers.allowance import GREATEST_RATIO, PIECE
from dicomseek.sources.containers.members import Member, Part
from dicomseek.sources.interface import Span

START = b"PK\x03\x04"
SPLIT_START = b"PK\x07\x08PK"
_DIRECTORY = b"PK\x01\x02"
_END = b"PK\x05\x06"
_ZIP64_LOCATOR = b"PK\x06\x07"
_ZIP64_LOCATOR_SIZE = 20
# The signature, and the lengths of the name and of the extra field.
_LOCAL_HEADER = struct.Struct("<4s22xHH")
# The number of this part, the size of the directory and the length of the comment (APPNOTE 4.3.16).
_END_RECORD = struct.Struct("<4xH6xL4xH")
_LONGEST_END = _END_RECORD.size + 0xFFFF
_ENCRYPTED = 1
_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA)


class Ending(Enum):
    WHOLE = auto()
    SPLIT = auto()


def ending_of(tail: bytes, stream: IO[bytes], size: int) -> Ending | None:
    """Whether a file with these last bytes ends as a ZIP does. Anything may come before a ZIP, such as a program."""
    at = tail.rfind(_END, -_LONGEST_END)
    if at < 0 or at + _END_RECORD.size > len(tail):
        return None
    part, directory_size, comment_size = _END_RECORD.unpack_from(tail, at)
    if tail[:at][-_ZIP64_LOCATOR_SIZE:].startswith(_ZIP64_LOCATOR):
        return Ending.WHOLE if part in (0, 0xFFFF) else Ending.SPLIT
    if part:
        return Ending.SPLIT if at + _END_RECORD.size + comment_size == len(tail) else None
    stream.seek(max(size - len(tail) + at - directory_size, 0))
    return Ending.WHOLE if stream.read(len(_DIRECTORY)) == _DIRECTORY else None


def members(stream: IO[bytes]) -> Iterator[Member]:
    """Of ZIPs that were joined, the last comes first, since each is found from its end."""
    rest: Any = stream
    while rest:
        with zipfile.ZipFile(rest) as bundle:
            for entry in bundle.infolist():
                if not entry.is_dir():
                    modified = time.mktime((*entry.date_time, 0, 0, -1))
                    is_compressed = entry.compress_type != zipfile.ZIP_STORED
                    opener = partial(_opened, bundle, entry)
                    yield Member(entry.filename, modified, entry.file_size, opener, is_compressed, _span_of(entry))
            first = min((entry.header_offset for entry in bundle.infolist()), default=bundle.start_dir)
        rest = _zip_before(stream, first)


def _zip_before(stream: IO[bytes], end: int) -> Part | None:
    if end <= 0:
        return None
    tail_at = stream.seek(max(end - _LONGEST_END, 0))
    ending = ending_of(stream.read(end - tail_at), stream, end)
    stream.seek(0)
    if not ending and stream.read(len(START)) != START:
        return None
    stream.seek(0)
    return Part(stream, end)


def _span_of(entry: zipfile.ZipInfo) -> Span | None:
    """Where the member lies, if it is safe to read without metering what it inflates to."""
    if entry.flag_bits & _ENCRYPTED or entry.header_offset < 0:
        return None
    is_usual = entry.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
    if is_usual and entry.file_size <= entry.compress_size * GREATEST_RATIO:
        return Span(entry.header_offset, entry.compress_type, entry.compress_size, entry.CRC)
    return None


def at_span(bundle: IO[bytes], span: Span, size: int) -> IO[bytes]:
    """Opens a member by its local header, without reading the bundle's directory."""
    assert span.zip_method is not None
    bundle.seek(span.offset)
    local_header = bundle.read(_LOCAL_HEADER.size).ljust(_LOCAL_HEADER.size)
    signature, name_length, extra_length = _LOCAL_HEADER.unpack(local_header)
    if signature != START:
        raise InvalidDicom("the bundle has changed while it was being read")
    bundle.seek(name_length + extra_length, io.SEEK_CUR)
    if span.zip_method == zipfile.ZIP_STORED:  # zipfile would read all that is skipped.
        return cast(IO[bytes], Part(bundle, size))
    entry = zipfile.ZipInfo()
    entry.file_size = size
    entry.compress_type = span.zip_method
    entry.compress_size = span.stored_size
    entry.CRC = span.checksum
    return cast(IO[bytes], zipfile.ZipExtFile(bundle, "r", entry))


@contextlib.contextmanager
def _opened(bundle: zipfile.ZipFile, entry: zipfile.ZipInfo) -> Iterator[Any]:
    """Opens a member so that it inflates in small steps. zipfile would inflate a kilobyte of bzip2 to a gigabyte."""
    if entry.flag_bits & _ENCRYPTED:
        raise InvalidDicom("it is encrypted. Unpack the ZIP with its password, or leave it out with --skip")
    if entry.header_offset < 0:
        raise InvalidDicom("it lies in another part of a split ZIP. Join the parts, or leave them out with --skip")
    if entry.compress_type not in _METHODS:
        raise InvalidDicom(
            f"it is compressed by method {entry.compress_type}. Unpack the ZIP with `7z x`, or leave it out with --skip"
        )
    if entry.compress_type == zipfile.ZIP_BZIP2:
        as_stored = copy.copy(entry)
        as_stored.compress_type = zipfile.ZIP_STORED
        as_stored.file_size = entry.compress_size
        as_stored.CRC = None  # type: ignore[assignment]  # It is that of the inflated data, and bzip2 has its own.
        with bundle.open(as_stored) as raw, bz2.open(raw) as member:
            yield member
        return
    with bundle.open(entry) as member:
        if entry.compress_type == zipfile.ZIP_LZMA:
            member.MAX_SEEK_READ = PIECE  # type: ignore[attr-defined]
        yield member
