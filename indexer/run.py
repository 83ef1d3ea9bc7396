"""One indexing run. It joins the sources, reading, writing and upkeep."""

import contextlib
import threading
import time
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

from dicomseek.engine.client import Engine
from dicomseek.indexer.documents.instance import Document
from dicomseek.indexer.intake import Intake, Progress, bytes_held, in_batches
from dicomseek.indexer.listing import Listing
from dicomseek.indexer.reading.options import ReadingOptions
from dicomseek.indexer.reading.processes import Workers
from dicomseek.indexer.reading.rereading import reread
from dicomseek.indexer.reading.worker import Worker, task_if_skipped, task_of
from dicomseek.indexer.report import IndexReport
from dicomseek.indexer.runs.log import RunLog, Watch
from dicomseek.indexer.runs.notes import EVERY_FILE, Shard
from dicomseek.indexer.states import Task
from dicomseek.indexer.upkeep import catalog, pruning, removal
from dicomseek.indexer.writing.settle import Settling
from dicomseek.indexer.writing.written import Written
from dicomseek.mappings.indices import FILES, FORMAT_VERSION, PARTS, WORK, Indices
from dicomseek.mappings.records import Record
from dicomseek.settings.errors import DicomseekError
from dicomseek.sources.files import Files
from dicomseek.sources.interface import Content, Entry, Root
from dicomseek.sources.load import USUAL_LIMIT, Calls, Limit
from dicomseek.sources.locations import is_remote
from dicomseek.sources.skipping import NOTHING, Skipping
from dicomseek.sources.threads import merged
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.headers.header import Header

PATIENCE = 120
_CONTAINERS_AT_ONCE = 16
_MEMBERS_AT_ONCE = 50
_SECONDS_TO_LOG_AN_INTERRUPT = 2


class Options(NamedTuple):
    prune: bool = False
    restore_removed: bool = False
    shard: Shard = EVERY_FILE
    is_ready: Callable[[Entry], bool] | None = None
    """A file that is not is left for a later run."""
    skipping: Skipping = NOTHING
    watch: Watch | None = None


