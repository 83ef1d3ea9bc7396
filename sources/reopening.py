"""Opening an indexed file again by its location, also within a bundle."""

import io
from collections import defaultdict
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from functools import lru_cache
from typing import cast

from dicomseek.settings.errors import InvalidDicom
from dicomseek.sources.containers import file_types
from dicomseek.sources.containers.bundle import Bundle, member_location, members_of
from dicomseek.sources.containers.file_types import Compression, Format
from dicomseek.sources.containers.sequential import Reached
from dicomseek.sources.files import Files
from dicomseek.sources.interface import Content, Entry, Unreadable

_DIRECTORIES_KEPT = 4


class OnlyInOrder(Exception):
    """A member that can be reached only by going through its container."""


class Reopening:
    def __init__(self, files: Files) -> None:
        self._files = files
        self._directory = lru_cache(_DIRECTORIES_KEPT)(self._members_with_spans)

    @contextmanager
    def opened(self, location: str, container: str) -> Iterator[Reached]:
        """Opens a file or a member of a bundle. The entry has the stamp of today, not that of the index."""
        file = self._files.entry_at(container or location)
        entry = file
        if container:
            found = self._directory(file).get(location, [])
            if len(found) != 1:
                raise OnlyInOrder
            (entry,) = found
        with self._files.open(entry) as opened:
            file_type = file_types.readable_by_start(opened.stream.read(file_types.SNIFFED))
            if file_type in (Format.DICOM, None):
                opened.stream.seek(0)
                yield Reached(entry, opened)
                return
        if container or not isinstance(file_type, Compression):
            raise OnlyInOrder
        with closing(Bundle(self._files, file).members()) as contents:
            first = next(contents, None)
            if not isinstance(first, Reached):
                raise InvalidDicom(first.cause if isinstance(first, Unreadable) else "it is no longer a DICOM file")
            yield first

    def in_order(self, container: str) -> Generator[Reached, None, None]:
        """Yields the members that are files. Each can be read until the next is asked for."""
        with closing(Bundle(self._files, self._files.entry_at(container)).members()) as contents:
            for member in contents:
                if isinstance(member, Reached) and member.entry.content is Content.FILE:
                    yield member

    def _members_with_spans(self, bundle: Entry) -> dict[str, list[Entry]]:
        """The members that can be opened directly, by their locations."""
        found = defaultdict[str, list[Entry]](list)
        with self._files.open(bundle) as (raw, _):
            start = raw.read(file_types.SNIFFED)
            stream = io.BufferedReader(cast(io.RawIOBase, raw))
            file_type = file_types.identify(start, stream, bundle.size)
            try:
                for member in members_of(stream, start, file_type):
                    if member.span:
                        entry = bundle.member(member.name, member_location(bundle, member.name), size=member.size)
                        found[entry.location].append(entry._replace(span=member.span))
            except InvalidDicom:
                pass  # The members before the damage are whole.
        return found
