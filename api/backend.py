"""An archive's engine, indices and settings, as Archive, the command line and the servers share them."""

import logging
import threading
import time
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

from dicomseek import history
from dicomseek.engine.client import Engine
from dicomseek.engine.connect import connect, needs_a_start
from dicomseek.indexer.upkeep import catalog
from dicomseek.mappings.indices import FORMAT_VERSION, Indices, knows_rejections
from dicomseek.mappings.views import View
from dicomseek.query.execution.absences import Absences
from dicomseek.query.execution.bookmarks import Bookmarks
from dicomseek.query.execution.reader import Description, Reader
from dicomseek.query.quality import rejected
from dicomseek.settings.errors import DicomseekError, UnknownKeyword
from dicomseek.settings.options import Settings
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.headers.exclusions import Exclusions

if TYPE_CHECKING:
    from elasticsearch import Elasticsearch

    from dicomseek.indexer.reading.options import ReadingOptions
    from dicomseek.query.hints.hints import Hint
    from dicomseek.query.parsing.request import Request
    from dicomseek.query.search import Search

_SECONDS_TRUSTED = 60
_SECONDS_GAPS_ARE_TRUSTED = 5


class Backend:
    """One archive, for reading and writing. Nothing is started or reached before the first call that needs it."""

    def __init__(self, settings: Settings, client: "Elasticsearch | None" = None) -> None:
        self.settings = settings
        self.indices = Indices(settings.index)
        self._client = client
        self._engine: Engine | None = None
        self._connecting = threading.Lock()
        self._described: Description | None = None
        self._trusted_until = 0.0
        self._gaps = history.Gaps(0, 0)
        self._gaps_trusted_until = 0.0
        self._bookmarks = Bookmarks()
        self._absences = Absences()

    @property
    def engine(self) -> Engine:
        """For writing and upkeep. Searches and retrievals go through `reader`."""
        return self.connect()

    def connect(self) -> Engine:
        """The engine, which the first call starts or reaches."""
        with self._connecting:
            if self._engine is None:
                self._engine = connect(self.settings, self._client)
            return self._engine

    def reader(self, check: Callable[[], None] | None = None) -> Reader:
        """`check` is called before each request, and raises to stop a search that no one waits for."""
        engine = self.engine.checking(check) if check else self.engine
        return Reader(engine, self.indices, self._description, View.of(self.settings))

    def close(self) -> None:
        if self._engine:
            self._engine.close()
        self._engine = None

    def search(
        self,
        request: "Request",
        sort: str | Sequence[str] = (),
        offset: int = 0,
        limit: int | None = None,
        check: Callable[[], None] | None = None,
        view: View | None = None,
    ) -> "Search":
        """A search that has not yet been sent. A request that this index cannot answer is refused at once."""
        # Indexing has no use for these, and a short run would spend a tenth of its time importing them.
        from dicomseek.query.answers.left_out import check_answerable
        from dicomseek.query.parsing.request import check_not_excluded
        from dicomseek.query.parsing.sorting import sort_keys
        from dicomseek.query.search import Search

        order = sort_keys(sort, request.level)
        reader = self.reader(check).in_view(view or View.of(request.parser.matching))
        check_answerable(request, order, self.indices.name, reader.index_format)
        check_not_excluded(request.all_conditions, reader.exclusions)
        return Search(reader, request, order, offset, limit, self._bookmarks, self._absences)

    def hints(self, request: "Request") -> "list[Hint]":
        """What else may have been meant by a request that has found nothing."""
        from dicomseek.query.hints.hints import hints_for

        return hints_for(request, lambda variation, check: self.search(variation, check=check))

    @contextmanager
    def suggesting_keywords(self) -> Iterator[None]:
        """Within it, the error for a misspelt keyword first suggests what the archive holds."""
        try:
            yield
        except UnknownKeyword as error:
            raise self.with_held_suggestions(error) from None

    def with_held_suggestions(self, error: UnknownKeyword) -> UnknownKeyword:
        """The error as it is if the archive cannot be asked at once. No engine is started for a slip."""
        from dicomseek.query.hints.keywords import with_held_suggestions

        with suppress(DicomseekError):
            if self._engine or self._client or not needs_a_start(self.settings):
                return with_held_suggestions(error, self.reader().without_retries())
        return error

    def gaps(self) -> history.Gaps:
        """Whether a change is unfinished or files have failed. It is asked only every few seconds."""
        if time.monotonic() >= self._gaps_trusted_until:
            self._gaps = history.gaps(self.reader())
            self._gaps_trusted_until = time.monotonic() + _SECONDS_GAPS_ARE_TRUSTED
        return self._gaps

    def warnings_of(self, search: "Search") -> list[str]:
        """For the command line and the library: those of the search itself, and one line if the index has gaps."""
        about_gaps = self.gaps().warning()
        if not about_gaps:
            return search.warnings()
        return [*search.warnings(), f"{about_gaps} See `dicomseek status`."]

    def check(self, *, warn: bool = False) -> None:
        """Raise unless there is an index that we can read. `warn` logs if another version of ICU has folded it."""
        catalog.describe(self.engine, self.indices, warn=warn)

    def exclusions(self) -> Exclusions:
        return self._description().exclusions

    def remote_sources(self) -> list[str]:
        """The other archives and the buckets that have been named for indexing."""
        return self._description().remote_sources

    def recorded(self, name: str) -> list[str]:
        """The sources or the mounts, as they are now."""
        return list(catalog.describe(self.engine, self.indices, warn=False).get(name, []))

    def record_too(self, name: str, locations: Collection[str]) -> None:
        """Add these locations to the recorded sources or mounts."""
        if not locations:
            return
        known = set(self.recorded(name))
        if not known.issuperset(locations):
            catalog.record(self.engine, self.indices, {name: sorted({*known, *locations})})
            self._described = None

    def _description(self) -> Description:
        """What the archive records about itself. A server that stays up reads it again now and then."""
        described = self._described
        if described is None or time.monotonic() > self._trusted_until:
            recorded = catalog.describe(self.engine, self.indices, warn=described is None)
            if described is None:
                self.warn_if_notes_need_an_upgrade(recorded["format"])
            exclusions = Exclusions(frozenset(recorded["excluded"]))
            described = Description(recorded["format"], exclusions, recorded.get(catalog.SOURCES, []))
            self._trusted_until = time.monotonic() + _SECONDS_TRUSTED
            self._described = described
        return described

    def warn_if_notes_need_an_upgrade(self, index_format: int) -> None:
        if knows_rejections(index_format):
            return
        if self.engine.finds_any(self.indices[Level.INSTANCE], rejected.are_notes()):
            logging.getLogger("dicomseek").warning(rejected.NEEDS_AN_UPGRADE)

    def forget_description(self) -> None:
        self._absences.forget()
        self._described = None
        self._gaps_trusted_until = 0.0

    def prepare(self) -> "ReadingOptions":
        """Create the indices if need be, and return how to read files. Exclusions are kept until others are given."""
        self.forget_description()
        catalog.ensure(self.engine, self.indices, self.settings.shards, self.settings.replicas)
        recorded = catalog.describe(self.engine, self.indices)
        before = Exclusions(frozenset(recorded["excluded"]))
        options = self._reading_options(before, recorded["format"])
        if options.exclusions != before:
            from dicomseek.indexer.upkeep.removal import keep_removed

            keep_removed(self.engine, self.indices, before, options.exclusions)
            catalog.record(self.engine, self.indices, {"excluded": sorted(options.exclusions.names)})
        return options

    def options_if_new(self) -> "ReadingOptions | None":
        """What `prepare` will return, if there is no index yet."""
        if catalog.concrete(self.engine, self.indices):
            return None
        return self._reading_options(Exclusions(), FORMAT_VERSION)

    def options_as_recorded(self) -> "ReadingOptions":
        """Those with the index's own exclusions, whatever the settings ask for. Nothing is created or changed."""
        recorded = catalog.describe(self.engine, self.indices, warn=False)
        exclusions = Exclusions(frozenset(recorded["excluded"]))
        return self._reading_options(exclusions, recorded["format"])._replace(exclusions=exclusions)

    def _reading_options(self, recorded: Exclusions, index_format: int) -> "ReadingOptions":
        from dicomseek.indexer.reading.options import ReadingOptions

        settings = self.settings
        exclusions = Exclusions.parse(settings.exclude) if settings.exclude else recorded
        return ReadingOptions(settings.fallback_charset, settings.override_charset, exclusions, index_format)

    def drop(self) -> bool:
        self.forget_description()
        return catalog.drop(self.engine, self.indices)
