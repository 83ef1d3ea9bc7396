"""The instances inside ZIP and tar bundles, compressed files and JSON files. Nothing is unpacked to disk."""

import bz2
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
from dicomseek.sources.containers import file_types, json_files, members
from dicomseek.sources.containers.allowance import Allowance, Metered
from dicomseek.sources.containers.decompression import SeekableDecompressor
from dicomseek.sources.containers.sequential import Members, Reached, Sequential
from dicomseek.sources.interface import Entry, Opened, Opener, Unreadable
from dicomseek.values.headers.limits import NO_MEMORY, TooLarge

_DEEPEST = 4
_LARGEST_XZ_DICTIONARY = 256 << 20
UNPACKING_ERRORS = (EOFError, gzip.BadGzipFile, zipfile.BadZipFile, tarfile.TarError, zlib.error, lzma.LZMAError)
# RuntimeError is zipfile's word for a password or a method that it lacks.
DAMAGE = (*UNPACKING_ERRORS, OSError, RuntimeError, ValueError)


def cause_of_damage(error: Exception) -> str:
    return f"it cannot be unpacked: {error}"


def member_location(bundle: Entry, name: str) -> str:
    return f"{bundle.location}!/{name.encode('utf-8', 'backslashreplace').decode()}"


def _open_xz(stream: IO[bytes]) -> Any:
    lzma.LZMADecompressor(memlimit=_LARGEST_XZ_DICTIONARY).decompress(stream.read(file_types.SNIFFED), 1)
    stream.seek(0)
    return lzma.LZMAFile(stream)


_OPENERS: dict[bytes, Callable[[IO[bytes]], SeekableDecompressor]] = {
    file_types.GZIP: partial(SeekableDecompressor, opener=gzip.open, most_readers=8),
    file_types.BZIP2: partial(SeekableDecompressor, opener=bz2.open, most_readers=8),
    file_types.XZ: partial(
        SeekableDecompressor, opener=_open_xz, most_readers=1
    ),  # Each would hold its own dictionary.
}


class Bundle(Sequential):
    def __init__(self, source: Opener, file: Entry, *, looks_inside: bool = True) -> None:
        """Without a look inside, a member with a span is only listed. Its reader may then find it to be a bundle."""
        self._source, self._file, self._looks_inside = source, file, looks_inside

    def members(self) -> Members:
        file = self._file
        whole = file._replace(span=None) if file.span else file.member("", file.location, file.modified, file.size)
        unpacking = _Unpacking(Allowance(file.size), looks_inside=self._looks_inside)
        return unpacking.opened(whole, self._stream, file.size, depth=1 if file.span else 0)

    @contextmanager
    def _stream(self) -> Iterator[IO[bytes]]:
        with self._source.open(self._file) as opened:
            yield (
                cast(IO[bytes], opened.stream)
                if self._file.span
                else io.BufferedReader(cast(io.RawIOBase, opened.stream))
            )


class _Unpacking:
    """One pass through a bundle and all that is nested in it."""

    def __init__(self, allowance: Allowance, *, looks_inside: bool) -> None:
        self._allowance, self._looks_inside = allowance, looks_inside

    def opened(
        self, entry: Entry, opener: Callable[[], Any], size: int | None, depth: int, *, is_compressed: bool = False
    ) -> Members:
        try:
            with opener() as stream:
                metered = Metered(stream, self._allowance, size) if is_compressed else stream
                yield from self._contents(entry, metered, size, depth)
        except InvalidDicom as error:
            yield Unreadable(entry, str(error))
        except MemoryError:
            yield Unreadable(entry, NO_MEMORY)
        except DAMAGE as error:
            yield Unreadable(entry, cause_of_damage(error))

    def _contents(self, entry: Entry, stream: Any, size: int | None, depth: int) -> Members:
        start = stream.read(file_types.SNIFFED)
        stream.seek(0)
        if not file_types.is_container(start):
            self._allowance.spend(entry.size if entry.span else 0)  # It may be read where nothing is metered.
            yield Reached(entry, Opened(stream, size))
        elif cause := file_types.why_unreadable(start):
            raise InvalidDicom(cause)
        elif json_files.is_dicom_json(start):
            yield from json_files.members(entry, stream)
        elif depth >= _DEEPEST:
            raise TooLarge(f"bundles are nested in it deeper than the limit of {_DEEPEST}")
        elif opener := next((one for magic, one in _OPENERS.items() if start.startswith(magic)), None):
            yield from self.opened(
                entry._replace(span=None), partial(opener, stream), None, depth + 1, is_compressed=True
            )
        else:
            listed = members.in_zip if start.startswith(file_types.ZIP) else members.in_tar
            for number, one in enumerate(listed(stream)):
                name = f"{number}/{one.name}"  # A bundle may hold one name twice.
                member = entry.member(name, member_location(entry, one.name), int(one.modified * 1e9), one.size)
                if not depth:
                    member = member._replace(span=one.span)
                if member.span and not self._looks_inside:
                    self._allowance.spend(member.size)
                    yield Reached(member, Opened(io.BytesIO(), None))
                    continue
                yield from self.opened(member, one.open, one.size, depth + 1, is_compressed=one.is_compressed)
