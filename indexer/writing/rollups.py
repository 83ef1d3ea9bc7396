"""Series, study and patient documents, recomputed from what lies below them and never incremented."""

from collections import defaultdict
from collections.abc import Iterable
from functools import partial

from dicomseek.engine import bulk
from dicomseek.engine.client import Engine, Json, terms
from dicomseek.indexer.documents.rollup import Share, rollup_of
from dicomseek.indexer.writing import shares
from dicomseek.indexer.writing.marks import Stale, ticket
from dicomseek.indexer.writing.shares import KnownVariants
from dicomseek.mappings.fields import KEYS
from dicomseek.mappings.indices import Indices
from dicomseek.values.levels import Level

ENTITIES_AT_ONCE = 1000


def roll_up(engine: Engine, indices: Indices, stale: Stale, known: KnownVariants) -> None:
    """Series from their instances, then studies and patients from their series."""
    for source, read, levels in (
        (Level.INSTANCE, partial(shares.of_instances, known=known), {Level.SERIES: stale.series}),
        (Level.SERIES, shares.of_series, {Level.STUDY: stale.studies, Level.PATIENT: stale.patients}),
    ):
        version: Json = {"version": ticket(engine, indices), "version_type": "external_gte"}
        engine.refresh(indices[source])
        for level, all_keys in levels.items():
            for keys in bulk.batches(sorted(all_keys), ENTITIES_AT_ONCE):
                found = read(engine, indices[source], terms(KEYS[level], keys))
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
