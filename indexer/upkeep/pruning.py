"""Forgetting the entries that are gone. Where all are, the cause is more likely an unmounted disk, and none is."""

import logging
from array import array
from bisect import bisect_left
from collections.abc import Iterator
from functools import lru_cache

from dicomseek.engine.client import Engine
from dicomseek.indexer.writing.records import Record, Records
from dicomseek.mappings.indices import FILES, Indices
from dicomseek.sources.interface import Subtree
from dicomseek.sources.locations import location_of, path_of, url_of

log = logging.getLogger("dicomseek")

# The engine takes a prefix of at most 1,000 bytes.
_LONGEST_PREFIX = 200
_SHARES = 256


class Seen:
    """The locations that were listed, at eight bytes each. Only the others need be asked about."""

    def __init__(self) -> None:
        self._shares = [array("q") for _ in range(_SHARES)]
        self._is_sorted = False

    def add(self, location: str) -> None:
        self._shares[hash(location) % _SHARES].append(hash(location))

    def __contains__(self, location: str) -> bool:
        if not self._is_sorted:
            for number, share in enumerate(self._shares):
                self._shares[number] = array("q", sorted(share))
            self._is_sorted = True
        share = self._shares[(wanted := hash(location)) % _SHARES]
        return (at := bisect_left(share, wanted)) < len(share) and share[at] == wanted


def prune(engine: Engine, indices: Indices, subtree: Subtree, seen: Seen) -> int:
    """Returns how many instances it forgot."""

    def recorded() -> Iterator[tuple[Record, str]]:
        """Each record under the prefix, with its file or study."""
        prefixes = location_of(subtree.prefix), url_of(subtree.prefix)
        starts = [{"prefix": {"location": prefix[:_LONGEST_PREFIX]}} for prefix in set(prefixes)]
        for hit in engine.scan(indices[FILES], {"query": {"bool": {"should": starts}}}):
            if hit["_source"]["location"].startswith(prefixes):
                yield Record.of(hit), path_of(hit["_source"].get("container") or hit["_source"]["location"])

    @lru_cache(maxsize=4096)
    def is_gone(path: str) -> bool:
        return location_of(path) not in seen and subtree.is_gone(path)

    engine.refresh(indices[FILES])
    if any(record.instance_key and not is_gone(path) for record, path in recorded()):
        listed = ((record, path) for record, path in recorded() if not path.startswith(subtree.unlisted))
        return Records(engine, indices).forget(record for record, path in listed if is_gone(path))
    if any(record.instance_key for record, _ in recorded()):
        log.warning("%s", subtree.if_all_are_gone)
    return 0
