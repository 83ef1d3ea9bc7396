"""Reading the log of runs: what each source's last runs did, which files failed, and what a search may lack."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import NamedTuple

from dicomseek.engine.queries import Json
from dicomseek.indexer.report import Failure
from dicomseek.indexer.runs.failures import FAILURES, StoredFailure
from dicomseek.indexer.runs.notes import NOTES, OPEN_NOTES, Note, by_source
from dicomseek.indexer.writing.marks import UNSETTLED
from dicomseek.mappings.indices import WORK
from dicomseek.query.execution.reader import Reader
from dicomseek.values.headers.identity import digest

_FAILURES_SHOWN = 100
_LENGTH_OF_AN_ID = 8
_UNFINISHED: Json = {"bool": {"should": [UNSETTLED, OPEN_NOTES]}}


@dataclass(frozen=True, slots=True)
class RunStatus:
    began: str | None
    """In ISO 8601 and UTC. None for an unfinished run of a release that kept no times."""
    ended: str | None
    """None if the run is at work or was killed. Its seconds and its counts are then unknown too."""
    seconds: float | None
    finished: bool
    cause: str
    """The error that stopped it."""
    indexed: int
    unchanged: int
    pruned: int
    failed: int
    shard: tuple[int, int]
    watch: bool
    """Whether it stands for all the runs of a watch after the first. Seconds, indexed and pruned are then sums."""
    other_sources: int
    """How many more sources the run had. Its counts are of them all."""

    def summary(self) -> str:
        """What the run did, in one line."""
        parts = []
        if not self.finished:
            parts.append("unfinished")
        if self.seconds is not None:
            parts.append(f"{self.indexed:,} indexed")
            if not self.watch:
                parts.append(f"{self.unchanged:,} unchanged")
            if self.pruned:
                parts.append(f"{self.pruned:,} pruned")
            parts.append(f"{self.failed:,} failed in {self.seconds:,.1f} s")
        remarks = []
        if self.watch:
            remarks.append(f"watching, last at {self.ended or self.began}")
        if self.shard != (1, 1):
            remarks.append(f"shard {self.shard[0]}/{self.shard[1]}")
        if self.other_sources:
            remarks.append(f"{self.other_sources + 1} sources together")
        line = ", ".join(parts)
        if remarks:
            line += f" ({'; '.join(remarks)})"
        return f"{line}: {self.cause}" if self.cause else line


@dataclass(frozen=True, slots=True)
class SourceStatus:
    source: str
    id: str
    """A short hash of the source, which stands for it in the metrics."""
    unfinished: bool
    """Whether a run has begun whose files no run has gone through since."""
    failed: int
    """How many of its files have failed and are not mended."""
    runs: tuple[RunStatus, ...]
    """The latest first."""


class Gaps(NamedTuple):
    """Why the index may lack something."""

    unfinished: int
    """Runs and batches that have begun and not ended."""
    failed: int

    def warning(self) -> str:
        """One sentence for whoever searches, or nothing if there is no gap."""
        reasons = []
        if self.unfinished:
            reasons.append("a change to the index has not finished")
        if self.failed:
            files = "1 file" if self.failed == 1 else f"{self.failed:,} files"
            reasons.append(f"{files} could not be indexed")
        if not reasons:
            return ""
        return f"Results may be incomplete: {', and '.join(reasons)}."


def gaps(reader: Reader) -> Gaps:
    """It takes one request, however many files have failed."""
    filters = {"unfinished": _UNFINISHED, "failed": FAILURES}
    query = {"bool": {"should": list(filters.values())}}
    counts = reader.aggregate(WORK, query, {"gaps": {"filters": {"filters": filters}}})["gaps"]["buckets"]
    return Gaps(counts["unfinished"]["doc_count"], counts["failed"]["doc_count"])


def sources(reader: Reader) -> tuple[SourceStatus, ...]:
    """The sources in the log, the one with the latest run first."""
    notes = by_source(map(Note.of, reader.scan(WORK, {"query": NOTES})))
    if not notes:
        return ()
    keys = [digest(source) for source in notes]
    counting = {"terms": {"field": "key", "include": keys, "size": len(keys)}}
    buckets = reader.aggregate(WORK, FAILURES, {"sources": counting})["sources"]["buckets"]
    failed = {bucket["key"]: bucket["doc_count"] for bucket in buckets}
    found = []
    for key, (source, of_the_source) in zip(keys, notes.items(), strict=True):
        is_unfinished = any(note.is_open for note in of_the_source)
        runs = tuple(map(_status_of, of_the_source))
        found.append(SourceStatus(source, key[:_LENGTH_OF_AN_ID], is_unfinished, failed.get(key, 0), runs))
    return tuple(found)


def some_failures(reader: Reader) -> tuple[Failure, ...]:
    """Up to a hundred of the failures, by path."""
    hits = reader.hits(WORK, {"query": FAILURES, "size": _FAILURES_SHOWN, "_source": ["run"]})
    return tuple(sorted(map(_failure_of, hits), key=lambda failure: failure.source))


def every_failure(reader: Reader) -> Iterator[Failure]:
    return map(_failure_of, reader.scan(WORK, {"query": FAILURES, "_source": ["run"]}))


def _failure_of(hit: Json) -> Failure:
    stored = StoredFailure.of(hit)
    return Failure(stored.path, stored.cause)


def _status_of(note: Note) -> RunStatus:
    return RunStatus(
        began=_time_of(note.began),
        ended=_time_of(note.ended),
        seconds=None if note.seconds is None else round(note.seconds, 3),
        finished=note.is_finished,
        cause=note.cause,
        indexed=note.indexed,
        unchanged=note.unchanged,
        pruned=note.pruned,
        failed=note.failed,
        shard=(note.shard.number, note.shard.shares),
        watch=note.is_watch,
        other_sources=note.other_sources,
    )


def _time_of(seconds: float | None) -> str | None:
    return datetime.fromtimestamp(seconds, UTC).strftime("%Y-%m-%dT%H:%M:%SZ") if seconds else None
