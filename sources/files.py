"""Files and objects by their locations."""

import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, cast

from dicomseek.sources.buckets import providers
from dicomseek.sources.buckets.bucket import Bucket, Object, Way
from dicomseek.sources.buckets.ranged import Meter, Ranged
from dicomseek.sources.containers.bundle import Bundle
from dicomseek.sources.containers.members import at_span
from dicomseek.sources.interface import Entry, Opened, Source
from dicomseek.sources.locations import is_in_a_bucket, lies_under, location_of, path_of
from dicomseek.values.headers.identity import digest


def entry_of(path: str, status: os.stat_result) -> Entry:
    # The time of change tells of an edit that kept the size and put back the time of modification.
    stamp = f"{status.st_size}:{status.st_mtime_ns}:{status.st_ctime_ns}"
    return Entry(digest(path), location_of(path), stamp, status.st_mtime_ns, status.st_size)


def cause_of(error: OSError) -> str:
    return f"it cannot be read: {error.strerror or error}"


def entry_of_an_object(bucket_url: str, found: Object) -> Entry:
    location, modified = bucket_url + found.key, int(found.modified) * 10**9
    return Entry(digest(location), location, f"{found.size}:{found.version or modified}", modified, found.size)


class Files:
    """Of the buckets, only the parts that have been admitted are reached."""

    def __init__(self) -> None:
        self.ways: dict[str, Way] = {}
        """By the URL that was named."""
        self.meter = Meter()

    def admit(self, url: str) -> Way:
        if url not in self.ways:
            self.meter.add(1)
            self.ways[url] = providers.way_into(url)
        return self.ways[url]

    def entry_at(self, location: str) -> Entry:
        if is_in_a_bucket(location):
            bucket, key = self._in_its_bucket(location)
            self.meter.add(1)
            return entry_of_an_object(location.removesuffix(key), bucket.head(key)._replace(key=key))
        status = os.stat(path := path_of(location))
        if not stat.S_ISREG(status.st_mode):  # Opening a pipe would wait for ever.
            raise OSError("it is no file")
        return entry_of(path, status)

    @contextmanager
    def open(self, entry: Entry, offset: int = 0) -> Iterator[Opened]:
        with self._raw(entry.container, None) if entry.span else self._raw(entry.location, entry.size) as file:
            stream = at_span(file, entry.span, entry.size) if entry.span else file
            if offset:
                stream.seek(offset)
            yield Opened(stream, entry.size)

    def within(self, container: Entry) -> Source:
        return Bundle(self, container)

    def _raw(self, location: str, size: int | None) -> IO[bytes]:
        if is_in_a_bucket(location):
            return cast(IO[bytes], Ranged(*self._in_its_bucket(location), size, self.meter))
        return open(path_of(location), "rb", buffering=0)

    def _in_its_bucket(self, location: str) -> tuple[Bucket, str]:
        for url, way in list(self.ways.items()):
            if lies_under(location, url):
                return providers.bucket_of(way), providers.split(location)[2]
        raise OSError("it lies in a bucket that has not been named")
