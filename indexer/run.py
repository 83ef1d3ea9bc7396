"""One indexing run."""

import contextlib
import os
import threading
import time
import zlib
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import NamedTuple, Protocol

from dicomseek.engine.bulk import batches
from dicomseek.engine.client import Engine, Json
from dicomseek.indexer import marks
from dicomseek.indexer.documents import Document
from dicomseek.indexer.files import Walk, source_of
from dicomseek.indexer.forgetting import Forgetting
from dicomseek.indexer.pipeline import batches_of_items, overlapped
from dicomseek.indexer.processes import Workers
from dicomseek.indexer.pruning import Pruning
from dicomseek.indexer.report import Failure, IndexReport
from dicomseek.indexer.settle import settle
from dicomseek.indexer.sources import Recipe, Source
from dicomseek.indexer.worker import Item, Outcome, Step, Worker
from dicomseek.indexer.writer import Writer
from dicomseek.mappings.indices import FILES, Indices
from dicomseek.settings.errors import DicomseekError
from dicomseek.values.header import Header
from dicomseek.values.locations import path_of

Progress = Callable[[IndexReport], None]
Container = tuple[Source, Callable[[], Iterable[Item]]]
"""A bundle, JSON file or remote study, and what gives its members."""
_Notes = list[tuple[Source, Step | bool]]
"""The files to unpack, and for each member of a container whether it is in the index."""

PATIENCE = 120
_NO_SOURCE = Source("", "")


class OtherArchive(Protocol):
    base: str

    def studies(self) -> Iterable[Container | Failure]: ...

    def is_gone(self, location: str) -> bool: ...


class Options(NamedTuple):
    prune: bool = False
    restore_removed: bool = False
    shard: tuple[int, int] = (1, 1)
    """Which of how many shares of the files."""
    is_ready: Callable[[Source], bool] | None = None
    """A file that is not is left for a later run."""


