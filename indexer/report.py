"""What an indexing run did."""

from dataclasses import dataclass, field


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
    """Files that are not DICOM instances."""
    failures: list[Failure] = field(default_factory=list)
    seconds: float = 0.0

    def add(self, other: "IndexReport") -> None:
        self.indexed += other.indexed
        self.unchanged += other.unchanged
        self.skipped += other.skipped
        self.failures += other.failures
