"""Rebuilding the four levels from the stored headers, beside the live indices, and switching over at once."""

import logging
import time
from collections.abc import Callable
from functools import partial

import orjson

from dicomseek.engine import bulk
from dicomseek.engine.client import Engine
from dicomseek.engine.queries import Json
from dicomseek.indexer.documents.instance import document_of
from dicomseek.indexer.upkeep import catalog, removal
from dicomseek.indexer.upkeep.check import Check
from dicomseek.indexer.upkeep.inheritance import WRITE_BLOCK, Predecessor
from dicomseek.indexer.writing.copies import Reread
from dicomseek.indexer.writing.instances import stored_instances
from dicomseek.indexer.writing.marks import Mark
from dicomseek.indexer.writing.pipeline import Pipeline
from dicomseek.indexer.writing.settle import Settling
from dicomseek.indexer.writing.tickets import ticket
from dicomseek.indexer.writing.written import Known, Written, by_series
from dicomseek.mappings.fields import FLAGS, HEADER, PAGE_LIMITS
from dicomseek.mappings.indices import FILES, FORMAT_VERSION, WORK, Indices, built_by, definition
from dicomseek.mappings.records import Origin
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.headers.exclusions import Exclusions

log = logging.getLogger("dicomseek")

_EVERYTHING: Json = {"match_all": {}}
_MOST_ROUNDS = 5
_FEW = 1000
_SECONDS_FOR_OLD_SEARCHES = 600
# Under this, the archive records the index whose write block is an upgrade's own, and not an administrator's.
_BLOCKED = "blocked_by_upgrade"
# Under this, the new indices record how many instances had been replaced or deleted when they were begun.
_REWRITES = "rewrites"


