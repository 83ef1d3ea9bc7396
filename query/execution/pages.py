"""The matches of a selection in their order, from an offset on."""

from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing
from itertools import chain

from dicomseek.engine.paging import after
from dicomseek.engine.queries import MAX_WINDOW, Json
from dicomseek.query.execution.bookmarks import Bookmark, Bookmarks, State
from dicomseek.query.execution.entities import SOURCE, Entity
from dicomseek.query.execution.selection import Selection
from dicomseek.values.dictionary.levels import Level

_GROWTH_OF_PAGES = 5
_LEAST_BOOKMARKED = 1000
# A search with no limit is first tried in one request of this size.
_FIRST_TRY = 100


def search_body(query: Json, sort: list[Json], ranks: list[Json]) -> Json:
    scored = {"bool": {"filter": [query], "should": ranks}} if ranks else query
    return {"query": scored, "sort": sort, "_source": SOURCE, "track_total_hits": False}


class Pages:
    """Reads the matches of one selection page by page."""

    def __init__(self, selection: Selection, bookmarks: Bookmarks | None = None) -> None:
        self._selection = selection
        self._bookmarks = bookmarks
        self._reader = selection.reader
        self._level = selection.level
        self.total: int | None = None
        """The number of all matches, if it was learnt on the way."""

    def of(
        self, sort: list[Json], offset: int, limit: int | None, ranks: list[Json], *, read_ahead: bool = False
    ) -> Generator[list[Entity], None, None]:
        """Pages of the matches in this order, from the offset up to the limit.

        `ranks` are the queries whose scores `sort` may use. `read_ahead` is for a caller who will read them all.
        """
        body = search_body(self._selection.query, sort, ranks)
        # The engine can skip to the offset only if every hit is a match.
        skip = offset if offset and self._selection.is_exact_now() else 0
        if skip >= _LEAST_BOOKMARKED and self._bookmarks and not ranks:
            yield from self._far_pages(body, skip, limit, self._bookmarks)
        else:
            yield from self._pages(body, skip, offset - skip, limit, read_ahead=read_ahead)

    def _far_pages(
        self, body: Json, offset: int, limit: int | None, bookmarks: Bookmarks
    ) -> Generator[list[Entity], None, None]:
        """Pages from a large offset on, starting at a bookmark if one still holds, and leaving new ones.

        The state is taken after the bookmark's page has been read, and so shows that nothing changed up to then.
        """
        bookmark = bookmarks.at(self._level, body, offset)
        with ExitStack() as stack:
            pages: Iterator[list[Entity]] = iter(())
            if bookmark:
                resumed = body | {"search_after": bookmark.sort_values}
                pages = stack.enter_context(closing(self._pages(resumed, 0, 0, limit)))
                pages = chain([next(pages, [])], pages)
            state = State.of(self._reader, self._level, body)
            self.total = state.matches
            if offset >= state.matches:
                return
            if not bookmark or bookmark.state != state:
                pages = stack.enter_context(closing(self._pages(body, offset, 0, limit)))
            for page in filter(None, pages):
                offset += len(page)
                bookmarks.keep(self._level, body, offset, Bookmark(state, after(page[-1].hit, body)))
                yield page

    def _pages(
        self, body: Json, skip: int, drop: int, limit: int | None, *, read_ahead: bool = False
    ) -> Generator[list[Entity], None, None]:
        """Pages of matches. The engine passes over `skip` hits, and then `drop` matches are left out here."""
        if limit == 0:
            return
        end = None if limit is None else drop + limit
        size = min(end or _FIRST_TRY, self._selection.page_size + 1)
        if skip + size <= MAX_WINDOW and (end is None or end == size):
            # One request is enough for most searches, and needs no point in time.
            hits = self._reader.hits(self._level, body | {"from": skip, "size": size})
            page = self._selection.settled(hits)
            if len(hits) < size or len(page) == end:
                yield page[drop:]
                return
        # Each page costs the engine a pass over the matches, so a long stream takes larger ones.
        largest = 0 if self._selection.level is Level.INSTANCE else _GROWTH_OF_PAGES * self._selection.page_size
        # Reading ahead takes a second pass for each page. Among series or instances, that costs more than it saves.
        is_read_ahead = read_ahead and limit is None and self._level <= Level.STUDY
        read = self._reader.pages_read_ahead if is_read_ahead else self._reader.pages
        with closing(read(self._level, body, self._selection.page_size, skip, largest)) as pages:
            for hits in pages:
                page = self._selection.settled(hits)
                yield page[drop:end]
                drop = max(drop - len(page), 0)
                if end is not None:
                    end -= len(page)
                    if end <= 0:
                        return
