"""Forgetting the entries that are gone. Where all are, the cause is more likely an unmounted disk, and none is."""

import logging
from collections.abc import Iterator

from dicomseek.engine.client import Engine
from dicomseek.indexer.writing.records import Record, Records
from dicomseek.mappings.indices import FILES, Indices
from dicomseek.sources.interface import Subtree
from dicomseek.sources.locations import location_of, path_of, url_of

log = logging.getLogger("dicomseek")

# The engine takes a prefix of at most 1,000 bytes.
_LONGEST_PREFIX = 200


def prune(engine: Engine, indices: Indices, subtree: Subtree) -> int:
    """Returns how many instances it forgot."""

    def recorded() -> Iterator[tuple[Record, str]]:
        """Each record under the prefix, with its file or study."""
        prefixes = location_of(subtree.prefix), url_of(subtree.prefix)
        starts = [{"prefix": {"location": one[:_LONGEST_PREFIX]}} for one in set(prefixes)]
        for hit in engine.scan(indices[FILES], {"query": {"bool": {"should": starts}}}):
            if hit["_source"]["location"].startswith(prefixes):
                yield Record.of(hit), path_of(hit["_source"].get("container") or hit["_source"]["location"])

    engine.refresh(indices[FILES])
    if any(record.instance_key and not subtree.is_gone(path) for record, path in recorded()):
        listed = ((record, path) for record, path in recorded() if not path.startswith(subtree.unlisted))
        return Records(engine, indices).forget(record for record, path in listed if subtree.is_gone(path))
    if any(record.instance_key for record, _ in recorded()):
        log.warning("%s", subtree.if_all_are_gone)
    return 0
