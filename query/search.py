"""One request, run against an archive."""

from collections import defaultdict
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import cached_property
from itertools import groupby

import orjson

from dicomseek.engine.client import Engine, terms
from dicomseek.mappings.fields import HEADER, KEYS
from dicomseek.mappings.indices import FILES, FORMAT_VERSION, Indices
from dicomseek.query import left_out
from dicomseek.query.answers import Answering
from dicomseek.query.bookmarks import Bookmarks
from dicomseek.query.facets import Facets, facets_of
from dicomseek.query.from_below import values_below
from dicomseek.query.plan import plan_for
from dicomseek.query.ranking import ranks
from dicomseek.query.request import Request
from dicomseek.query.selection import SOURCE, Entity, Selection
from dicomseek.query.sorting import SortKey, engine_sort, sorted_keys
from dicomseek.settings.errors import UsageError
from dicomseek.sources.locations import path_of
from dicomseek.values import attributes
from dicomseek.values.header import Header
from dicomseek.values.identity import patient_key
from dicomseek.values.levels import Level


class Search:
    """Nothing is sent before it is asked for. Closing one of its generators releases what the engine holds."""

    def __init__(
        self,
        engine: Engine,
        indices: Indices,
        request: Request,
        sort: Sequence[SortKey] = (),
        offset: int = 0,
        limit: int | None = None,
        index_format: int = FORMAT_VERSION,
        bookmarks: Bookmarks | None = None,
    ) -> None:
        for name, number in (("offset", offset), ("limit", 0 if limit is None else limit)):
            if not isinstance(number, int) or number < 0:
                raise UsageError(f"The {name} must be a whole number, 0 or more.")
        self._engine = engine
        self._indices = indices
        self._unavailable = [one for one in request.from_below if index_format == 1 and one.level is Level.INSTANCE]
        self.request = replace(request, from_below=tuple(a for a in request.from_below if a not in self._unavailable))
        self._bookmarks = bookmarks
        self._plan = plan_for(request, index_format)
        self._sort = sort
        self._format = index_format
        self.offset = offset
        self.limit = limit

    @cached_property
    def _selection(self) -> Selection:
        return Selection(self._engine, self._indices, self._plan)

    def count(self) -> int:
        """All matches, whatever the offset and the limit."""
        return self._selection.count()

    def warnings(self) -> list[str]:
        """Why there may be more matches or values than the index can show."""
        if self._format == 1:
            warnings = left_out.warnings_of_format_1(self.request)
            return ([] if warnings and self.count() else warnings) + list(map(left_out.not_lifted, self._unavailable))
        return left_out.warnings_about(self._engine, self._indices, self.request)

    def facets(self) -> Facets | None:
        """None if too many hits would have to be looked at one by one."""
        query = self._selection.exact_query()
        return facets_of(self._engine, self._indices, self.request.level, query) if query else None

    def answers(self) -> Generator[Header, None, None]:
        answering = Answering(self.request)
        asked = {key.attribute.key for key in self.request.keys + self.request.returned}
        with closing(self.entities()) as pages:
            for page in pages:
                self._add_computed(page, set(attributes.COMPUTED) if self.request.whole else asked)
                answers = (answering.answer(entity.variants) for entity in page)
                if wanted := self.request.from_below:
                    below = values_below(self._engine, self._indices, self.request.level, page, wanted)
                    answers = (answer | more for answer, more in zip(answers, below, strict=True))
                yield from answers

    def paths(self) -> Generator[str, None, None]:
        """Every file of every instance of the matches."""
        level = self.request.level
        with closing(self.entities()) as pages:
            for page in pages:
                keys = [entity.key for entity in page]
                for instances in [keys] if level is Level.INSTANCE else self._instances_of(keys):
                    yield from self._paths_of(instances)

    def entities(self) -> Generator[list[Entity], None, None]:
        level = self.request.level
        if all(key.has_field(level) for key in self._sort):
            scores = ranks(self._plan, self.request.text)
            sort = engine_sort(self._sort, level, ranked=bool(scores))
            return self._selection.pages(sort, self.offset, self.limit, scores, self._bookmarks)
        return self._sorted_here()

    def _sorted_here(self) -> Generator[list[Entity], None, None]:
        def headers() -> Iterator[tuple[str, Header]]:
            for page in self._selection.pages(engine_sort((), level), 0, None, []):
                self._add_computed(page, {key.path[0].key for key in self._sort})
                yield from ((entity.key, entity.variants[0]) for entity in page)

        level = self.request.level
        keys = sorted_keys(headers(), self._sort, None if self.limit is None else self.offset + self.limit)
        size = self._selection.page_size
        for start in range(self.offset, len(keys), size):
            found = self._engine.get(self._indices[level], keys[start : start + size], SOURCE)
            yield list(map(Entity, found.values()))

    def _add_computed(self, page: list[Entity], tags: set[str]) -> None:
        """Computed attributes live on their own level, so those of a higher one are fetched for each page."""
        wanted = {
            tag: level for tag, level in attributes.COMPUTED.items() if tag in tags and level < self.request.level
        }
        for level in set(wanted.values()):
            keys = [patient_key(one.variants[0]) if level is Level.PATIENT else one.keys(level)[0] for one in page]
            found = self._engine.get(self._indices[level], sorted(set(keys)), [HEADER])
            parents = {key: orjson.loads(parent["_source"][HEADER]) for key, parent in found.items()}
            for entity, key in zip(page, keys, strict=True):
                for tag in (tag for tag in wanted if wanted[tag] is level):
                    entity.variants[0][tag] = parents.get(key, {}).get(tag) or [attributes.public(tag).vr, ""]

    def _instances_of(self, keys: list[str]) -> Iterator[list[str]]:
        for page in self._engine.pages(
            self._indices[Level.INSTANCE],
            {
                "query": terms(KEYS[self.request.level], keys),
                "sort": engine_sort((), Level.INSTANCE),
                "_source": False,
            },
        ):
            yield [hit["_id"] for hit in page]

    def _paths_of(self, instances: list[str]) -> Iterator[str]:
        found: defaultdict[str, list[str]] = defaultdict(list)
        for record in self._engine.scan(self._indices[FILES], {"query": terms("instance_key", instances)}):
            found[record["_source"]["instance_key"]].append(path_of(record["_source"]["location"]))
        # A JSON file holds many instances, and is given once for those that follow each other.
        return (path for path, _ in groupby(path for instance in instances for path in sorted(found[instance])))
