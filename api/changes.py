"""Changing an archive: indexing, watching, removing and upgrading."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

from dicomseek.backend import Backend
from dicomseek.indexer.intake import Progress
from dicomseek.indexer.report import IndexReport
from dicomseek.indexer.run import PATIENCE, Options, Run
from dicomseek.indexer.writing.run_notes import Shard
from dicomseek.query.answers import Answering
from dicomseek.query.request import Request
from dicomseek.settings.errors import DicomseekError, UsageError
from dicomseek.sources.folders import Folders
from dicomseek.sources.interface import Entry, Root
from dicomseek.sources.locations import is_remote

if TYPE_CHECKING:
    from pydicom import Dataset

__all__ = ["Options", "Removal", "Shard", "add", "index", "upgrade", "watch"]


def _paths_and_urls(sources: Iterable[Any], options: Options) -> tuple[list[str], list[str]]:
    given = [
        os.fspath(one) for source in sources for one in ([source] if isinstance(source, str | os.PathLike) else source)
    ]
    paths = [os.path.expanduser(one) for one in given if not is_remote(one)]
    for path in paths:
        if not os.path.exists(path):
            raise UsageError(f'There is no file or folder "{path}".')
    if not 1 <= options.shard.number <= options.shard.shares:
        raise UsageError("A shard is K/N, where K is from 1 to N.")
    return paths, list(filter(is_remote, given))


def _run(backend: Backend, options: Options, progress: Progress | None = None) -> Run:
    return Run(backend.engine, backend.indices, backend.prepare(), backend.settings.workers, progress, options)


def index(backend: Backend, sources: Iterable[Any], options: Options, progress: Progress | None) -> IndexReport:
    return _index(backend, *_paths_and_urls(sources, options), options, progress)


def _index(
    backend: Backend, paths: list[str], urls: list[str], options: Options, progress: Progress | None = None
) -> IndexReport:
    roots: list[Root] = [Folders(paths)]
    if urls:
        from dicomseek.sources.dicomweb.archive import DicomWebArchive

        roots += [DicomWebArchive(url, backend.settings) for url in urls]
    if remote := [location for root in roots for location in root.locations if is_remote(location)]:
        backend.prepare()
        backend.record_remote_sources(remote)
    if not (reading := backend.options_if_new()):
        return _run(backend, options, progress).index(roots)

    def create() -> None:
        if backend.prepare() != reading:
            raise DicomseekError("Another command has just created the index with other exclusions. Run this again.")

    return Run(backend.engine, backend.indices, reading, backend.settings.workers, progress, options).index(
        roots, create
    )


def watch(
    backend: Backend, folders: Iterable[Any], options: Options, poll: float | None, stop: threading.Event
) -> Iterator[IndexReport]:
    from dicomseek.indexer.upkeep import watching

    def once(paths: list[str], are_roots: bool, is_ready: Callable[[Entry], bool]) -> IndexReport:
        own = options._replace(prune=options.prune and are_roots, is_ready=is_ready)
        return _index(backend, paths, urls if are_roots else [], own)

    roots, urls = _paths_and_urls(folders, options)
    if urls and not poll:
        raise UsageError("A DICOMweb archive does not tell of its changes. Follow it with --poll SECONDS.")
    backend.prepare()
    return watching.watch([os.path.realpath(root) for root in roots], once, options.prune, poll, stop)


def add(backend: Backend, datasets: "Iterable[Dataset]", options: Options) -> IndexReport:
    from dicomseek.values.datasets import to_header

    run = _run(backend, options)
    return run.add(partial(to_header, dataset, run.reading.context) for dataset in datasets)


def upgrade(backend: Backend, progress: Callable[[int], None]) -> int:
    from dicomseek.indexer.upkeep.upgrade import Upgrade

    backend.check()
    patient = backend.engine.with_patience(PATIENCE)
    count = Upgrade(patient, backend.indices).perform(backend.settings.shards, backend.settings.replicas, progress)
    backend.forget_description()
    return count


class Removal:
    """What matches now. Exactly that is removed, whatever is indexed while someone looks it over."""

    def __init__(self, backend: Backend, request: Request) -> None:
        if not request.all_conditions:
            raise UsageError("These keys match everything. Give a value, or delete the whole index with `drop`.")
        self._backend, self._level = backend, request.level
        search = backend.search(request)
        entities = [entity for page in search.entities() for entity in page]
        self.warnings = search.warnings()
        self._keys = [entity.key for entity in entities]
        self.answers = list(map(Answering(request).answer, (entity.variants for entity in entities)))

    def perform(self) -> int:
        """Returns the number of instances."""
        return _run(self._backend, Options()).remove(self._level, self._keys)
