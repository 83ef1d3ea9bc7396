"""Series, study and patient documents, recomputed from what lies below them and never incremented."""

import time
from collections import defaultdict
from collections.abc import Iterable

from dicomseek.engine import bulk
from dicomseek.engine.client import Engine
from dicomseek.engine.queries import Json, terms
from dicomseek.indexer.documents.rollup import Share, rollup_of
from dicomseek.indexer.writing import shares
from dicomseek.indexer.writing.marks import Stale
from dicomseek.indexer.writing.tickets import SECONDS_VALID, ticket
from dicomseek.indexer.writing.written import Written
from dicomseek.mappings.fields import KEYS
from dicomseek.mappings.indices import Indices
from dicomseek.values.dictionary.levels import Level

ENTITIES_AT_ONCE = 1000


def roll_up(engine: Engine, indices: Indices, stale: Stale, written: Written) -> None:
    """Series from their instances, then studies and patients from their series."""
    written.begin_rolling_up()
    _roll_up_from(Level.INSTANCE, [Level.SERIES], engine, indices, stale, written)
    _roll_up_from(Level.SERIES, [Level.STUDY, Level.PATIENT], engine, indices, stale, written)


def _roll_up_from(
    source: Level, levels: list[Level], engine: Engine, indices: Indices, stale: Stale, written: Written
) -> None:
    version: Json = {}
    taken_at = 0.0
    for level in levels:
        for keys in bulk.batches(sorted(stale.at(level)), ENTITIES_AT_ONCE):
            while True:
                if time.time() - taken_at > SECONDS_VALID / 2:
                    taken_at = time.time()
                    version = {"version": ticket(engine, indices), "version_type": "external_gte"}
                    engine.refresh(indices[source])
                writes = _writes(level, keys, _shares_of(level, keys, engine, indices, written), version)
                if time.time() - taken_at < SECONDS_VALID:  # Else the machine has slept, and they may be outdated.
                    break
            bulk.write(engine, indices[level], writes)


def _shares_of(level: Level, keys: list[str], engine: Engine, indices: Indices, written: Written) -> Iterable[Share]:
    query = terms(KEYS[level], keys)
    if level is Level.SERIES:
        return shares.of_instances(engine, indices, query, written)
    return shares.of_series(engine, indices, query, with_lifted=level is Level.STUDY)


def _writes(level: Level, keys: list[str], found: Iterable[Share], version: Json) -> list[bytes]:
    by_key: defaultdict[str, list[Share]] = defaultdict(list)
    for share in found:
        by_key[share.keys[level]].append(share)
    return [
        bulk.action("index", key, rollup_of(level, by_key[key]), **version)
        if key in by_key
        else bulk.action("delete", key, **version)
        for key in keys
    ]
