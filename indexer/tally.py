"""Counting what became of the entries of a batch or a run."""

from collections import Counter
from dataclasses import dataclass, field

from dicomseek.indexer.documents.instance import Document
from dicomseek.indexer.reading.options import READ_WHOLE
from dicomseek.indexer.report import Failure, IndexReport
from dicomseek.indexer.states import Container, NotDicom, Result, Withheld
from dicomseek.indexer.writing.records import Record
from dicomseek.sources.interface import Entry


@dataclass(slots=True)
class Tally:
    report: IndexReport = field(default_factory=IndexReport)
    containers: list[Entry] = field(default_factory=list)
    """Those whose members have yet to be read."""
    members: Counter[str] = field(default_factory=Counter)
    """How many instances each container has given, by its location."""
    incomplete: set[str] = field(default_factory=set)
    """The locations of the containers of which a member has failed."""

    def count(self, result: Result, record: Record | None) -> None:
        """`record` is the one that the entry had before."""
        entry, outcome = result
        self.report.done += not entry.container and not isinstance(outcome, Container)
        match outcome:
            case Document():
                self.report.indexed += 1
                self.report.guessed += outcome.guessed
                self.report.mended += outcome.mended
                self.report.read_again += bool(record and f"{record.stamp}{READ_WHOLE}" == entry.stamp)
                self.members[entry.container] += 1
            case Withheld():
                self.report.withheld += 1
                self.members[entry.container] += 1
            case Failure():
                self.report.failures.append(outcome)
                self.incomplete.add(entry.container)
            case NotDicom():
                self.report.skipped += 1
            case Container():
                self.containers.append(entry)

    def count_unchanged(self, entry: Entry, record: Record) -> None:
        self.report.unchanged += 1 if record.members is None else record.members
        self.report.skipped += record.members == 0
        self.report.done += not entry.container
        self.members[entry.container] += 1

    def add(self, other: "Tally") -> None:
        self.report.add(other.report)
        self.containers += other.containers
        self.members += other.members
        self.incomplete |= other.incomplete
