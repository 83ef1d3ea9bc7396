"""The files that failed. Each has a document from the moment that it fails until a run finds it mended.

The document's keys are the hashes of its path and of all that the path lies in, so one term finds the failures in any
folder or bundle.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple, Self

from dicomseek.engine import bulk
from dicomseek.engine.queries import Json, terms
from dicomseek.indexer.report import Failure
from dicomseek.indexer.runs.notes import Shard, storable
from dicomseek.indexer.runs.places import at_and_above, bundles_around
from dicomseek.sources.interface import Root
from dicomseek.sources.locations import is_remote, location_of, path_of
from dicomseek.values.headers.identity import digest

_KIND = "failure"
FAILURES: Json = {"term": {"kind": _KIND}}
_MOST_CAUSES = 3


def failures_in(places: Iterable[str]) -> Json:
    return {"bool": {"filter": [FAILURES, terms("key", [digest(place) for place in places])]}}


class StoredFailure(NamedTuple):
    id: str
    path: str
    cause: str
    shard: Shard
    linked_from: list[str]
    """If it lies in no source of the run that met it, the sources of which one has a link to it."""
    version: Json

    @classmethod
    def of(cls, hit: Json) -> Self:
        stored = hit["_source"]["run"]
        linked_from = list(map(path_of, stored["linked_from"]))
        version = bulk.if_unchanged(hit) if "_seq_no" in hit else {}
        return cls(
            hit["_id"], path_of(stored["location"]), stored["cause"], Shard(*stored["shard"]), linked_from, version
        )


def _places_of(path: str) -> list[str]:
    return [*at_and_above(path), *bundles_around(path)]


class Failures:
    """What fails in one run, and which of the failures from before it that run has found mended."""

    def __init__(self, sources: list[str], shard: Shard) -> None:
        self._sources = set(sources)
        self._shard = shard
        self._earlier: list[StoredFailure] = []
        self._places_of_earlier: set[str] = set()
        self._taken: set[str] = set()
        self._left: set[str] = set()
        self._causes: dict[str, list[str]] = {}

    def remember(self, earlier: list[StoredFailure]) -> None:
        self._earlier = earlier
        self._places_of_earlier = {place for failure in earlier for place in _places_of(failure.path)}

    def note_listed(self, location: str, *, is_taken: bool) -> None:
        """An entry that is not taken is another shard's, or is still being written."""
        if not self._places_of_earlier:
            return
        path = path_of(location)
        if path in self._places_of_earlier:
            (self._taken if is_taken else self._left).add(path)

    def saving(self, failures: list[Failure]) -> list[bytes]:
        """The bulk items that store these new failures. Those of one file, as of a JSON file, share a document."""
        for failure in failures:
            self._causes.setdefault(failure.source, []).append(failure.cause)
        return [self._saving(path) for path in dict.fromkeys(failure.source for failure in failures)]

    def _saving(self, path: str) -> bytes:
        causes = self._causes[path]
        cause = "; ".join(map(storable, causes[:_MOST_CAUSES]))
        if len(causes) > _MOST_CAUSES:
            cause += f"; and {len(causes) - _MOST_CAUSES:,} more"
        places = _places_of(path)
        linked_from = []
        if self._sources.isdisjoint(places):
            linked_from = sorted(source for source in self._sources if not is_remote(source))
        stored = {
            "location": location_of(path),
            "cause": cause,
            "shard": list(self._shard),
            "linked_from": list(map(location_of, linked_from)),
        }
        keys = [digest(place) for place in places + linked_from]
        return bulk.action("index", f"{_KIND}:{digest(path)}", {"kind": _KIND, "key": keys, "run": stored})

    def deleting_mended(self, roots: Sequence[Root]) -> Iterator[bytes]:
        """The bulk items for the end of a run. They spare a failure that another run has met meanwhile."""
        if not self._earlier:
            return
        listed = _listed_places(roots)
        for failure in self._earlier:
            if self._is_mended(failure, listed):
                yield bulk.action("delete", failure.id, **failure.version)

    def _is_mended(self, failure: StoredFailure, listed: "_Listed") -> bool:
        # From the file outwards, the first place that this run has met decides.
        for place in sorted(_places_of(failure.path), key=len, reverse=True):
            if place in self._causes or place in self._left:
                return False
            if place in self._taken:
                return True
        is_another_shards = failure.shard.shares == self._shard.shares and failure.shard != self._shard
        if is_another_shards:
            return False
        if not listed.places.isdisjoint(at_and_above(failure.path)):
            return True
        # No link leads to it any more.
        return bool(failure.linked_from) and listed.is_whole and listed.places.issuperset(failure.linked_from)


class _Listed(NamedTuple):
    places: set[str]
    """What the listings have gone through, apart from the folders that are failures themselves."""
    is_whole: bool


def _listed_places(roots: Sequence[Root]) -> _Listed:
    places: set[str] = set()
    is_whole = True
    for root in roots:
        subtrees = root.subtrees()
        # Another archive has no subtree if it was asked only for its recent studies.
        places.update(path_of(location) for location in root.locations if subtrees or not is_remote(location))
        for subtree in subtrees:
            places.update(prefix.rstrip("/") or "/" for prefix in (subtree.prefix, *subtree.former_prefixes))
            if subtree.unlisted:
                is_whole = False
    return _Listed(places, is_whole)
