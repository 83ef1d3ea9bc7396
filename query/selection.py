"""Carrying out a plan: the engine narrows down, and the matcher settles what the engine cannot."""

from collections.abc import Generator, Iterable, Iterator
from contextlib import ExitStack, closing
from functools import cached_property
from itertools import chain, islice

from dicomseek.engine.bulk import batches
from dicomseek.engine.client import Engine, Json, terms
from dicomseek.engine.paging import MAX_WINDOW, after
from dicomseek.engine.refusals import Refused
from dicomseek.mappings import variants
from dicomseek.mappings.fields import FLAGS, HEADER, KEYS, PAGE_LIMITS, VARIANTS
from dicomseek.mappings.indices import Indices
from dicomseek.query.bookmarks import Bookmark, Bookmarks, State
from dicomseek.query.clauses import EVERYTHING, NOTHING, both, either, negated
from dicomseek.query.matcher import entity_matches
from dicomseek.query.plan import Join, Plan
from dicomseek.values.header import Header
from dicomseek.values.levels import Level

SOURCE = [HEADER, VARIANTS, *KEYS]
PAGE = 1000
_GROWTH_OF_PAGES = 5
_LEAST_BOOKMARKED = 1000
# A search with no limit is first tried in one request of this size.
_FIRST_TRY = 100
# Up to this many entities, a join is worked out beforehand; beyond, page by page.
MOST_JOINED = 10_000
_MOST_LISTED = 50_000


class Entity:
    """One hit."""

    def __init__(self, hit: Json) -> None:
        self.hit = hit
        self.key: str = hit["_id"]
        self.source: Json = hit["_source"]

    @cached_property
    def variants(self) -> list[Header]:
        """The most frequent first."""
        return [header for header, _ in variants.unpack(self.source)]

    def keys(self, level: Level) -> list[str]:
        """Its own key or its ancestors'. Only patients can be several."""
        found = self.source[KEYS[level]]
        return found if isinstance(found, list) else [found]


