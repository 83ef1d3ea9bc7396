"""How far an entry has got on its way into the index."""

from dataclasses import dataclass
from typing import NamedTuple

from dicomseek.indexer.documents.instance import Document
from dicomseek.indexer.report import Failure
from dicomseek.sources.interface import Entry
from dicomseek.sources.locations import path_of


@dataclass(frozen=True)
class Unread:
    """A file that has yet to be opened."""


@dataclass(frozen=True)
class Unparsed:
    """A data set in DICOM JSON, cut out of its file."""

    text: bytes


@dataclass(frozen=True)
class NotDicom:
    """No instance and no container. It is skipped, which is no failure."""

    kind: str


@dataclass(frozen=True)
class Container:
    """It holds other entries, which are read in their turn."""


@dataclass(frozen=True)
class Withheld:
    """An instance that is left out, because it or an entity above it has been removed."""

    tombstone: str


@dataclass(frozen=True, slots=True)
class Damage(Failure):
    """A failure that lies in what the entry holds, and not in reaching it."""


UNREAD = Unread()
DICOMDIR = NotDicom("DICOMDIR")
SPECIAL_FILE = NotDicom("special file")
CONTAINER = Container()

Outcome = Document | Failure | NotDicom | Container | Withheld


class Task(NamedTuple):
    """What is handed to a worker. One that has its outcome already is passed through."""

    entry: Entry
    state: Unread | Unparsed | Outcome


class Result(NamedTuple):
    entry: Entry
    outcome: Outcome


def failure(entry: Entry, cause: str, *, is_damage: bool = False) -> Failure:
    kind = Damage if is_damage else Failure
    return kind(path_of(entry.location), f"{entry.place}: {cause}" if entry.place else cause)
