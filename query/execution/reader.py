"""The one way in which searches and retrievals read an archive."""

from collections.abc import Callable, Generator, Iterator
from functools import cached_property
from typing import Any, Literal, NamedTuple

from dicomseek.engine import paging
from dicomseek.engine.client import Engine
from dicomseek.engine.queries import Json
from dicomseek.mappings.fields import FLAGS, HIDDEN_IN, PAGE_LIMITS
from dicomseek.mappings.indices import Indices
from dicomseek.mappings.views import View, document_id, key_in
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.headers.exclusions import Exclusions

Part = Level | Literal["files", "work"]
"""The documents of one level, the records of the files, or the work index with its log of runs."""

_USUAL_PAGE = 1000
_MOST_PROBED = 10
_MOST_DOCUMENTS_PROBED = 10_000


class Description(NamedTuple):
    """What an archive records about itself."""

    index_format: int
    exclusions: Exclusions
    remote_sources: list[str]


class Probe(NamedTuple):
    """The question whether any document of a level meets a query."""

    level: Level
    query: Json
    field: str | None = None
    """A field whose most frequent values among the first of those documents are wanted too."""


class Probed(NamedTuple):
    """The answer to a probe. It is neither somewhere nor nowhere if the cluster forbids such a query."""

    is_somewhere: bool
    is_nowhere: bool
    values: list[str]


class Reader:
    """Searches the levels of one archive. It is cheap to make, and is meant to serve one request.

    It shows one view of the archive, so nothing that reads through it can come across a rejected instance by mistake.
    `describe` is called once, when the format or the exclusions are first needed.
    """

    def __init__(
        self, engine: Engine, indices: Indices, describe: Callable[[], Description], view: View = View.USUAL
    ) -> None:
        self.view = view
        self._engine = engine
        self._indices = indices
        self._describe = describe
        self.followed: dict[object, Any] = {}
        """Where each reference of the request has led in this view, for its later selections."""

    @cached_property
    def _description(self) -> Description:
        return self._describe()

    @property
    def index_format(self) -> int:
        return self._description.index_format

    @property
    def exclusions(self) -> Exclusions:
        return self._description.exclusions

    def without_retries(self) -> "Reader":
        """A reader that fails at once if the engine is away or busy."""
        return Reader(self._engine.with_patience(0), self._indices, self._describe, self.view)

    def in_view(self, view: View) -> "Reader":
        return Reader(self._engine, self._indices, self._describe, view)

    def check_ready(self) -> None:
        """Raise EngineError unless every level can be searched."""
        every_level = ",".join(self._indices[level] for level in Level)
        self._engine.search(every_level, {"size": 0, "track_total_hits": False})

    def is_opensearch(self, level: Level) -> bool:
        return self._engine.is_opensearch(self._indices[level])

    def search(self, part: Part, body: Json) -> Json:
        """The engine's whole response to one search."""
        return self._engine.search(self._indices[part], self._shown_by(part, body))

    def hits(self, part: Part, body: Json) -> list[Json]:
        """The hits of one search."""
        hits: list[Json] = self.search(part, body)["hits"]["hits"]
        return hits

    def aggregate(self, part: Part, query: Json, aggregations: Json) -> Json:
        """The result of each aggregation over what the query finds, by its name."""
        results: Json = self.search(part, {"query": query, "size": 0, "aggs": aggregations})["aggregations"]
        return results

    def count(self, part: Part, query: Json) -> int:
        return self._engine.count(self._indices[part], self._shown(part, query))

    def finds_any(self, part: Part, query: Json) -> bool:
        return self._engine.finds_any(self._indices[part], self._shown(part, query))

    def probe(self, probes: list[Probe]) -> list[Probed]:
        """The answers to all the probes, from one request."""
        searches = []
        for level, query, field in probes:
            body: Json = {"query": self._shown(level, query), "size": 0, "track_total_hits": 1}
            if field:
                body["aggs"] = {"values": {"terms": {"field": field, "size": _MOST_PROBED, "execution_hint": "map"}}}
            body["terminate_after"] = _MOST_DOCUMENTS_PROBED if field else 1
            searches.append((self._indices[level], body))
        return [_probed(response) for response in self._engine.searches(searches)]

    def page_size(self, level: Level, query: Json, usual: int) -> int:
        """How many headers to fetch at once: the usual number, or fewer if the query finds very large ones."""
        return self._engine.page_size(self._indices[level], query, usual, FLAGS, PAGE_LIMITS)

    def pages(
        self, part: Part, body: Json, size: int = _USUAL_PAGE, skip: int = 0, largest: int = 0
    ) -> Generator[list[Json], None, None]:
        """Every hit after the first `skip`, in pages that grow to `largest`. Closing it closes the point in time.

        A sort must end in a field that is unique.
        """
        return self._engine.pages(self._indices[part], self._shown_by(part, body), size, skip, largest)

    def pages_read_ahead(
        self, part: Part, body: Json, size: int, skip: int, largest: int
    ) -> Generator[list[Json], None, None]:
        """The same as `pages`, for a caller who wants them all. The next are fetched while it works on one."""
        shown = self._shown_by(part, body)
        return paging.pages(self._engine, self._indices[part], shown, size, skip, largest, read_ahead=True)

    def scan(self, part: Part, body: Json, size: int = _USUAL_PAGE) -> Iterator[Json]:
        """Every hit, fetched in pages of this size."""
        return self._engine.scan(self._indices[part], self._shown_by(part, body), size)

    def buckets(
        self, part: Part, query: Json, fields: list[str], size: int = _USUAL_PAGE, *, with_missing: bool = False
    ) -> Iterator[Json]:
        """One bucket for each combination of the fields' values, in their order."""
        return self._engine.buckets(
            self._indices[part], self._shown(part, query), fields, size=size, with_missing=with_missing
        )

    def get(self, part: Part, keys: list[str], source: list[str]) -> dict[str, Json]:
        """The documents that exist, by key, with these fields of their source."""
        if not isinstance(part, Level):
            return self._engine.get(self._indices[part], keys, source)
        views = [View.USUAL] if self.view is View.USUAL or part is Level.INSTANCE else list(View)
        ids = [document_id(key, view) for key in keys for view in views]
        found = self._engine.get(self._indices[part], ids, [*source, HIDDEN_IN]).values()
        return {key_in(hit["_id"]): hit for hit in found if self.view not in hit["_source"].get(HIDDEN_IN, ())}

    def _shown(self, part: Part, query: Json) -> Json:
        """The query for those of its hits that are in the reader's view."""
        return self.view.within(query) if isinstance(part, Level) else query

    def _shown_by(self, part: Part, body: Json) -> Json:
        return body | {"query": self._shown(part, body.get("query", {"match_all": {}}))}


def _probed(response: Json | None) -> Probed:
    if response is None:
        return Probed(is_somewhere=False, is_nowhere=False, values=[])
    is_found = bool(response["hits"]["total"]["value"])
    buckets = response["aggregations"]["values"]["buckets"] if "aggregations" in response else []
    return Probed(is_found, not is_found, [bucket["key"] for bucket in buckets])