class Run:
    def __init__(
        self,
        engine: Engine,
        indices: Indices,
        recipe: Recipe,
        workers: int | None = None,
        progress: Progress | None = None,
        options: Options = Options(),  # noqa: B008 - immutable
    ) -> None:
        self._over = threading.Event()
        self._engine = engine.with_patience(PATIENCE).checking(self._check_not_over)
        self._indices = indices
        self.recipe = recipe
        self._options = options
        self._progress = progress or (lambda _: None)
        self._writer = Writer(self._engine, indices)
        self._forgetting = Forgetting(self._engine, indices)
        self._workers = Workers(recipe, workers)
        self._report = IndexReport()
        self._bundles: list[Source] = []
        self._members: Counter[str] = Counter()
        """How many instances each container has given."""
        self._incomplete: set[str] = set()

    def index(self, roots: Sequence[str], remotes: Sequence[OtherArchive] = ()) -> IndexReport:
        walk = Walk(roots, self.recipe)
        everything, shard = [*walk.roots, *(remote.base for remote in remotes)], self._options.shard
        with self._running():
            marks.begin_run(self._engine, self._indices, everything, shard)
            self._engine.refresh(self._indices[FILES])  # A run that was cut may have left records unsearchable.
            self._store(self._files(walk))
            self._store_containers((file, partial(self._unpacked, file)) for file in self._bundles)
            for remote in remotes:
                self._store_containers(self._changed(remote.studies()))
            if self._options.prune:
                pruning = Pruning(self._engine, self._indices)
                self._report.pruned += pruning.folders(walk)
                self._report.pruned += sum(pruning.studies(remote.base, remote.is_gone) for remote in remotes)
            self._settle()
            marks.end_run(self._engine, self._indices, everything, shard)
        return self._report

    def add(self, headers: Iterable[Callable[[], Header]]) -> IndexReport:
        """Each header is made when its turn comes, as its dataset may be changed for the next one."""
        worker = Worker(self.recipe)
        with self._running():
            sources = ((Source("", f"dataset {n}", modified=time.time_ns()), make) for n, make in enumerate(headers))
            self._store((source, worker.from_header(source, make)) for source, make in sources)
            self._settle()
        return self._report

    @contextlib.contextmanager
    def _running(self) -> Iterator[None]:
        began = time.monotonic()
        try:
            yield
        finally:
            self._over.set()
            self._workers.close()
        self._report.seconds = time.monotonic() - began

    def _check_not_over(self) -> None:
        """After a failure or Ctrl-C, the other threads stop instead of waiting for the engine."""
        if self._over.is_set():
            raise DicomseekError("The run has ended.")

    def _is_ours(self, source: Source) -> bool:
        which, shares = self._options.shard
        return shares == 1 or zlib.crc32(source.key.encode()) % shares == which - 1

    def _files(self, walk: Walk) -> Iterator[Item]:
        for found in walk:
            if not isinstance(found, Source):
                yield _NO_SOURCE, found
            elif self._is_ours(found) and (not self._options.is_ready or self._options.is_ready(found)):
                yield found, Step.OPEN

    def _unpacked(self, file: Source) -> Iterable[Item]:
        from dicomseek.indexer.bundles import Bundle

        return Bundle(file, Worker(self.recipe).from_stream)

    def _changed(self, containers: Iterable[Container | Failure]) -> Iterator[Container]:
        for found in batches(containers):
            self._report.failures += [one for one in found if isinstance(one, Failure)]
            ours = [one for one in found if not isinstance(one, Failure) and self._is_ours(one[0])]
            known = self._writer.records([source for source, _ in ours])
            for container in ours:
                if self._is_unchanged(container[0], known):
                    self._report.unchanged += known[container[0].key]["instances"]
                else:
                    yield container

    def _is_unchanged(self, source: Source, known: dict[str, Json]) -> bool:
        record = known.get(source.key)
        if not record or not source.stamp or record.get("stamp") != source.stamp:
            return False
        return not (self._options.restore_removed and "instances" in record)

    def _store_containers(self, containers: Iterable[Container]) -> None:
        """A container gets its own record last, when all its members have theirs and those that it lost are gone."""
        for group in batches(containers, 200):
            self._store(item for _, members in group for item in members())
            whole = [source for source, _ in group if source.location not in self._incomplete]
            self._forgetting.forget_former_members(whole)
            self._writer.record_containers({source: self._members[source.location] for source in whole})
            self._members.clear()

    def _store(self, items: Iterable[Item]) -> None:
        jobs = (partial(self._store_batch, batch) for batch in batches_of_items(items))
        for report, outcomes in overlapped(jobs, self._workers.count + 2, self._settle):
            for source, outcome in outcomes:
                if outcome is Step.UNPACK:
                    self._bundles.append(source)
                elif outcome is False:
                    self._incomplete.add(source.container)
                else:
                    self._members[source.container] += 1
            self._report.add(report)
            self._progress(self._report)

    def _store_batch(self, items: list[Item]) -> tuple[IndexReport, _Notes]:
        report, notes = IndexReport(), _Notes()
        unchanged = self._writer.unchanged([source for source, state in items if state is Step.OPEN])
        report.unchanged, items = len(unchanged), [item for item in items if item[0].key not in unchanged]
        known = self._writer.records([source for source, _ in items if source.key])
        changed = []
        for source, state in items:
            if isinstance(state, Failure) or not self._is_unchanged(source, known):
                changed.append((source, state))
            else:
                report.unchanged += known[source.key].get("instances", 1)
                report.skipped += known[source.key].get("instances") == 0
                notes += [(source, True)] * bool(source.container)
        while changed:
            finished = self._workers.finish_some(changed)
            notes += self._write([(item[0], one) for item, one in zip(changed, finished, strict=False)], known, report)
            changed = changed[len(finished) :]
        return report, notes

    def _write(
        self, outcomes: list[tuple[Source, Outcome | Step]], known: dict[str, Json], report: IndexReport
    ) -> _Notes:
        notes: _Notes = []
        read = [(source, outcome) for source, outcome in outcomes if isinstance(outcome, Document)]
        removed = self._forgetting.removed([one.keys for _, one in read], restore=self._options.restore_removed)
        wanted = [pair for pair in read if removed.isdisjoint(pair[1].keys)]
        refused = self._writer.write(wanted, known)
        removed |= self._forgetting.remove_again([one.keys for _, one in wanted])
        for source, outcome in outcomes:
            if isinstance(outcome, Document) and (error := refused.get(outcome.keys.instance)):
                outcome = source.failure(f"the engine refused it: {error.cause}")
            if isinstance(outcome, Step):
                notes.append((source, outcome))
                continue
            _count(outcome, removed, report)
            notes += [(source, isinstance(outcome, Document))] * bool(source.container and outcome)
        self._forgetting.forget_replaced(
            [(one, outcome) for one, outcome in outcomes if one.key in known], known, removed
        )
        return notes

    def _settle(self) -> None:
        settle(self._engine, self._indices, self._reread)

    def _reread(self, key: str, record: Json) -> Document | None:
        path, worker = path_of(record.get("container") or record["location"]), Worker(self.recipe)
        try:
            file = source_of(path, os.stat(path), self.recipe)
        except OSError:
            return None
        items = self._unpacked(file) if record.get("container") else [(file, Step.OPEN)]
        read = next((worker.finish(item) for item in items if item[0].key == key), None)
        return read if isinstance(read, Document) else None


def _count(outcome: Outcome, removed: set[str], report: IndexReport) -> None:
    if outcome is None:
        report.skipped += 1
    elif isinstance(outcome, Failure):
        report.failures.append(outcome)
    elif removed.isdisjoint(outcome.keys):
        report.indexed += 1
        report.guessed += outcome.guessed
    else:
        report.withheld += 1