class Run:
    def __init__(
        self,
        engine: Engine,
        indices: Indices,
        reading: ReadingOptions,
        workers: int | None = None,
        progress: Progress | None = None,
        options: Options = Options(),  # noqa: B008 - immutable
        files: Files | None = None,
        limit: Limit | None = None,
    ) -> None:
        self._over = threading.Event()
        self._engine = engine.with_patience(PATIENCE).checking(self._check_not_over)
        self._indices = indices
        self.reading = reading
        self._options = options
        self._files = files or Files()
        self._limit = limit or Limit(USUAL_LIMIT)
        self._shows_progress = bool(progress)
        self._workers = Workers(self._engine, reading, workers, self._files, self._limit)
        self._calls = Calls()
        self._seen = pruning.Seen()
        self._totals = list[int]()
        self._progress = progress
        self._log: RunLog | None = None
        self._has_listed = False
        self._written = Written(reading.index_format)
        self._unpacking = Worker(reading, self._files)
        self._roots: Sequence[Root] = ()
        self._settling = Settling(self._engine, indices, self._reread, self._written, self._workers)
        self._intake = Intake(
            self._engine,
            indices,
            self._workers,
            self._written,
            self._settle_meanwhile,
            self._after_a_batch,
            restore_removed=options.restore_removed,
            prune=options.prune,
            skipping=options.skipping,
        )

    def index(self, roots: Sequence[Root], create: Callable[[], None] | None = None) -> IndexReport:
        """`create` makes the indices if there are none. That takes long enough to read many files meanwhile."""
        engine = self._engine
        indices = self._indices
        self._roots = roots
        log = RunLog(engine, indices, roots, self._options.shard, self._options.watch)
        self._log = log

        def begin() -> None:
            if create:
                create()
            log.begin()
            engine.refresh(indices[FILES], indices[WORK])  # A run that was cut may have left records unsearchable.
            log.read_earlier()
            if log.follows_an_unfinished_run:
                # An unfinished run may have met a full disk. marks.py tells why its failed writes must not be read.
                engine.flush(*(indices[part] for part in PARTS))

        with self._running() as report:
            self._workers.prepare()
            if create:
                self._intake.start_before(begin)
            else:
                begin()
            with contextlib.ExitStack() as stack:
                when_done = partial(self._count_listed, len(roots))
                listings = [Listing(self._tasks(root, log), self._shows_progress, when_done) for root in roots]
                for listing in listings:
                    stack.callback(listing.close)
                for root, listing in zip(roots, listings, strict=True):
                    self._intake.take(listing, partial(self._members, root))
            self._intake.wait_for_indices()
            if self._options.prune:
                for root in roots:
                    for subtree in root.subtrees():
                        report.pruned += pruning.prune(
                            engine, indices, subtree, self._seen, self._intake.left_out_at, self._options.skipping
                        )
            report.requests, report.bytes_fetched = self._files.buckets.meter.taken()
            self._settling.all_marks()
            log.end(report)
        return report

    def add(self, headers: Iterable[Callable[[], Header]]) -> IndexReport:
        """Each header is made when its turn comes, as its dataset may be changed for the next one."""
        worker = Worker(self.reading)
        with self._running() as report:
            entries = ((Entry("", f"dataset {n}", modified=time.time_ns()), make) for n, make in enumerate(headers))
            self._intake.take(Task(entry, worker.from_header(entry, make)) for entry, make in entries)
            self._settling.all_marks()
        return report

    def remove(self, level: Level, keys: list[str]) -> None:
        with self._running():
            removal.remove(self._engine, self._indices, level, keys, self.reading.index_format)
            self._settling.all_marks()

    @contextlib.contextmanager
    def _running(self) -> Iterator[IndexReport]:
        began = time.monotonic()
        try:
            yield self._intake.report
            self._check_not_upgraded()
        except Exception as error:
            self._log_break(error)
            raise
        except KeyboardInterrupt as error:
            # An engine that hangs must not hold up Ctrl-C.
            logging_it = threading.Thread(target=self._log_break, args=(error,), daemon=True)
            logging_it.start()
            logging_it.join(_SECONDS_TO_LOG_AN_INTERRUPT)
            raise
        finally:
            self._over.set()
            self._workers.close()
            self._calls.close()
        self._intake.report.seconds = time.monotonic() - began

    def _after_a_batch(self, report: IndexReport) -> None:
        if self._log:
            self._log.save_failures(report)
        if self._progress:
            self._progress(report)

    def _log_break(self, error: BaseException) -> None:
        """Note why the run has stopped, if the engine takes it. Without that, it still shows as unfinished."""
        with contextlib.suppress(Exception):
            self._intake.wait_for_indices()  # The note that this run has begun may still be on its way.
            if self._log:
                self._log.break_off(self._intake.report, error, has_listed=self._has_listed)

    def _check_not_upgraded(self) -> None:
        """A run writes the format that it found. Only another upgrade gives its last documents the new one."""
        began_in = self.reading.index_format
        if began_in < FORMAT_VERSION and catalog.describe(self._engine, self._indices, warn=False)["format"] > began_in:
            raise DicomseekError(
                "The index was upgraded to a new format during this run, which went on writing the old one. "
                "Run `dicomseek upgrade` once more."
            )

    def _check_not_over(self) -> None:
        """After a failure or Ctrl-C, the other threads stop instead of waiting for the engine."""
        if self._over.is_set():
            raise DicomseekError("The run has ended.")

    def _tasks(self, root: Root, log: RunLog) -> Iterator[Task]:
        suffix = self.reading.stamp_suffix
        prunes = self._options.prune
        skipping = self._options.skipping
        takes_all = self._options.shard == EVERY_FILE and not self._options.is_ready
        for listed in root.entries():
            self._has_listed = True
            if not isinstance(listed, Entry):
                yield task_if_skipped(listed, skipping) or task_of(listed)
                continue
            key, location, stamp, *rest = listed
            if prunes:
                self._seen.add(location)
            is_taken = takes_all or (self._is_ours(listed) and self._is_ready(listed))
            log.failures.note_listed(location, is_taken=is_taken)
            if is_taken:
                yield task_if_skipped(listed, skipping) or task_of(Entry._make((key, location, stamp + suffix, *rest)))

    def _is_ours(self, entry: Entry) -> bool:
        number, shares = self._options.shard
        return shares == 1 or zlib.crc32(entry.key.encode()) % shares == number - 1

    def _is_ready(self, entry: Entry) -> bool:
        return not self._options.is_ready or is_remote(entry.location) or self._options.is_ready(entry)

    def _count_listed(self, roots: int, count: int) -> None:
        self._totals.append(count)
        if len(self._totals) == roots:
            self._intake.report.listed = sum(self._totals)

    def _members(self, root: Root, containers: list[Entry]) -> Iterator[Task]:
        streams = [self._members_of(root, container) for container in containers]
        with contextlib.closing(merged(streams, min(root.at_once(), _CONTAINERS_AT_ONCE))) as each:
            for some in each:
                if some is None:
                    self._intake.report.done += 1
                else:
                    yield from some

    def _members_of(self, root: Root, container: Entry) -> Iterator[list[Task] | None]:
        """Some at a time, and None at the end of one that was listed. Another archive keeps to the limit itself."""
        members = self._unpacking.members(root.within(container), self._options.skipping)
        parts = in_batches(members, bytes_held, _MEMBERS_AT_ONCE)
        while True:
            with self._limit.taken(container.content is Content.FILE):
                if not (some := self._calls.timed(container.location, next, parts, None)):
                    break
            yield some
        if not container.container:
            yield None

    def _settle_meanwhile(self) -> None:
        self._intake.wait_for_indices()
        self._settling.closed_marks()

    def _reread(self, records: list[Record]) -> Iterator[tuple[Record, Document | None]]:
        return reread(Worker(self.reading, self._files, self._calls), self._roots, records)
