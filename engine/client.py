"""Requests to Elasticsearch: repeated when that can help, and never answered in part."""

import contextlib
import time
from collections.abc import Callable, Generator, Iterator
from typing import Any

import orjson

from dicomseek.engine import paging
from dicomseek.engine.queries import Json, terms
from dicomseek.engine.refusals import Refused
from dicomseek.engine.transports import WRITES, Opener, Portable, Transport, Unreachable
from dicomseek.settings.errors import EngineError, IndexNotFound

_FROM_A_GATEWAY = (502, 503, 504)
_HITS_IN_ONE_REQUEST = 2500
_OPENSEARCH_BIT = 1 << 27
_SEARCH = "_search?allow_partial_search_results=false"


def back_off(patience: float) -> Iterator[bool]:
    """Yields once for each attempt, waiting longer and longer between them; True for the last one."""
    deadline = time.monotonic() + patience
    pause = 0.05
    while time.monotonic() + pause < deadline:
        yield False
        time.sleep(pause)
        pause = min(pause * 2, 5)
    yield True


class Engine:
    def __init__(self, transport: Transport, patience: float = 1, check: Callable[[], None] | None = None) -> None:
        self._transport = transport
        self._check = check
        self.patience = patience
        """For how many seconds a request is repeated while the engine is away or busy."""
        self.lost_answers = 0
        """How many requests got no answer from the engine itself. Each may have been carried out, or may yet be."""

    def with_patience(self, seconds: float) -> "Engine":
        return Engine(self._transport, seconds)

    def counting_lost_answers(self) -> "Engine":
        """The same engine, with a count of its own."""
        return Engine(self._transport, self.patience, self._check)

    def checking(self, check: Callable[[], None]) -> "Engine":
        """`check` is called before each request, and raises to stop a search that no one waits for."""
        return Engine(self._transport, self.patience, check)

    def close(self) -> None:
        self._transport.close()

    def opener(self) -> Opener | None:
        """How another process can reach the same engine. None with the caller's own client."""
        return self._transport.opener() if isinstance(self._transport, Portable) else None

    def send_once(self, method: str, target: str, body: bytes | None, content_type: str) -> tuple[int, Any]:
        """The status and the answer, whatever they are."""
        if self._check:
            self._check()
        return self._transport.send(method, target, body, content_type)

    def request(self, method: str, target: str, body: Json | bytes | None = None) -> Json:
        """A body of bytes is JSON lines."""
        content_type = WRITES if isinstance(body, bytes) else "application/json"
        encoded = orjson.dumps(body) if isinstance(body, dict) else body
        for last in back_off(self.patience):
            try:
                return _checked(*self.send_once(method, target, encoded, content_type))
            except (Unreachable, Refused) as error:
                if isinstance(error, Unreachable) or error.status in _FROM_A_GATEWAY:
                    self.lost_answers += 1
                if last or (isinstance(error, Refused) and not error.may_pass):
                    raise
        raise AssertionError("the last attempt returns or raises")

    def search(self, index: str | None, body: Json) -> Json:
        """`index` is None for a search in a point in time."""
        answer = self.request("POST", f"/{index}/{_SEARCH}" if index else f"/{_SEARCH}", body)
        if not _is_whole(answer):
            raise EngineError("Elasticsearch answered only in part. Check the health of the cluster.")
        return answer

    def searches(self, searches: list[tuple[str, Json]]) -> list[Json | None]:
        """The response to each index and body, from one request. None for one that failed, wholly or in part."""
        if not searches:
            return []
        lines = b"".join(b"%b\n%b\n" % (orjson.dumps({"index": index}), orjson.dumps(body)) for index, body in searches)
        responses = self.request("POST", "/_msearch", lines)["responses"]
        return [None if "error" in response or not _is_whole(response) else response for response in responses]

    def count(self, index: str, query: Json) -> int:
        return int(self.search(index, {"query": query, "size": 0, "track_total_hits": True})["hits"]["total"]["value"])

    def finds_any(self, index: str, query: Json) -> bool:
        return bool(self.search(index, {"query": query, "size": 0, "track_total_hits": 1})["hits"]["total"]["value"])

    def page_size(self, index: str, query: Json, usual: int, field: str, limits: dict[str, int]) -> int:
        """The usual size, or the least limit of those values of the field that some hit has."""
        found = {"terms": {"field": field, "include": list(limits)}}
        body = {"query": {"bool": {"filter": [terms(field, list(limits)), query]}}, "size": 0, "aggs": {"found": found}}
        buckets = self.search(index, body)["aggregations"]["found"]["buckets"]
        return min([usual, *(limits[bucket["key"]] for bucket in buckets)])

    def pages(
        self, index: str, body: Json, size: int = 1000, skip: int = 0, largest: int = 0
    ) -> Generator[list[Json], None, None]:
        """Every hit after the first `skip`, in pages that grow to `largest`. Close it to close its point in time.

        A sort must end in a field that is unique.
        """
        return paging.pages(self, index, body, size, skip, largest)

    def scan(self, index: str, body: Json, size: int = 1000) -> Iterator[Json]:
        with contextlib.closing(self.pages(index, body, size)) as pages:
            for page in pages:
                yield from page

    def hits(self, index: str, body: Json, size: int = _HITS_IN_ONE_REQUEST) -> Iterator[Json]:
        """Every hit, where they are small and usually few. Those take one request, and a scan takes three."""
        first = self.search(index, body | {"size": size, "track_total_hits": False})["hits"]["hits"]
        return iter(first) if len(first) < size else self.scan(index, body, size)

    def buckets(
        self,
        index: str,
        query: Json,
        fields: list[str],
        inner: Json | None = None,
        size: int = 1000,
        *,
        with_missing: bool = False,
    ) -> Iterator[Json]:
        """One bucket for each combination of the fields' values, in their order."""
        composite: Json = {
            "size": size,
            "sources": [{field: {"terms": {"field": field, "missing_bucket": with_missing}}} for field in fields],
        }
        aggregation = {"composite": composite} | ({"aggs": inner} if inner else {})
        while True:
            body = {"query": query, "size": 0, "track_total_hits": False, "aggs": {"all": aggregation}}
            found = self.search(index, body)["aggregations"]["all"]
            yield from found["buckets"]
            if len(found["buckets"]) < size:
                return
            composite["after"] = found["after_key"]

    def is_opensearch(self, index: str) -> bool:
        """By the version that made the index, which a searcher may read."""
        found = self.request("GET", f"/{index}/_settings/index.version.created?flat_settings=true").values()
        return any(int(described["settings"]["index.version.created"]) & _OPENSEARCH_BIT for described in found)

    def get(self, index: str, ids: list[str], source: list[str]) -> dict[str, Json]:
        """The documents that exist, by id, as they are now: no refresh is needed."""
        if not ids:
            return {}
        documents = self.request("POST", f"/{index}/_mget?_source_includes={','.join(source)}", {"ids": ids})["docs"]
        for document in documents:
            if "error" in document:
                raise Refused(503, document["error"])
        return {document["_id"]: document for document in documents if document["found"]}

    def refresh(self, *indices: str) -> None:
        self._on_every_shard("_refresh", indices)

    def flush(self, *indices: str) -> None:
        """Puts on disk all that the shards hold. One that cannot do so starts again from what is on disk."""
        self._on_every_shard("_flush", indices)

    def _on_every_shard(self, action: str, indices: tuple[str, ...]) -> None:
        for last in back_off(self.patience):
            shards = self.request("POST", f"/{','.join(indices)}/{action}")["_shards"]
            if not shards["failed"]:
                return
            if last:
                raise Refused(503, shards["failures"][0]["reason"])


def _is_whole(response: Json) -> bool:
    shards = response["_shards"]
    return not response["timed_out"] and shards["successful"] >= shards["total"]


def _checked(status: int, answer: Any) -> Json:
    if not isinstance(answer, dict):
        if status < 300:
            raise EngineError("What answers at that address is not Elasticsearch.")
        raise Refused(status, None)
    if status < 300:
        return answer
    error = answer.get("error")
    if isinstance(error, dict) and error.get("type") == "index_not_found_exception":
        raise IndexNotFound(f'The index "{error.get("index")}" does not exist.')
    raise Refused(status, error)
