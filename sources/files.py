"""Files and objects by their locations."""

import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, cast

from dicomseek.sources.buckets.admitted import AdmittedBuckets
from dicomseek.sources.containers.bundle import Bundle, member_at
from dicomseek.sources.interface import Entry, Opened, Source
from dicomseek.sources.locations import is_in_a_bucket, location_of, path_of
from dicomseek.values.headers.identity import digest


def entry_of(path: str, status: os.stat_result) -> Entry:
    # The time of change tells of an edit that kept the size and put back the time of modification.
    stamp = f"{status.st_size}:{status.st_mtime_ns}:{status.st_ctime_ns}"
    return Entry(digest(path), location_of(path), stamp, status.st_mtime_ns, status.st_size)


def cause_of(error: OSError) -> str:
    return f"it cannot be read: {error.strerror or error}"


class Files:
    """Opens an entry wherever it lies: on a disk, in a bucket, or at a span of a bundle in either."""

    def __init__(self) -> None:
        self.buckets = AdmittedBuckets()

    def entry_at(self, location: str) -> Entry:
        if is_in_a_bucket(location):
            return self.buckets.entry_at(location)
        path = path_of(location)
        status = os.stat(path)
        if not stat.S_ISREG(status.st_mode):  # Opening a pipe would wait for ever.
            raise OSError("it is no file")
        return entry_of(path, status)

    @contextmanager
    def open(self, entry: Entry, offset: int = 0) -> Iterator[Opened]:
        file = self._raw(entry.container, None) if entry.span else self._raw(entry.location, entry.size)
        with file:
            stream = member_at(file, entry.span, entry.size) if entry.span else file
            if offset:
                stream.seek(offset)
            yield Opened(stream, entry.size)

    def within(self, container: Entry) -> Source:
        return Bundle(self, container)

    def _raw(self, location: str, size: int | None) -> IO[bytes]:
        if is_in_a_bucket(location):
            return cast(IO[bytes], self.buckets.open(location, size))
        return open(path_of(location), "rb", buffering=0)