class Selection:
    """The entities that a plan finds."""

    def __init__(self, engine: Engine, indices: Indices, plan: Plan) -> None:
        self._engine = engine
        self._index = indices[plan.level]
        self._plan = plan
        self._doubt = plan.clause.doubt
        self._unsettled: list[tuple[Level, Selection]] = []
        self._counted: int | None = None
        self._needing_joins = NOTHING
        """The hits for which the unsettled joins have to be carried out."""
        self.query: Json = both([plan.clause.query, *[self._narrowing(indices, join) for join in plan.joins]])

    def _narrowing(self, indices: Indices, join: Join) -> Json:
        """A query that finds every entity which the join does. If it may find others, the join is kept as unsettled."""
        engine, lift = self._engine, join.lift
        try:
            if lift and not engine.finds_any(self._index, both([lift.doubtful, self._plan.clause.query])):
                return lift.unless_doubtful
        except Refused as error:
            if not error.is_too_expensive:
                raise
            lift = None  # A cluster may forbid nested queries, and still allow the join.
        link, other = min(join.plan.level, self._plan.level), Selection(engine, indices, join.plan)
        if lift:
            most = min(PAGE, MOST_JOINED)
            doubtful = set(islice(self._keys(both([lift.doubtful, self._plan.clause.query]), link, most), most))
            if len(doubtful) < most:  # As while a few series are being written.
                return either([lift.sure, terms(KEYS[link], sorted(other._linked(link, doubtful)))])
        keys = list(islice(other._keys(other.query, link, MOST_JOINED), MOST_JOINED))
        are_few = len(keys) < MOST_JOINED
        if not are_few or (keys and not other._is_exact_now()):
            self._unsettled.append((link, other))
            self._needing_joins = either([self._needing_joins, lift.doubtful if lift else EVERYTHING])
        return terms(KEYS[link], keys) if are_few else either([lift.sure, lift.doubtful]) if lift else EVERYTHING

    @cached_property
    def page_size(self) -> int:
        if self._plan.level is not Level.INSTANCE:
            return PAGE
        return self._engine.page_size(self._index, self.query, PAGE, FLAGS, PAGE_LIMITS)

    def count(self) -> int:
        if self._counted is not None:
            return self._counted
        doubt = either([self._doubt, self._needing_joins])
        if doubt == EVERYTHING:
            return self._count_one_by_one()
        if doubt == NOTHING:
            return self._engine.count(self._index, self.query)
        body = {"query": self.query, "size": 0, "track_total_hits": True, "aggs": {"doubtful": {"filter": doubt}}}
        answer = self._engine.search(self._index, body)
        doubtful = answer["aggregations"]["doubtful"]["doc_count"]
        settled = sum(map(len, self._matching(both([self.query, doubt])))) if doubtful else 0
        return int(answer["hits"]["total"]["value"] - doubtful + settled)

    def _count_one_by_one(self) -> int:
        """Where one exact join is all that is open, its keys are enough. Of patients, an entity may have several."""
        if self._doubt == NOTHING and len(self._unsettled) == 1:
            ((link, other),) = self._unsettled
            if (link is self._plan.level or link is not Level.PATIENT) and other._is_exact_now():
                parts = batches(other._keys(other.query, link, MOST_JOINED), MOST_JOINED)
                return sum(
                    self._engine.count(self._index, both([self.query, terms(KEYS[link], keys)])) for keys in parts
                )
        return sum(len(page) for page in self._matching(self.query))

    def pages(
        self, sort: list[Json], offset: int, limit: int | None, ranks: list[Json], bookmarks: Bookmarks | None = None
    ) -> Generator[list[Entity], None, None]:
        """The matches from `offset` on. `ranks` are the queries whose scores `sort` may use."""
        body = search_body(self.query, sort, ranks)
        skip = offset if offset and self._is_exact_now() else 0
        if skip >= _LEAST_BOOKMARKED and bookmarks and not ranks:
            yield from self._far_pages(body, skip, limit, bookmarks)
        else:
            yield from self._pages(body, skip, offset - skip, limit)

    def _far_pages(
        self, body: Json, offset: int, limit: int | None, bookmarks: Bookmarks
    ) -> Generator[list[Entity], None, None]:
        """The state is taken after a bookmark's page, and so shows that nothing changed up to that page."""
        bookmark = bookmarks.at(self._index, body, offset)
        with ExitStack() as stack:
            pages: Iterator[list[Entity]] = iter(())
            if bookmark:
                pages = stack.enter_context(
                    closing(self._pages(body | {"search_after": bookmark.sort_values}, 0, 0, limit))
                )
                pages = chain([next(pages, [])], pages)
            state = State.of(self._engine, self._index, body)
            self._counted = state.matches
            if offset >= state.matches:
                return
            if not bookmark or bookmark.state != state:
                pages = stack.enter_context(closing(self._pages(body, offset, 0, limit)))
            for page in filter(None, pages):
                offset += len(page)
                bookmarks.keep(self._index, body, offset, Bookmark(state, after(page[-1].hit, body)))
                yield page

    def _pages(self, body: Json, skip: int, drop: int, limit: int | None) -> Generator[list[Entity], None, None]:
        """The engine passes over `skip` hits, and then so many matches are dropped here."""
        if limit == 0:
            return
        end = None if limit is None else drop + limit
        size = min(end or _FIRST_TRY, self.page_size + 1)
        if skip + size <= MAX_WINDOW and (end is None or end == size):
            # One request is enough for most searches, and needs no point in time.
            hits = self._engine.search(self._index, body | {"from": skip, "size": size})["hits"]["hits"]
            page = self._settled(hits)
            if len(hits) < size or len(page) == end:
                yield page[drop:]
                return
        # Each page costs the engine a pass over the matches, so a long stream takes larger ones.
        largest = 0 if self._plan.level is Level.INSTANCE else _GROWTH_OF_PAGES * PAGE
        with closing(self._engine.pages(self._index, body, self.page_size, skip, largest)) as pages:
            for hits in pages:
                page = self._settled(hits)
                yield page[drop:end]
                drop, end = max(drop - len(page), 0), None if end is None else end - len(page)
                if end is not None and end <= 0:
                    return

    def exact_query(self) -> Json | None:
        """A query for exactly the matches, to aggregate over. None if it would have to list too many."""
        if self._is_exact_now():
            return self.query
        doubt = either([self._doubt, self._needing_joins])
        if self._engine.count(self._index, doubtful := both([self.query, doubt])) > _MOST_LISTED:
            return None
        settled = terms(KEYS[self._plan.level], [entity.key for page in self._matching(doubtful) for entity in page])
        return either([both([self.query, negated(doubt)]), settled])

    def _is_exact_now(self) -> bool:
        """Doubts are mostly about oddities that the index does not hold."""
        if self._unsettled or self._doubt == EVERYTHING:
            return False
        return self._doubt == NOTHING or not self._engine.finds_any(self._index, both([self._doubt, self.query]))

    def _matching(self, query: Json) -> Iterator[list[Entity]]:
        source, size = (list(KEYS), PAGE) if self._doubt == NOTHING else (SOURCE, self.page_size)
        return map(self._settled, self._engine.pages(self._index, {"query": query, "_source": source}, size))

    def _settled(self, hits: list[Json]) -> list[Entity]:
        entities = list(map(Entity, hits))
        if self._doubt != NOTHING:
            conditions, zone = self._plan.conditions, self._plan.archive_zone
            entities = [entity for entity in entities if entity_matches(conditions, entity.variants, zone)]
        for link, other in self._unsettled:
            found = other._linked(link, {key for entity in entities for key in entity.keys(link)})
            entities = [entity for entity in entities if found.intersection(entity.keys(link))]
        return entities

    def _keys(self, query: Json, level: Level, size: int) -> Iterable[str]:
        return (
            bucket["key"][KEYS[level]] for bucket in self._engine.buckets(self._index, query, [KEYS[level]], size=size)
        )

    def _linked(self, level: Level, among: set[str]) -> set[str]:
        """Those of these keys that a match of this selection has."""
        found: set[str] = set()
        doubt = EVERYTHING if self._unsettled else self._doubt
        if among and doubt != EVERYTHING:
            certain = both([terms(KEYS[level], sorted(among)), self.query, negated(doubt)])
            found.update(self._keys(certain, level, len(among) + 1))
        if among - found and doubt != NOTHING:
            for page in self._matching(both([terms(KEYS[level], sorted(among - found)), self.query, doubt])):
                found.update(key for entity in page for key in entity.keys(level))
                if among <= found:
                    break
        return found


def search_body(query: Json, sort: list[Json], ranks: list[Json]) -> Json:
    scored = {"bool": {"filter": [query], "should": ranks}} if ranks else query
    return {"query": scored, "sort": sort, "_source": SOURCE, "track_total_hits": False}
