"""The base of sources whose members come one after another in one stream."""

from abc import ABC, abstractmethod
from collections.abc import Generator, Iterator
from contextlib import closing, contextmanager
from typing import NamedTuple

from dicomseek.sources.interface import Entry, Opened, PassedOver, Unreadable


class Reached(NamedTuple):
    """A member, which can be read until the next one is asked for."""

    entry: Entry
    opened: Opened


Members = Generator[Reached | Unreadable | PassedOver, None, None]


class Sequential(ABC):
    """Opening the entry that was listed last costs nothing. Any other is reached by going through the stream again."""

    _current: Reached | None = None

    @abstractmethod
    def members(self) -> Members: ...

    def entries(self) -> Iterator[Entry | Unreadable | PassedOver]:
        try:
            for member in self.members():
                if isinstance(member, Reached):
                    self._current = member
                    yield member.entry
                else:
                    self._current = None
                    yield member
        finally:
            self._current = None

    @contextmanager
    def open(self, entry: Entry, offset: int = 0) -> Iterator[Opened]:
        with closing(self.members()) as members:
            found: Reached | Unreadable | PassedOver | None = self._current
            if found is None or found.entry.key != entry.key:
                found = next((member for member in members if member.entry.key == entry.key), None)
            if not isinstance(found, Reached):
                raise OSError(found.cause if isinstance(found, Unreadable) else "it is no longer in its container")
            found.opened.stream.seek(offset)
            yield found.opened
