"""Comparing records, instances, rollups and tombstones with each other, and mending them.

It reads doc values and records, and no header. A repair only leaves marks for what is wrong, and settles them.
"""

import heapq
import math
import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from enum import Enum
from itertools import chain, groupby
from typing import NamedTuple

from dicomseek.engine import bulk
from dicomseek.engine.client import Engine
from dicomseek.engine.queries import Json, terms
from dicomseek.indexer.documents.instance import checksum_of
from dicomseek.indexer.report import CheckReport, Problem
from dicomseek.indexer.writing.containers import Containers
from dicomseek.indexer.writing.copies import Reread, standings_of
from dicomseek.indexer.writing.marks import UNSETTLED, Mark
from dicomseek.indexer.writing.records import Records
from dicomseek.indexer.writing.rejections import Rejections
from dicomseek.indexer.writing.settle import Settling
from dicomseek.indexer.writing.standing import Standing
from dicomseek.indexer.writing.tombstones import Tombstones
from dicomseek.indexer.writing.written import Written
from dicomseek.mappings.fields import CHECKSUM, HIDDEN_IN, INSTANCE_KEY, KEYS, PATIENT_KEY
from dicomseek.mappings.indices import FILES, PARTS, WORK, Indices, records_name_patients
from dicomseek.mappings.records import Record
from dicomseek.mappings.views import View
from dicomseek.sources.locations import path_of
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.headers.identity import Keys

_PAGE = 2000
_EXAMPLES = 5
_EVERYTHING: Json = {"match_all": {}}
_OF_INSTANCES: Json = {"exists": {"field": INSTANCE_KEY}}
_INSTANCE_COUNTS = {
    Level.PATIENT: "NumberOfPatientRelatedInstances",
    Level.STUDY: "NumberOfStudyRelatedInstances",
    Level.SERIES: "NumberOfSeriesRelatedInstances",
}


class Kind(Enum):
    UNFINISHED = "batches that were begun and not finished"
    LOST = "instances that are missing, though their files count as indexed"
    UNREAD = "instances that are missing until their files are read again"
    ORPHANED = "instances that no file is known to hold"
    OUTDATED = "instances that are not as their newest file has them"
    REMOVED = "instances and files that were removed, and are still there"
    STRAY = "members of a bundle that a plain file has replaced"
    REJECTED = "instances that are hidden or shown against the rejection notes"
    SERIES = "series that do not agree with their instances"
    STUDIES = "studies that do not agree with their instances"
    PATIENTS = "patients that do not agree with their instances"


class _Total(NamedTuple):
    key: str
    instances: float
    checksum: float | None


