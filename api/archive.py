"""One indexed archive: the layer that joins the indexer and the queries."""

import os
import threading
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import islice
from typing import TYPE_CHECKING, Any, Self

from dicomseek import history
from dicomseek.arguments import names_checked
from dicomseek.backend import Backend
from dicomseek.history import SourceStatus
from dicomseek.identifiers import Identifier, is_dataset, request_from
from dicomseek.indexer.report import CheckReport, Failure, IndexReport
from dicomseek.indexer.upkeep import catalog
from dicomseek.mappings.indices import FILES, PARTS, WORK
from dicomseek.mappings.views import View
from dicomseek.matching_series import advisor_of, search_for
from dicomseek.query.execution.links import check_can_follow
from dicomseek.query.hints.remarks import Remark
from dicomseek.query.parsing.request import Request
from dicomseek.query.quality.rejected import ARE_REJECTED
from dicomseek.query.search import Search
from dicomseek.query.translation.clauses import EVERYTHING
from dicomseek.remarking import remarking, remarks_on, warned
from dicomseek.settings.errors import UsageError
from dicomseek.settings.loading import load_settings
from dicomseek.values.dictionary.levels import Level

if TYPE_CHECKING:
    import pyarrow
    from elasticsearch import Elasticsearch
    from pydicom import Dataset

AnyPath = str | os.PathLike[str]
_ANSWERS_BEFORE_REMARKS = 100


@dataclass(frozen=True, slots=True)
class Status:
    index: str
    format: int
    icu: str
    """The version of ICU that folded the index."""
    patients: int
    studies: int
    series: int
    instances: int
    files: int
    bytes_on_disk: int
    unfinished: int
    """Runs and batches that have begun and not ended. Indexing again finishes them."""
    upgrading: bool
    """Whether an upgrade has begun and not ended."""
    excluded: tuple[str, ...]
    unfinished_sources: tuple[str, ...] = ()
    """What the unfinished runs were given."""
    sources: tuple[SourceStatus, ...] = ()
    """Each with its last runs."""
    failed: int = 0
    """How many files have failed and are not mended."""
    failures: tuple[Failure, ...] = ()
    """Up to a hundred of those. `Archive.failures` gives them all."""
    rejected: int = 0
    """Instances that a rejection note has withdrawn. The other counts leave out those that searches do."""


