"""The members of cpio and ar bundles, in which each follows a short header."""

import io
import stat
import struct
from collections.abc import Iterator
from typing import IO, NamedTuple

from dicomseek.settings.errors import InvalidDicom
from dicomseek.sources.containers.members import Member, stored_member

_DAMAGED = "the bundle is cut off or damaged"
_LONGEST_NAME = 1 << 16
_BLOCK = 4096
_LAST_NAME = "TRAILER!!!"
_BINARY = struct.Struct("<6xH8xHHHHH")
_PORTABLE = struct.Struct("18x6s24x11s6s11s")
_NEW = struct.Struct("14x8s24x8s8s32x8s8x")
_AR_START = 8
_AR = struct.Struct("16s32x10s2s")
_NAME_FOLLOWS = b"#1/"


class _CpioHeader(NamedTuple):
    mode: int
    modified: int
    name_size: int
    size: int
    length: int
    alignment: int


def cpio_members(stream: IO[bytes]) -> Iterator[Member]:
    """Also those of further bundles that were joined to the first."""
    at: int | None = 0
    while at is not None:
        header = _cpio_header(stream, at)
        name = _name(stream, at + header.length, header.name_size)
        content_at = _aligned(at + header.length + header.name_size, header.alignment)
        at = _aligned(content_at + header.size, header.alignment)
        if name == _LAST_NAME:
            at = _after_zeros(stream, at)
        elif stat.S_ISREG(header.mode):
            yield stored_member(stream, name, header.modified, content_at, header.size)


def _cpio_header(stream: IO[bytes], at: int) -> _CpioHeader:
    stream.seek(at)
    data = stream.read(_NEW.size)
    try:
        if data.startswith(b"\xc7\x71"):
            mode, time_high, time_low, name_size, size_high, size_low = _BINARY.unpack_from(data)
            return _CpioHeader(mode, time_high << 16 | time_low, name_size, size_high << 16 | size_low, _BINARY.size, 2)
        if data.startswith(b"070707"):
            mode, modified, name_size, size = (_number(field, 8) for field in _PORTABLE.unpack_from(data))
            return _CpioHeader(mode, modified, name_size, size, _PORTABLE.size, 1)
        if data.startswith((b"070701", b"070702")):
            mode, modified, size, name_size = (_number(field, 16) for field in _NEW.unpack_from(data))
            return _CpioHeader(mode, modified, name_size, size, _NEW.size, 4)
    except struct.error:
        pass
    raise InvalidDicom(_DAMAGED)


def _after_zeros(stream: IO[bytes], at: int) -> int | None:
    """The position of the next byte that is not zero, if there is one."""
    stream.seek(at)
    while block := stream.read(_BLOCK):
        at += len(block)
        if rest := block.lstrip(b"\0"):
            return at - len(rest)
    return None


def ar_members(stream: IO[bytes]) -> Iterator[Member]:
    """A long name of GNU's is given as its place in the table of names, such as "/24"."""
    end = stream.seek(0, io.SEEK_END)
    at = _AR_START
    while at < end:
        stream.seek(at)
        short_name, size_field, mark = _AR.unpack(stream.read(_AR.size).ljust(_AR.size))
        content_at = at + _AR.size
        content_end = content_at + _number(size_field, 10)
        if mark != b"`\n" or content_end > end:
            raise InvalidDicom(_DAMAGED)
        name = short_name.decode(errors="replace").rstrip(" /")
        if short_name.startswith(_NAME_FOLLOWS):
            name_size = _number(short_name.removeprefix(_NAME_FOLLOWS), 10)
            name = _name(stream, content_at, name_size)
            content_at = min(content_at + name_size, content_end)
        if name:  # The tables of symbols and of names have none.
            yield stored_member(stream, name, None, content_at, content_end - content_at)
        at = _aligned(content_end, 2)


def _number(field: bytes, base: int) -> int:
    try:
        return abs(int(field, base))
    except ValueError:
        raise InvalidDicom(_DAMAGED) from None


def _name(stream: IO[bytes], at: int, size: int) -> str:
    if size > _LONGEST_NAME:
        raise InvalidDicom(_DAMAGED)
    stream.seek(at)
    return stream.read(size).rstrip(b"\0").decode(errors="surrogateescape")


def _aligned(position: int, alignment: int) -> int:
    return position + -position % alignment
