"""The instances inside bundles, compressed files, JSON and XML. Nothing is unpacked to disk."""

import io
import lzma
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import IO, Any, cast

from dicomseek.settings.errors import InvalidDicom
from dicomseek.sources.containers import (
    decompression,
    file_types,
    json_files,
    mime_files,
    tar_files,
    unix_files,
    xml_files,
    zip_files,
)
from dicomseek.sources.containers.allowance import Allowance, Metered
from dicomseek.sources.containers.file_types import Closed, Clutter, Compression, FileType, Format
from dicomseek.sources.containers.inflating import Undecodable
from dicomseek.sources.containers.members import Member
from dicomseek.sources.containers.sequential import Members, Reached, Sequential
from dicomseek.sources.interface import Entry, Opened, Opener, PassedOver, Span, Unreadable
from dicomseek.values.headers.limits import NO_MEMORY, TooLarge

_DEEPEST = 4
# The end of a larger compressed member is not worth inflating, only to tell what the member is.
_LARGEST_SEARCHED = 256 << 20
_NANOSECONDS_A_SECOND = 1e9
UNPACKING_ERRORS = (EOFError, Undecodable, zipfile.BadZipFile, tarfile.TarError, zlib.error, lzma.LZMAError)
# RuntimeError is zipfile's word for a password or a method that it lacks.
DAMAGE = (*UNPACKING_ERRORS, OSError, RuntimeError, ValueError)


def cause_of_damage(error: Exception) -> str:
    return f"it cannot be unpacked: {error}"


def member_location(bundle: Entry, name: str) -> str:
    return f"{bundle.location}!/{name.encode('utf-8', 'backslashreplace').decode()}"


def members_of(stream: IO[bytes], start: bytes, file_type: FileType) -> Iterator[Member]:
    """Lists a bundle. Anything else has no members."""
    stream.seek(0)
    match file_type:
        case Format.ZIP:
            return zip_files.members(stream)
        case Format.TAR:
            return tar_files.members(stream)
        case Format.CPIO:
            return unix_files.cpio_members(stream)
        case Format.AR:
            return unix_files.ar_members(stream)
        case Format.MIME:
            return mime_files.members(stream, start)
    return iter(())


def member_at(stream: IO[bytes], span: Span, size: int) -> IO[bytes]:
    """Opens one member of a bundle without going through the others."""
    if span.zip_method is None:
        return tar_files.at_span(stream, span, size)
    return zip_files.at_span(stream, span, size)


class Bundle(Sequential):
    """A file of any kind of container, as the source of all that is nested in it."""

    def __init__(self, source: Opener, file: Entry, *, looks_inside: bool = True) -> None:
        """Without a look inside, a member with a span is only listed. Its reader may then find it to be a bundle."""
        self._source = source
        self._file = file
        self._looks_inside = looks_inside

    def members(self) -> Members:
        file = self._file
        unpacking = _Unpacking(Allowance(file.size), looks_inside=self._looks_inside)
        if file.span:  # It is itself a member of a bundle.
            return unpacking.opened(file._replace(span=None), self._stream, file.size, depth=1)
        whole = file.member("", file.location, file.modified, file.size)
        return unpacking.opened(whole, self._stream, file.size, depth=0)

    @contextmanager
    def _stream(self) -> Iterator[IO[bytes]]:
        with self._source.open(self._file) as opened:
            if self._file.span:
                yield cast(IO[bytes], opened.stream)
            else:
                yield io.BufferedReader(cast(io.RawIOBase, opened.stream))


class _Unpacking:
    """One pass through a bundle and all that is nested in it."""

    def __init__(self, allowance: Allowance, *, looks_inside: bool) -> None:
        self._allowance = allowance
        self._looks_inside = looks_inside

    def opened(
        self, entry: Entry, opener: Callable[[], Any], size: int | None, depth: int, *, is_compressed: bool = False
    ) -> Members:
        """Opens an entry, and yields it or what it contains. Damage is yielded as `Unreadable`."""
        try:
            with opener() as stream:
                metered: Any = Metered(stream, self._allowance, size) if is_compressed else stream
                is_end_far = is_compressed and (size or 0) > _LARGEST_SEARCHED
                yield from self._contents(entry, metered, size, depth, is_end_far=is_end_far)
        except InvalidDicom as error:
            yield Unreadable(entry, str(error), is_damage=True)
        except MemoryError:
            yield Unreadable(entry, NO_MEMORY)
        except DAMAGE as error:
            yield Unreadable(entry, cause_of_damage(error), is_damage=isinstance(error, UNPACKING_ERRORS))

    def _contents(self, entry: Entry, stream: Any, size: int | None, depth: int, *, is_end_far: bool) -> Members:
        start = stream.read(file_types.SNIFFED)
        # The name of a compressed file says nothing of its content, whose size is not known.
        name = "" if size is None else entry.location
        file_type = file_types.identify(start, stream, None if is_end_far else size, name)
        if isinstance(file_type, Clutter):
            yield PassedOver(entry, file_type.kind)
            return
        if isinstance(file_type, Closed):
            raise InvalidDicom(file_type.cause)
        stream.seek(0)
        if file_type is Format.DICOM:
            if entry.span:
                self._allowance.spend(entry.size)  # It may be read where nothing is metered.
            yield Reached(entry, Opened(stream, size))
        elif file_type is Format.JSON:
            yield from json_files.members(entry, stream)
        elif file_type is Format.XML:
            yield from xml_files.members(entry, stream)
        elif depth >= _DEEPEST:
            raise TooLarge(f"bundles are nested in it deeper than the limit of {_DEEPEST}")
        elif isinstance(file_type, Compression):
            content = entry._replace(span=None, may_be_excerpt=file_type is Compression.ORTHANC)
            opener = partial(decompression.decompressed, stream, file_type)
            yield from self.opened(content, opener, None, depth + 1, is_compressed=True)
        else:
            for number, member in enumerate(members_of(stream, start, file_type)):
                yield from self._member(entry, number, member, depth)

    def _member(self, bundle: Entry, number: int, member: Member, depth: int) -> Members:
        name = f"{number}/{member.name}"  # A bundle may hold one name twice.
        modified = bundle.modified if member.modified is None else int(member.modified * _NANOSECONDS_A_SECOND)
        entry = bundle.member(name, member_location(bundle, member.name), modified, member.size)
        if depth == 0:  # A span is a place in the outermost file.
            entry = entry._replace(span=member.span)
        if entry.span and not self._looks_inside:
            self._allowance.spend(entry.size)
            yield Reached(entry, Opened(io.BytesIO(), None))
        else:
            yield from self.opened(entry, member.open, member.size, depth + 1, is_compressed=member.is_compressed)
