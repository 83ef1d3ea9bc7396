"""Getting the lifted values of series: from what is at hand if its checksum proves it, and else from the instances."""

from collections import defaultdict
from collections.abc import Iterator
from functools import reduce
from typing import NamedTuple

import orjson

from dicomseek.engine.client import Engine
from dicomseek.engine.queries import Json, terms
from dicomseek.indexer.documents.instance import checksum_of
from dicomseek.indexer.writing.written import Known
from dicomseek.mappings import content, lifted
from dicomseek.mappings.fields import CONTENT, FLAGS, HEADER, LIFTED, PAGE_LIMITS, SERIES_KEY, TERMS, TEXT
from dicomseek.mappings.indices import Indices, counts_slice_gaps, lifts_sequences
from dicomseek.mappings.lifted import Lifted, is_lifted_from_instances
from dicomseek.mappings.records import Origin
from dicomseek.mappings.sequences import in_sequences
from dicomseek.mappings.views import View
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.headers.borrowing import BORROWED, loans_in
from dicomseek.values.headers.header import Element, Header
from dicomseek.values.stacks import layout
from dicomseek.values.stacks.slices import Slice, slices_of

# Merging takes time for each position of a series, so it is not done after every page.
_MOST_PARTS_HELD = 16


class Total(NamedTuple):
    instances: int = 0
    checksum: int = 0

    def plus(self, other: "Total | Lifted") -> "Total":
        return Total(self.instances + other.instances, self.checksum + other.checksum)


def lifts_of(
    engine: Engine, indices: Indices, totals: dict[str, Total], known: dict[str, Known], index_format: int, view: View
) -> dict[str, Lifted]:
    """The lifted values of each series in `totals`."""
    batches = {key: known[key].lifted() if key in known else [] for key in totals}
    found = {key: Lifted.merged(batches[key]) for key, total in totals.items() if _total_of(batches[key]) == total}
    stored = engine.get(indices[Level.SERIES], [key for key in totals if key not in found], [LIFTED])
    for key, hit in stored.items():
        if LIFTED not in hit["_source"]:
            continue
        earlier = lifted.unpack(hit["_source"][LIFTED])
        for parts in ([earlier], [earlier, *batches[key]]):
            if _total_of(parts) == totals[key]:
                found[key] = Lifted.merged(parts)
    unknown = [key for key in totals if key not in found]
    return found | _from_instances(engine, indices[Level.INSTANCE], unknown, view, index_format)


def _total_of(parts: list[Lifted]) -> Total:
    return reduce(Total.plus, parts, Total())


def _from_instances(engine: Engine, index: str, series: list[str], view: View, index_format: int) -> dict[str, Lifted]:
    if not series:
        return {}
    found: defaultdict[str, list[Lifted]] = defaultdict(list)
    query = view.within(terms(SERIES_KEY, series))
    body = {"query": query, "_source": [HEADER, TEXT, TERMS, FLAGS, CONTENT, "origin", SERIES_KEY]}
    for page in engine.pages(index, body, engine.page_size(index, query, 500, FLAGS, PAGE_LIMITS)):
        by_series: defaultdict[str, list[Json]] = defaultdict(list)
        for hit in page:
            by_series[hit["_source"][SERIES_KEY]].append(hit)
        for key, hits in by_series.items():
            found[key].append(_lifted_from_hits(hits, index_format))
            if len(found[key]) > _MOST_PARTS_HELD:
                found[key] = [Lifted.merged(found[key])]
    return {key: Lifted.merged(parts) for key, parts in found.items()}


def _lifted_from_hits(hits: list[Json], index_format: int) -> Lifted:
    checksum = sum(checksum_of(hit["_id"], Origin(*hit["_source"]["origin"]).content) for hit in hits)
    elements: list[tuple[str, Element, int]] = []
    slices: list[Slice] = []
    for hit in hits:
        header = orjson.loads(hit["_source"][HEADER])
        elements += _elements(header)
        slices += slices_of(header)
    part = Lifted.of(len(hits), checksum, elements, (hit["_source"][TEXT] for hit in hits))
    part.content = content.bounded(term for hit in hits for term in hit["_source"].get(CONTENT, ()))
    if counts_slice_gaps(index_format):
        part.slices = layout.packed(layout.layout_of(slices))
    if lifts_sequences(index_format):
        distinct_terms = {term for hit in hits for term in hit["_source"][TERMS]}
        part.sequences = in_sequences(distinct_terms, (flag for hit in hits for flag in hit["_source"][FLAGS]))
    return part


def _elements(header: Header) -> Iterator[tuple[str, Element, int]]:
    yield from ((tag, element, 1) for tag, element in header.items() if is_lifted_from_instances(tag))
    of_instances = (loan for loan in loans_in(header) if loan[0].level is Level.INSTANCE)
    loans = {(borrower.key, str(lent)): lent for borrower, lent in of_instances}
    yield from ((BORROWED + tag, lent, 1) for (tag, _), lent in loans.items())
