"""The members of a ZIP bundle."""

import bz2
import contextlib
import copy
import io
import struct
import time
import zipfile
from collections.abc import Iterator
from functools import partial
from typing import IO, Any, cast

from dicomseek.settings.errors import InvalidDicom
from dicomseek.sources.containers.allowance import GREATEST_RATIO, PIECE
from dicomseek.sources.containers.file_types import ZIP
from dicomseek.sources.containers.members import Member, Part
from dicomseek.sources.interface import Span

# The signature, and the lengths of the name and of the extra field.
_LOCAL_HEADER = struct.Struct("<4s22xHH")


def members(stream: IO[bytes]) -> Iterator[Member]:
    with zipfile.ZipFile(stream) as bundle:
        for entry in bundle.infolist():
            if not entry.is_dir():
                modified = time.mktime((*entry.date_time, 0, 0, -1))
                is_compressed = entry.compress_type != zipfile.ZIP_STORED
                opener = partial(_opened, bundle, entry)
                yield Member(entry.filename, modified, entry.file_size, opener, is_compressed, _span_of(entry))


def _span_of(entry: zipfile.ZipInfo) -> Span | None:
    """Where the member lies, if it is safe to read without metering what it inflates to."""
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
    if signature != ZIP:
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
