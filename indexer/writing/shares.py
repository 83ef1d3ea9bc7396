"""Reading what the instances of some series share, for their rollups."""

from collections import defaultdict
from collections.abc import Iterator

import msgspec
import orjson

from dicomseek.engine.client import Engine
from dicomseek.engine.queries import Json, terms
from dicomseek.indexer.documents.fragments import SOP_CLASS, is_compared
from dicomseek.indexer.documents.rollup import Share, distinct_values, shared_part
from dicomseek.indexer.writing.lifts import Total, lifts_of
from dicomseek.indexer.writing.written import Written
from dicomseek.mappings import variants as stored_variants
from dicomseek.mappings.fields import (
    CHECKSUM,
    FLAGS,
    HEADER,
    HIDDEN_IN,
    LIFTED,
    PAGE_LIMITS,
    SERIES_KEY,
    STUDY_KEY,
    VARIANTS,
)
from dicomseek.mappings.indices import Indices, knows_universal_issuers, rollups_have_checksums
from dicomseek.mappings.lifted import Lifted, unpack
from dicomseek.mappings.views import View
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.headers.header import Header
from dicomseek.values.headers.identity import patient_key

# Most of a header is not needed for a rollup, and need not be parsed.
_members_of = msgspec.json.Decoder(dict[str, msgspec.Raw]).decode


def in_each_view(engine: Engine, indices: Indices, series: list[str], index_format: int) -> list[Share]:
    """The shares of series that may have rejected instances. Each counts for one view."""
    shares = []
    for view in View:
        others = tuple(other_view for other_view in View if other_view is not view)
        for share in of_instances(engine, indices, series, Written(index_format), view):
            shares.append(share._replace(hidden_in=others))
    return shares


def of_instances(
    engine: Engine, indices: Indices, series: list[str], written: Written, view: View = View.ALL
) -> list[Share]:
    """The shares of these series in one view, counted by the engine.

    A series with a variant that this run has not seen is asked for again whole, so that all its counts agree.
    """
    if not series:
        return []
    index = indices[Level.INSTANCE]
    query = view.within(terms(SERIES_KEY, series))
    grouping = [STUDY_KEY, SERIES_KEY, "variant"]
    sums = {field: {"sum": {"field": field}} for field in ("size", CHECKSUM)}
    found = [
        (bucket, written.header(bucket["key"]["variant"])) for bucket in engine.buckets(index, query, grouping, sums)
    ]
    if unknown := {bucket["key"][SERIES_KEY] for bucket, header in found if header is None}:
        query = view.within(terms(SERIES_KEY, sorted(unknown)))
        with_sample = sums | {"sample": {"top_hits": {"size": 1, "_source": [HEADER]}}}
        page_size = engine.page_size(index, query, 250, FLAGS, PAGE_LIMITS)
        found = [(bucket, header) for bucket, header in found if bucket["key"][SERIES_KEY] not in unknown]
        found += [
            (bucket, _sample(bucket)) for bucket in engine.buckets(index, query, grouping, with_sample, page_size)
        ]
    totals: defaultdict[str, Total] = defaultdict(Total)
    for bucket, _ in found:
        key = bucket["key"][SERIES_KEY]
        totals[key] = totals[key].plus(Total(bucket["doc_count"], int(bucket[CHECKSUM]["value"])))
    lifts = lifts_of(engine, indices, totals, written, view) if written.index_format > 1 else {}
    shares = []
    for bucket, header in found:
        share = _share(bucket, header or {}, lifts.get(bucket["key"][SERIES_KEY]), written.index_format)
        if rollups_have_checksums(written.index_format):
            share = share._replace(checksum=int(bucket[CHECKSUM]["value"]))
        shares.append(share)
    return shares


def _sample(bucket: Json) -> Header:
    (hit,) = bucket["sample"]["hits"]["hits"]
    members = _members_of(hit["_source"][HEADER])
    return {tag: orjson.loads(memoryview(element)) for tag, element in members.items() if is_compared(tag)}


def _share(bucket: Json, header: Header, lifted: Lifted | None, index_format: int) -> Share:
    patient = patient_key(header, universal=knows_universal_issuers(index_format))
    keys = patient, bucket["key"][STUDY_KEY], bucket["key"][SERIES_KEY]
    size = int(bucket["size"]["value"])
    return Share(
        keys, shared_part(header, Level.SERIES), bucket["doc_count"], size, distinct_values([header], SOP_CLASS), lifted
    )


def of_series(engine: Engine, indices: Indices, query: Json, index_format: int, with_lifted: bool) -> Iterator[Share]:
    source = [HEADER, VARIANTS, STUDY_KEY, SERIES_KEY, "size", "holds", HIDDEN_IN]
    universal = knows_universal_issuers(index_format)
    if with_lifted:
        source.append(LIFTED)
    for hit in engine.scan(indices[Level.SERIES], {"query": query, "_source": source}):
        series = hit["_source"]
        size = series["size"]
        lifted = unpack(series[LIFTED]) if LIFTED in series else None
        hidden_in = tuple(map(View, series.get(HIDDEN_IN, ())))
        checksums = series["holds"].get("checksums")
        for header, instances in stored_variants.unpack(series, series["holds"]["instances"]):
            keys = patient_key(header, universal=universal), series[STUDY_KEY], series[SERIES_KEY]
            # The first variant of each patient counts for all of them.
            checksum = None if checksums is None else checksums.pop(keys[Level.PATIENT], 0)
            yield Share(keys, header, instances, size, series["holds"]["sop_classes"], lifted, checksum, hidden_in)
            size = 0
