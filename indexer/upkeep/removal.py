"""Removing entities for good."""

from collections.abc import Callable

from dicomseek.engine.client import Engine
from dicomseek.indexer.writing.tombstones import Tombstones
from dicomseek.mappings.indices import Indices
from dicomseek.values.levels import Level


def remove(engine: Engine, indices: Indices, level: Level, keys: list[str], settle: Callable[[], None]) -> int:
    """Returns the number of instances. When it does, the rollups above them are up to date as well."""
    count = Tombstones(engine, indices).bury(level, keys)
    settle()
    return count
