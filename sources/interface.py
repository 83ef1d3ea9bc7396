"""What every source offers: it lists its entries, each with a stamp, and opens one for reading from an offset."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from enum import Enum, auto
from typing import NamedTuple, Protocol

from dicomseek.values.headers.identity import digest


class Content(Enum):
    FILE = auto()
    """Any bytes. Only reading tells whether they are DICOM, a container or neither."""
    JSON_DATA_SET = auto()
    CONTAINER = auto()
    """Known to hold other entries, as a study of another archive does."""


class Span(NamedTuple):
    """Where a member lies in its bundle, if it can be read without going through the others."""

    offset: int
    """Of its bytes in a tar, and of its local header in a ZIP."""
    zip_method: int | None = None
    stored_size: int = 0
    checksum: int = 0


class Entry(NamedTuple):
    """A file, a study of another archive, or one member of either."""

    key: str
    """Identifies it among the entries of all sources. Empty for what cannot be found again."""
    location: str
    stamp: str = ""
    """Stays the same for as long as the content does. Empty if there is no telling."""
    modified: int = 0
    """In nanoseconds since 1970."""
    size: int = 0
    container: str = ""
    """The location of the bundle, JSON file or study that it is in."""
    place: str = ""
    """Where it is in a JSON file, for a message."""
    content: Content = Content.FILE
    span: Span | None = None
    """With one, the source that listed its container opens it too."""
    may_be_excerpt: bool = False
    """Whether it may be a copy of another file's header alone, as Orthanc keeps beside a compressed file."""

    def member(
        self,
        name: str,
        location: str,
        modified: int = 0,
        size: int = 0,
        place: str = "",
        content: Content = Content.FILE,
    ) -> "Entry":
        container = self.container or self.location
        return Entry(digest(self.key, name), location, self.stamp, modified, size, container, place, content)


class Unreadable(NamedTuple):
    """Something that may hold instances and cannot be read or listed."""

    entry: Entry
    cause: str
    is_damage: bool = False
    """Whether the cause lies in what it holds, and not in reaching it."""


class SpecialFile(NamedTuple):
    """A pipe, a device, or a link to nothing."""

    location: str


class PassedOver(NamedTuple):
    """A member that is neither DICOM nor a container."""

    entry: Entry
    kind: str


Listed = Entry | Unreadable | SpecialFile | PassedOver


class Stream(Protocol):
    def read(self, size: int, /) -> bytes: ...

    def seek(self, offset: int, /) -> int: ...


class Opened(NamedTuple):
    stream: Stream
    size: int | None
    """Of the whole content, if that is known before it has been read."""


class Opener(Protocol):
    def open(self, entry: Entry, offset: int = 0) -> AbstractContextManager[Opened]: ...


class Source(Opener, Protocol):
    def entries(self) -> Iterator[Listed]: ...


class Subtree(NamedTuple):
    """The locations under a prefix, which a listing has gone through."""

    prefix: str
    is_gone: Callable[[str], bool]
    if_all_are_gone: str
    """A warning that names the likelier cause."""
    unlisted: tuple[str, ...] = ()
    """The prefixes within it that could not be listed."""
    former_prefixes: tuple[str, ...] = ()
    """Where the same folder may have been indexed before it was moved: the paths of the links that it was named by."""


class Root(Protocol):
    """A source that a user names."""

    @property
    def locations(self) -> list[str]: ...

    def entries(self) -> Iterator[Listed]: ...

    def within(self, container: Entry) -> Source:
        """The source of a container's members."""

    def at_once(self) -> int:
        """How many containers are worth reading side by side."""

    def subtrees(self) -> list[Subtree]:
        """What the entries were listed from. Call it when they all have been."""
