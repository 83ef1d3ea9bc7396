"""Opening an indexed file again by its location, also within a bundle."""

import io
from collections import defaultdict
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from functools import lru_cache
from typing import cast

from dicomseek.settings.errors import InvalidDicom
from dicomseek.sources.containers import file_types, members
from dicomseek.sources.containers.bundle import Bundle, member_location
from dicomseek.sources.containers.sequential import Reached
from dicomseek.sources.files import Files
from dicomseek.sources.interface import Content, Entry

_DIRECTORIES_KEPT = 4


class OnlyInOrder(Exception):
    """A member that can be reached only by going through its container."""


class Reopening:
    def __init__(self, files: Files) -> None:
        self._files = files
        self._directory = lru_cache(_DIRECTORIES_KEPT)(self._members_with_spans)

    @contextmanager
    def opened(self, location: str, container: str) -> Iterator[Reached]:
        """Its entry has the stamp that it has now."""
        entry = file = self._files.entry_at(container or location)
        if container:
            if len(found := self._directory(file).get(location, [])) != 1:
                raise OnlyInOrder
            (entry,) = found
        with self._files.open(entry) as opened:
            start = opened.stream.read(file_types.SNIFFED)
            if not file_types.is_container(start):
                opened.stream.seek(0)
                yield Reached(entry, opened)
                return
        if container or not file_types.is_compressed(start):
            raise OnlyInOrder
        with closing(Bundle(self._files, file).members()) as contents:
            if not isinstance(first := next(contents, None), Reached):
                raise InvalidDicom(first.cause if first else "it is empty")
            yield first

    def in_order(self, container: str) -> Generator[Reached, None, None]:
        """Those that are files. Each can be read until the next is asked for."""
        with closing(Bundle(self._files, self._files.entry_at(container)).members()) as contents:
            yield from (one for one in contents if isinstance(one, Reached) and one.entry.content is Content.FILE)

    def _members_with_spans(self, bundle: Entry) -> dict[str, list[Entry]]:
        found = defaultdict[str, list[Entry]](list)
        with self._files.open(bundle) as (raw, _):
            start, stream = raw.read(file_types.SNIFFED), io.BufferedReader(cast(io.RawIOBase, raw))
            stream.seek(0)
            is_zip, is_tar = start.startswith(file_types.ZIP), start.startswith(b"ustar", 257)
            try:
                for one in members.in_zip(stream) if is_zip else members.in_tar(stream) if is_tar else ():
                    entry = bundle.member(one.name, member_location(bundle, one.name), size=one.size)
                    found[entry.location] += [entry._replace(span=one.span)] if one.span else []
            except InvalidDicom:
                pass  # The members before the damage are whole.
        return found