class Archive:
    """An index of DICOM headers, on the local engine unless `url` or `client` names a cluster.

    Further keyword arguments are settings. What is not given comes from DICOMSEEK_* variables and the
    settings file. Nothing is started or reached before the first call that needs it.
    """

    def __init__(
        self,
        index: str | None = None,
        *,
        url: str | None = None,
        client: "Elasticsearch | None" = None,
        config: AnyPath | None = None,
        **settings: Any,
    ) -> None:
        if url and client is not None:
            raise UsageError("Give either a URL or a client, not both.")
        self._backend = Backend(load_settings(config, index=index, url=url, **settings), client)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"Archive({self._backend.settings.index!r})"

    def close(self) -> None:
        """Close our connections. The local engine stays up, and a client that was given stays open."""
        self._backend.close()

    @names_checked
    def index(
        self,
        *sources: AnyPath | Iterable[AnyPath],
        prune: bool = False,
        restore_removed: bool = False,
        shard: tuple[int, int] = (1, 1),
        progress: Callable[[IndexReport], None] | None = None,
    ) -> IndexReport:
        """Index files, folders, buckets and DICOMweb URLs. All of it is searchable when this returns.

        A file that fails is in the report, and is not raised.
        """
        from dicomseek import changes

        options = changes.Options(prune, restore_removed, changes.Shard(*shard))
        return changes.index(self._backend, sources, options, progress)

    @names_checked
    def watch(
        self,
        *folders: AnyPath | Iterable[AnyPath],
        prune: bool = False,
        poll: float | None = None,
        shard: tuple[int, int] = (1, 1),
        stop: threading.Event | None = None,
    ) -> Iterator[IndexReport]:
        """Index folders and follow their changes, with a report for each run. `poll` is in seconds; a URL needs it."""
        from dicomseek import changes

        options = changes.Options(prune, shard=changes.Shard(*shard))
        return changes.watch(self._backend, folders, options, poll, stop or threading.Event())

    @names_checked
    def add(self, datasets: "Iterable[Dataset] | Dataset", *, restore_removed: bool = False) -> IndexReport:
        """Index datasets that have no file."""
        from dicomseek import changes

        iterable: Any = [datasets] if is_dataset(datasets) else datasets
        return changes.add(self._backend, iterable, changes.Options(restore_removed=restore_removed))

    def remove(
        self,
        identifier: Identifier = None,
        /,
        *,
        level: str | None = None,
        dry_run: bool = False,
        **keys_and_options: Any,
    ) -> "list[Dataset]":
        """Forget the matching entities for good, and return them. The files are never touched."""
        from dicomseek import changes
        from dicomseek.values.codecs.datasets import to_dataset

        removal = changes.Removal(self._backend, self._request(identifier, level, keys_and_options))
        if not dry_run:
            removal.perform()
        return [to_dataset(answer) for answer in removal.answers]

    @names_checked
    def upgrade(self, progress: Callable[[int], None] | None = None) -> int:
        """Rebuild the index from its stored headers, while searches go on. Returns the number of instances."""
        from dicomseek import changes

        return changes.upgrade(self._backend, progress or (lambda _: None))

    @names_checked
    def check(self, *, repair: bool = False) -> CheckReport:
        """Compare the parts of the index with each other. With `repair`, also mend what is wrong."""
        from dicomseek import changes

        return changes.check(self._backend, repair=repair)

    def find(
        self,
        identifier: Identifier = None,
        /,
        *,
        level: str | None = None,
        sort: str | Sequence[str] = (),
        offset: int = 0,
        limit: int | None = None,
        all_attributes: bool = False,
        matching_series: bool = False,
        each: str | None = None,
        **keys_and_options: Any,
    ) -> "Generator[Dataset, None, None]":
        """One dataset for each matching entity, lazily. A bad key is refused at once.

        With `matching_series`, here and in the other methods, the entities are the series by which the matching
        studies or patients meet a `has`, or the plain keys of series and instances. With `each`, such as
        "SR[CT Acquisition]", there is one for each such item in their reports.
        """
        request = replace(self._request(identifier, level, keys_and_options), whole=all_attributes)
        search = search_for(self._backend, request, sort, offset, limit, matching_series=matching_series, each=each)
        return self._datasets(search)

    def search(
        self,
        text: str,
        /,
        *,
        level: str | None = None,
        offset: int = 0,
        limit: int | None = None,
        prefix: bool = False,
        **keys_and_options: Any,
    ) -> "Generator[Dataset, None, None]":
        """The entities that match every word, date, modality, UID, phrase and key of the text, the best first."""
        if not text.strip():
            raise UsageError("There is no text to search for.")
        request = replace(self._request(None, level, keys_and_options), text=text, prefix=prefix)
        return self._datasets(self._backend.search(request, (), offset, limit))

    def count(
        self,
        identifier: Identifier = None,
        /,
        *,
        level: str | None = None,
        matching_series: bool = False,
        each: str | None = None,
        **keys_and_options: Any,
    ) -> int:
        """The number of matching entities."""
        request = self._request(identifier, level, keys_and_options)
        search = search_for(self._backend, request, matching_series=matching_series, each=each)
        with remarking(self._backend, search):
            return search.count()

    def paths(
        self,
        identifier: Identifier = None,
        /,
        *,
        level: str | None = None,
        matching_series: bool = False,
        with_referenced: bool = False,
        **keys_and_options: Any,
    ) -> Generator[str, None, None]:
        """The files of the matching entities, every copy included.

        `with_referenced` adds those of all that their references lead to, and logs what the archive lacks.
        """
        search = self._search(identifier, level, matching_series, keys_and_options)
        if not with_referenced:
            return search.paths()
        from dicomseek.retrieval import paths_with_referenced

        check_can_follow(search.reader)
        return paths_with_referenced(search)

    def retrieve(
        self,
        identifier: Identifier = None,
        /,
        *,
        level: str | None = None,
        matching_series: bool = False,
        with_referenced: bool = False,
        **keys_and_options: Any,
    ) -> "Generator[Dataset, None, None]":
        """Each instance of the matches, with its pixel data as it is stored, lazily.

        If some cannot be read any more, a DicomseekError names them after all the others have been given.
        `with_referenced` adds all that their references lead to, and logs what the archive lacks.
        """
        from dicomseek.retrieval import Retrieval

        search = self._search(identifier, level, matching_series, keys_and_options)
        if with_referenced:
            check_can_follow(search.reader)
        return Retrieval(self._backend).datasets(search, with_referenced=with_referenced)

    def table(
        self,
        identifier: Identifier = None,
        /,
        *,
        level: str | None = None,
        sort: str | Sequence[str] = (),
        offset: int = 0,
        limit: int | None = None,
        matching_series: bool = False,
        each: str | None = None,
        fixed_types: bool = False,
        **keys_and_options: Any,
    ) -> "pyarrow.Table":
        """The matches as typed columns, for pandas, Polars and DuckDB. It needs the extra `parquet`.

        With `fixed_types`, a column's type follows from its key and the level, and not from the rows.
        """
        from dicomseek.query.tables.tables import record_batches

        request = self._request(identifier, level, keys_and_options).with_usual_attributes()
        search = search_for(self._backend, request, sort, offset, limit, matching_series=matching_series, each=each)
        return record_batches(warned(self._backend, search), fixed_types=fixed_types).read_all()

    def values(
        self,
        *keys: str,
        where: Identifier = None,
        level: str | None = None,
        matching_series: bool = False,
        **keys_and_options: Any,
    ) -> list[tuple[Any, ...]]:
        """A row for each value or combination, the most frequent first: its values as text or None, then its count.

        With no key, a row for each attribute that the matches hold. With "SR", one for each concept and unit.
        """
        from dicomseek.query.counting.concepts import concept_counts
        from dicomseek.query.counting.distribution import Distribution
        from dicomseek.query.counting.inventory import inventory

        search = self._search(where, level, matching_series, keys_and_options)
        if not keys:
            return [(column.name, count) for column, count in inventory(search, None).rows]
        if [key.upper() for key in keys] == ["SR"]:
            return [(*cells, count) for cells, count in concept_counts(search)]
        return [(*values, count) for values, count in Distribution(search, keys).counts()]

    def hints(
        self, identifier: Identifier = None, /, *, level: str | None = None, **keys_and_options: Any
    ) -> list[str]:
        """If nothing matches, lines that say which key is to blame and what would match."""
        from dicomseek.query.hints.hints import lines_of

        request = self._request(identifier, level, keys_and_options)
        if self._backend.search(request).count():
            return []
        return list(lines_of(self._backend.hints(request), request.level))

    def remarks(
        self,
        identifier: Identifier = None,
        /,
        *,
        level: str | None = None,
        matching_series: bool = False,
        **keys_and_options: Any,
    ) -> list[Remark]:
        """What the answer to these keys probably leaves out or wrongly takes in. The other calls log the same."""
        request = self._request(identifier, level, keys_and_options | {"remarks": True})
        search = search_for(self._backend, request, matching_series=matching_series)
        return remarks_on(search, advisor_of(self._backend, search))

    def unmatched_rows(
        self, identifier: Identifier = None, /, *, level: str | None = None, **keys_and_options: Any
    ) -> list[int]:
        """The numbers of those of `rows` that find nothing: from 1 at the top of a file, or at the first mapping."""
        search = self._backend.search(self._request(identifier, level, keys_and_options))
        return [row.number for row in search.unmatched_rows()]

    def status(self) -> Status:
        """What the index holds, the last runs of each source, the files that failed, and what is unfinished."""
        engine = self._backend.engine
        indices = self._backend.indices
        recorded = catalog.describe(engine, indices)
        self._backend.warn_if_notes_need_an_upgrade(recorded["format"])
        engine.refresh(indices[WORK])
        reader = self._backend.reader()
        counts = {level.plural: reader.count(level, EVERYTHING) for level in Level}
        counts[FILES] = reader.count(FILES, {"exists": {"field": "instance_key"}})
        sizes = engine.request("GET", f"/{','.join(indices[part] for part in PARTS)}/_stats/store?level=cluster")
        gaps = history.gaps(reader)
        sources = history.sources(reader)
        return Status(
            index=indices.name,
            format=recorded["format"],
            icu=recorded["icu"],
            bytes_on_disk=sizes["_all"]["total"]["store"]["size_in_bytes"],
            unfinished=gaps.unfinished,
            upgrading=any(catalog.concrete(engine, generation) for generation in (indices.next, indices.former)),
            excluded=tuple(recorded["excluded"]),
            unfinished_sources=tuple(sorted(source.source for source in sources if source.unfinished)),
            sources=sources,
            failed=gaps.failed,
            failures=history.some_failures(reader),
            rejected=reader.in_view(View.ALL).count(Level.INSTANCE, ARE_REJECTED),
            **counts,
        )

    def failures(self) -> Iterator[Failure]:
        """Every file that has failed and is not mended, lazily."""
        self._backend.check()
        return history.every_failure(self._backend.reader())

    @names_checked
    def forget_runs(self, source: AnyPath) -> None:
        """Clear the runs and the failures at and below a path or a URL from the log. What was indexed stays."""
        from dicomseek import changes

        changes.forget_runs(self._backend, os.fspath(source))

    def drop(self) -> bool:
        """Delete the index, never the files. Returns whether there was one."""
        return self._backend.drop()

    def _request(self, identifier: Identifier, level: str | None, keys_and_options: dict[str, Any]) -> Request:
        with self._backend.suggesting_keywords():
            return request_from(identifier, level, self._backend.settings, keys_and_options)

    def _search(
        self, identifier: Identifier, level: str | None, matching_series: bool, keys_and_options: dict[str, Any]
    ) -> Search:
        request = self._request(identifier, level, keys_and_options)
        return warned(self._backend, search_for(self._backend, request, matching_series=matching_series))

    def _datasets(self, search: Search) -> "Generator[Dataset, None, None]":
        from dicomseek.values.codecs.datasets import to_dataset

        with closing(search.pages_of_answers()) as pages:
            with remarking(self._backend, search):
                _, answers = next(pages, ([], iter(())))
                first = list(map(to_dataset, islice(answers, _ANSWERS_BEFORE_REMARKS)))
            yield from first
            yield from map(to_dataset, answers)
            for _, answers in pages:
                yield from map(to_dataset, answers)
