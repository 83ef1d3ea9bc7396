"""Reading every hit of a search through a point in time, however long the reader takes."""

import contextlib
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Future
from typing import Protocol, Self

from dicomseek.engine.queries import MAX_WINDOW, Json
from dicomseek.engine.refusals import Refused
from dicomseek.settings.errors import EngineError

_KEEP_ALIVE = "10m"
_AS_STORED = "_shard_doc"
_MOST_REMEMBERED = 250_000
_WITHOUT_DOCUMENTS = {"_source": False, "stored_fields": "_none_"}
_PAGES_UNDER_WAY = 2


class Searcher(Protocol):
    """What paging needs of a client."""

    def request(self, method: str, target: str, body: Json | None = None) -> Json: ...

    def search(self, index: str | None, body: Json) -> Json: ...

    def with_patience(self, seconds: float) -> Self: ...


class _Expired(Exception):
    """Elasticsearch has closed a point in time, because it was not used for too long."""


def pages(
    engine: Searcher, index: str, body: Json, size: int, skip: int, largest: int, *, read_ahead: bool = False
) -> Generator[list[Json], None, None]:
    """Every hit, page by page. If the point in time expires, a new one goes on after the last hit.

    Scores and the stored order differ between two points in time, so searches in such an order start again and leave
    out the hits that they have already given.

    With `read_ahead`, the pages after the first are of the largest size, and are fetched before they are asked for.
    """
    body = {"sort": [_AS_STORED], "track_total_hits": False, **body}
    order_lasts = not any(part == _AS_STORED or "_score" in part for part in body["sort"])
    given: set[int] = set()
    while True:
        earlier = given.copy()
        try:
            found = _pages_in_a_point_in_time(engine, index, body, size, skip, largest, read_ahead)
            with contextlib.closing(found):
                for hits in found:
                    if order_lasts:
                        body = body | {"search_after": after(hits[-1], body)}
                        skip = 0
                    elif len(given) <= _MOST_REMEMBERED:
                        given.update([_identity(hit) for hit in hits])
                    if earlier:
                        hits = [hit for hit in hits if _identity(hit) not in earlier]
                    if hits:
                        yield hits
            return
        except _Expired:
            if len(given) > _MOST_REMEMBERED:
                raise EngineError("The results were read too slowly, and the search expired. Run it again.") from None


def _identity(hit: Json) -> int:
    """A hit that is fetched without its stored fields has no id, and is told by its other fields."""
    return hash(hit.get("_id") or str(hit["fields"]))


def after(hit: Json, body: Json) -> list[object]:
    """The hit's sort values, less the tie-breaker that Elasticsearch adds, which holds only in one point in time."""
    return list(hit["sort"][: len(body["sort"])])


def _pages_in_a_point_in_time(
    engine: Searcher, index: str, body: Json, size: int, skip: int, largest: int, read_ahead: bool
) -> Generator[list[Json], None, None]:
    has_given = False

    def hits_of(page_body: Json) -> list[Json]:
        try:
            answer = engine.search(None, page_body | {"pit": point})
        except Refused as error:
            if has_given and "No search context found" in error.cause:
                raise _Expired from None
            raise
        point["id"] = answer["pit_id"]
        hits: list[Json] = answer["hits"]["hits"]
        return hits

    with _point_in_time(engine, index) as point:
        while True:
            if read_ahead and has_given:
                yield from _pages_read_ahead(hits_of, body | {"size": max(size, largest)})
                return
            page: Json = {"size": size}
            if skip:
                page = {"size": min(skip, MAX_WINDOW)} | _WITHOUT_DOCUMENTS
            hits = hits_of(body | page)
            is_last = len(hits) != page["size"]
            if not is_last:
                body = body | {"search_after": after(hits[-1], body)}
            if skip:
                skip -= len(hits)
            elif hits:
                has_given = True
                size = max(size, min(2 * size, largest))
                yield hits
            if is_last:
                return


def _pages_read_ahead(hits_of: Callable[[Json], list[Json]], body: Json) -> Iterator[list[Json]]:
    """The remaining pages, with the engine at work on the next while the reader has this one.

    A page starts where the last has ended. A search without documents tells that place in a tenth of the time.
    """
    under_way: deque[Future[list[Json]]] = deque()
    while True:
        under_way.append(_in_the_background(hits_of, body))
        places = hits_of(body | _WITHOUT_DOCUMENTS)
        if len(places) < body["size"]:
            break
        body = body | {"search_after": after(places[-1], body)}
        del places  # They would burden the garbage collector while the reader works.
        if len(under_way) == _PAGES_UNDER_WAY:
            yield under_way.popleft().result()
    while under_way:
        if hits := under_way.popleft().result():
            yield hits


def _in_the_background(hits_of: Callable[[Json], list[Json]], body: Json) -> Future[list[Json]]:
    """The thread is a daemon, so that a page which nobody waits for any more cannot delay the end of the process."""
    future: Future[list[Json]] = Future()

    def fetch() -> None:
        try:
            future.set_result(hits_of(body))
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=fetch, daemon=True).start()
    return future


@contextlib.contextmanager
def _point_in_time(engine: Searcher, index: str) -> Iterator[Json]:
    route = "_pit"
    name = "id"
    try:
        opened = engine.request("POST", f"/{index}/{route}?keep_alive={_KEEP_ALIVE}")
    except Refused as error:
        if "no handler found" not in error.cause:
            raise
        route = "_search/point_in_time"
        name = "pit_id"
        opened = engine.request("POST", f"/{index}/{route}?keep_alive={_KEEP_ALIVE}&allow_partial_pit_creation=false")
    point = {"id": opened[name], "keep_alive": _KEEP_ALIVE}
    try:
        yield point
    finally:
        with contextlib.suppress(EngineError):  # It expires by itself.
            engine.with_patience(0).request("DELETE", f"/{route}", {name: point["id"]})
