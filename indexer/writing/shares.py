"""Reading what the instances of some series share, for their rollups."""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import msgspec
import orjson

from dicomseek.engine.client import Engine
from dicomseek.engine.queries import Json, terms
from dicomseek.indexer.documents.fragments import is_compared
from dicomseek.indexer.documents.nesting import Below
from dicomseek.indexer.documents.shares import OF_A_SERIES, Share, Sums, share_of_instances, shares_in
from dicomseek.indexer.writing.lifts import Total, lifts_of
from dicomseek.indexer.writing.written import Known
from dicomseek.mappings.fields import CHECKSUM, FLAGS, HEADER, LIFTED, PAGE_LIMITS, REJECTED, SERIES_KEY, STUDY_KEY
from dicomseek.mappings.indices import Indices
from dicomseek.mappings.views import View, views_that_hide
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.headers.borrowing import loans_in, shared_loans, tags_that_lend_upwards
from dicomseek.values.headers.header import Header
from dicomseek.values.headers.rejection import Reason

# Most of a header is not needed for a rollup, and need not be parsed.
_members_of = msgspec.json.Decoder(dict[str, msgspec.Raw]).decode
_GROUPING = [STUDY_KEY, SERIES_KEY, "variant"]
_MODALITY = "Modality"
_SERIES_IN_A_PAGE = 1000


class _Group(NamedTuple):
    """The instances of a series that the engine has counted together."""

    bucket: Json
    header: Header


def of_instances(
    engine: Engine, indices: Indices, series: list[str], known: dict[str, Known], index_format: int
) -> list[Share]:
    """The shares of series that have no rejected instances."""
    if not series:
        return []
    groups = _groups(engine, indices, series, _GROUPING, known)
    return _shares(engine, indices, groups, known, index_format, View.ALL)


def in_each_view(engine: Engine, indices: Indices, series: list[str], index_format: int) -> list[Share]:
    """The shares of series that may have rejected instances. Each counts for one view.

    All views come from one count. Between two counts an instance could arrive, and would seem to be a rejected one.
    """
    if not series:
        return []
    groups = _groups(engine, indices, series, [*_GROUPING, REJECTED], {})
    shares = []
    for view in View:
        shown = [group for group in groups if _is_shown(group, view)]
        others = tuple(other_view for other_view in View if other_view is not view)
        for share in _shares(engine, indices, shown, {}, index_format, view):
            shares.append(share._replace(hidden_in=others))
    return shares


def _is_shown(group: _Group, view: View) -> bool:
    reason = group.bucket["key"][REJECTED]
    return reason is None or view not in views_that_hide(Reason(reason))


def _groups(
    engine: Engine, indices: Indices, series: list[str], grouping: list[str], known: dict[str, Known]
) -> list[_Group]:
    """A series with a variant that this run has not seen is asked for again whole, so that all its counts agree."""
    index = indices[Level.INSTANCE]
    count = partial(engine.buckets, index, fields=grouping, with_missing=REJECTED in grouping)
    sums = {field: {"sum": {"field": field}} for field in ("size", CHECKSUM)}
    groups = []
    unknown = set()
    for bucket in count(terms(SERIES_KEY, series), inner=sums):
        key = bucket["key"][SERIES_KEY]
        header = known[key].header(bucket["key"]["variant"]) if key in known else None
        if header is None:
            unknown.add(key)
        else:
            groups.append(_Group(bucket, header))
    if not unknown:
        return groups

    query = terms(SERIES_KEY, sorted(unknown))
    with_sample = sums | {"sample": {"top_hits": {"size": 1, "_source": [HEADER]}}}
    page_size = engine.page_size(index, query, 250, FLAGS, PAGE_LIMITS)
    groups = [group for group in groups if group.bucket["key"][SERIES_KEY] not in unknown]
    return groups + [_Group(bucket, _sample(bucket)) for bucket in count(query, inner=with_sample, size=page_size)]


def _shares(
    engine: Engine, indices: Indices, groups: list[_Group], known: dict[str, Known], index_format: int, view: View
) -> list[Share]:
    totals: defaultdict[str, Total] = defaultdict(Total)
    for bucket, _ in groups:
        key = bucket["key"][SERIES_KEY]
        totals[key] = totals[key].plus(Total(bucket["doc_count"], int(bucket[CHECKSUM]["value"])))
    lifts = lifts_of(engine, indices, totals, known, index_format, view) if index_format > 1 else {}
    below = {key: Below(lifted) for key, lifted in lifts.items()}
    shares = []
    for bucket, header in groups:
        key = bucket["key"][SERIES_KEY]
        sums = Sums(bucket["doc_count"], int(bucket["size"]["value"]), int(bucket[CHECKSUM]["value"]))
        shares.append(share_of_instances(bucket["key"][STUDY_KEY], key, header, sums, below.get(key), index_format))
    return shares


def _sample(bucket: Json) -> Header:
    (hit,) = bucket["sample"]["hits"]["hits"]
    members = _members_of(hit["_source"][HEADER])
    header = {tag: orjson.loads(memoryview(element)) for tag, element in members.items() if is_compared(tag)}
    lending = {tag: orjson.loads(memoryview(members[tag])) for tag in members.keys() & tags_that_lend_upwards()}
    return header | shared_loans(header, loans_in(lending))


def modalities_in(engine: Engine, indices: Indices, studies: list[str]) -> dict[str, str]:
    """The ModalitiesInStudy of those of these studies that have any, by all their instances."""
    found: defaultdict[str, list[str]] = defaultdict(list)
    if studies:
        for bucket in engine.buckets(indices[Level.INSTANCE], terms(STUDY_KEY, studies), [STUDY_KEY, _MODALITY]):
            found[bucket["key"][STUDY_KEY]].append(bucket["key"][_MODALITY])
    return {study: "\\".join(sorted(modalities)) for study, modalities in found.items()}


def of_series(engine: Engine, indices: Indices, query: Json, index_format: int, with_lifted: bool) -> Iterator[Share]:
    body = {"query": query, "_source": [*OF_A_SERIES, LIFTED] if with_lifted else OF_A_SERIES}
    for hit in engine.hits(indices[Level.SERIES], body, _SERIES_IN_A_PAGE):
        yield from shares_in(hit["_source"], index_format)
