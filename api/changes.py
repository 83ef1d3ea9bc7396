"""Changing an archive: indexing, watching, removing, checking and upgrading."""

import logging
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

from dicomseek.backend import Backend
from dicomseek.indexer.intake import Progress
from dicomseek.indexer.reading.reports.noting import with_text_of_dataset
from dicomseek.indexer.reading.rereading import reread
from dicomseek.indexer.reading.worker import Worker
from dicomseek.indexer.report import CheckReport, IndexReport
from dicomseek.indexer.run import PATIENCE, Options, Run
from dicomseek.indexer.runs import log
from dicomseek.indexer.runs.notes import Shard
from dicomseek.indexer.upkeep import catalog, unread_reports
from dicomseek.indexer.writing.copies import Reread
from dicomseek.mappings.indices import flags_mixed_entities
from dicomseek.mappings.views import View
from dicomseek.query.quality.rejected import warning_about_unheeded
from dicomseek.settings.errors import DicomseekError, UsageError
from dicomseek.settings.options import Settings
from dicomseek.sources.buckets.objects import Objects
from dicomseek.sources.files import Files
from dicomseek.sources.folders.listing import Folders
from dicomseek.sources.interface import Entry, Root
from dicomseek.sources.load import USUAL_LIMIT, Limit, patiently
from dicomseek.sources.locations import is_remote, is_web, location_of, path_of
from dicomseek.sources.skipping import Skipping
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.headers.header import Header
from dicomseek.values.headers.identity import key_of_part
from dicomseek.values.headers.rejection import rejection_in

if TYPE_CHECKING:
    from pydicom import Dataset

    from dicomseek.query.parsing.request import Request

__all__ = ["Options", "Removal", "Shard", "add", "check", "forget_runs", "index", "upgrade", "watch"]

_MOST_MOUNTS = 1000


def _paths_and_urls(sources: Iterable[Any], options: Options) -> tuple[list[str], list[str]]:
    given: list[str] = []
    for source in sources:
        names = [source] if isinstance(source, str | os.PathLike) else source
        given += [os.fspath(name) for name in names]
    paths = [os.path.expanduser(name) for name in given if not is_remote(name)]
    for path in paths:
        try:
            patiently(path, partial(os.stat, path))
        except (FileNotFoundError, NotADirectoryError, ValueError):
            raise UsageError(f'There is no file or folder "{path}".') from None
        except OSError as error:
            raise UsageError(f'"{path}" cannot be reached: {error.strerror}.') from None
    if not 1 <= options.shard.number <= options.shard.shares:
        raise UsageError("A shard is K/N, where K is from 1 to N.")
    return paths, list(filter(is_remote, given))


def _run(backend: Backend, options: Options) -> Run:
    return Run(backend.engine, backend.indices, backend.prepare(), backend.settings.workers, None, options)


def index(backend: Backend, sources: Iterable[Any], options: Options, progress: Progress | None) -> IndexReport:
    paths, urls = _paths_and_urls(sources, options)
    report = _index(backend, paths, urls, options._replace(skipping=_skipping(backend, paths, urls)), progress)
    if report.indexed:
        _warn_of_unheeded_notes(backend)
    return report


def _warn_of_unheeded_notes(backend: Backend) -> None:
    """It reads every rejection note, which is too much for each of many small runs."""
    if warning := warning_about_unheeded(backend.reader()):
        logging.getLogger("dicomseek").warning("%s", warning)


def _skipping(backend: Backend, paths: list[str], urls: list[str]) -> Skipping:
    if not backend.settings.skip:
        return Skipping()
    return Skipping(backend.settings.skip, [location_of(os.path.realpath(path)) for path in paths] + urls)


def _index(
    backend: Backend,
    paths: list[str],
    urls: list[str],
    options: Options,
    progress: Progress | None = None,
    *,
    must_exist: bool = True,
    only_recent: bool = False,
) -> IndexReport:
    def create() -> None:
        if backend.prepare() != reading:
            raise DicomseekError("Another command has just created the index with other exclusions. Run this again.")

    settings = backend.settings
    files = Files()
    limit = Limit(settings.max_requests or USUAL_LIMIT)
    remote = [_remote(url, settings, files, limit, only_recent) for url in urls]
    if_new = None if remote else backend.options_if_new()
    reading = if_new or backend.prepare()
    backend.record_too(catalog.SOURCES, [location for root in remote for location in root.locations])
    mounts = [] if if_new else backend.recorded(catalog.MOUNTS)
    folders = Folders(paths, limit, list(map(path_of, mounts)), must_exist=must_exist)
    if not if_new and not options.watch:
        unread_reports.have_read_again(backend.engine, backend.indices, [folders, *remote])
    run = Run(backend.engine, backend.indices, reading, settings.workers, progress, options, files, limit)
    report = run.index([folders, *remote], create if if_new else None)
    backend.record_too(catalog.MOUNTS, sorted(map(location_of, folders.mounts))[:_MOST_MOUNTS])
    return report


def _remote(url: str, settings: Settings, files: Files, limit: Limit, only_recent: bool) -> Root:
    if is_web(url):
        from dicomseek.sources.dicomweb.archive import DicomWebArchive

        return DicomWebArchive(url, settings, only_recent=only_recent)
    return Objects(url, files.buckets, files, limit)


