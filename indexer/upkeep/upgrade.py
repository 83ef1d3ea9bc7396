"""Rebuilding the four levels from the stored headers, beside the live indices, and switching over at once."""

import logging
import time
from collections.abc import Callable, Iterator
from functools import partial

import orjson

from dicomseek.engine import bulk
from dicomseek.engine.client import Engine, Json
from dicomseek.indexer.documents.instance import Document, Origin, document_of
from dicomseek.indexer.upkeep import catalog
from dicomseek.indexer.writing.marks import Mark, keys_in, ticket
from dicomseek.indexer.writing.pipeline import Pipeline
from dicomseek.indexer.writing.settle import settle
from dicomseek.indexer.writing.written import Written
from dicomseek.mappings.fields import FLAGS, HEADER, KEYS, PAGE_LIMITS
from dicomseek.mappings.indices import FORMAT_VERSION, Indices, built_by
from dicomseek.values.exclusions import Exclusions
from dicomseek.values.identity import Keys
from dicomseek.values.levels import Level

log = logging.getLogger("dicomseek")

_EVERYTHING: Json = {"match_all": {}}
_MOST_ROUNDS = 5
_FEW = 1000
_SECONDS_FOR_OLD_SEARCHES = 600


class Upgrade:
    """Every step can be repeated, so a cut upgrade goes on where it was."""

    def __init__(self, engine: Engine, live: Indices) -> None:
        self._engine, self._live, self._next = engine, live, live.next
        recorded = catalog.describe(engine, live, warn=False)
        self._format, self._exclusions = recorded["format"], Exclusions(frozenset(recorded["excluded"]))
        self._written = Written(FORMAT_VERSION)
        self._old = catalog.concrete(engine, live)
        self._instances = self._old[Level.INSTANCE.plural]

    def perform(self, shards: int | None, replicas: int | None, progress: Callable[[int], None]) -> int:
        """Returns the number of instances."""
        engine = self._engine
        catalog.drop_exactly(engine, self._live.former)
        self._block_writes(False)  # A cut upgrade may have left them blocked.
        self._prepare(shards, replicas)
        since = -1
        for _ in range(_MOST_ROUNDS):
            since, copied = self._catch_up(since, progress)
            if copied < _FEW:
                break
        try:
            self._block_writes(True)  # Writers wait, and go on in the new indices.
            self._catch_up(since, progress)
            ticket(engine, self._live, at_least=ticket(engine, self._next))
            self._switch()
        finally:
            self._block_writes(False)
        catalog.record(engine, self._live, built_by())
        catalog.drop_exactly(engine, self._next)
        self._wait_for_old_searches()
        catalog.drop_exactly(engine, self._live.former)
        if self._format == 1:
            log.info(
                "Format 1 did not store all that files hold. Run `dicomseek index` again, which reads each once more."
            )
        return engine.count(self._live[Level.INSTANCE], _EVERYTHING)

    def _prepare(self, shards: int | None, replicas: int | None) -> None:
        engine = self._engine
        wanted = built_by() | {"excluded": sorted(self._exclusions.names)}
        begun = catalog.concrete(engine, self._next)
        if begun and (len(begun) < len(self._old) or catalog.describe(engine, self._next, warn=False) != wanted):
            catalog.drop_exactly(engine, self._next)
        (settings,) = (
            one["settings"]["index"] for one in engine.request("GET", f"/{self._instances}/_settings").values()
        )
        if replicas is None and "auto_expand_replicas" not in settings:
            replicas = int(settings["number_of_replicas"])
        generation = int(self._instances.rpartition("-")[2]) + 1
        catalog.ensure(
            engine, self._next, shards or int(settings["number_of_shards"]), replicas, (self._live, generation)
        )
        catalog.record(engine, self._next, wanted)

    def _block_writes(self, blocked: bool) -> None:
        if blocked:  # Unlike the setting, this waits for the writes that are under way.
            self._engine.request("PUT", f"/{self._instances}/_block/write")
        else:
            self._engine.request("PUT", f"/{self._instances}/_settings", {"index.blocks.write": None})

    def _catch_up(self, since: int, progress: Callable[[int], None]) -> tuple[int, int]:
        """Copy what was written after `since`. Returns where to go on from, and how much there was."""
        engine, new = self._engine, self._next[Level.INSTANCE]
        shards = engine.request("GET", f"/{self._instances}/_stats/docs?level=shards")["indices"][self._instances][
            "shards"
        ]
        reached = min(copy["seq_no"]["local_checkpoint"] for copies in shards.values() for copy in copies)
        engine.refresh(self._instances)
        written = {"query": {"range": {"_seq_no": {"gt": since}}}, "_source": [HEADER, "origin"]}
        copied, size = 0, engine.page_size(self._instances, _EVERYTHING, 250, FLAGS, PAGE_LIMITS)
        jobs = (partial(self._copy, page) for page in engine.pages(self._instances, written, size))
        for count in Pipeline(2, self._settle).results(jobs):
            progress(copied := copied + count)
        engine.refresh(new)
        # The new index now has all that the old one had, so it can only be larger by what has been deleted.
        if engine.count(new, _EVERYTHING) != engine.count(self._instances, _EVERYTHING):
            for page in engine.pages(new, {"_source": list(KEYS)}):
                self._write(list(self._deletions(page)), [])
        self._settle()
        return reached, copied

    def _copy(self, page: list[Json]) -> int:
        there = self._engine.get(self._next[Level.INSTANCE], [hit["_id"] for hit in page], ["origin", *KEYS])
        writes, documents = [], []
        for hit in page:
            origin, earlier = Origin(*hit["_source"]["origin"]), there.get(hit["_id"])
            if not earlier or Origin(*earlier["_source"]["origin"]) != origin:
                header = self._exclusions.applied(orjson.loads(hit["_source"][HEADER]))
                document = document_of(header, origin.modified, origin.file, origin.size, origin.content)
                documents.append(document)
                writes.append(
                    (
                        [document.keys, *([keys_in(earlier)] if earlier else [])],
                        bulk.action("index", hit["_id"], document.source(FORMAT_VERSION)),
                    )
                )
        self._write(writes, documents)
        return len(page)

    def _deletions(self, page: list[Json]) -> Iterator[tuple[list[Keys], bytes]]:
        kept = self._engine.get(self._instances, [hit["_id"] for hit in page], ["origin"])
        return (([keys_in(hit)], bulk.action("delete", hit["_id"])) for hit in page if hit["_id"] not in kept)

    def _write(self, writes: list[tuple[list[Keys], bytes]], documents: list[Document]) -> None:
        if writes:
            mark = Mark(self._engine, self._next)
            for keys in (keys for touched, _ in writes for keys in touched):
                mark.stale.add(keys)
            mark.save()
            with self._written.writing(documents):
                bulk.write(self._engine, self._next[Level.INSTANCE], [action for _, action in writes])
            mark.save()

    def _settle(self) -> None:
        settle(self._engine, self._next, lambda key, location, is_member: None, self._written)

    def _switch(self) -> None:
        new, actions = catalog.concrete(self._engine, self._next), []
        for level in Level:
            for index, before, after in (
                (self._old[level.plural], self._live, self._live.former),
                (new[level.plural], self._next, self._live),
            ):
                actions.append({"remove": {"index": index, "alias": before[level], "must_exist": True}})
                actions.append({"add": {"index": index, "alias": after[level]}})
        self._engine.request("POST", "/_aliases", {"actions": actions})

    def _wait_for_old_searches(self) -> None:
        target = f"/{','.join(self._live.former[level] for level in Level)}/_stats/search"
        for second in range(_SECONDS_FOR_OLD_SEARCHES):
            time.sleep(1)
            if not self._engine.request("GET", target)["_all"]["total"]["search"]["open_contexts"]:
                return
            if not second:
                log.info("The new indices are live. Waiting for searches on the old ones to end, before deleting those")
