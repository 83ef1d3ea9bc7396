"""Marks: durable notes of what a run's writes make stale, so that a crash leaves nothing wrong for good."""

import time
import uuid
from dataclasses import dataclass, field, fields

from dicomseek.engine import bulk
from dicomseek.engine.client import Engine, Json
from dicomseek.mappings.fields import KEYS
from dicomseek.mappings.indices import WORK, Indices
from dicomseek.values.identity import Keys, digest
from dicomseek.values.locations import location_of

MARKS: Json = {"term": {"kind": "mark"}}
RUNS: Json = {"term": {"kind": "run"}}
_CLOCK = "clock"
_MOST_ROOTS_NOTED = 100


@dataclass(slots=True)
class Stale:
    patients: set[str] = field(default_factory=set)
    studies: set[str] = field(default_factory=set)
    series: set[str] = field(default_factory=set)
    instances: set[str] = field(default_factory=set)
    """Those that one of their files no longer holds as it did."""
    files: set[str] = field(default_factory=set)
    """Those that are gone."""

    def add(self, keys: Keys) -> None:
        self.patients.add(keys.patient)
        self.studies.add(keys.study)
        self.series.add(keys.series)

    def merge(self, stored: dict[str, list[str]]) -> None:
        for name, keys in stored.items():
            getattr(self, name).update(keys)

    def stored(self) -> dict[str, list[str]]:
        return {part.name: sorted(getattr(self, part.name)) for part in fields(self)}


def keys_in(instance: Json) -> Keys:
    return Keys(*(instance["_source"][name] for name in KEYS))


class Mark:
    """Saved before the writes that it is about, and again after them.

    Any run may settle a mark and clear it. One that does so too early does no harm: the second save brings the
    mark back.
    """

    def __init__(self, engine: Engine, indices: Indices) -> None:
        self._engine = engine
        self._index = indices[WORK]
        self._id = uuid.uuid4().hex
        self.stale = Stale()

    def save(self) -> None:
        source = {"kind": "mark", "stale": self.stale.stored()}
        bulk.write(self._engine, self._index, [bulk.action("index", self._id, source)])

    def clearing(self) -> bytes:
        """The bulk item that clears it."""
        return bulk.action("delete", self._id)


def ticket(engine: Engine, indices: Indices, at_least: int = 0) -> int:
    """A number greater than any given out before. A rollup takes one before it reads, as its version.

    Of two rollups of one entity, the engine then keeps the one that read later, whichever is written first.
    """
    number = max(time.time_ns() // 1000, at_least)
    while True:
        tick = bulk.action("index", _CLOCK, {"kind": _CLOCK}, version=number, version_type="external")
        if not bulk.write(engine, indices[WORK], [tick]):
            return number
        number = engine.get(indices[WORK], [_CLOCK], ["kind"])[_CLOCK]["_version"] + 1


def begin_run(engine: Engine, indices: Indices, roots: list[str], shard: tuple[int, int]) -> None:
    """A run that is killed between two batches leaves no mark, but has files left to read."""
    runs = [{"root": location_of(root), "shard": list(shard)} for root in roots[:_MOST_ROOTS_NOTED]]
    notes = [bulk.action("index", digest(str(run)), {"kind": "run", "run": run}) for run in runs]
    bulk.write(engine, indices[WORK], notes)


def end_run(engine: Engine, indices: Indices, roots: list[str], shard: tuple[int, int]) -> None:
    """This run has also finished every earlier one that it took in."""
    covered = tuple(location_of(root).rstrip("/") + "/" for root in roots)
    done = [
        bulk.action("delete", note["_id"])
        for note in engine.scan(indices[WORK], {"query": RUNS})
        if (note["_source"]["run"]["root"] + "/").startswith(covered)
        and shard in ((1, 1), tuple(note["_source"]["run"]["shard"]))
    ]
    bulk.write(engine, indices[WORK], done)
