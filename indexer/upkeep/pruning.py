"""Forgetting the entries that are gone. Where all are, the cause is more likely an unmounted disk, and none is."""

import logging
import os
from array import array
from bisect import bisect_left
from collections.abc import Collection, Iterator
from functools import lru_cache

from dicomseek.engine import bulk
from dicomseek.engine.client import Engine
from dicomseek.indexer.writing.containers import Containers
from dicomseek.indexer.writing.records import Records
from dicomseek.mappings.indices import FILES, Indices
from dicomseek.mappings.records import Record
from dicomseek.sources.interface import Subtree
from dicomseek.sources.load import patiently
from dicomseek.sources.locations import is_remote, location_of, path_of, url_of
from dicomseek.sources.skipping import Skipping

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


def prune(
    engine: Engine, indices: Indices, subtree: Subtree, seen: Seen, left_out_at: Collection[str], skipping: Skipping
) -> int:
    """Returns how many instances it forgot. `left_out_at` has the folders whose DICOM files were not all indexed."""
    records = Records(engine, indices)
    prefixes: tuple[str, ...] = ()
    for prefix in (subtree.prefix, *subtree.former_prefixes):
        prefixes += (location_of(prefix), url_of(prefix))

    def recorded() -> Iterator[Record]:
        starts = [{"prefix": {"location": prefix[:_LONGEST_PREFIX]}} for prefix in set(prefixes)]
        body = {"query": {"bool": {"should": starts}}, "seq_no_primary_term": True}
        for hit in engine.scan(indices[FILES], body):
            if hit["_source"]["location"].startswith(prefixes):
                yield Record.of(hit)

    @lru_cache(maxsize=4096)
    def is_gone(location: str) -> bool:
        return location not in seen and subtree.is_gone(path_of(location))

    def has_moved(location: str) -> bool:
        """For what is gone: whether its path still leads to a file, through a link."""
        path = path_of(location)
        return not is_remote(location) and patiently(path, lambda: os.path.isfile(path))

    def outdated() -> Iterator[Record]:
        for batch in bulk.batches(recorded()):
            present = []
            for record in batch:
                if path_of(record.file_location).startswith(subtree.unlisted):
                    continue
                if is_gone(record.file_location) or skipping.covers(record.location):
                    yield record
                else:
                    present.append(record)
            yield from Containers(engine, indices).strays_among(present)

    def seems_unmounted() -> bool:
        """Whether files were indexed here, and no DICOM file is here now, nor behind a link in its old place."""
        if any(location.startswith(prefixes) for location in left_out_at):
            return False
        has_lost_files = False
        for record in recorded():
            if not record.instance_key:
                continue
            if not is_gone(record.file_location) or has_moved(record.file_location):
                return False
            if record.is_confirmed:
                has_lost_files = True
        return has_lost_files

    records.refresh()
    if seems_unmounted():
        log.warning("%s", subtree.if_all_are_gone)
        return 0
    return records.forget(outdated())
