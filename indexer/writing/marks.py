"""Marks and tickets: how the index stays right through crashes and second writers.

Elasticsearch has no transactions. A series, study or patient document is a rollup: it is computed from the documents
below it, and is out of date from the moment that one of those is written until it is computed again.

Invariant: whenever a rollup is out of date, a saved mark names it, or a writer is about to save one again (step 3).

A writer:

1. saves a mark that names the entities that it is about to touch;
2. writes or deletes instances;
3. saves the mark again;
4. only now saves the records of its files. A file with a record is not read again, and one without is.

Settling, which any run may do at any time, and every run does at its end:

5. reads the marks, each with its sequence number;
6. takes a ticket, refreshes the level below, and computes what the marks name: series, then studies and patients;
7. writes each rollup, or its deletion, with the ticket as its external version;
8. deletes each mark, unless its sequence number has changed.

Step 1 covers a crash during step 2. Step 3 covers settling that began before step 2 had ended, and may have missed
its writes: the mark is either back after its deletion, or has a new sequence number and survives step 8. Tickets rise,
so of two rollups of one entity the one that read later has the greater version, and it has seen all that the other
has. The engine keeps that one, whichever is written first. A conflict in step 7 or 8 therefore needs no retry.

That leaves a writer whose mark is cleared during step 2 and which dies before step 3. If it was indexing, its files
have no records, so the next run reads them and marks the same entities. If it was deleting, nothing marks them again.
"""

import time
import uuid
from dataclasses import dataclass, field, fields

from dicomseek.engine import bulk
from dicomseek.engine.client import Engine
from dicomseek.engine.queries import Json
from dicomseek.mappings.fields import KEYS
from dicomseek.mappings.indices import WORK, Indices
from dicomseek.values.headers.identity import Keys

MARKS: Json = {"term": {"kind": "mark"}}
_CLOCK = "clock"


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
    """A durable note of what one writer makes out of date."""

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
    """A number greater than any given out before, whatever the clocks of the indexers say."""
    number = max(time.time_ns() // 1000, at_least)
    while True:
        tick = bulk.action("index", _CLOCK, {"kind": _CLOCK}, version=number, version_type="external")
        if not bulk.write(engine, indices[WORK], [tick]):
            return number
        number = engine.get(indices[WORK], [_CLOCK], ["kind"])[_CLOCK]["_version"] + 1
