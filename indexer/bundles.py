"""The instances inside ZIP and tar bundles, compressed files and JSON files. Nothing is unpacked to disk."""

import bz2
import gzip
import lzma
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from typing import IO, Any

from dicomseek.indexer import json_files, members, sniffing
from dicomseek.indexer.inflating import Allowance, Metered
from dicomseek.indexer.rewinding import Rewindable
from dicomseek.indexer.sources import Source
from dicomseek.indexer.worker import NO_MEMORY, Item, Outcome
from dicomseek.settings.errors import InvalidDicom
from dicomseek.values.locations import path_of
from dicomseek.values.syntax import TooLarge

ReadDicom = Callable[[Source, Any, int | None], Outcome]

_DEEPEST = 4
_LARGEST_XZ_DICTIONARY = 256 << 20
_DAMAGE = (
    OSError,
    EOFError,
    RuntimeError,  # zipfile's word for a password or a method that it lacks.
    ValueError,
    zipfile.BadZipFile,
    tarfile.TarError,
    zlib.error,
    lzma.LZMAError,
)


def _open_xz(stream: IO[bytes]) -> Any:
    lzma.LZMADecompressor(memlimit=_LARGEST_XZ_DICTIONARY).decompress(stream.read(sniffing.SNIFFED), 1)
    stream.seek(0)
    return lzma.LZMAFile(stream)


_OPENERS: dict[bytes, Callable[[IO[bytes]], Rewindable]] = {
    sniffing.GZIP: partial(Rewindable, opener=gzip.open, most_readers=8),
    sniffing.BZIP2: partial(Rewindable, opener=bz2.open, most_readers=8),
    sniffing.XZ: partial(Rewindable, opener=_open_xz, most_readers=1),  # Each would hold its own dictionary.
}


class Bundle:
    def __init__(self, file: Source, read_dicom: ReadDicom) -> None:
        self._file = file
        self._read_dicom = read_dicom
        self._allowance = Allowance(file.size)

    def __iter__(self) -> Iterator[Item]:
        whole = self._file.member("", self._file.location, self._file.modified, self._file.size)
        return self._opened(whole, lambda: open(path_of(self._file.location), "rb"), self._file.size, False, 0)

    def _opened(
        self, source: Source, opener: Callable[[], Any], size: int | None, is_compressed: bool, depth: int
    ) -> Iterator[Item]:
        try:
            with opener() as stream:
                metered = Metered(stream, self._allowance, size) if is_compressed else stream
                yield from self._contents(source, metered, size, depth)
        except InvalidDicom as error:
            yield source, source.failure(str(error))
        except MemoryError:
            yield source, source.failure(NO_MEMORY)
        except _DAMAGE as error:
            yield source, source.failure(f"it cannot be unpacked: {error}")

    def _contents(self, source: Source, stream: Any, size: int | None, depth: int) -> Iterator[Item]:
        start = stream.read(sniffing.SNIFFED)
        stream.seek(0)
        if not sniffing.is_container(start):
            yield source, self._read_dicom(source, stream, size)
        elif cause := sniffing.why_unreadable(start):
            raise InvalidDicom(cause)
        elif json_files.is_dicom_json(start):
            for number, (place, text) in enumerate(json_files.data_sets(stream), 1):
                member = source.member(str(number), source.location, source.modified, 0, place)
                yield member, text if isinstance(text, bytes) else member.failure(str(text))
        elif depth >= _DEEPEST:
            raise TooLarge(f"bundles are nested in it deeper than the limit of {_DEEPEST}")
        elif opener := next((one for magic, one in _OPENERS.items() if start.startswith(magic)), None):
            yield from self._opened(source, lambda: opener(stream), None, True, depth + 1)
        else:
            listed = members.in_zip if start.startswith(sniffing.ZIP) else members.in_tar
            for number, one in enumerate(listed(stream)):
                # A bundle may hold one name twice.
                location = f"{source.location}!/{one.name.encode('utf-8', 'backslashreplace').decode()}"
                member = source.member(f"{number}/{one.name}", location, int(one.modified * 1e9), one.size)
                yield from self._opened(member, one.open, one.size, one.is_compressed, depth + 1)