class Upgrade:
    """Every step can be repeated, so a cut upgrade goes on where it was."""

    def __init__(self, engine: Engine, live: Indices, reread: Reread) -> None:
        self._engine = engine
        self._reread = reread
        self._live = live
        self._next = live.next
        recorded = catalog.describe(engine, live, warn=False)
        self._format = recorded["format"]
        self._exclusions = Exclusions(frozenset(recorded["excluded"]))
        self._blocked_by_us: str | None = recorded.get(_BLOCKED)
        self._built = built_by() | {"excluded": sorted(self._exclusions.names)}
        self._built |= {name: recorded[name] for name in (catalog.SOURCES, catalog.MOUNTS) if name in recorded}
        self._written = Written(FORMAT_VERSION)
        self._settling = Settling(engine, self._next, reread, self._written)
        self._old = catalog.concrete(engine, live)
        self._instances = self._old[Level.INSTANCE.plural]

    def perform(self, shards: int | None, replicas: int | None, progress: Callable[[int], None]) -> int:
        """Returns the number of instances."""
        engine = self._engine
        self._block_writes(False)  # A cut upgrade may have left them blocked.
        is_writable = not any(Predecessor.named(engine, name).is_write_blocked for name in self._old.values())
        if is_writable:  # What has been removed must not be copied, or it would lie in the new indices' files.
            removal.repeat_removals(engine, self._live)
            Settling(engine, self._live, self._reread, Written(self._format)).all_marks()

        rewrites = self._count_rewrites()
        has_switched = bool(catalog.concrete(engine, self._live.former))
        begun_at = self._rewrites_when_begun()
        is_as_asked = Predecessor.named(engine, self._instances).has(shards, replicas)
        if has_switched and begun_at is not None and rewrites == 0 and is_as_asked:
            log.info("An earlier upgrade had switched to its new indices. Finishing that one, with no second rebuild")
        else:
            # Indices that were begun before a deletion hold what was deleted, and would keep it in their files.
            if has_switched or begun_at != rewrites:
                catalog.drop_exactly(engine, self._live.former, self._next)
            self._rebuild(shards, replicas, progress, rewrites)

        fields_of_records = definition(FILES)["mappings"]["properties"]
        engine.request("PUT", f"/{self._live[FILES]}/_mapping", {"properties": fields_of_records})
        catalog.record(engine, self._live, built_by())
        self._check(repair=is_writable)
        self._wait_for_old_searches()
        catalog.drop_exactly(engine, self._live.former, self._next)
        if self._format == 1:
            log.info(
                "Format 1 did not store all that files hold. Run `dicomseek index` again, which reads each once more."
            )
        return engine.count(self._live[Level.INSTANCE], _EVERYTHING)

    def _rewrites_when_begun(self) -> int | None:
        """None unless an earlier upgrade has begun to build what this one would."""
        if WORK not in catalog.concrete(self._engine, self._next):
            return None
        recorded = catalog.describe(self._engine, self._next, warn=False)
        rewrites: int | None = recorded.pop(_REWRITES, None)
        return rewrites if recorded == self._built else None

    def _count_rewrites(self) -> int:
        """How many of all the writes to the live instances have replaced or deleted one."""
        writes = sum(max(copy["max_seq_no"] for copy in copies) + 1 for copies in self._sequence_numbers())
        self._engine.refresh(self._instances)
        return int(writes) - self._engine.count(self._instances, _EVERYTHING)

    def _sequence_numbers(self) -> list[list[Json]]:
        """For each shard of the live instances, those of each of its copies."""
        statistics = self._engine.request("GET", f"/{self._instances}/_stats/docs?level=shards")
        shards = statistics["indices"][self._instances]["shards"]
        return [[copy["seq_no"] for copy in copies] for copies in shards.values()]

    def _check(self, *, repair: bool) -> None:
        """Earlier releases could leave instances, records and tombstones at odds with each other."""
        report = Check(self._engine, self._live, FORMAT_VERSION, self._reread).perform(repair=repair)
        for problem in report.repaired:
            log.info("Found %s: %s", problem.description, f"{problem.count:,}")
        for problem in report.problems:
            log.warning("Still to be mended, %s: %s", problem.description, f"{problem.count:,}")
        if report.problems and repair:
            log.warning("Run `dicomseek index` again on your sources.")
        elif report.problems:
            log.warning("Run `dicomseek check --repair` once the indices can be written to.")

    def _rebuild(
        self, shards: int | None, replicas: int | None, progress: Callable[[int], None], rewrites: int
    ) -> None:
        engine = self._engine
        generation = int(self._instances.rpartition("-")[2]) + 1

        def name_and_body(part: str) -> tuple[str, Json]:
            body = Predecessor.named(engine, self._old[part]).successor(part, shards, replicas)
            return f"{self._live[part]}-{generation}", body

        catalog.create_missing(engine, self._next, name_and_body)
        catalog.record(engine, self._next, self._built | {_REWRITES: rewrites})
        since = -1
        for _ in range(_MOST_ROUNDS):
            since, copied = self._catch_up(since, progress)
            if copied < _FEW:
                break
        try:
            self._block_writes(True)  # Writers wait, and go on in the new indices.
            self._catch_up(since, progress)
            if not Predecessor.named(engine, self._old[WORK]).is_write_blocked:
                ticket(engine, self._live, at_least=ticket(engine, self._next))
            self._switch()
        finally:
            self._block_writes(False)

    def _block_writes(self, blocked: bool) -> None:
        engine = self._engine
        if blocked:
            if not Predecessor.named(engine, self._instances).is_write_blocked:
                self._note_block(self._instances)
            # Unlike the setting, this waits for the writes that are under way.
            engine.request("PUT", f"/{self._instances}/_block/write")
        elif self._blocked_by_us:
            engine.request("PUT", f"/{self._blocked_by_us}/_settings?ignore_unavailable=true", {WRITE_BLOCK: None})
            self._note_block(None)

    def _note_block(self, index: str | None) -> None:
        catalog.record(self._engine, self._live, {_BLOCKED: index})
        self._blocked_by_us = index

    def _catch_up(self, since: int, progress: Callable[[int], None]) -> tuple[int, int]:
        """Copy what was written after `since`. Returns where to go on from, and how much there was."""
        engine = self._engine
        new = self._next[Level.INSTANCE]
        reached = min(copy["local_checkpoint"] for copies in self._sequence_numbers() for copy in copies)
        engine.refresh(self._instances)
        written = {"query": {"range": {"_seq_no": {"gt": since}}}, "_source": [HEADER, "origin"]}
        copied = 0
        size = engine.page_size(self._instances, _EVERYTHING, 250, FLAGS, PAGE_LIMITS)
        jobs = (partial(self._copy, page) for page in engine.pages(self._instances, written, size))
        for count in Pipeline(2, self._settling.closed_marks, lambda: self._written.is_nearly_full).results(jobs):
            progress(copied := copied + count)
        engine.refresh(new)
        # The new index now has all that the old one had, so it can only be larger by what has been deleted.
        if engine.count(new, _EVERYTHING) != engine.count(self._instances, _EVERYTHING):
            for page in engine.pages(new, {"_source": False}):
                self._delete_those_gone([hit["_id"] for hit in page])
        self._settling.all_marks()
        return reached, copied

    def _copy(self, page: list[Json]) -> int:
        there = stored_instances(self._engine, self._next, [hit["_id"] for hit in page])
        mark = Mark(self._engine, self._next)
        documents = []
        for hit in page:
            origin = Origin(*hit["_source"]["origin"])
            earlier = there.get(hit["_id"])
            if earlier and earlier.origin == origin:
                continue
            header = self._exclusions.applied(orjson.loads(hit["_source"][HEADER]))
            document = document_of(header, origin.modified, origin.file, origin.size, origin.content)
            documents.append(document)
            mark.stale.add_affected_by(document)
            if earlier:
                mark.stale.add_affected_by(earlier)
        actions = [bulk.action("index", new.keys.instance, new.source(FORMAT_VERSION)) for new in documents]
        mark.write_or_raise(Level.INSTANCE, actions)
        self._written.add({key: Known.of(members, FORMAT_VERSION) for key, members in by_series(documents).items()})
        mark.close()
        return len(page)

    def _delete_those_gone(self, keys: list[str]) -> None:
        """Of these new instances, delete those that the live index no longer has."""
        kept = self._engine.get(self._instances, keys, ["origin"])
        gone = stored_instances(self._engine, self._next, [key for key in keys if key not in kept])
        mark = Mark(self._engine, self._next)
        for instance in gone.values():
            mark.stale.add_affected_by(instance)
        mark.write_or_raise(Level.INSTANCE, [bulk.action("delete", key) for key in gone])
        mark.close()

    def _switch(self) -> None:
        new = catalog.concrete(self._engine, self._next)
        actions = []
        for level in Level:
            name = self._old[level.plural]
            successor = new[level.plural]
            old = Predecessor.named(self._engine, name)
            if is_blocked := old.is_write_blocked and name != self._blocked_by_us:
                log.info("%s is blocked for writes, and stays so", self._live[level])
            old.hand_over_settings(self._engine, successor, is_blocked)
            actions.append({"remove": {"index": successor, "alias": self._next[level], "must_exist": True}})
            actions.append({"add": {"index": name, "alias": self._live.former[level]}})
            for alias, options in old.aliases.items():
                actions.append({"remove": {"index": name, "alias": alias, "must_exist": True}})
                actions.append({"add": {"index": successor, "alias": alias, **options}})
        self._engine.request("POST", "/_aliases", {"actions": actions})

    def _wait_for_old_searches(self) -> None:
        target = f"/{','.join(self._live.former[level] for level in Level)}/_stats/search"
        for second in range(_SECONDS_FOR_OLD_SEARCHES):
            time.sleep(1)
            if not self._engine.request("GET", target)["_all"]["total"]["search"]["open_contexts"]:
                return
            if not second:
                log.info("The new indices are live. Waiting up to ten minutes for searches on the old ones to end")
