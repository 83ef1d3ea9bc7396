"""The instances inside ZIP and tar bundles, compressed files and JSON files. Nothing is unpacked to disk."""

import bz2
import gzip
import lzma
import tarfile
import time
import zipfile
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from typing import IO, Any

from dicomseek.indexer import json_files
from dicomseek.indexer.report import Failure
from dicomseek.indexer.sources import Source
from dicomseek.indexer.window import MOST_INFLATED
from dicomseek.indexer.worker import COMPRESSED, SNIFFED, Item, Outcome, is_container
from dicomseek.values.errors import InvalidDicom
from dicomseek.values.locations import path_of
from dicomseek.values.syntax import TooLarge

ReadDicom = Callable[[Source, Any, int | None], Outcome]

_DEEPEST = 4
_GREATEST_RATIO = 200
_OPENERS: dict[bytes, Callable[[IO[bytes]], Any]] = dict(zip(COMPRESSED, (gzip.open, bz2.open, lzma.open), strict=True))
_DAMAGE = (
    InvalidDicom,
    OSError,
    EOFError,
    RuntimeError,  # zipfile's word for a password or a method that it lacks.
    ValueError,
    zipfile.BadZipFile,
    tarfile.TarError,
    zlib.error,
    lzma.LZMAError,
)


class _Bounded:
    """Skipping within compressed data inflates it, so how far is limited."""

    def __init__(self, stream: IO[bytes], limit: int) -> None:
        self.read, self.tell, self._stream, self._limit = stream.read, stream.tell, stream, limit

    def seek(self, offset: int, whence: int = 0, /) -> int:
        if offset > self._limit:
            raise TooLarge(f"it inflates to over {MOST_INFLATED >> 30} GB and {_GREATEST_RATIO} times its size")
        return self._stream.seek(offset, whence)

    def seekable(self) -> bool:
        return True


class Bundle:
    def __init__(self, file: Source, read_dicom: ReadDicom) -> None:
        self._file = file
        self._read_dicom = read_dicom
        self._limit = max(MOST_INFLATED, file.size * _GREATEST_RATIO)

    def __iter__(self) -> Iterator[Item]:
        whole = self._file.member("", self._file.location, self._file.modified, self._file.size)
        return self._opened(whole, lambda: open(path_of(self._file.location), "rb"), self._file.size, 0)

    def _opened(self, source: Source, opener: Callable[[], Any], size: int | None, depth: int) -> Iterator[Item]:
        try:
            with opener() as stream:
                yield from self._contents(source, _Bounded(stream, self._limit), size, depth)
        except _DAMAGE as error:
            cause = str(error) if isinstance(error, InvalidDicom) else f"it cannot be unpacked: {error}"
            yield source, Failure(path_of(source.location), cause)

    def _contents(self, source: Source, stream: Any, size: int | None, depth: int) -> Iterator[Item]:
        start = stream.read(SNIFFED)
        stream.seek(0)
        if not is_container(start):
            yield source, self._read_dicom(source, stream, size)
        elif json_files.is_dicom_json(start):
            for number, text in enumerate(json_files.data_sets(stream), 1):
                yield source.member(str(number), source.location, source.modified, 0), text
        elif depth >= _DEEPEST:
            raise TooLarge(f"bundles are nested in it deeper than the limit of {_DEEPEST}")
        elif opener := next((one for magic, one in _OPENERS.items() if start.startswith(magic)), None):
            yield from self._opened(source, lambda: opener(stream), None, depth + 1)
        else:
            members = _in_zip(stream) if start.startswith(b"PK") else _in_tar(stream)
            for number, (name, modified, its_size, open_it) in enumerate(members):
                # A bundle may hold one name twice.
                location = f"{source.location}!/{name.encode('utf-8', 'backslashreplace').decode()}"
                member = source.member(f"{number}/{name}", location, int(modified * 1e9), its_size)
                yield from self._opened(member, open_it, its_size, depth + 1)


_Member = tuple[str, float, int, Callable[[], Any]]


def _in_zip(stream: IO[bytes]) -> Iterator[_Member]:
    with zipfile.ZipFile(stream) as bundle:
        for entry in bundle.infolist():
            if not entry.is_dir():
                modified = time.mktime((*entry.date_time, 0, 0, -1))
                yield entry.filename, modified, entry.file_size, partial(bundle.open, entry)


def _in_tar(stream: IO[bytes]) -> Iterator[_Member]:
    with tarfile.TarFile(fileobj=stream) as bundle:
        while entry := bundle.next():
            bundle.members.clear()  # type: ignore[attr-defined]  # It would keep every one.
            if entry.isfile():
                modified = min(max(entry.mtime, 0), 2**33)
                yield entry.name, modified, entry.size, partial(bundle.extractfile, entry)
        # tarfile takes a bundle that is cut between two members for a whole one, but finds no end mark then.
        if stream.tell() != bundle.offset + tarfile.BLOCKSIZE or any(stream.read(tarfile.BLOCKSIZE)):
            raise InvalidDicom("the bundle is cut off or damaged")
