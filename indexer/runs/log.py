"""Writing the log: a run's notes and failures, as it begins, goes on and ends."""

import time
import uuid
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

from dicomseek.engine import bulk
from dicomseek.engine.client import Engine
from dicomseek.indexer.report import IndexReport
from dicomseek.indexer.runs.failures import Failures, StoredFailure, failures_in
from dicomseek.indexer.runs.notes import NOTES, Note, Shard, storable, surplus, with_earlier_ticks
from dicomseek.indexer.runs.places import grouped, lies_in, sources_for
from dicomseek.mappings.indices import WORK, Indices
from dicomseek.settings.errors import DicomseekError
from dicomseek.sources.interface import Root
from dicomseek.sources.locations import is_remote, path_of

_MOST_PARTS_NOTED = 100


class Watch(NamedTuple):
    """The watch that a run is a later one of."""

    folders: list[str]


class RunLog:
    """One run's part in the log. It closes only notes and failures that were there when it began."""

    def __init__(
        self, engine: Engine, indices: Indices, roots: Sequence[Root], shard: Shard, watch: Watch | None
    ) -> None:
        self._engine = engine
        self._work = indices[WORK]
        self._roots = roots
        self._shard = shard
        self._is_watch = watch is not None
        self._paths = [path_of(location) for root in roots for location in root.locations]
        named = [*watch.folders, *filter(is_remote, self._paths)] if watch else self._paths
        self._paths_by_source = grouped(self._paths, sources_for(named))
        self.failures = Failures(list(self._paths_by_source), shard)
        self._failures_saved = 0
        self._own: list[Note] = []
        self._earlier: list[Note] = []
        self.follows_an_unfinished_run = False

    def begin(self) -> None:
        """Save an open note for each source."""
        for source, paths in self._paths_by_source.items():
            note = Note(
                id=uuid.uuid4().hex,
                source=source,
                shard=self._shard,
                parts=() if source in paths else tuple(paths[:_MOST_PARTS_NOTED]),
                began=time.time(),
                is_watch=self._is_watch,
                other_sources=len(self._paths_by_source) - 1,
            )
            self._own.append(note)
        self._write(note.saving() for note in self._own)

    def read_earlier(self) -> None:
        """Read what earlier runs have left. The work index must have been refreshed since `begin`."""
        own_ids = {note.id for note in self._own}
        hits = self._engine.hits(self._work, {"query": NOTES, "seq_no_primary_term": True})
        self._earlier = [Note.of(hit) for hit in hits if hit["_id"] not in own_ids]
        self.follows_an_unfinished_run = any(note.is_open for note in self._earlier)
        body = {"query": failures_in(self._paths), "_source": ["run"], "seq_no_primary_term": True}
        self.failures.remember(list(map(StoredFailure.of, self._engine.hits(self._work, body))))
        # This run's open notes now stand for those of the same sources, which would pile up if every run were cut.
        self._write(self._closing([note for note in self._earlier if note.source in self._paths_by_source]))

    def save_failures(self, report: IndexReport) -> None:
        """Save those that are new in the report, so that they outlast a run that is killed."""
        new = report.failures[self._failures_saved :]
        self._write(self.failures.saving(new))
        self._failures_saved += len(new)

    def end(self, report: IndexReport) -> None:
        """This run has also finished every earlier one whose files were among its own."""
        self.save_failures(report)
        finished = [replace(_with_counts(note, report), is_open=False, is_finished=True) for note in self._own]
        if self._is_watch:
            finished = [with_earlier_ticks(note, self._earlier) for note in finished]
        actions = list(self.failures.deleting_mended(self._roots))
        actions += [note.saving() for note in finished]
        actions += self._closing(self._earlier, finished)
        self._write(actions)
        self._engine.refresh(self._work)  # A searcher may not refresh.

    def break_off(self, report: IndexReport, error: BaseException, *, has_listed: bool) -> None:
        """Leave the notes open, with the cause. The engine is not waited for, as it may be the cause."""
        self._engine = self._engine.with_patience(0)
        self.save_failures(report)
        known_sources = {note.source for note in self._earlier}
        actions = []
        for note in self._own:
            if has_listed or note.source in known_sources:
                actions.append(replace(_with_counts(note, report), cause=_cause_of(error)).saving())
            else:  # As with a mistyped URL, which no later run would cover.
                actions.append(bulk.action("delete", note.id))
        self._write(actions)
        self._engine.refresh(self._work)

    def _closing(self, candidates: list[Note], finished: Sequence[Note] = ()) -> list[bytes]:
        """The bulk items that close the open candidates which this run covers, and delete the surplus notes."""
        paths = set(self._paths)
        closed = {}
        for note in candidates:
            if note.is_open and note.is_covered_by(paths, self._shard):
                closed[note.id] = replace(note, is_open=False)
        if not closed and not finished:
            return []
        earlier = [closed.get(note.id, note) for note in self._earlier]
        dropped = {note.id for note in surplus([*finished, *earlier])}
        self._earlier = [note for note in earlier if note.id not in dropped]
        actions = [note.saving() for note in closed.values() if note.id not in dropped]
        return actions + [bulk.action("delete", note_id) for note_id in dropped]

    def _write(self, actions: Iterable[bytes]) -> None:
        _write(self._engine, self._work, actions)


def forget(engine: Engine, indices: Indices, places: Collection[str]) -> int:
    """Delete the notes and the failures at and below these places. Returns how many there were."""
    work = indices[WORK]
    engine.refresh(work)
    notes = map(Note.of, engine.hits(work, {"query": NOTES}))
    ids = [note.id for note in notes if lies_in(note.source, places)]
    ids += [hit["_id"] for hit in engine.hits(work, {"query": failures_in(places), "_source": False})]
    _write(engine, work, (bulk.action("delete", document_id) for document_id in ids))
    engine.refresh(work)
    return len(ids)


def _write(engine: Engine, work: str, actions: Iterable[bytes]) -> None:
    for batch in bulk.batches(actions):
        bulk.write(engine, work, batch)


def _with_counts(note: Note, report: IndexReport) -> Note:
    now = time.time()
    return replace(
        note,
        ended=now,
        seconds=max(now - note.began, 0),
        indexed=report.indexed,
        unchanged=report.unchanged,
        pruned=report.pruned,
        failed=len(report.failures),
    )


def _cause_of(error: BaseException) -> str:
    if isinstance(error, KeyboardInterrupt):
        return "It was interrupted."
    if isinstance(error, DicomseekError):
        return storable(str(error))
    return storable(f"{type(error).__name__}: {error}")
