"""Series, study and patient documents, recomputed from what lies below them and never incremented."""

from collections import defaultdict
from collections.abc import Iterable

from dicomseek.engine import bulk
from dicomseek.engine.client import Engine
from dicomseek.engine.queries import Json, terms
from dicomseek.indexer.documents.rollup import Share, rollup_of
from dicomseek.indexer.writing import shares
from dicomseek.indexer.writing.marks import Stale, ticket
from dicomseek.indexer.writing.written import Written
from dicomseek.mappings.fields import KEYS
from dicomseek.mappings.indices import Indices
from dicomseek.values.dictionary.levels import Level

ENTITIES_AT_ONCE = 1000


def roll_up(engine: Engine, indices: Indices, stale: Stale, written: Written) -> None:
    """Series from their instances, then studies and patients from their series."""
    written.begin_rolling_up()
    for source, levels in (
        (Level.INSTANCE, {Level.SERIES: stale.series}),
        (Level.SERIES, {Level.STUDY: stale.studies, Level.PATIENT: stale.patients}),
    ):
        version: Json = {"version": ticket(engine, indices), "version_type": "external_gte"}
        engine.refresh(indices[source])
        for level, all_keys in levels.items():
            for keys in bulk.batches(sorted(all_keys), ENTITIES_AT_ONCE):
                query = terms(KEYS[level], keys)
                found = (
                    shares.of_instances(engine, indices, query, written)
                    if level is Level.SERIES
                    else shares.of_series(engine, indices, query, with_lifted=level is Level.STUDY)
                )
                bulk.write(engine, indices[level], _writes(level, keys, found, version))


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
