"""Files by their locations."""

import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager

from dicomseek.sources.bundles.bundle import Bundle
from dicomseek.sources.bundles.members import at_span
from dicomseek.sources.interface import Entry, Opened, Source
from dicomseek.sources.locations import location_of, path_of
from dicomseek.values.identity import digest


def entry_of(path: str, status: os.stat_result) -> Entry:
    # The time of change tells of an edit that kept the size and put back the time of modification.
    stamp = f"{status.st_size}:{status.st_mtime_ns}:{status.st_ctime_ns}"
    return Entry(digest(path), location_of(path), stamp, status.st_mtime_ns, status.st_size)


def cause_of(error: OSError) -> str:
    return f"it cannot be read: {error.strerror or error}"


class Files:
    def entry_at(self, location: str) -> Entry:
        status = os.stat(path := path_of(location))
        if not stat.S_ISREG(status.st_mode):  # Opening a pipe would wait for ever.
            raise OSError("it is no file")
        return entry_of(path, status)

    @contextmanager
    def open(self, entry: Entry, offset: int = 0) -> Iterator[Opened]:
        with open(path_of(entry.container if entry.span else entry.location), "rb", buffering=0) as file:
            stream = at_span(file, entry.span, entry.size) if entry.span else file
            if offset:
                stream.seek(offset)
            yield Opened(stream, entry.size)

    def within(self, container: Entry) -> Source:
        return Bundle(self, container)