class Check:
    def __init__(self, engine: Engine, indices: Indices, index_format: int, reread: Reread) -> None:
        self._engine = engine
        self._indices = indices
        self._format = index_format
        self._records = Records(engine, indices)
        self._settling = Settling(engine, indices, reread, Written(index_format))

    def perform(self, *, repair: bool) -> CheckReport:
        began = time.monotonic()
        found = self._one_pass(repair)
        repaired: tuple[Problem, ...] = ()
        if repair and (found.problems() or found.has_marked):
            repaired = tuple(problem for problem in found.problems() if problem.kind != Kind.UNREAD.name.lower())
            found = self._one_pass(repair=False)
        return CheckReport(found.instances, found.problems(), repaired, time.monotonic() - began)

    def _one_pass(self, repair: bool) -> "_Findings":
        """Instances are mended before the rollups are looked at, which mending changes."""
        engine = self._engine
        findings = _Findings(engine, self._indices, repair)
        engine.refresh(self._indices[WORK])
        findings.add(Kind.UNFINISHED, count=engine.count(self._indices[WORK], UNSETTLED))
        for look in (self._look_at_instances, self._look_at_rejections, self._look_at_rollups):
            if repair:
                self._settling.all_marks()
            engine.refresh(*(self._indices[part] for part in PARTS))
            look(findings)
        if repair:
            self._settling.all_marks()
        return findings

    def _look_at_instances(self, findings: "_Findings") -> None:
        engine = self._engine
        unseen_records = engine.count(self._indices[FILES], _OF_INSTANCES)
        fields = [*KEYS, "size", CHECKSUM]
        body = {"stored_fields": "_none_", "docvalue_fields": fields}
        strays = Containers(engine, self._indices).strays_among
        for page in engine.pages(self._indices[Level.INSTANCE], body, _PAGE):
            instances = [{name: values[0] for name, values in hit["fields"].items()} for hit in page]
            records = list(self._records.matching(terms(INSTANCE_KEY, [found[INSTANCE_KEY] for found in instances])))
            findings.instances += len(instances)
            unseen_records -= len(records)
            self._look_closely(self._in_doubt(instances, records), findings)
            findings.add_strays(list(strays(records)))
        if unseen_records:
            for keys in bulk.batches(self._recorded_and_missing()):
                self._look_closely(keys, findings)

    def _in_doubt(self, instances: list[Json], records: list[Record]) -> list[str]:
        """The keys of the instances whose doc values do not show them to be right."""
        copies: defaultdict[str, list[Record]] = defaultdict(list)
        for record in records:
            copies[record.instance_key].append(record)
        removable = {found[INSTANCE_KEY]: _removable_keys(found, copies[found[INSTANCE_KEY]]) for found in instances}
        removed = Tombstones(self._engine, self._indices).among(chain.from_iterable(removable.values()))
        return [
            instance[INSTANCE_KEY]
            for instance in instances
            if not removed.isdisjoint(removable[instance[INSTANCE_KEY]])
            or not self._is_plainly_right(instance, copies[instance[INSTANCE_KEY]])
        ]

    def _is_plainly_right(self, instance: Json, copies: list[Record]) -> bool:
        if not copies:
            return False
        newest = max(copies, key=lambda record: record.origin)
        if checksum_of(newest.instance_key, newest.origin.content) != instance.get(CHECKSUM):
            return False
        if records_name_patients(self._format):
            if newest.patient_key != instance[PATIENT_KEY]:
                return False
            if not all(record.patient_key for record in copies):
                return False
        return bool(newest.origin.size == instance["size"])

    def _recorded_and_missing(self) -> Iterator[str]:
        buckets = self._engine.buckets(self._indices[FILES], _EVERYTHING, [INSTANCE_KEY], size=_PAGE)
        for keys in bulk.batches((bucket["key"][INSTANCE_KEY] for bucket in buckets), _PAGE):
            body = {"query": terms("_id", keys), "stored_fields": "_none_", "docvalue_fields": [INSTANCE_KEY]}
            hits = self._engine.hits(self._indices[Level.INSTANCE], body)
            present = {hit["fields"][INSTANCE_KEY][0] for hit in hits}
            yield from (key for key in keys if key not in present)

    def _look_closely(self, keys: list[str], findings: "_Findings") -> None:
        if not keys:
            return
        for standing in standings_of(self._engine, self._indices, keys):
            if kind := _what_is_wrong(standing):
                findings.add(kind, standing.records)
        findings.mark(Level.INSTANCE, keys)  # Settling also gives the records of an older format their patients.

    def _look_at_rollups(self, findings: "_Findings") -> None:
        every_level = ",".join(self._indices[level] for level in Level)
        views = list(View) if self._engine.finds_any(every_level, {"exists": {"field": HIDDEN_IN}}) else [View.USUAL]
        for level, count_field in _INSTANCE_COUNTS.items():
            in_each_view = []
            for view in views:
                query = view.within(_EVERYTHING) if len(views) > 1 else _EVERYTHING
                expected = self._totals(Level.INSTANCE, query, KEYS[level], None)
                in_each_view.append(_differing(expected, self._totals(level, query, KEYS[level], count_field)))
            differing = (key for key, _ in groupby(heapq.merge(*in_each_view)))
            for keys in bulk.batches(differing, _PAGE):
                findings.add(Kind[level.plural.upper()], count=len(keys))
                findings.mark(level, keys)

    def _look_at_rejections(self, findings: "_Findings") -> None:
        rejections = Rejections(self._engine, self._indices, self._format)
        for series in bulk.batches(rejections.all_concerned()):
            if flags := rejections.wrongly_flagged(series):
                findings.add(Kind.REJECTED, count=len(flags))
                findings.mark(Level.SERIES, series)

    def _totals(self, level: Level, query: Json, key_field: str, count_field: str | None) -> Iterator[_Total]:
        """By key. Instances are counted, and a rollup says how many it has."""
        if count_field:
            inner = {CHECKSUM: {"max": {"field": CHECKSUM}}, "instances": {"max": {"field": count_field}}}
        else:
            inner = {CHECKSUM: {"sum": {"field": CHECKSUM}}}
        for bucket in self._engine.buckets(self._indices[level], query, [key_field], inner, _PAGE):
            instances = bucket["instances"]["value"] if count_field else bucket["doc_count"]
            yield _Total(bucket["key"][key_field], instances, bucket[CHECKSUM]["value"])


