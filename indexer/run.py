"""One indexing run: reading in worker processes while threads write what has been read."""

import os
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from functools import partial
from itertools import islice
from pathlib import Path
from typing import TypeVar

from dicomseek.engine.client import Engine
from dicomseek.indexer.documents import Document, NotAnInstance, document_of
from dicomseek.indexer.files import File, walk
from dicomseek.indexer.report import Failure, IndexReport
from dicomseek.indexer.settle import settle
from dicomseek.indexer.worker import Recipe, read_file, read_files
from dicomseek.indexer.writer import Writer
from dicomseek.mappings.indices import Indices
from dicomseek.values.errors import DicomseekError, InvalidDicom
from dicomseek.values.header import Header
from dicomseek.values.locations import path_of
from dicomseek.values.settings import Settings

T = TypeVar("T")
Progress = Callable[[IndexReport], None]

_BATCH = 500
_READ_WITHOUT_WORKERS = 250
_MOST_WORKERS = 8
_PATIENCE = 120
_SECONDS_BETWEEN_ROLLUPS = 60


def batches(items: Iterable[T], size: int = _BATCH) -> Iterator[list[T]]:
    iterator = iter(items)
    while batch := list(islice(iterator, size)):
        yield batch


class Run:
    def __init__(self, engine: Engine, indices: Indices, settings: Settings, progress: Progress | None = None) -> None:
        self._engine = engine.with_patience(_PATIENCE)
        self._indices = indices
        self._writer = Writer(self._engine, indices)
        self._recipe = Recipe(settings.fallback_charset, settings.override_charset)
        self._progress = progress or (lambda _: None)
        self._worker_count = settings.workers or min(os.cpu_count() or 1, _MOST_WORKERS)
        self._workers: Executor | None = None
        self._reading_here = threading.Lock()
        self._reader = self._recipe.reader()
        self._read_here = 0

    def index(self, roots: list[Path]) -> IndexReport:
        try:
            return self._perform(partial(self._index_batch, batch) for batch in batches(walk(roots)))
        finally:
            if self._workers:
                self._workers.shutdown(wait=False)

    def add(self, headers: Iterable[Callable[[], Header]]) -> IndexReport:
        """Each header is made when its turn comes, as its dataset may be changed for the next one."""
        made = (_document(number, make) for number, make in enumerate(headers))
        return self._perform(partial(self._write, batch, {}) for batch in batches(made))

    def _perform(self, jobs: Iterable[Callable[[], IndexReport]]) -> IndexReport:
        began = settled = time.monotonic()
        report = IndexReport()
        under_way: deque[Future[IndexReport]] = deque()

        def collect(leave: int) -> None:
            while len(under_way) > leave:
                report.add(under_way.popleft().result())
                self._progress(report)

        settling: Future[None] | None = None
        threads = ThreadPoolExecutor(self._worker_count + 3)
        try:
            for job in jobs:
                under_way.append(threads.submit(job))
                collect(leave=self._worker_count + 2)
                # A run shows as it goes, and has little left to roll up at its end.
                if time.monotonic() - settled > min(_SECONDS_BETWEEN_ROLLUPS, max(4, (settled - began) / 4)):
                    if settling:
                        settling.result()  # Reading waits, rather than leave the rollups ever further behind.
                    settling, settled = (
                        threads.submit(settle, self._engine, self._indices, self._reread),
                        time.monotonic(),
                    )
            collect(leave=0)
            if settling:
                settling.result()
        finally:
            threads.shutdown(wait=False, cancel_futures=True)
        settle(self._engine, self._indices, self._reread)
        report.seconds = time.monotonic() - began
        return report

    def _index_batch(self, found: list[File | Failure | None]) -> IndexReport:
        files = [file for file in found if isinstance(file, File)]
        known = self._writer.records(files)
        changed = [file for file in files if known.get(file.key, {}).get("stamp") != list(file.stamp)]
        outcomes: list[tuple[File | str, Document | Failure | None]] = [
            *zip(changed, self._read(changed), strict=True),
            *(("", other) for other in found if not isinstance(other, File)),
        ]
        report = self._write(outcomes, known)
        report.unchanged = len(files) - len(changed)
        return report

    def _write(
        self,
        outcomes: list[tuple[File | str, Document | Failure | None]],
        known: dict[str, dict[str, object]],
    ) -> IndexReport:
        read = [(source, one) for source, one in outcomes if isinstance(one, Document)]
        refused = self._writer.write([(s if isinstance(s, File) else None, one) for s, one in read], known)
        failures = [one for _, one in outcomes if isinstance(one, Failure)]
        skipped = len(outcomes) - len(read) - len(failures)
        rejected = [
            Failure(source.path if isinstance(source, File) else source, f"the engine refused it: {error.cause}")
            for source, one in read
            if (error := refused.get(one.keys.instance))
        ]
        return IndexReport(indexed=len(read) - len(rejected), skipped=skipped, failures=failures + rejected)

    def _read(self, files: list[File]) -> list[Document | Failure | None]:
        with self._reading_here:
            # Starting workers takes longer than reading a few files.
            if not files or self._read_here + len(files) < _READ_WITHOUT_WORKERS:
                self._read_here += len(files)
                return [read_file(self._reader, file) for file in files]
            if not self._workers:
                # Unlike multiprocessing, loky neither forks our threads nor runs the caller's script again.
                from loky import ProcessPoolExecutor

                self._workers = ProcessPoolExecutor(self._worker_count)
        try:
            return self._workers.submit(read_files, self._recipe, files).result()
        except BrokenExecutor:
            raise DicomseekError("A worker process died. Run the command again: it goes on where it was.") from None

    def _reread(self, location: str) -> Document | None:
        path = path_of(location)
        try:
            file = File.at(path, os.stat(path))
        except OSError:
            return None
        with self._reading_here:
            read = read_file(self._reader, file)
        return read if isinstance(read, Document) else None


def _document(number: int, make: Callable[[], Header]) -> tuple[File | str, Document | Failure | None]:
    source = f"dataset {number}"
    try:
        return source, document_of(make(), time.time_ns())
    except NotAnInstance:
        return source, None
    except InvalidDicom as error:
        return source, Failure(source, str(error))
