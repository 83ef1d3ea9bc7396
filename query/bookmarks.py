"""Where recent pages ended, so that a client that walks by offsets does not make the engine start over each time."""

import threading
import time
from typing import NamedTuple

import orjson
import xxhash

from dicomseek.engine.client import Engine, Json
from dicomseek.mappings.fields import ORDER

_MOST_KEPT = 1000
_SECONDS_KEPT = 300


class State(NamedTuple):
    """Changes when a match of a search is added, written again or deleted."""

    matches: int
    digest: str

    @classmethod
    def of(cls, engine: Engine, index: str, body: Json) -> "State":
        """The engine remembers the answer for as long as the index stays the same."""
        sums = {field: {"stats": {"field": field}} for field in ("_seq_no", ORDER)}
        found = engine.search(index, {"query": body["query"], "size": 0, "track_total_hits": True, "aggs": sums})
        digest = xxhash.xxh3_128_hexdigest(orjson.dumps([index, body, found["aggregations"]]))
        return cls(found["hits"]["total"]["value"], digest)


class Bookmarks:
    """A bookmark holds in one state only, so the page after it is exactly the one at its offset."""

    def __init__(self) -> None:
        self._kept: dict[tuple[State, int], tuple[list[object], float]] = {}
        self._changing = threading.Lock()

    def at(self, state: State, offset: int) -> list[object] | None:
        """The sort values of the match before this offset."""
        values, until = self._kept.get((state, offset), (None, 0))
        return values if time.monotonic() < until else None

    def keep(self, state: State, offset: int, values: list[object]) -> None:
        with self._changing:
            self._kept[state, offset] = values, time.monotonic() + _SECONDS_KEPT
            if len(self._kept) > _MOST_KEPT:
                del self._kept[next(iter(self._kept))]
