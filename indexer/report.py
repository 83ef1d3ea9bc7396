"""What an indexing run did, and what a check found."""

from dataclasses import dataclass, field

BY_PATTERN = "pattern"
"""The kind of the files that were skipped on purpose."""


@dataclass(frozen=True, slots=True)
class Failure:
    source: str
    """The file, or which of the datasets given."""
    cause: str


@dataclass(slots=True)
class IndexReport:
    indexed: int = 0
    unchanged: int = 0
    """Files that were in the index as they are now, and were not read."""
    skipped: int = 0
    """Files that are not DICOM instances, or that match a pattern of `skip`."""
    withheld: int = 0
    """Instances that were left out, because they or an entity above them had been removed."""
    pruned: int = 0
    guessed: int = 0
    """Of those indexed, the ones with text that does not seem to be in its declared character set."""
    failures: list[Failure] = field(default_factory=list)
    seconds: float = 0.0
    mended: int = 0
    """Of those indexed, the ones in which something was passed over or had to be guessed."""
    read_again: int = 0
    """Of those indexed, the ones that had not changed, but had been indexed in format 1."""
    requests: int = 0
    """To object stores, without those that had to be repeated."""
    bytes_fetched: int = 0
    """Of objects."""
    listed: int | None = field(default=None, compare=False)
    """The files, objects and studies that the run has to go through, once the listing is done."""
    done: int = field(default=0, compare=False)
    """Of those listed."""
    skipped_by_kind: dict[str, int] = field(default_factory=dict, compare=False)
    """How many of the skipped files are of each kind, such as "JPEG image", "DICOMDIR" or "pattern"."""

    def count_skipped(self, kind: str, count: int = 1) -> None:
        self.skipped += count
        self.skipped_by_kind[kind] = self.skipped_by_kind.get(kind, 0) + count

    def add(self, other: "IndexReport") -> None:
        self.indexed += other.indexed
        self.unchanged += other.unchanged
        for kind, count in other.skipped_by_kind.items():
            self.count_skipped(kind, count)
        self.withheld += other.withheld
        self.guessed += other.guessed
        self.mended += other.mended
        self.read_again += other.read_again
        self.done += other.done
        self.failures += other.failures


@dataclass(frozen=True, slots=True)
class Problem:
    kind: str
    """A name for programs, such as "lost"."""
    description: str
    count: int
    examples: tuple[str, ...] = ()
    """A few of the files that it concerns, where the index knows them."""


@dataclass(frozen=True, slots=True)
class CheckReport:
    instances: int
    """How many were looked at."""
    problems: tuple[Problem, ...]
    """What is wrong now. After a repair, that is what only indexing can mend."""
    repaired: tuple[Problem, ...] = ()
    """What was wrong before a repair."""
    seconds: float = 0.0
