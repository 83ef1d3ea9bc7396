"""Where recent pages ended, so that a client that walks by offsets does not make the engine start over each time."""

import threading
import time
from typing import NamedTuple

import orjson
import xxhash

from dicomseek.engine.queries import Json
from dicomseek.mappings.fields import ORDER
from dicomseek.query.execution.reader import Reader
from dicomseek.values.dictionary.levels import Level

_MOST_KEPT = 1000
_SECONDS_KEPT = 300


class State(NamedTuple):
    """A fingerprint of the matches of a search. It changes when one is added, written again or deleted."""

    matches: int
    digest: str

    @classmethod
    def of(cls, reader: Reader, level: Level, body: Json) -> "State":
        """The present state of a search. The engine caches the response for as long as the index stays the same."""
        sums = {field: {"stats": {"field": field}} for field in ("_seq_no", ORDER)}
        found = reader.search(level, {"query": body["query"], "size": 0, "track_total_hits": True, "aggs": sums})
        return cls(found["hits"]["total"]["value"], _digest(found["aggregations"]))


class Bookmark(NamedTuple):
    """Where a page ended. It is used only while the state is the same, so that its offset is still right."""

    state: State
    sort_values: list[object]


class Bookmarks:
    """The recent bookmarks of one archive, by search and offset."""

    def __init__(self) -> None:
        self._kept: dict[tuple[str, int], tuple[Bookmark, float]] = {}
        self._changing = threading.Lock()

    def at(self, level: Level, body: Json, offset: int) -> Bookmark | None:
        bookmark, expiry = self._kept.get((_digest([level, body]), offset), (None, 0))
        return bookmark if time.monotonic() < expiry else None

    def keep(self, level: Level, body: Json, offset: int, bookmark: Bookmark) -> None:
        with self._changing:
            self._kept[_digest([level, body]), offset] = bookmark, time.monotonic() + _SECONDS_KEPT
            if len(self._kept) > _MOST_KEPT:
                del self._kept[next(iter(self._kept))]


def _digest(value: object) -> str:
    return xxhash.xxh3_128_hexdigest(orjson.dumps(value))
