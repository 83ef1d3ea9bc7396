"""Reading what the instances of some series share, for their rollups."""

from collections.abc import Iterable, Iterator

import msgspec
import orjson

from dicomseek.engine.client import Engine, Json, terms
from dicomseek.indexer.documents.fragments import SOP_CLASS, is_compared
from dicomseek.indexer.documents.instance import Document
from dicomseek.indexer.documents.rollup import Share, distinct_values, shared_part
from dicomseek.mappings import variants as stored_variants
from dicomseek.mappings.fields import FLAGS, HEADER, PAGE_LIMITS, SERIES_KEY, STUDY_KEY, VARIANTS
from dicomseek.values.header import Header
from dicomseek.values.identity import patient_key
from dicomseek.values.levels import Level

_MOST_BYTES_KNOWN = 16 << 20
# Most of a header belongs to the instance alone, and need not be parsed.
_MEMBERS = msgspec.json.Decoder(dict[str, msgspec.Raw])


class KnownVariants:
    """The shared elements of instances that this run has written, by their hash. It saves fetching a sample of each."""

    def __init__(self) -> None:
        self._members: dict[str, bytes] = {}
        self._size = 0

    def learn(self, documents: Iterable[Document]) -> None:
        if self._size > _MOST_BYTES_KNOWN:
            self._members, self._size = {}, 0
        new = dict(document.variant for document in documents)
        self._size += sum(map(len, new.values()))
        self._members |= new

    def header(self, variant: str) -> Header | None:
        members = self._members.get(variant)
        return None if members is None else orjson.loads(orjson.loads(b'"{%b}"' % members[:-1]))


def of_instances(engine: Engine, index: str, query: Json, known: KnownVariants) -> list[Share]:
    """A series of which one variant is not known is read again whole, so that all its shares are of one moment."""
    grouping, size = [STUDY_KEY, SERIES_KEY, "variant"], {"size": {"sum": {"field": "size"}}}
    found = [
        (bucket, known.header(bucket["key"]["variant"])) for bucket in engine.buckets(index, query, grouping, size)
    ]
    unknown = {bucket["key"][SERIES_KEY] for bucket, header in found if header is None}
    shares = [_share(bucket, header) for bucket, header in found if header and bucket["key"][SERIES_KEY] not in unknown]
    if unknown:
        query = terms(SERIES_KEY, sorted(unknown))
        with_sample = size | {"sample": {"top_hits": {"size": 1, "_source": [HEADER]}}}
        page_size = engine.page_size(index, query, 250, FLAGS, PAGE_LIMITS)
        shares += [_share(one, _sample(one)) for one in engine.buckets(index, query, grouping, with_sample, page_size)]
    return shares


def _sample(bucket: Json) -> Header:
    (hit,) = bucket["sample"]["hits"]["hits"]
    members = _MEMBERS.decode(hit["_source"][HEADER])
    return {tag: orjson.loads(memoryview(element)) for tag, element in members.items() if is_compared(tag)}


def _share(bucket: Json, header: Header) -> Share:
    keys = patient_key(header), bucket["key"][STUDY_KEY], bucket["key"][SERIES_KEY]
    size = int(bucket["size"]["value"])
    return Share(
        keys, shared_part(header, Level.SERIES), bucket["doc_count"], size, distinct_values([header], SOP_CLASS)
    )


def of_series(engine: Engine, index: str, query: Json) -> Iterator[Share]:
    source = [HEADER, VARIANTS, STUDY_KEY, "size", "holds"]
    for hit in engine.scan(index, {"query": query, "_source": source}):
        series = hit["_source"]
        size = series["size"]
        for header, instances in stored_variants.unpack(series, series["holds"]["instances"]):
            keys = patient_key(header), series[STUDY_KEY], hit["_id"]
            yield Share(keys, header, instances, size, series["holds"]["sop_classes"])
            size = 0
