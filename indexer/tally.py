"""Counting what became of the entries of a batch or a run."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field

from dicomseek.indexer.documents.instance import Document
from dicomseek.indexer.reading.options import READ_WHOLE
from dicomseek.indexer.report import Failure, IndexReport
from dicomseek.indexer.states import Container, Damage, NotDicom, Result, Withheld
from dicomseek.mappings.records import Record
from dicomseek.sources.interface import Entry


@dataclass(slots=True)
class Tally:
    report: IndexReport = field(default_factory=IndexReport)
    containers: list[Entry] = field(default_factory=list)
    """Those whose members have yet to be read."""
    members: Counter[str] = field(default_factory=Counter)
    """How many instances each container has given, by its location."""
    withheld: defaultdict[str, Counter[str]] = field(default_factory=lambda: defaultdict(Counter))
    """Of those, how many each tombstone has kept out."""
    unreadable: set[str] = field(default_factory=set)
    """The locations of the containers of which a part could not be reached."""
    damaged: set[str] = field(default_factory=set)
    """The locations of the containers of which a part is damaged."""
    left_out_at: set[str] = field(default_factory=set)
    """The folders with DICOM files that are withheld or damaged. Those show that a disk is mounted."""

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
                self.withheld[entry.container][outcome.tombstone] += 1
                self.left_out_at.add(_folder_of(entry))
            case Damage():
                self.report.failures.append(Failure(outcome.source, outcome.cause))
                self.damaged.add(entry.container)
                self.left_out_at.add(_folder_of(entry))
            case Failure():
                self.report.failures.append(outcome)
                self.unreadable.add(entry.container)
            case NotDicom():
                self.report.count_skipped(outcome.kind)
            case Container():
                self.containers.append(entry)

    def count_unchanged(self, entry: Entry, record: Record) -> None:
        self.report.unchanged += 1 if record.members is None else record.members
        if record.members == 0:
            self.report.count_skipped("unchanged bundle")
        self.report.done += not entry.container
        self.members[entry.container] += 1
        if record.left_out.instances:
            self.left_out_at.add(_folder_of(entry))

    def add(self, other: "Tally") -> None:
        self.report.add(other.report)
        self.containers += other.containers
        self.members += other.members
        for location, counts in other.withheld.items():
            self.withheld[location] += counts
        self.unreadable |= other.unreadable
        self.damaged |= other.damaged
        self.left_out_at |= other.left_out_at


def _folder_of(entry: Entry) -> str:
    return (entry.container or entry.location).rpartition("/")[0] + "/"
