"""The objects under a prefix."""

from collections.abc import Iterator
from contextlib import closing

from dicomseek.settings.errors import DicomseekError, NotAdmitted
from dicomseek.sources.buckets.providers import bucket_of, load_libraries, split
from dicomseek.sources.containers.bundle import Bundle
from dicomseek.sources.files import Files, entry_of_an_object
from dicomseek.sources.interface import Entry, Listed, Source, Subtree, Unreadable
from dicomseek.sources.load import Calls, Limit, patiently

_ALL_GONE = "None of the indexed objects is left in {}. That may be a fault of the store, so nothing is pruned."


class Objects:
    """The URL names a folder, or one object."""

    def __init__(self, url: str, files: Files, limit: Limit) -> None:
        scheme, name, key = split(url)
        load_libraries(scheme)
        self._files, self._limit, self._key = files, limit, key.removesuffix("/")
        self._bucket, self._is_whole = f"{scheme}://{name}/", False
        self.locations = [(self._bucket + self._key).removesuffix("/")]

    def entries(self) -> Iterator[Listed]:
        (url,), count = self.locations, 0
        with closing(Calls()) as calls:
            try:
                with self._limit.taken():
                    bucket = bucket_of(calls.timed(url, self._files.admit, url))
            except OSError as error:
                raise (NotAdmitted if isinstance(error, PermissionError) else DicomseekError)(
                    f"{url} cannot be listed: {error}."
                ) from None
            try:
                pages = bucket.pages(self._key + "/" * bool(self._key))
                while True:
                    with self._limit.taken():
                        if (page := calls.timed(url, next, pages, None)) is None:
                            break
                    self._files.meter.add(1)
                    count += len(page)
                    # What ends in a slash and is empty only stands for a folder.
                    yield from (entry_of_an_object(self._bucket, one) for one in page if one.size or one.key[-1] != "/")
                if self._key and not count:
                    yield self._files.entry_at(url)
                self._is_whole = True
            except FileNotFoundError:
                yield Unreadable(Entry("", url), "there is no such object or folder")
            except OSError as error:
                yield Unreadable(Entry("", url), f"it cannot be listed to its end: {error}")

    def within(self, container: Entry) -> Source:
        return Bundle(self._files, container, looks_inside=False)  # Each look would cost a request.

    def at_once(self) -> int:
        return self._limit.most

    def subtrees(self) -> list[Subtree]:
        prefix = f"{self.locations[0]}/"
        return [Subtree(prefix, self._is_gone, _ALL_GONE.format(prefix))] * self._is_whole

    def _is_gone(self, location: str) -> bool:
        """Another run may have indexed it since our listing passed its place."""
        try:
            patiently(location, lambda: self._files.entry_at(location))
        except OSError as error:
            return isinstance(error, FileNotFoundError)
        return False
