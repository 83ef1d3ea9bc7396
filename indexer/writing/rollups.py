"""Series, study and patient documents, recomputed from what lies below them and never incremented."""

from collections import defaultdict
from collections.abc import Iterator

import orjson

from dicomseek.engine import bulk
from dicomseek.engine.client import Engine, Json, terms
from dicomseek.indexer.documents.fragments import SOP_CLASS
from dicomseek.indexer.documents.rollup import Share, distinct_values, rollup_of, shared_part
from dicomseek.indexer.writing.marks import Stale, ticket
from dicomseek.mappings import variants as stored_variants
from dicomseek.mappings.fields import FLAGS, HEADER, KEYS, PAGE_LIMITS, PATIENT_KEY, SERIES_KEY, STUDY_KEY, VARIANTS
from dicomseek.mappings.indices import Indices
from dicomseek.values.identity import patient_key
from dicomseek.values.levels import Level

ENTITIES_AT_ONCE = 1000


def roll_up(engine: Engine, indices: Indices, stale: Stale) -> None:
    """Series from their instances, then studies and patients from their series."""
    for source, levels in (
        (Level.INSTANCE, {Level.SERIES: stale.series}),
        (Level.SERIES, {Level.STUDY: stale.studies, Level.PATIENT: stale.patients}),
    ):
        version: Json = {"version": ticket(engine, indices), "version_type": "external_gte"}
        engine.refresh(indices[source])
        for level, all_keys in levels.items():
            for keys in bulk.batches(sorted(all_keys), ENTITIES_AT_ONCE):
                query = terms(KEYS[level], keys)
                read = _shares_of_instances if source is Level.INSTANCE else _shares_of_series
                by_key: defaultdict[str, list[Share]] = defaultdict(list)
                for share in read(engine, indices[source], query):
                    by_key[share.keys[level]].append(share)
                writes = [
                    bulk.action("index", key, rollup_of(level, by_key[key]), **version)
                    if key in by_key
                    else bulk.action("delete", key, **version)
                    for key in keys
                ]
                bulk.write(engine, indices[level], writes)
    engine.refresh(indices[Level.STUDY], indices[Level.PATIENT])


def _shares_of_instances(engine: Engine, index: str, query: Json) -> Iterator[Share]:
    inner = {
        "sample": {"top_hits": {"size": 1, "_source": [HEADER, *KEYS]}},
        "size": {"sum": {"field": "size"}},
    }
    size = engine.page_size(index, query, 250, FLAGS, PAGE_LIMITS)
    for bucket in engine.buckets(index, query, [SERIES_KEY, "variant"], inner, size):
        (hit,) = bucket["sample"]["hits"]["hits"]
        sample = hit["_source"]
        header = orjson.loads(sample[HEADER])
        keys = sample[PATIENT_KEY], sample[STUDY_KEY], sample[SERIES_KEY]
        yield Share(
            keys,
            shared_part(header, Level.SERIES),
            bucket["doc_count"],
            int(bucket["size"]["value"]),
            distinct_values([header], SOP_CLASS),
        )


def _shares_of_series(engine: Engine, index: str, query: Json) -> Iterator[Share]:
    source = [HEADER, VARIANTS, STUDY_KEY, "size", "holds"]
    for hit in engine.scan(index, {"query": query, "_source": source}):
        series = hit["_source"]
        size = series["size"]
        for header, instances in stored_variants.unpack(series, series["holds"]["instances"]):
            keys = patient_key(header), series[STUDY_KEY], hit["_id"]
            yield Share(keys, header, instances, size, series["holds"]["sop_classes"])
            size = 0
