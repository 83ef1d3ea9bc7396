"""Flagging the instances that rejection notes withdraw, whichever was written first.

An instance is written without a flag. Whoever writes or deletes an instance or a note marks the series concerned, and
the flags of a series are made right whenever it is rolled up.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator

import orjson

from dicomseek.engine import bulk
from dicomseek.engine.client import Engine
from dicomseek.engine.queries import Json, terms
from dicomseek.indexer.documents.instance import document_of
from dicomseek.indexer.writing.instances import STORED_FIELDS, stored_in, writing
from dicomseek.indexer.writing.marks import Mark
from dicomseek.mappings.fields import (
    FLAGS,
    HEADER,
    INSTANCE_KEY,
    PAGE_LIMITS,
    PATIENT_KEY,
    REJECTED,
    REJECTS,
    SERIES_KEY,
    STUDY_KEY,
)
from dicomseek.mappings.indices import Indices, knows_rejections
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.headers.identity import Keys
from dicomseek.values.headers.rejection import Reason, gravest, rejection_in

_NOTES_AT_ONCE = 16
_INSTANCES_AT_ONCE = 250
_ARE_FLAGGED: Json = {"exists": {"field": REJECTED}}


class Rejections:
    """It sees the instances as of their last refresh."""

    def __init__(self, engine: Engine, indices: Indices, index_format: int) -> None:
        self._engine = engine
        self._instances = indices[Level.INSTANCE]
        self._format = index_format

    def concerned(self, series: list[str]) -> set[str]:
        """Those of these series that a note names, or that have a flagged instance."""
        if not knows_rejections(self._format):
            return set()
        flagged = {"bool": {"filter": [_ARE_FLAGGED, terms(SERIES_KEY, series)]}}
        aggregations = {
            field: {"terms": {"field": field, "include": series, "size": len(series), "execution_hint": "map"}}
            for field in (REJECTS, SERIES_KEY)
        }
        body = {"query": {"bool": {"should": [terms(REJECTS, series), flagged]}}, "size": 0, "aggs": aggregations}
        found = self._engine.search(self._instances, body)["aggregations"]
        return {bucket["key"] for aggregation in found.values() for bucket in aggregation["buckets"]}

    def may_bear_on(self, instances: list[Keys]) -> bool:
        """Whether a note names the series of one of these, or a flagged instance has its study or its patient."""
        patients, studies, series = (sorted({keys[level] for keys in instances}) for level in list(Level)[:3])
        related = {"bool": {"should": [terms(PATIENT_KEY, patients), terms(STUDY_KEY, studies)]}}
        flagged = {"bool": {"filter": [_ARE_FLAGGED, related]}}
        return self._engine.finds_any(self._instances, {"bool": {"should": [terms(REJECTS, series), flagged]}})

    def all_concerned(self) -> Iterator[str]:
        """Like `concerned`, for the whole archive. A series may come twice."""
        for field, query in ((REJECTS, {"exists": {"field": REJECTS}}), (SERIES_KEY, _ARE_FLAGGED)):
            for bucket in self._engine.buckets(self._instances, query, [field]):
                yield bucket["key"][field]

    def wrongly_flagged(self, series: list[str]) -> dict[str, Reason | None]:
        """The flag that each instance of these series should have and does not, by its key."""
        reasons: defaultdict[str, set[Reason]] = defaultdict(set)
        notes = {"query": terms(REJECTS, series), "_source": [HEADER]}
        for hit in self._engine.scan(self._instances, notes, _NOTES_AT_ONCE):
            if rejection := rejection_in(orjson.loads(hit["_source"][HEADER])):
                for key in set().union(*rejection.instances.values()):
                    reasons[key].add(rejection.reason)

        wrong = {}
        body = {
            "query": terms(SERIES_KEY, series),
            "stored_fields": "_none_",
            "docvalue_fields": [INSTANCE_KEY, REJECTED],
        }
        for hit in self._engine.hits(self._instances, body):
            (key,) = hit["fields"][INSTANCE_KEY]
            (flag,) = hit["fields"].get(REJECTED, [None])
            wanted = gravest(reasons[key]) if key in reasons else None
            if flag != wanted:
                wrong[key] = wanted
        return wrong

    def flag(self, flags: dict[str, Reason | None], mark: Mark) -> None:
        """Write these instances again from their stored headers. One that is written meanwhile is left as it is."""
        for keys in self._batches_of(flags):
            actions = []
            for key, hit in self._engine.get(self._instances, keys, [HEADER, *STORED_FIELDS]).items():
                stored = stored_in(hit)
                modified, content, file, size = stored.origin
                document = document_of(orjson.loads(hit["_source"][HEADER]), modified, file, size, content)
                document = document._replace(rejected=flags[key])
                mark.stale.add_affected_by(stored)
                mark.stale.add_affected_by(document)
                actions.append(writing(document, self._format, stored))
            mark.write_or_raise(Level.INSTANCE, actions)

    def _batches_of(self, keys: Iterable[str]) -> Iterator[list[str]]:
        """As many instances in each as the engine can return the headers of."""
        for batch in bulk.batches(keys, _INSTANCES_AT_ONCE):
            size = self._engine.page_size(self._instances, terms("_id", batch), len(batch), FLAGS, PAGE_LIMITS)
            yield from bulk.batches(batch, size)
