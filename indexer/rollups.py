"""Series, study and patient documents, recomputed from what lies below them and never incremented."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import orjson
import xxhash

from dicomseek.engine import bulk
from dicomseek.engine.client import Engine, Json, terms
from dicomseek.indexer.documents import SOP_CLASS, is_shared, rollup_of
from dicomseek.indexer.marks import Stale, ticket
from dicomseek.mappings import variants as stored_variants
from dicomseek.mappings.fields import FLAGS, HEADER, KEYS, PAGE_LIMITS, PATIENT_KEY, SERIES_KEY, STUDY_KEY, VARIANTS
from dicomseek.mappings.indices import Indices
from dicomseek.values.header import Header, split_values, text_of
from dicomseek.values.identity import patient_key
from dicomseek.values.levels import Level

_MODALITY = "00080060"
ENTITIES_AT_ONCE = 1000


class Share(NamedTuple):
    """The instances of one series that agree on every attribute of the series and above."""

    keys: tuple[str, str, str]
    header: Header
    instances: int
    size: int
    sop_classes: list[str]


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
                    bulk.action("index", key, summary(level, by_key[key]), **version)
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
        sample = bucket["sample"]["hits"]["hits"][0]["_source"]
        header = orjson.loads(sample[HEADER])
        keys = sample[PATIENT_KEY], sample[STUDY_KEY], sample[SERIES_KEY]
        yield Share(
            keys,
            _shared(header, Level.SERIES),
            bucket["doc_count"],
            int(bucket["size"]["value"]),
            _values([header], SOP_CLASS),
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


def _shared(header: Header, level: Level) -> Header:
    return {tag: element for tag, element in header.items() if is_shared(tag, level)}


def _values(headers: Iterable[Header], tag: str) -> list[str]:
    return sorted({value for header in headers for value in split_values(text_of(header, tag), "CS") if value})


def summary(level: Level, shares: list[Share]) -> Json:
    """The document of one entity. It does not depend on the order of the shares."""
    counts: Counter[bytes] = Counter()
    for share in shares:
        counts[orjson.dumps(_shared(share.header, level), option=orjson.OPT_SORT_KEYS)] += share.instances
    ranked = sorted(counts, key=lambda variant: (-counts[variant], xxhash.xxh3_64_intdigest(variant)))
    variants: list[Header] = [orjson.loads(variant) for variant in ranked]
    patients, studies, series = (sorted({share.keys[above] for share in shares}) for above in range(3))
    instances = counts.total()
    sop_classes = sorted({uid for share in shares for uid in share.sop_classes})
    computed: Header
    if level is Level.PATIENT:
        computed = _counts({"00201200": len(studies), "00201202": len(series), "00201204": instances})
        own: Json = {}
    else:
        own = {STUDY_KEY: studies[0], "size": sum(share.size for share in shares)}
    if level is Level.STUDY:
        computed = _counts({"00201206": len(series), "00201208": instances})
        computed["00080061"] = ["CS", "\\".join(_values((share.header for share in shares), _MODALITY))]
        computed["00080062"] = ["UI", "\\".join(sop_classes)]
    elif level is Level.SERIES:
        computed = _counts({"00201209": instances})
        own |= {KEYS[level]: series[0], "holds": {"instances": instances, "sop_classes": sop_classes}}
    stored = stored_variants.pack(
        [(header | computed, counts[key]) for header, key in zip(variants, ranked, strict=True)]
    )
    return rollup_of(level, variants, computed) | stored | own | {PATIENT_KEY: patients}


def _counts(counts: dict[str, int]) -> Header:
    return {tag: ["IS", str(count)] for tag, count in counts.items()}
