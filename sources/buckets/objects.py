"""The objects under a prefix."""

from collections.abc import Iterator
from contextlib import closing

from dicomseek.settings.errors import DicomseekError, NotAdmitted
from dicomseek.sources.buckets.admitted import AdmittedBuckets, entry_of
from dicomseek.sources.buckets.bucket import NO_PERMISSION, Bucket, Way
from dicomseek.sources.buckets.providers import bucket_of, load_libraries, split
from dicomseek.sources.containers.bundle import Bundle
from dicomseek.sources.interface import Entry, Listed, Opener, Source, Subtree, Unreadable
from dicomseek.sources.load import Calls, Limit, patiently

_ALL_GONE = "None of the indexed objects is left in {}. That may be a fault of the store, so nothing is pruned."


class Objects:
    """The source for a URL that names a folder of a bucket, or one object."""

    def __init__(self, url: str, buckets: AdmittedBuckets, opener: Opener, limit: Limit) -> None:
        scheme, name, key = split(url)
        load_libraries(scheme)
        self._buckets = buckets
        self._opener = opener
        self._limit = limit
        self._bucket_url = f"{scheme}://{name}/"
        self._key = key.removesuffix("/")
        self._url = (self._bucket_url + self._key).removesuffix("/")
        self._is_named_as_a_folder = key.endswith("/")
        self._is_listed_whole = False
        self.locations = [self._url]

    def entries(self) -> Iterator[Listed]:
        with closing(Calls()) as calls:
            way = self._admit(calls)
            try:
                if way.may_list:
                    yield from self._objects_in(bucket_of(way), calls)
                    self._is_listed_whole = True
                else:
                    yield self._buckets.entry_at(self._url)
            except FileNotFoundError:
                yield Unreadable(Entry("", self._url), "there is no such object or folder")
            except OSError as error:
                yield Unreadable(Entry("", self._url), f"it cannot be listed to its end: {error}")

    def within(self, container: Entry) -> Source:
        return Bundle(self._opener, container, looks_inside=False)  # Each look would cost a request.

    def at_once(self) -> int:
        return self._limit.most

    def subtrees(self) -> list[Subtree]:
        if not self._is_listed_whole:
            return []
        prefix = f"{self._url}/"
        return [Subtree(prefix, self._is_gone, _ALL_GONE.format(prefix))]

    def _admit(self, calls: Calls) -> Way:
        try:
            with self._limit.taken():
                way = calls.timed(self._url, self._buckets.admit, self._url)
            if self._is_named_as_a_folder and not way.may_list:
                raise PermissionError(NO_PERMISSION)
            return way
        except OSError as error:
            failure = NotAdmitted if isinstance(error, PermissionError) else DicomseekError
            raise failure(f"{self._url} cannot be listed: {error}.") from None

    def _objects_in(self, bucket: Bucket, calls: Calls) -> Iterator[Entry]:
        pages = bucket.pages(f"{self._key}/" if self._key else "")
        count = 0
        while True:
            with self._limit.taken():
                page = calls.timed(self._url, next, pages, None)
            if page is None:
                break
            self._buckets.meter.add(1)
            count += len(page)
            for found in page:
                stands_for_a_folder = found.size == 0 and found.key.endswith("/")
                if not stands_for_a_folder:
                    yield entry_of(self._bucket_url, found)
        if self._key and count == 0:  # It is no folder, so it may be one object.
            yield self._buckets.entry_at(self._url)
        elif self._key and not self._is_named_as_a_folder:
            yield from self._object_of_the_same_name(calls)

    def _object_of_the_same_name(self, calls: Calls) -> Iterator[Entry]:
        """In a bucket, one name can be that of a folder and of an object."""
        try:
            with self._limit.taken():
                entry = calls.timed(self._url, self._buckets.entry_at, self._url)
        except (FileNotFoundError, PermissionError):  # An account may be allowed the folder alone.
            return
        if entry.size:  # Some tools mark a folder by an empty object.
            yield entry

    def _is_gone(self, location: str) -> bool:
        """Whether the store has no such object. Another run may have indexed it since our listing passed its place."""
        try:
            patiently(location, lambda: self._buckets.entry_at(location))
        except OSError as error:
            return isinstance(error, FileNotFoundError)
        return False