def watch(
    backend: Backend, folders: Iterable[Any], options: Options, poll: float | None, stop: threading.Event
) -> Iterator[IndexReport]:
    from dicomseek.indexer.upkeep import watching

    begun: log.Watch | None = None  # The first run is logged like any other.

    def once(paths: list[str], scan: watching.Scan | None, is_ready: Callable[[Entry], bool]) -> IndexReport:
        nonlocal begun
        own = options._replace(prune=options.prune and bool(scan), is_ready=is_ready, watch=begun)
        begun = log.Watch(real_roots)
        report = _index(
            backend, paths, urls if scan else [], own, must_exist=bool(scan), only_recent=scan is watching.Scan.RECENT
        )
        if scan and report.indexed:
            _warn_of_unheeded_notes(backend)
        return report

    roots, urls = _paths_and_urls(folders, options)
    options = options._replace(skipping=_skipping(backend, roots, urls))
    if urls and not poll:
        raise UsageError("An archive or a bucket does not tell of its changes. Follow it with --poll SECONDS.")
    backend.prepare()
    real_roots = [os.path.realpath(root) for root in roots]
    return watching.watch(real_roots, once, options.prune, poll, stop)


def forget_runs(backend: Backend, source: str) -> None:
    if not source:
        raise UsageError("Name the source whose runs are to be forgotten.")
    if is_web(source):
        from dicomseek.sources.dicomweb.connection import base_of

        places = [base_of(source)]
    elif is_remote(source):
        places = [source.rstrip("/")]
    else:
        path = os.path.expanduser(source)
        places = [os.path.abspath(path), patiently(path, partial(os.path.realpath, path))]
    backend.check()
    if not log.forget(backend.engine, backend.indices, places):
        raise UsageError(f'No run and no failure is logged for "{places[0]}". `dicomseek status` lists the sources.')
    backend.forget_description()


def add(backend: Backend, datasets: "Iterable[Dataset]", options: Options) -> IndexReport:
    from dicomseek.values.codecs.datasets import to_header

    has_a_note = False

    def header_of(dataset: "Dataset") -> Header:
        nonlocal has_a_note
        header = to_header(dataset, run.reading.context)
        if rejection_in(header):
            has_a_note = True
        return with_text_of_dataset(header, run.reading.exclusions, dataset)

    run = _run(backend, options)
    report = run.add(partial(header_of, dataset) for dataset in datasets)
    if has_a_note:
        _warn_of_unheeded_notes(backend)
    return report


def upgrade(backend: Backend, progress: Callable[[int], None]) -> int:
    from dicomseek.indexer.upkeep.upgrade import Upgrade

    backend.check()
    patient = backend.engine.with_patience(PATIENCE)
    count = Upgrade(patient, backend.indices, _reread(backend)).perform(
        backend.settings.shards, backend.settings.replicas, progress
    )
    backend.forget_description()
    _warn_of_unheeded_notes(backend)
    return count


def check(backend: Backend, *, repair: bool) -> CheckReport:
    from dicomseek.indexer.upkeep.check import Check

    index_format = backend.options_as_recorded().index_format
    return Check(backend.engine.with_patience(PATIENCE), backend.indices, index_format, _reread(backend)).perform(
        repair=repair
    )


def _reread(backend: Backend) -> Reread:
    """For commands that are given no sources. They read local files only."""
    return partial(reread, Worker(backend.options_as_recorded()), ())


class Removal:
    """What matches now. Exactly that is removed, whatever is indexed while someone looks it over."""

    def __init__(self, backend: Backend, request: "Request") -> None:
        from dicomseek.matching_series import advisor_of
        from dicomseek.query.answers.answers import Answering
        from dicomseek.query.execution.entities import scopes_of

        if not request.all_conditions:
            raise UsageError("These keys match everything. Give a value, or delete the whole index with `drop`.")
        self._backend = backend
        self._level = request.level
        search = backend.search(request, view=View.ALL)  # Rejected instances are erased with the others.
        entities = [entity for page in search.entities() for entity in page]
        self.warnings = backend.warnings_of(search)
        self.warnings += [str(offer.remark) for offer in advisor_of(backend, search).advice().offers]
        if not flags_mixed_entities(search.reader.index_format) and any(entity.is_mixed for entity in entities):
            logging.getLogger("dicomseek").warning(
                "A match holds instances of several patients, and this index's format can only remove them all. "
                "To remove one patient's, run `dicomseek upgrade` first."
            )
        self._scopes = list(scopes_of(request.level, entities))
        self.answers = list(map(Answering(request).answer, (entity.variants for entity in entities)))

    def perform(self) -> int:
        """Returns the number of instances."""
        reader = self._backend.reader().in_view(View.ALL)
        count = 0
        keys = []
        for scope in self._scopes:
            count += reader.count(Level.INSTANCE, scope.query)
            if scope.only_patients:
                keys += [key_of_part(key, patient) for key in scope.keys for patient in scope.only_patients]
            else:
                keys += scope.keys
        _run(self._backend, Options()).remove(self._level, keys)
        return count