def _removable_keys(instance: Json, copies: list[Record]) -> set[str]:
    """Every key whose tombstone covers the instance or one of its copies."""
    keys = Keys(*(instance[name] for name in KEYS))
    removable = set(keys.removable)
    for patient in {record.patient_key for record in copies} - {keys.patient}:
        removable.update(keys._replace(patient=patient).removable)
    return removable


def _what_is_wrong(standing: Standing) -> Kind | None:
    if standing.is_removed or standing.removed_copies:
        return Kind.REMOVED
    if standing.is_to_be_deleted:
        return Kind.ORPHANED
    if standing.copy_to_write:
        return Kind.OUTDATED if standing.stored else Kind.LOST
    if standing.records and not standing.stored:
        return Kind.UNREAD
    return None


def _differing(expected: Iterator[_Total], stored: Iterator[_Total]) -> Iterator[str]:
    """The keys that only one side has, or on which the two disagree. Both come in the order of their keys."""
    rollup = next(stored, None)
    for total in expected:
        while rollup and rollup.key < total.key:
            yield rollup.key
            rollup = next(stored, None)
        if rollup is None or rollup.key != total.key:
            yield total.key
            continue
        if not _agrees(rollup, total):
            yield total.key
        rollup = next(stored, None)
    if rollup:
        yield rollup.key
    yield from (rest.key for rest in stored)


def _agrees(rollup: _Total, total: _Total) -> bool:
    if rollup.instances != total.instances:
        return False
    if rollup.checksum is None or total.checksum is None:  # Before format 3.
        return True
    # The engine adds in floating point, which rounds beyond two million instances.
    return math.isclose(rollup.checksum, total.checksum, rel_tol=1e-14)


class _Findings:
    """Counts what is wrong. For a repair, it also leaves the marks with which settling mends it."""

    def __init__(self, engine: Engine, indices: Indices, repair: bool) -> None:
        self._engine = engine
        self._indices = indices
        self._repair = repair
        self._counts: Counter[Kind] = Counter()
        self._examples: defaultdict[Kind, list[str]] = defaultdict(list)
        self.instances = 0
        self.has_marked = False

    def add(self, kind: Kind, records: list[Record] | None = None, count: int = 1) -> None:
        self._counts[kind] += count
        if records and len(self._examples[kind]) < _EXAMPLES:
            self._examples[kind].append(path_of(records[0].location))

    def add_strays(self, records: list[Record]) -> None:
        for record in records:
            self.add(Kind.STRAY, [record])
        if self._repair:
            Records(self._engine, self._indices).forget(records)

    def mark(self, level: Level, keys: list[str]) -> None:
        if self._repair:
            mark = Mark(self._engine, self._indices)
            mark.stale.at(level).update(keys)
            if level is not Level.INSTANCE:
                mark.stale.with_rejections.update(keys)
            mark.close()
            self.has_marked = True

    def problems(self) -> tuple[Problem, ...]:
        return tuple(
            Problem(kind.name.lower(), kind.value, self._counts[kind], tuple(self._examples[kind]))
            for kind in Kind
            if self._counts[kind]
        )
