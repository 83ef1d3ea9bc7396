"""Removing entities for good."""

import logging

from dicomseek.engine import bulk
from dicomseek.engine.client import Engine
from dicomseek.engine.queries import terms
from dicomseek.indexer.writing.marks import Mark
from dicomseek.indexer.writing.tombstones import Tombstones
from dicomseek.mappings.fields import KEYS
from dicomseek.mappings.indices import Indices
from dicomseek.values.dictionary import attributes
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.headers.exclusions import Exclusions
from dicomseek.values.headers.identity import OF_A_PATIENT

_KEYS_IN_A_MARK = 10_000


def remove(engine: Engine, indices: Indices, level: Level, keys: list[str]) -> int:
    """Give the entities tombstones, and return how many instances they have. Settling then deletes those."""
    engine.refresh(indices[Level.INSTANCE])
    count = engine.count(indices[Level.INSTANCE], terms("_id" if level is Level.INSTANCE else KEYS[level], keys))
    for batch in bulk.batches(keys, _KEYS_IN_A_MARK):
        mark = Mark(engine, indices)
        mark.stale.at(level).update(batch)  # An earlier release may have left a rollup with nothing below it.
        Tombstones(engine, indices).place(batch, mark)
        mark.close()
    return count


def repeat_removals(engine: Engine, indices: Indices) -> None:
    """Have the next settling delete whatever lies under any tombstone."""
    for batch in bulk.batches(Tombstones(engine, indices).keys(), _KEYS_IN_A_MARK):
        mark = Mark(engine, indices)
        mark.stale.removed.update(batch)
        mark.close()


def keep_removed(engine: Engine, indices: Indices, before: Exclusions, after: Exclusions) -> None:
    """A patient's key is made of attributes that can be excluded, so other exclusions would bring them back."""
    changed = [part for part in map(attributes.public, OF_A_PATIENT) if before.covers(part) != after.covers(part)]
    if changed and Tombstones(engine, indices).extend_to_studies():
        logging.getLogger("dicomseek").warning(
            "Whether %s is excluded changes how patients are told apart. Check those who were removed: "
            "their studies that were indexed then stay out, but others may come in.",
            changed[0].name,
        )
