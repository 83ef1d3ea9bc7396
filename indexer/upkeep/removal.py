"""Removing entities for good."""

from dicomseek.engine.client import Engine
from dicomseek.indexer.writing.copies import Reread
from dicomseek.indexer.writing.settle import settle
from dicomseek.indexer.writing.tombstones import Tombstones
from dicomseek.mappings.indices import Indices
from dicomseek.values.levels import Level


def remove(engine: Engine, indices: Indices, level: Level, keys: list[str], reread: Reread) -> int:
    """Returns the number of instances. When it does, the rollups above them are up to date as well."""
    count = Tombstones(engine, indices).bury(level, keys)
    settle(engine, indices, reread)
    return count
