"""Tickets: rising numbers that become the versions of rollups.

A ticket is taken before the documents below a rollup are read. Of two rollups of one entity, the one with the greater
ticket has therefore seen every write that ended before the other began, and Elasticsearch keeps that one, whichever
arrives first.
"""

import time

from dicomseek.engine import bulk
from dicomseek.engine.client import Engine
from dicomseek.mappings.indices import WORK, Indices

# Elasticsearch remembers the version of a deleted rollup for an hour (index.gc_deletes).
SECONDS_VALID = 2400
_CLOCK = "clock"


def ticket(engine: Engine, indices: Indices, at_least: int = 0) -> int:
    """A number greater than any given out before, whatever the clocks of the indexers say."""
    number = max(time.time_ns() // 1000, at_least)
    while True:
        tick = bulk.action("index", _CLOCK, {"kind": _CLOCK}, version=number, version_type="external")
        if not bulk.write(engine, indices[WORK], [tick]):
            return number
        number = engine.get(indices[WORK], [_CLOCK], ["kind"])[_CLOCK]["_version"] + 1
