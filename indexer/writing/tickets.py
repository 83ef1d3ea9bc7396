"""Tickets: rising numbers that become the versions of rollups.

A ticket is taken before the documents below a rollup are read. Of two rollups of one entity, the one with the greater
ticket has therefore seen every write that ended before the other began, and Elasticsearch keeps that one, whichever
arrives first.
"""

import time
from typing import NamedTuple

from dicomseek.engine import bulk
from dicomseek.engine.client import Engine
from dicomseek.engine.queries import Json
from dicomseek.mappings.indices import WORK, Indices
from dicomseek.values.dictionary.levels import Level

FIRST_VERSION: Json = {"version": 1, "version_type": "external"}
"""The options of a write that holds only if the rollup has no document, and has not lately been deleted."""

# Elasticsearch remembers the version of a deleted rollup for an hour (index.gc_deletes).
_SECONDS_VALID = 2400
_CLOCK = "clock"
_BARRED_AT_ONCE = 5000


def ticket(engine: Engine, indices: Indices, at_least: int = 0) -> int:
    """A number greater than any given out before, whatever the clocks of the indexers say."""
    number = max(time.time_ns() // 1000, at_least)
    while True:
        tick = bulk.action("index", _CLOCK, {"kind": _CLOCK}, version=number, version_type="external")
        if not bulk.write(engine, indices[WORK], [tick]):
            return number
        number = engine.get(indices[WORK], [_CLOCK], ["kind"])[_CLOCK]["_version"] + 1


class Ticket(NamedTuple):
    number: int
    taken_at: float

    @property
    def version(self) -> Json:
        """The options to write a rollup with."""
        return {"version": self.number, "version_type": "external_gte"}

    @property
    def is_valid(self) -> bool:
        """False if the machine has slept since it was taken."""
        return time.time() - self.taken_at < _SECONDS_VALID


def ticket_for(engine: Engine, indices: Indices, level: Level, barred: list[str]) -> Ticket:
    """A ticket for rollups of this level. Take it before reading what they are computed from.

    It first bars the first writes of these keys, by a deletion that only a missing document takes. A first write that
    came later would be replaced by a rollup that has not seen its instances.
    """
    taken_at = time.time()
    for batch in bulk.batches(barred, _BARRED_AT_ONCE):
        bulk.write(engine, indices[level], [bulk.action("delete", key, **FIRST_VERSION) for key in batch])
    number = ticket(engine, indices)
    engine.refresh(indices[Level.INSTANCE if level is Level.SERIES else Level.SERIES])
    return Ticket(number, taken_at)
