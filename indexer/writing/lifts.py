"""Getting the lifted values of series: from what is at hand if its checksum proves it, and else from the instances."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import accumulate
from typing import NamedTuple

import orjson

from dicomseek.engine.client import Engine
from dicomseek.engine.queries import Json, terms
from dicomseek.indexer.documents.instance import checksum_of
from dicomseek.indexer.writing.written import Written
from dicomseek.mappings import content, lifted
from dicomseek.mappings.fields import CONTENT, FLAGS, HEADER, LIFTED, PAGE_LIMITS, SERIES_KEY, TEXT
from dicomseek.mappings.indices import Indices, counts_slice_gaps
from dicomseek.mappings.lifted import Lifted, is_lifted_from_instances
from dicomseek.mappings.records import Origin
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
    engine: Engine, indices: Indices, totals: dict[str, Total], written: Written, view: View
) -> dict[str, Lifted]:
    """The lifted values of each series in `totals`, except perhaps those that this run is still writing to."""
    batches = {key: written.lifted(key) for key in totals}
    parts = {key: _making_up(total, batches[key]) for key, total in totals.items()}
    stored = engine.get(indices[Level.SERIES], [key for key in totals if not parts[key]], [LIFTED])
    earlier = {key: [lifted.unpack(hit["_source"][LIFTED])] for key, hit in stored.items() if LIFTED in hit["_source"]}
    found = {}
    unknown = []
    for key, total in totals.items():
        if parts[key]:
            found[key] = Lifted.merged(parts[key])
            written.forget(key, len(parts[key]))
        elif with_earlier := _making_up(total, earlier.get(key, []) + batches[key]):
            found[key] = Lifted.merged(with_earlier)
            written.forget(key, len(with_earlier) - 1)
        elif written.is_in_flux(key):
            written.take_back(key, earlier.get(key, []))
        else:
            unknown.append(key)
            written.forget(key, len(batches[key]))
    return found | _from_instances(engine, indices[Level.INSTANCE], unknown, view, written.index_format)


def _making_up(total: Total, parts: list[Lifted]) -> list[Lifted]:
    """The first so many parts that are together of exactly these instances. Later ones may not be searchable yet."""
    sums = list(accumulate(parts, Total.plus, initial=Total()))
    return parts[: sums.index(total)] if total in sums else []


def _from_instances(engine: Engine, index: str, series: list[str], view: View, index_format: int) -> dict[str, Lifted]:
    if not series:
        return {}
    found: defaultdict[str, list[Lifted]] = defaultdict(list)
    query = view.within(terms(SERIES_KEY, series))
    body = {"query": query, "_source": [HEADER, TEXT, CONTENT, "origin", SERIES_KEY]}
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
    return part


def _elements(header: Header) -> Iterator[tuple[str, Element, int]]:
    yield from ((tag, element, 1) for tag, element in header.items() if is_lifted_from_instances(tag))
    of_instances = (loan for loan in loans_in(header) if loan[0].level is Level.INSTANCE)
    loans = {(borrower.key, str(lent)): lent for borrower, lent in of_instances}
    yield from ((BORROWED + tag, lent, 1) for (tag, _), lent in loans.items())
