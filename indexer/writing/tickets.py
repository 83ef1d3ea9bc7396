"""Tickets: rising numbers that become the versions of rollups.

A ticket is taken before the documents below a rollup are read. Of two rollups of one entity, the one with the greater
ticket has therefore seen every write that ended before the other began, and Elasticsearch keeps that one, whichever
arrives first.
"""

import time

from dicomseek.engine import bulk
from dicomseek.engine.client import Engine
from dicomseek.engine.queries import Json
from dicomseek.mappings.indices import WORK, Indices
from dicomseek.values.dictionary.levels import Level

# Elasticsearch remembers the version of a deleted rollup for an hour (index.gc_deletes).
_SECONDS_VALID = 2400
_CLOCK = "clock"


def ticket(engine: Engine, indices: Indices, at_least: int = 0) -> int:
    """A number greater than any given out before, whatever the clocks of the indexers say."""
    number = max(time.time_ns() // 1000, at_least)
    while True:
        tick = bulk.action("index", _CLOCK, {"kind": _CLOCK}, version=number, version_type="external")
        if not bulk.write(engine, indices[WORK], [tick]):
            return number
        number = engine.get(indices[WORK], [_CLOCK], ["kind"])[_CLOCK]["_version"] + 1


class Ticket:
    """A ticket for the rollups that are computed from one level. It is taken on first use, and again when it is old."""

    def __init__(self, engine: Engine, indices: Indices, source: Level) -> None:
        self._engine = engine
        self._indices = indices
        self._source = source
        self._number = 0
        self._taken_at = 0.0

    def version(self) -> Json:
        """The options to write a rollup with. Call it before reading what the rollup is computed from."""
        if time.time() - self._taken_at > _SECONDS_VALID / 2:
            self._taken_at = time.time()
            self._number = ticket(self._engine, self._indices)
            self._engine.refresh(self._indices[self._source])
        return {"version": self._number, "version_type": "external_gte"}

    @property
    def is_valid(self) -> bool:
        """False if the machine has slept since it was taken."""
        return time.time() - self._taken_at < _SECONDS_VALID

    def expire(self) -> None:
        """For when the level below has been written to."""
        self._taken_at = 0.0
