"""The instances inside ZIP and tar bundles, compressed files and JSON files. Nothing is unpacked to disk."""

import gzip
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
from dicomseek.sources.containers import decompression, file_types, json_files, tar_files, zip_files
from dicomseek.sources.containers.allowance import Allowance, Metered
from dicomseek.sources.containers.members import Member
from dicomseek.sources.containers.sequential import Members, Reached, Sequential
from dicomseek.sources.interface import Entry, Opened, Opener, Span, Unreadable
from dicomseek.values.headers.limits import NO_MEMORY, TooLarge

_DEEPEST = 4
_NANOSECONDS_A_SECOND = 1e9
UNPACKING_ERRORS = (EOFError, gzip.BadGzipFile, zipfile.BadZipFile, tarfile.TarError, zlib.error, lzma.LZMAError)
# RuntimeError is zipfile's word for a password or a method that it lacks.
DAMAGE = (*UNPACKING_ERRORS, OSError, RuntimeError, ValueError)


def cause_of_damage(error: Exception) -> str:
    return f"it cannot be unpacked: {error}"


def member_location(bundle: Entry, name: str) -> str:
    return f"{bundle.location}!/{name.encode('utf-8', 'backslashreplace').decode()}"


def members_of(stream: IO[bytes], start: bytes) -> Iterator[Member]:
    """Lists a bundle in the format that its first bytes tell. Anything else has no members."""
    if file_types.is_zip(start):
        return zip_files.members(stream)
    if file_types.is_tar(start):
        return tar_files.members(stream)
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
                metered = Metered(stream, self._allowance, size) if is_compressed else stream
                yield from self._contents(entry, metered, size, depth)
        except InvalidDicom as error:
            yield Unreadable(entry, str(error), is_damage=True)
        except MemoryError:
            yield Unreadable(entry, NO_MEMORY)
        except DAMAGE as error:
            yield Unreadable(entry, cause_of_damage(error), is_damage=isinstance(error, UNPACKING_ERRORS))

    def _contents(self, entry: Entry, stream: Any, size: int | None, depth: int) -> Members:
        start = stream.read(file_types.SNIFFED)
        stream.seek(0)
        if not file_types.is_container(start):
            if entry.span:
                self._allowance.spend(entry.size)  # It may be read where nothing is metered.
            yield Reached(entry, Opened(stream, size))
        elif cause := file_types.why_unreadable(start):
            raise InvalidDicom(cause)
        elif json_files.is_dicom_json(start):
            yield from json_files.members(entry, stream)
        elif depth >= _DEEPEST:
            raise TooLarge(f"bundles are nested in it deeper than the limit of {_DEEPEST}")
        elif file_types.is_compressed(start):
            opener = partial(decompression.decompressed, stream, start)
            yield from self.opened(entry._replace(span=None), opener, None, depth + 1, is_compressed=True)
        else:
            for number, member in enumerate(members_of(stream, start)):
                yield from self._member(entry, number, member, depth)

    def _member(self, bundle: Entry, number: int, member: Member, depth: int) -> Members:
        name = f"{number}/{member.name}"  # A bundle may hold one name twice.
        modified = int(member.modified * _NANOSECONDS_A_SECOND)
        entry = bundle.member(name, member_location(bundle, member.name), modified, member.size)
        if depth == 0:  # A span is a place in the outermost file.
            entry = entry._replace(span=member.span)
        if entry.span and not self._looks_inside:
            self._allowance.spend(entry.size)
            yield Reached(entry, Opened(io.BytesIO(), None))
        else:
            yield from self.opened(entry, member.open, member.size, depth + 1, is_compressed=member.is_compressed)
