"""Reading what the instances of some series share, for their rollups."""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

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
    REJECTED,
    SERIES_KEY,
    STUDY_KEY,
    VARIANTS,
)
from dicomseek.mappings.indices import Indices, knows_universal_issuers, rollups_have_checksums, shares_loans
from dicomseek.mappings.lifted import Lifted, unpack
from dicomseek.mappings.views import View, views_that_hide
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.headers.borrowing import loans_in, shared_loans, tags_that_lend_upwards, without_loans
from dicomseek.values.headers.header import Header
from dicomseek.values.headers.identity import patient_key
from dicomseek.values.headers.rejection import Reason

# Most of a header is not needed for a rollup, and need not be parsed.
_members_of = msgspec.json.Decoder(dict[str, msgspec.Raw]).decode
_GROUPING = [STUDY_KEY, SERIES_KEY, "variant"]


class _Group(NamedTuple):
    """The instances of a series that the engine has counted together."""

    bucket: Json
    header: Header


def of_instances(engine: Engine, indices: Indices, series: list[str], written: Written) -> list[Share]:
    """The shares of series that have no rejected instances."""
    if not series:
        return []
    return _shares(engine, indices, _groups(engine, indices, series, _GROUPING, written), written, View.ALL)


def in_each_view(engine: Engine, indices: Indices, series: list[str], index_format: int) -> list[Share]:
    """The shares of series that may have rejected instances. Each counts for one view.

    All views come from one count. Between two counts an instance could arrive, and would seem to be a rejected one.
    """
    if not series:
        return []
    groups = _groups(engine, indices, series, [*_GROUPING, REJECTED], Written(index_format))
    shares = []
    for view in View:
        shown = [group for group in groups if _is_shown(group, view)]
        others = tuple(other_view for other_view in View if other_view is not view)
        for share in _shares(engine, indices, shown, Written(index_format), view):
            shares.append(share._replace(hidden_in=others))
    return shares


def _is_shown(group: _Group, view: View) -> bool:
    reason = group.bucket["key"][REJECTED]
    return reason is None or view not in views_that_hide(Reason(reason))


def _groups(engine: Engine, indices: Indices, series: list[str], grouping: list[str], written: Written) -> list[_Group]:
    """A series with a variant that this run has not seen is asked for again whole, so that all its counts agree."""
    index = indices[Level.INSTANCE]
    count = partial(engine.buckets, index, fields=grouping, with_missing=REJECTED in grouping)
    sums = {field: {"sum": {"field": field}} for field in ("size", CHECKSUM)}
    groups = []
    unknown = set()
    for bucket in count(terms(SERIES_KEY, series), inner=sums):
        header = written.header(bucket["key"]["variant"])
        if header is None:
            unknown.add(bucket["key"][SERIES_KEY])
        else:
            groups.append(_Group(bucket, header))
    if not unknown:
        return groups

    query = terms(SERIES_KEY, sorted(unknown))
    with_sample = sums | {"sample": {"top_hits": {"size": 1, "_source": [HEADER]}}}
    page_size = engine.page_size(index, query, 250, FLAGS, PAGE_LIMITS)
    groups = [group for group in groups if group.bucket["key"][SERIES_KEY] not in unknown]
    return groups + [_Group(bucket, _sample(bucket)) for bucket in count(query, inner=with_sample, size=page_size)]


def _shares(engine: Engine, indices: Indices, groups: list[_Group], written: Written, view: View) -> list[Share]:
    totals: defaultdict[str, Total] = defaultdict(Total)
    for bucket, _ in groups:
        key = bucket["key"][SERIES_KEY]
        totals[key] = totals[key].plus(Total(bucket["doc_count"], int(bucket[CHECKSUM]["value"])))
    lifts = lifts_of(engine, indices, totals, written, view) if written.index_format > 1 else {}
    shares = []
    for bucket, header in groups:
        share = _share(bucket, header, lifts.get(bucket["key"][SERIES_KEY]), written.index_format)
        if rollups_have_checksums(written.index_format):
            share = share._replace(checksum=int(bucket[CHECKSUM]["value"]))
        shares.append(share)
    return shares


def _sample(bucket: Json) -> Header:
    (hit,) = bucket["sample"]["hits"]["hits"]
    members = _members_of(hit["_source"][HEADER])
    header = {tag: orjson.loads(memoryview(element)) for tag, element in members.items() if is_compared(tag)}
    lending = {tag: orjson.loads(memoryview(members[tag])) for tag in members.keys() & tags_that_lend_upwards()}
    return header | shared_loans(header, loans_in(lending))


def _share(bucket: Json, header: Header, lifted: Lifted | None, index_format: int) -> Share:
    patient = patient_key(header, universal=knows_universal_issuers(index_format))
    keys = patient, bucket["key"][STUDY_KEY], bucket["key"][SERIES_KEY]
    size = int(bucket["size"]["value"])
    if not shares_loans(index_format):
        header = without_loans(header)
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
